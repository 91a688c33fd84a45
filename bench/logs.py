"""The logs that are measured on: public ones where they are at hand, and generated ones."""

import os
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from programs import PROJECT, report, scratch

PUBLIC = Path(os.environ.get("TEST_DATA_DIR", PROJECT.parent / "shared/data"))
PUBLIC_FILES = {
    "ml-1m": "ratings/ml-1m.train.csv.gz",
    "complete-journey": "logs/complete-journey.csv.gz",
    "online-retail": "logs/online-retail.csv.gz",
}
TASTE_GROUPS = 200


def generate(events: int, users: int, items: int, seed: int = 7, visit: int = 1) -> pd.DataFrame:
    """A few users and items have most events. Seven in ten go to an item of the user's taste.

    Each user's events come `visit` at a time.
    """
    random = np.random.default_rng(seed)
    user = (users * random.random(-(-events // visit)) ** 2).astype(np.int32).repeat(visit)[:events]
    popular = (items * random.random(events) ** 3).astype(np.int32)
    follows_taste = random.random(events) < 0.7
    group = (user + random.integers(0, 3, events)) % TASTE_GROUPS
    item = np.where(follows_taste, popular - popular % TASTE_GROUPS + group, popular) % items
    return pd.DataFrame({"user": user, "item": item, "time": 1_700_000_000 + np.arange(events) // 20})


@cache
def large() -> pd.DataFrame:
    return generate(10_000_000, 500_000, 100_000)


def at_hand(*names: str) -> list[str]:
    """Those of the named logs that can be had. It says which cannot."""
    found = [name for name in names if name == "large" or (PUBLIC / PUBLIC_FILES[name]).exists()]
    for name in set(names) - set(found):
        report(name, "skipped: it is not in TEST_DATA_DIR")
    return found


@cache
def pairs(name: str) -> pd.DataFrame:
    """Each distinct pair once, in order, numbered from 0 and with no value: one objective for all."""
    log = large() if name == "large" else pd.read_csv(PUBLIC / PUBLIC_FILES[name], dtype=str)
    distinct = log.drop_duplicates(["user", "item"])
    return pd.DataFrame({column: pd.factorize(distinct[column])[0] for column in ["user", "item"]})


def saved(log: pd.DataFrame) -> Path:
    path = scratch("log.csv")
    log.to_csv(path, index=False)
    return path
