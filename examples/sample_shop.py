"""Writes the made-up shop that docs/guide.md uses. It needs only Python, and writes the same files each time.

usage: python3 sample_shop.py FOLDER

    products.csv  the catalogue
    export.csv    eight weeks of views, cart additions and purchases, as a warehouse would export them
    recent.jsonl  the day after the export, as the messages on a topic

Each customer has a favourite department and a favourite style, and each product has one that goes with it.
"""

import csv
import json
import random
import sys
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

# The first product of a department goes with the second, the third with the fourth, and so on.
DEPARTMENTS = {
    "tea": ["teapot", "teacup", "kettle", "infuser", "caddy", "scoop"],
    "coffee": ["grinder", "dripper", "press", "mug", "jug", "frother"],
    "baking": ["bowl", "whisk", "tin", "rack", "scales", "sieve"],
    "garden": ["trowel", "planter", "shears", "gloves", "hose", "sprinkler"],
    "camping": ["tent", "mat", "stove", "pan", "lantern", "hammock"],
    "desk": ["pen", "notebook", "lamp", "bulb", "stapler", "folder"],
}
# Each style's brand, and its range of prices.
STYLES = {
    "basic": ("Alder", 4, 15),
    "compact": ("Birch", 10, 30),
    "classic": ("Cedar", 20, 60),
    "deluxe": ("Rowan", 50, 140),
}
CUSTOMERS = 1000
VISITS_PER_DAY = 45
EXPORT_DAYS = 56
EXPORT_END = datetime(2025, 11, 1)  # All times are UTC.


class Event(NamedTuple):
    time: datetime
    customer: str
    sku: str
    kind: str


def products(rng: random.Random) -> Iterator[list[str]]:
    for department, things in DEPARTMENTS.items():
        for thing in things:
            for style, (brand, lowest, highest) in STYLES.items():
                price = f"{rng.randrange(lowest, highest)}.50"
                in_stock = "true" if rng.random() < 0.9 else "false"
                yield [f"{thing}-{style}", f"{style.title()} {thing}", department, brand, price, in_stock]


def mostly(rng: random.Random, favourite: int, choices: list[str]) -> str:
    return choices[favourite % len(choices)] if rng.random() < 0.75 else rng.choice(choices)


def visit(rng: random.Random, start: datetime) -> Iterator[Event]:
    """A customer looks at a few products of one department, and may buy the last, with the one that goes with it."""
    number = rng.randrange(CUSTOMERS)
    things = DEPARTMENTS[mostly(rng, number, list(DEPARTMENTS))]
    steps = []
    for _ in range(rng.randint(1, 4)):
        place, style = rng.randrange(len(things)), mostly(rng, number // len(DEPARTMENTS), list(STYLES))
        steps.append((f"{things[place]}-{style}", "view"))
    if rng.random() < 0.4:
        basket = [f"{things[place]}-{style}"]
        if rng.random() < 0.6:
            basket.append(f"{things[place ^ 1]}-{style}")
        steps += [(sku, kind) for kind in ("cart", "purchase") for sku in basket]
    for step, (sku, kind) in enumerate(steps):
        yield Event(start + timedelta(seconds=30 * step), f"c{number}", sku, kind)


def day(rng: random.Random, midnight: datetime) -> list[Event]:
    starts = [midnight + timedelta(seconds=rng.randrange(6 * 3600, 23 * 3600)) for _ in range(VISITS_PER_DAY)]
    return sorted(event for start in starts for event in visit(rng, start))


def main(folder: Path) -> None:
    rng = random.Random(1)
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / "products.csv", "w", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["sku", "title", "category", "brand", "price", "in_stock"])
        table.writerows(products(rng))
    with open(folder / "export.csv", "w", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["customer_id", "sku", "event", "timestamp"])
        for days_ago in range(EXPORT_DAYS, 0, -1):
            for event in day(rng, EXPORT_END - timedelta(days=days_ago)):
                table.writerow([event.customer, event.sku, event.kind, f"{event.time:%Y-%m-%d %H:%M:%S}"])
    with open(folder / "recent.jsonl", "w") as file:
        for event in day(rng, EXPORT_END):
            time = f"{event.time:%Y-%m-%dT%H:%M:%SZ}"
            print(
                json.dumps({"user": event.customer, "item": event.sku, "type": event.kind, "time": time}),
                file=file,
            )


if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
