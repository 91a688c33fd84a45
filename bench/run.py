"""Measures foldin beside its peers. docs/performance.md explains each line.

usage: run.py [PART,PART,...]
"""

import os
import sys
from collections.abc import Callable

# implicit runs its own threads, and is much slower if the BLAS library does too.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import accuracy
import cost
import fleet
import formats
import large
import memory
import offline
import spark_checks
from programs import WORK

import service

PARTS: dict[str, Callable[[], None]] = {
    "read": offline.read,
    "formats": formats.decode,
    "train": offline.train,
    "stream": offline.stream,
    "cost": cost.replay,
    "lists": offline.lists,
    "heavy": offline.heavy,
    "http": service.http,
    "filters": service.filters,
    "latency": service.latency,
    "backlog": service.backlog,
    "memory": memory.beside_the_release,
    "evicted": memory.evicted_users,
    "sample": memory.sample,
    "fleet": fleet.scale,
    "item-instance": fleet.item_instance,
    "parity": fleet.parity,
    "spark": spark_checks.run,
    "spark-swap": spark_checks.swap_under_load,
    "accuracy": accuracy.run,
}
# These take long, and run only when they are named.
ON_REQUEST: dict[str, Callable[[], None]] = {
    "kernels": offline.kernels,
    "large-memory": memory.ten_times_the_events,
    "many-events": large.many_events,
    "many-items": large.many_items,
    "high-rank": large.high_rank,
    "large-fleet": lambda: fleet.scale([fleet.LARGE_SHAPE]),
}


def main() -> None:
    known = PARTS | ON_REQUEST
    names = sys.argv[1].split(",") if len(sys.argv) > 1 else list(PARTS)
    if unknown := [name for name in names if name not in known]:
        sys.exit(f"there is no part {unknown[0]}; the parts are {', '.join(known)}")
    with WORK:
        for name in names:
            print(f"\n== {name}", flush=True)
            known[name]()


if __name__ == "__main__":
    main()
