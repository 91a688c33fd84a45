"""The largest runs, which have no peer on this machine."""

import logs
import numpy as np
from offline import TAIL, events_per_second
from programs import Finished, foldin, report, scratch


def describe(done: Finished) -> str:
    return (
        f"{done.json['pairs']:,} pairs, factors in {done.json['train_seconds']:.1f} s, "
        f"neighbours in {done.json['neighbours_seconds']:.1f} s, "
        f"the whole command {done.seconds:.0f} s, {done.peak_megabytes:,.0f} MB"
    )


def many_events() -> None:
    path = scratch("log.parquet")
    logs.generate(100_000_000, 5_000_000, 1_000_000).to_parquet(path)
    done = foldin("train", path, "--state", scratch("state"), "--json", settings="memory.budget=off")
    report("train, 100 million events", describe(done))


def many_items() -> None:
    log, state = logs.generate(10_000_000, 500_000, 1_000_000), scratch("state")
    # Every item is in it at least once.
    log.loc[: 1_000_000 - 1, "item"] = np.random.default_rng(1).permutation(1_000_000)
    done = foldin("train", logs.saved(log[:-TAIL]), "--state", state, "--json", settings="model.rank=50")
    report("train, a million items, rank 50", describe(done))
    report("  event to list, one at a time", f"{events_per_second(state, log[-TAIL:], 1):,.0f}/s")


def high_rank() -> None:
    log = logs.generate(4_700_000, 1_150_000, 150_000)
    noise = np.random.default_rng(1).normal(0, 0.8, len(log))
    ratings = np.round(3.7 + np.sin(log["user"] % 7) * np.cos(log["item"] % 11) + noise).clip(1, 5)
    path = logs.saved(log.assign(rating=ratings))
    for rank in [200, 300]:
        done = foldin(
            "train", path, "--state", scratch("state"), "--json", settings=f"preset=spark model.rank={rank}"
        )
        report(f"explicit, rank {rank}, {log['user'].nunique():,} users", describe(done))
