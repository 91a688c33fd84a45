"""The parts that need no broker."""

import shutil
from functools import cache, partial
from pathlib import Path
from typing import Any

import logs
import numpy as np
import pandas as pd
from peer_implicit import Peer, loss
from programs import foldin, report, scratch, seconds_for

# Event rates are timed over this many last rows, which neither side has trained on.
TAIL = 20_000
# The two sides take turns this many times, and each one's best counts: a shared machine is noisy.
ROUNDS = 3
RETRAINS_OFF = "retrain.enabled=false"


@cache
def peer(name: str) -> Peer:
    return Peer(logs.pairs(name), len(logs.pairs(name)) - TAIL)


@cache
def start_of(name: str) -> Path:
    return logs.saved(logs.pairs(name)[:-TAIL])


@cache
def trained(name: str) -> tuple[Path, Any]:
    state = scratch("state")
    return state, foldin("train", start_of(name), "--state", state, "--json").json


def copy_of(state: Path) -> Path:
    return shutil.copytree(state, scratch("state"))


def train_seconds(name: str, settings: str = "") -> float:
    done = foldin("train", start_of(name), "--state", scratch("state"), "--json", settings=settings)
    return float(done.json["train_seconds"])


def read() -> None:
    path = logs.saved(logs.large())
    read_csv = partial(pd.read_csv, path, dtype={"user": str, "item": str})
    rounds = [(foldin("inspect", path).seconds, seconds_for(read_csv)) for _ in range(ROUNDS)]
    ours, theirs = np.min(rounds, axis=0)
    report("inspect, 10 million rows", f"{ours:.2f} s, pandas {theirs:.2f} s: {theirs / ours:.1f}x")


def train() -> None:
    for name in logs.at_hand("ml-1m", "complete-journey", "large"):
        (state, first), fitted = trained(name), peer(name)
        known = logs.pairs(name)[:-TAIL]
        ours, theirs = first["train_seconds"], fitted.train_seconds
        for _ in range(0 if name == "large" else ROUNDS - 1):
            ours = min(ours, train_seconds(name))
            theirs = min(theirs, Peer(logs.pairs(name), len(known)).train_seconds)
        their_loss = loss(known, fitted.model.user_factors, fitted.model.item_factors)
        excess = loss(known, *exported_factors(state)) / their_loss - 1
        report(
            f"training, {name}",
            f"{ours:.2f} s, implicit {theirs:.2f} s: {theirs / ours:.1f}x, loss {excess:+.2%}; "
            f"neighbours {first['neighbours_seconds']:.2f} s",
        )


def exported_factors(state: Path) -> list[Any]:
    path = scratch("factors.parquet")
    foldin("export", "factors", path, "--state", state)
    table = pd.read_parquet(path).astype({"id": int}).sort_values("id")
    return [np.stack(table[table["kind"] == kind]["features"]) for kind in ["user", "item"]]


def kernels() -> None:
    supported = Path("/proc/cpuinfo").read_text()
    for kernel, flag in [("avx512", "avx512bw"), ("avx2", "avx2"), ("portable", "")]:
        for name in logs.at_hand("ml-1m") if flag in supported else []:
            report(f"training, {name}, {kernel}", f"{train_seconds(name, f'engine.kernel={kernel}'):.2f} s")


def events_per_second(state: Path, log: pd.DataFrame, batch: int) -> float:
    replay = ["replay", logs.saved(log), "--state", copy_of(state), "--out", scratch("lists"), "--json"]
    return float(len(log) / foldin(*replay, settings=f"{RETRAINS_OFF} engine.batch={batch}").json["seconds"])


def stream() -> None:
    for name in logs.at_hand("complete-journey", "online-retail", "large"):
        state, tail = trained(name)[0], logs.pairs(name)[-TAIL:]
        for batch in [1000, 1]:
            rounds = [
                (events_per_second(state, tail, batch), peer(name).events_per_second(batch))
                for _ in range(ROUNDS)
            ]
            ours, theirs = np.max(rounds, axis=0)
            report(
                f"event to list, {name}, batches of {batch}",
                f"{ours:,.0f}/s, implicit {theirs:,.0f}/s: {ours / theirs:.1f}x",
            )


def lists() -> None:
    state = trained("large")[0]
    ours = foldin(
        "recommend", "--all-users", "--format=csv", "--out", scratch("lists"), "--state", state
    ).seconds
    theirs = peer("large").seconds_for_all_lists(20_000)
    report("recommend --all-users, large", f"{ours:.1f} s, implicit {theirs:.1f} s: {theirs / ours:.1f}x")


def heavy() -> None:
    """What one event costs when its user or its item has a great many pairs."""
    events = 1000
    for column, other, sizes in [
        ("user", "item", [1000, 10_000, 100_000]),
        ("item", "user", [10_000, 100_000, 1_000_000]),
    ]:
        others = np.random.default_rng(1).permutation(sizes[-1] + events)
        shop = logs.generate(1_000_000, 100_000, 100_000)[["user", "item"]]
        everyone = pd.DataFrame({other: others, column: others % 5000})
        for size in sizes:
            own = pd.DataFrame({column: "heavy", other: others[: size + events]})
            state = scratch("state")
            foldin("train", logs.saved(pd.concat([shop, everyone, own[:size]])), "--state", state)
            rate = events_per_second(state, own[size:], 1)
            report(f"an event, for one {column} with {size:,} {other}s", f"{1e6 / rate:.0f} µs")
