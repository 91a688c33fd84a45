"""The parts that measure a fleet."""

import time
from itertools import accumulate, pairwise
from pathlib import Path

import logs
import pandas as pd
from cluster import Answers, Pipeline, Process, broker, with_versions
from offline import RETRAINS_OFF, TAIL, copy_of, trained
from programs import FOLDIN, RELEASED, processor_seconds, report, scratch, wait_until

from service import RATE, wait_until_idle

PARTITIONS = 4
LOAD = 300_000
RESTING_CORES = 0.1
# Events, users and items.
SHAPES = [(3_000_000, 150_000, 10_000), (10_000_000, 500_000, 10_000), (10_000_000, 500_000, 100_000)]
LARGE_SHAPE = (50_000_000, 2_500_000, 100_000)
ITEM_INSTANCE_SHAPE = (1_000_000, 50_000, 100_000)
# An item instance that has just started has no user's vector yet.
ITEM_INSTANCE_WARM_UP = 50_000
ITEM_INSTANCE_LOAD = 150_000
OUTLASTS_A_PAUSE = "kafka.client.session.timeout.ms=120000"


def start_users(pipeline: Pipeline, count: int) -> list[Process]:
    members = [pipeline.run(role="users") for _ in range(count)]

    def is_balanced() -> bool:
        shares = [len(member.ask("/status")["partitions"]) for member in members]
        return min(shares) > 0 and sum(shares) == PARTITIONS

    wait_until(is_balanced, patience=900)
    wait_until_idle(*members)
    wait_until(lambda: cores_in_use(members) < RESTING_CORES)
    return members


def cores_in_use(members: list[Process]) -> float:
    """A new owner checks every list of its partitions, which shows only in its processor time."""
    before = sum(processor_seconds(member.pid) for member in members)
    time.sleep(1)
    return sum(processor_seconds(member.pid) for member in members) - before


def scale(shapes: list[tuple[int, int, int]] = SHAPES) -> None:
    """Each instance holds every item and its share of the users, so the log's shape matters."""
    with broker() as brokers:
        for events, users, items in shapes:
            report(f"{events:,} events, {users:,} users, {items:,} items", "")
            log = logs.generate(events + LOAD, users, items)
            state, load = scratch("state"), logs.saved(log[-LOAD:])
            Pipeline(brokers).foldin("train", logs.saved(log[:-LOAD]), "--state", state)
            for count in [1, 2, 4]:
                with Pipeline(brokers) as pipeline:
                    pipeline.foldin("scale-out", "--state", state)
                    take_load(pipeline, count, load, len(log))


def take_load(pipeline: Pipeline, count: int, load: Path, events_held: int) -> None:
    """A fleet of `count` user instances takes more events, as fast as it can."""
    items = pipeline.run(role="items", settings=RETRAINS_OFF)
    items.says("is active")
    users = start_users(pipeline, count)
    before = [processor_seconds(member.pid) for member in [items, *users]]
    began = time.perf_counter()
    pipeline.foldin("send", load)
    seconds = wait_until_idle(items, *users) - began
    used = [processor_seconds(it.pid) - then for it, then in zip([items, *users], before, strict=True)]
    memory = sum(member.peak_megabytes() for member in users)
    report(
        f"  {count} user instances, in all",
        f"{1e6 * sum(used[1:]) / LOAD:.0f} µs of processor an event, {memory:.0f} MB: "
        f"{1e6 * memory / events_held:.0f} bytes an event; {LOAD / seconds:,.0f} events/s",
    )
    if count == 1:
        ceiling = f"{LOAD / used[0]:,.0f} events a processor-second, {items.peak_megabytes():.0f} MB"
        report("    the item instance", ceiling)
        restored = users[0].says(r"after restoring (\d+) records in (\S+) s")
        report("    restoring from the changelog", f"{int(restored[1]) / float(restored[2]):,.0f} records/s")


