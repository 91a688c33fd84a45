"""The figures of docs/accuracy.md."""

import gzip
import re
from typing import Any

import numpy as np
import pandas as pd
from logs import PUBLIC, saved
from programs import foldin, predictions, report, scratch

# Each log, and whether its users repeat.
STREAMS = {
    "ml-100k": False,
    "movietweetings": False,
    "online-retail": False,
    "globo": False,
    "deskdrop": False,
    "yoochoose": True,
    "retail-again": True,
    "journey": True,
}
REFRESHED = ["movietweetings", "deskdrop"]
NCF_SETTINGS = ["confidence=binary", "alpha=3.33", "reg=0.0233", "reg_flat=33", "iterations=12"]


def run() -> None:
    if not PUBLIC.exists():
        report("accuracy", "skipped: there is no TEST_DATA_DIR")
        return
    next_item()
    last_item()
    ratings()
    ncf()


def next_item() -> None:
    for name, repeats in STREAMS.items():
        catalogue = PUBLIC / f"stream/{name}.items.csv"
        command = ["evaluate", PUBLIC / f"stream/{name}.csv.gz", "--split=stream", "--last=20000", "--json"]
        settings = f"ranking.repeat={str(repeats).lower()}"
        report(f"hit rate, {name}", hit_rates(foldin(*command, settings=settings).json))
        items = ["--items", catalogue] if catalogue.exists() else []
        report(f"ablations, {name}", hit_rates(foldin(*command, *items, "--ablate", settings=settings).json))
        if name in REFRESHED:
            found = foldin(*command, "--refreshes=10", settings=settings).json
            report(f"hit rate, {name}, published with 10 refreshes", f"{found['hit_rate_published']:.4f}")


def hit_rates(found: Any) -> str:
    others = ", ".join(f"{method} {scores['hit_rate']:.4f}" for method, scores in found["baselines"].items())
    return (
        f"{found['hit_rate']:.4f} ({found['hit_rate_low']:.4f} to {found['hit_rate_high']:.4f}), "
        f"published {found['hit_rate_published']:.4f}, visit start {found['hit_rate_visit_start']:.4f}; {others}"
    )


def last_item() -> None:
    for name in ["beauty", "sports", "ml-1m"]:
        done = foldin("evaluate", PUBLIC / f"sequential/{name}.csv.gz", "--split=last", "--json")
        found = done.json
        report(
            f"last item, {name}",
            f"hit rate {found['hit_rate']:.4f}, NDCG {found['ndcg']:.4f}, in {done.seconds:.0f} s",
        )


def ratings() -> None:
    for name in ["ml-100k", "ml-1m", "yelp", "movietweetings"]:
        train, test = (PUBLIC / f"ratings/{name}.{part}.csv.gz" for part in ["train", "test"])
        for settings in ["model.feedback=explicit", "preset=spark"]:
            found = foldin("evaluate", train, "--test", test, "--json", settings=settings).json
            report(
                f"RMSE, {name}, {settings}",
                f"{found['rmse']:.4f}; mean {found['baselines']['mean']['rmse']:.4f}",
            )


def ncf() -> None:
    state, settings = scratch("state"), " ".join(f"model.{setting}" for setting in NCF_SETTINGS)
    foldin("train", PUBLIC / "ncf/ml-1m.train.tsv.gz", "--state", state, settings=settings)
    # Each line is the user and their held-out item, and then 99 items to rank it among.
    with gzip.open(PUBLIC / "ncf/ml-1m.test.negative.gz", "rt") as lines:
        rows = [re.findall(r"\d+", line) for line in lines]
    pairs = pd.DataFrame([(user, item) for user, *items in rows for item in items], columns=["user", "item"])
    scores = predictions(saved(pairs), state)["prediction"].to_numpy().reshape(len(rows), -1)
    places = np.where(np.isnan(scores[:, 0]), np.inf, np.sum(scores >= scores[:, :1], axis=1))
    gains = 1 / np.log2(places[places <= 10] + 1)
    report("ncf", f"hit rate {len(gains) / len(rows):.4f}, NDCG {gains.sum() / len(rows):.4f}")
