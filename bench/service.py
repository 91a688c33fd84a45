"""The parts that measure one running service."""

import re
import threading
import time
import urllib.parse
from collections.abc import Iterator
from contextlib import contextmanager

import logs
import numpy as np
import pandas as pd
from cluster import Answers, Pipeline, Process, broker, pooled, started, with_versions
from offline import RETRAINS_OFF, TAIL, copy_of, trained
from programs import (
    FOLDIN,
    KAFKA_PEERS,
    RELEASED,
    foldin,
    processor_seconds,
    report,
    run,
    scratch,
    seconds_for,
    wait_until,
)

RATE = 1000
# A 99th percentile rests on a few pauses in each round, so one round is mostly luck.
LATENCY_ROUNDS = 5


def each_user_in_turn(users: int, before: str, after: str) -> str:
    """A script for wrk, whose paths are each user's number between two texts."""
    return f"""
requests, turn = {{}}, 0
function init()
    for user = 1, {users} do requests[user] = wrk.format(nil, "{before}" .. user - 1 .. "{after}") end
end
function request()
    turn = turn % #requests + 1
    return requests[turn]
end
"""


def wrk(*arguments: object) -> str:
    output = run("wrk", "--threads=1", "--connections=16", "--duration=8s", *arguments).output
    if "Non-2xx" in output:
        raise SystemExit(output)
    return output


def http() -> None:
    def requests_per_second(*arguments: object) -> float:
        return float(re.findall(r"Requests/sec:\s+(\S+)", wrk(*arguments))[0])

    for name in logs.at_hand("online-retail"):
        script = scratch("users.lua")
        users = logs.pairs(name)[:-TAIL]["user"].nunique()
        script.write_text(each_user_in_turn(users, "/users/", "/recommendations"))
        with started(FOLDIN, "serve", "--state", trained(name)[0], "--set=http.listen=127.0.0.1:0") as server:
            health = requests_per_second(f"{server.address()}/healthz")
            lists = requests_per_second("--script", script, server.address())
        report(f"lists over HTTP, {name}", f"{lists:,.0f}/s, /healthz {health:,.0f}/s: {lists / health:.2f}")


def wait_until_idle(*processes: Process) -> float:
    """Returns the moment that they became idle, which shows only when they have stayed so."""
    since = [time.perf_counter()]

    def has_stayed_idle() -> bool:
        if not all(process.is_idle() for process in processes):
            since[0] = time.perf_counter()
        return time.perf_counter() - since[0] > 3

    wait_until(has_stayed_idle)
    return since[0]


