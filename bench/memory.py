"""The parts that measure foldin under a memory budget. docs/memory.md has their figures."""

from pathlib import Path

import logs
from cluster import Answers, Pipeline, broker, pooled, with_versions
from offline import RETRAINS_OFF
from programs import FOLDIN, RELEASED, foldin, report, scratch, seconds_for, wait_until

from service import RATE, through_the_relay, wait_until_idle

BUDGET = "memory.budget=1500MB"
ITEMS = 100_000
EVENTS_PER_USER = 20
EVENTS_PER_VISIT = 5
SAMPLED_LOGS = ["ml-100k", "online-retail", "movietweetings", "globo"]
TESTED_EVENTS = 20_000


def within_budget(sizes: list[int]) -> None:
    """`train` reads a log. A service then starts on that state, retrains while it publishes, and is restarted."""
    with broker() as brokers:
        restarts = []
        for events in sizes:
            log = scratch("log.parquet")
            logs.generate(events, events // EVENTS_PER_USER, ITEMS, visit=EVENTS_PER_VISIT).to_parquet(log)
            if events == sizes[0]:
                serve(brokers, RELEASED, log, f"{events:,} events, 4d74733", "")
            restarts.append(serve(brokers, FOLDIN, log, f"{events:,} events, {BUDGET}", BUDGET))
        if len(sizes) > 1:
            report("the last restart beside the first", f"{restarts[-1] / restarts[0]:.2f}x")


def serve(brokers: str, program: Path, log: Path, label: str, settings: str) -> float:
    """Returns the seconds from a restart to a new event's list."""
    state = scratch("state")
    with Pipeline(brokers, program) as pipeline:
        done = pipeline.foldin("train", log, "--state", state, "--json", settings=settings)
        report(label, "")
        report(
            "  train",
            f"{done.seconds:.0f} s, {done.peak_megabytes:,.0f} MB, fitted {done.json['pairs']:,} pairs",
        )
        service = pipeline.run(state, settings=settings)
        service.says("reading ")
        model = service.ask("/retrain", b"")["model"]
        seconds = seconds_for(lambda: wait_until(lambda: service.ask("/status")["model"] > model))
        status = service.ask("/status")
        report(
            "  the service, with a retrain",
            f"{service.peak_megabytes():,.0f} MB, retrained in {seconds:.0f} s; {status['pairs']:,} pairs in "
            f"{status['store_bytes'] / 1e6:,.0f} MB of disk, "
            f"{status.get('users_in_memory', status['users']):,} of {status['users']:,} users in memory",
        )
        pipeline.close()
        pipeline.foldin("send", logs.saved(logs.generate(1, 1, 1).assign(user="newcomer")))

        def restart() -> None:
            restarted = pipeline.run(state, settings=settings)
            wait_until(lambda: restarted.ask("/users/newcomer/recommendations")["version"] == 1)

        seconds = seconds_for(restart)
        report("  from a restart to a new event's list", f"{seconds:.1f} s")
        return seconds


def evicted_users() -> None:
    """Freshness when each event is of another user, whom the service has to read from its folder."""
    rounds, users = 3, 8000
    log = logs.generate(3_000_000, 150_000, ITEMS)
    past, state = log[:2_500_000], scratch("state")
    foldin("train", logs.saved(past), "--state", state)
    later = with_versions(log)[len(past) :].drop_duplicates("user")
    later = later[later["version"] > 1]
    with broker() as brokers, Pipeline(brokers) as pipeline:
        service = pipeline.run(state, settings=f"{RETRAINS_OFF} memory.cache=2MB")
        wait_until_idle(service)
        through_the_relay(brokers, later[:users])
        relayed, ours = list[Answers](), list[Answers]()
        for first in range(0, rounds * users, users):
            relayed.append(through_the_relay(brokers, later[first : first + users]))
            ours.append(pipeline.probe(later[first : first + users], RATE))
        status = service.ask("/status")
    relay, evicted = pooled(relayed), pooled(ours)
    median, p99 = (evicted.percentile(share) / relay.percentile(share) for share in [50, 99])
    report("produce to answer, the relay", str(relay))
    report("produce to answer, an evicted user", f"{evicted}: {median:.2f}x and {p99:.1f}x")
    report("  users in memory", f"{status['users_in_memory']:,} of {status['users']:,}")


def sample() -> None:
    """What a sample of a third of the pairs costs in hit rate, alone and with most users evicted too."""
    if not logs.PUBLIC.exists():
        report("sample", "skipped: there is no TEST_DATA_DIR")
        return
    for name in SAMPLED_LOGS:
        path = logs.PUBLIC / f"stream/{name}.csv.gz"
        held = foldin("inspect", path, "--json").json
        third = f"retrain.max_pairs={int(held['pairs'] * (1 - TESTED_EVENTS / held['events']) / 3)}"
        command = ["evaluate", path, "--split=stream", f"--last={TESTED_EVENTS}", "--json"]
        whole, *limited = (
            foldin(*command, settings=settings).json["hit_rate"]
            for settings in ["", third, f"{third} memory.cache=1MB"]
        )
        sampled, evicted = (f"{rate:.4f} ({rate / whole - 1:+.1%})" for rate in limited)
        report(f"hit rate, {name}", f"{whole:.4f}; a third {sampled}; with a cache of 1 MB too {evicted}")
