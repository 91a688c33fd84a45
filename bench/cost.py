"""What the ranker costs: the processor time of `replay`, beside that of the release before it."""

from pathlib import Path

import logs
import pandas as pd
from programs import FOLDIN, RELEASED, flags, report, run

# How many of a log's first rows are replayed, at each batch size.
ROWS = {1: 30_000, 1000: 100_000}
PUBLIC_LOGS = {"ml-100k": "", "online-retail": "", "deskdrop": "", "yoochoose": "ranking.repeat=true"}


def replay() -> None:
    if not RELEASED.exists():
        report("cost", "skipped: building the earlier release needs the project's git history")
        return
    compare("generated", logs.generate(max(ROWS.values()), 5000, 10_000), "")
    for name, settings in PUBLIC_LOGS.items():
        path = logs.PUBLIC / f"stream/{name}.csv.gz"
        if path.exists():
            compare(name, pd.read_csv(path, dtype=str), settings)
        else:
            report(name, "skipped: it is not in TEST_DATA_DIR")


def compare(name: str, log: pd.DataFrame, settings: str) -> None:
    for batch, rows in ROWS.items():
        path, chosen = logs.saved(log[:rows]), f"{settings} engine.threads=1 engine.batch={batch}"
        ours, theirs = (processor_seconds(program, path, chosen) for program in [FOLDIN, RELEASED])
        report(
            f"replay, {name}, batches of {batch}",
            f"{ours:.2f} s, the release {theirs:.2f} s: {ours / theirs:.2f}x",
        )


def processor_seconds(program: Path, log: Path, settings: str) -> float:
    return run(program, "replay", log, "--out", "/dev/null", *flags(settings)).processor_seconds