@contextmanager
def retraining(service: Process) -> Iterator[None]:
    """Keeps a retrain running, from the moment that events come."""
    stop, before = threading.Event(), service.ask("/status")["events"]

    def ask_again_and_again() -> None:
        while not stop.wait(0.5):
            status = service.ask("/status")
            if status["events"] > before and not status["retraining"]:
                service.ask("/retrain", b"")

    thread = threading.Thread(target=ask_again_and_again)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def latency() -> None:
    with broker() as brokers:
        for name in logs.at_hand("online-retail", "large"):
            events = with_versions(logs.pairs(name))[-TAIL:]
            first, second = events[: TAIL // 2], events[TAIL // 2 :]
            # The broker's code is slow until it has been compiled.
            through_the_relay(brokers, first)
            relayed, steady, busy = list[Answers](), list[Answers](), list[Answers]()
            for _ in range(LATENCY_ROUNDS):
                relayed.append(through_the_relay(brokers, first))
                with Pipeline(brokers) as pipeline:
                    service = pipeline.run(copy_of(trained(name)[0]), settings=RETRAINS_OFF)
                    wait_until_idle(service)
                    steady.append(pipeline.probe(first, RATE))
                    with retraining(service):
                        busy.append(pipeline.probe(second, RATE))
            relay = pooled(relayed)
            for label, rounds in [("the relay", relayed), ("foldin", steady), ("foldin, retraining", busy)]:
                ours = pooled(rounds)
                median, p99 = (ours.percentile(share) / relay.percentile(share) for share in [50, 99])
                report(f"produce to answer, {name}, {label}", f"{ours}: {median:.1f}x and {p99:.1f}x")
                report("  p99 in each round", ", ".join(f"{each.percentile(99):.1f}" for each in rounds))


def through_the_relay(brokers: str, events: pd.DataFrame) -> Answers:
    with Pipeline(brokers) as pipeline:
        pipeline.relay()
        return pipeline.probe(events, RATE)


def backlog() -> None:
    with broker() as brokers:
        for events in [1_000_000, 10_000_000]:
            catch_up(brokers, events)


def read_backlog(service: Process, events: int) -> tuple[float, float]:
    """For a service that has just started: the seconds until all is stored, and until every list is current."""
    start = time.perf_counter()
    wait_until(lambda: service.ask("/status")["events"] == events)
    stored = time.perf_counter() - start
    return stored, wait_until_idle(service) - start


def catch_up(brokers: str, events: int) -> None:
    state, log = scratch("state"), logs.saved(logs.large()[:events])
    with Pipeline(brokers, RELEASED) as pipeline:
        pipeline.foldin("send", log)
        stored_then, current_then = read_backlog(pipeline.run(), events)
    with Pipeline(brokers) as pipeline:
        pipeline.foldin("send", log)
        parsing = run(KAFKA_PEERS, "parse", brokers, pipeline.ends()[0], events).seconds
        service = pipeline.run(state)
        stored, current = read_backlog(service, events)
        report(
            f"a backlog of {events:,}",
            f"stored in {stored:.1f} s, all lists current in {current:.1f} s: {events / current:,.0f}/s; "
            f"parsing alone {events / parsing:,.0f}/s: {parsing / current:.2f}",
        )
        report(
            "  4d74733",
            f"stored in {stored_then:.1f} s, all lists current in {current_then:.1f} s: "
            f"{current_then / current:.2f}x its rate",
        )
        model = service.ask("/retrain", b"")["model"]
        wait_until(lambda: service.ask("/status")["model"] > model)
        peak = service.peak_megabytes()
        report("  peak memory, with a retrain", f"{peak:,.0f} MB: {1e6 * peak / events:.0f} bytes an event")

        pipeline.close()
        newcomer = with_versions(logs.large()[:1].assign(user="newcomer"))
        pipeline.foldin("send", logs.saved(newcomer))

        def restart() -> None:
            restarted = pipeline.run(state)
            wait_until(lambda: restarted.ask("/users/newcomer/recommendations")["version"] == 1)

        report("  from a restart to a new event's list", f"{seconds_for(restart):.1f} s")


def filters() -> None:
    """The server's processor time for a list, with a filter that few items pass and one that most do."""
    items, state = 100_000, scratch("state")
    log = logs.generate(1_000_000, 20_000, items)
    catalogue = pd.DataFrame(
        {"item": range(items), "title": "", "price": np.random.default_rng(7).permutation(items)}
    )
    foldin("train", logs.saved(log), "--items", logs.saved(catalogue), "--state", state)
    with started(FOLDIN, "serve", "--state", state, "--set=http.listen=127.0.0.1:0") as server:

        def seconds_a_list(condition: str) -> float:
            script, before = scratch("users.lua"), processor_seconds(server.pid)
            query = f"&filter={urllib.parse.quote(condition)}" if condition else ""
            script.write_text(each_user_in_turn(5000, "/lists/personal?user=", query))
            answered = re.findall(r"(\d+) requests in", wrk("--script", script, server.address()))[0]
            return (processor_seconds(server.pid) - before) / int(answered)

        plain = seconds_a_list("")
        for share in [1, 99]:
            filtered = seconds_a_list(f"price < {items * share // 100}")
            report(
                f"a filter that passes {share}%",
                f"{1e6 * filtered:.0f} µs, unfiltered {1e6 * plain:.0f} µs: {filtered / plain:.2f}x",
            )