def item_instance() -> None:
    """What it costs the item instance to follow one user instance, which takes events as fast as it can."""
    events, users, items = ITEM_INSTANCE_SHAPE
    ends = list(accumulate([0, events, ITEM_INSTANCE_WARM_UP, ITEM_INSTANCE_LOAD, ITEM_INSTANCE_LOAD]))
    log = logs.generate(ends[-1], users, items)
    parts = [logs.saved(log[start:end]) for start, end in pairwise(ends)]
    with broker() as brokers:
        then, now = (seconds_to_follow(brokers, program, *parts) for program in [RELEASED, FOLDIN])
    for work, before in then.items():
        report(
            work,
            f"{ITEM_INSTANCE_LOAD / now[work]:,.0f} events a processor-second, "
            f"4d74733 {ITEM_INSTANCE_LOAD / before:,.0f}: {before / now[work]:.2f}x",
        )


def seconds_to_follow(
    brokers: str, program: Path, past: Path, warm_up: Path, load: Path, backlog: Path
) -> dict[str, float]:
    """Processor time for the `load` as it comes, and for a `backlog` that the item instance finds waiting."""
    state = scratch("state")
    with Pipeline(brokers, program) as pipeline:
        pipeline.foldin("train", past, "--state", state)
        pipeline.foldin("scale-out", "--state", state)
        items = pipeline.run(role="items", settings=f"{RETRAINS_OFF} {OUTLASTS_A_PAUSE}")
        items.says("is active")
        [users] = start_users(pipeline, 1)

        def settle() -> list[float]:
            wait_until_idle(items, users)
            return [processor_seconds(member.pid) for member in [items, users]]

        pipeline.foldin("send", warm_up)
        wait_until_idle(items, users)
        wait_until(lambda: cores_in_use([items]) < RESTING_CORES)
        warm = settle()
        pipeline.foldin("send", load)
        loaded = settle()
        with items.paused():
            pipeline.foldin("send", backlog)
            wait_until_idle(users)
        return {
            "the item instance, keeping up": loaded[0] - warm[0],
            "the item instance, behind": settle()[0] - loaded[0],
            "the user instance": loaded[1] - warm[1],
        }


def spaced(events: pd.DataFrame, gap: int) -> pd.DataFrame:
    """Holds each event back until `gap` others have gone since its user's last, while any can fill in."""
    users = events["user"].tolist()
    waiting, order = list(range(len(users))), list[int]()
    free_at: dict[int, int] = {}
    while True:
        ready = next((row for row in waiting if free_at.get(users[row], 0) <= len(order)), None)
        if ready is None:
            return events.iloc[order]
        waiting.remove(ready)
        order.append(ready)
        free_at[users[ready]] = len(order) + gap


def parity() -> None:
    """The same last events at the same pace, through one process and through a fleet."""
    for name in logs.at_hand("online-retail"):
        tail = with_versions(logs.pairs(name))[-TAIL:]
        # In the log a user's events follow each other directly, so a list that takes a few
        # milliseconds comes too late for the next. People take longer than that.
        paces = [
            (f"{RATE}/s in the log's order", RATE, tail),
            (f"{RATE}/s, a user's 0.1 s apart", RATE, spaced(tail, RATE // 10)),
            ("200/s, a user's 0.25 s apart", 200, spaced(tail, 50)),
        ]
        with broker() as brokers:
            for label, rate, events in paces:
                single, fleet = one_and_a_fleet(brokers, trained(name)[0], events, rate)
                change = f"{fleet.hit_rate / single.hit_rate - 1:+.1%}"
                report(f"{len(events):,} events at {label}", "")
                report("  one process", f"{single}; hit rate {single.hit_rate:.4f}")
                report("  a fleet of 3 and 1", f"{fleet}; hit rate {fleet.hit_rate:.4f}: {change}")


def one_and_a_fleet(brokers: str, state: Path, events: pd.DataFrame, rate: int) -> tuple[Answers, Answers]:
    with Pipeline(brokers) as pipeline:
        wait_until_idle(pipeline.run(copy_of(state)))
        single = pipeline.probe(events, rate)
    with Pipeline(brokers) as pipeline:
        pipeline.foldin("scale-out", "--state", copy_of(state))
        pipeline.run(role="items").says("is active")
        start_users(pipeline, 3)
        return single, pipeline.probe(events, rate)
