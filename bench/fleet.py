"""The parts that measure a fleet."""

import time

import logs
from cluster import Pipeline, Process, broker, with_versions
from offline import RETRAINS_OFF, TAIL, copy_of, trained
from programs import processor_seconds, report, scratch, wait_until

from service import RATE, wait_until_idle

PARTITIONS = 4
LOAD = 300_000


def start_users(pipeline: Pipeline, count: int) -> list[Process]:
    members = [pipeline.run(role="users") for _ in range(count)]

    def is_balanced() -> bool:
        shares = [len(member.ask("/status")["partitions"]) for member in members]
        return min(shares) > 0 and sum(shares) == PARTITIONS

    wait_until(is_balanced, patience=300)
    wait_until_idle(*members)
    return members


def scale() -> None:
    """A fleet that has three million events takes more, as fast as it can."""
    log = logs.generate(3_000_000 + LOAD, 150_000, 10_000)
    start, rest = logs.saved(log[:-LOAD]), logs.saved(log[-LOAD:])
    with broker() as brokers:
        state = scratch("state")
        Pipeline(brokers).foldin("train", start, "--state", state)
        for count in [1, 2, 4]:
            with Pipeline(brokers) as pipeline:
                pipeline.foldin("scale-out", "--state", state)
                items = pipeline.run(role="items", settings=RETRAINS_OFF)
                items.says("is active")
                users = start_users(pipeline, count)
                before = [processor_seconds(member.pid) for member in [items, *users]]
                began = time.perf_counter()
                pipeline.foldin("send", rest)
                seconds = wait_until_idle(items, *users) - began
                used = [
                    processor_seconds(it.pid) - then for it, then in zip([items, *users], before, strict=True)
                ]
                memory = sum(member.peak_megabytes() for member in users)
                report(
                    f"{count} user instances, in all",
                    f"{1e6 * sum(used[1:]) / LOAD:.0f} µs of processor an event, {memory:.0f} MB: "
                    f"{1e6 * memory / len(log):.0f} bytes an event; {LOAD / seconds:,.0f} events/s",
                )
                if count == 1:
                    ceiling = (
                        f"{LOAD / used[0]:,.0f} events a processor-second, {items.peak_megabytes():.0f} MB"
                    )
                    report("  the item instance", ceiling)
                    restored = users[0].says(r"after restoring (\d+) records in (\S+) s")
                    report(
                        "  restoring from the changelog",
                        f"{int(restored[1]) / float(restored[2]):,.0f} records/s",
                    )


def parity() -> None:
    """The same last events at the same pace, through one process and through a fleet."""
    for name in logs.at_hand("online-retail"):
        events, state = with_versions(logs.pairs(name))[-TAIL:], trained(name)[0]
        with broker() as brokers:
            for rate in [RATE, 200]:
                with Pipeline(brokers) as pipeline:
                    wait_until_idle(pipeline.run(copy_of(state)))
                    single = pipeline.probe(events, rate)
                with Pipeline(brokers) as pipeline:
                    pipeline.foldin("scale-out", "--state", copy_of(state))
                    pipeline.run(role="items").says("is active")
                    start_users(pipeline, 3)
                    fleet = pipeline.probe(events, rate)
                change = f"{fleet.hit_rate / single.hit_rate - 1:+.1%}"
                report(f"{name} at {rate}/s, one process", f"{single}; hit rate {single.hit_rate:.4f}")
                report(
                    f"{name} at {rate}/s, a fleet of 3 and 1",
                    f"{fleet}; hit rate {fleet.hit_rate:.4f}: {change}",
                )
