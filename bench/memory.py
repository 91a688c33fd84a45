"""The parts that measure foldin under a memory budget. docs/memory.md has their figures."""

import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import logs
import numpy as np
from cluster import Answers, Pipeline, broker, pooled, with_versions
from offline import RETRAINS_OFF, ROUNDS
from programs import FOLDIN, RELEASED, foldin, report, scratch, seconds_for, wait_until

from service import RATE, through_the_relay, wait_until_idle

BUDGET = "memory.budget=1500MB"
ITEMS = 100_000
EVENTS_PER_USER = 20
EVENTS_PER_VISIT = 5
SAMPLED_LOGS = ["ml-100k", "online-retail", "movietweetings", "globo"]
TESTED_EVENTS = 20_000


@dataclass
class Served:
    """A state that a service has run on."""

    label: str
    pipeline: Pipeline
    state: Path
    settings: str

    def seconds_to_restart(self, newcomer: str) -> float:
        """Until the service has a list for an event that came while it was down."""
        self.pipeline.foldin("send", logs.saved(logs.generate(1, 1, 1).assign(user=newcomer)))
        with self.pipeline:
            start, service = time.perf_counter(), self.pipeline.run(self.state, settings=self.settings)
            wait_until(lambda: service.ask(f"/users/{newcomer}/recommendations")["version"] == 1)
            return time.perf_counter() - start


def beside_the_release() -> None:
    compare([(10_000_000, RELEASED, ""), (10_000_000, FOLDIN, BUDGET)])


def ten_times_the_events() -> None:
    compare([(10_000_000, FOLDIN, BUDGET), (100_000_000, FOLDIN, BUDGET)])


def compare(runs: list[tuple[int, Path, str]]) -> None:
    """Each run is a number of events, a program and its settings. Their restarts take turns."""
    with broker() as brokers:
        served = [serve(brokers, *run) for run in runs]
        rounds = [[each.seconds_to_restart(f"new{round_}") for each in served] for round_ in range(ROUNDS)]
    best = np.min(rounds, axis=0)
    for each, seconds in zip(served, best, strict=True):
        report(f"restart, {each.label}", f"{seconds:.1f} s to a new event's list: {seconds / best[0]:.2f}x")


@cache
def visits(events: int) -> Path:
    path = scratch("log.parquet")
    logs.generate(events, events // EVENTS_PER_USER, ITEMS, visit=EVENTS_PER_VISIT).to_parquet(path)
    return path


def serve(brokers: str, events: int, program: Path, settings: str) -> Served:
    """`train` reads a log. A service then starts on that state, and retrains while it publishes."""
    label, state = f"{events:,} events, {settings or '4d74733'}", scratch("state")
    with Pipeline(brokers, program) as pipeline:
        done = pipeline.foldin("train", visits(events), "--state", state, "--json", settings=settings)
        report(label, "")
        report(
            "  train",
            f"{done.seconds:.0f} s, {done.processor_seconds:.0f} s of processor, "
            f"{done.peak_megabytes:,.0f} MB, fitted {done.json['pairs']:,} pairs",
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
    return Served(label, pipeline, state, settings)


def evicted_users() -> None:
    """Freshness when each event is of another user, whom the service has to read from its folder."""
    users = 8000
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
        for first in range(0, ROUNDS * users, users):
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
