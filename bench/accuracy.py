"""The figures of docs/accuracy.md."""

import gzip
import re

import numpy as np
import pandas as pd
from logs import PUBLIC, saved
from programs import foldin, predictions, report, scratch

NCF_SETTINGS = ["confidence=binary", "alpha=3.33", "reg=0.0233", "reg_flat=33", "iterations=12"]


def run() -> None:
    if not PUBLIC.exists():
        report("accuracy", "skipped: there is no TEST_DATA_DIR")
        return
    next_item()
    ratings()
    ncf()


def next_item() -> None:
    for name in ["ml-100k", "movietweetings", "online-retail"]:
        found = foldin(
            "evaluate", PUBLIC / f"stream/{name}.csv.gz", "--split=stream", "--ablate", "--json"
        ).json
        others = ", ".join(
            f"{method} {scores['hit_rate']:.4f}" for method, scores in found["baselines"].items()
        )
        report(
            f"hit rate, {name}",
            f"{found['hit_rate']:.4f}, published {found['hit_rate_published']:.4f}; {others}",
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
