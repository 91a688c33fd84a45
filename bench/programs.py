"""Running programs, measuring them, and printing the result."""

import io
import json
import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

PROJECT = Path(__file__).resolve().parent.parent
FOLDIN = PROJECT / "target/release/foldin"
RELEASED = PROJECT / "target/foldin-4d74733"
KAFKA_PEERS = PROJECT / "target/release/examples/kafka_peers"
# Beside the build, because the system's temporary folder may be in memory.
WORK = tempfile.TemporaryDirectory(dir=PROJECT / "target", prefix="bench-")


@dataclass
class Finished:
    output: str
    seconds: float
    peak_megabytes: float
    processor_seconds: float

    @property
    def json(self) -> Any:
        return json.loads(self.output)


def scratch(name: str) -> Path:
    """A path that nothing has used."""
    return Path(tempfile.mkdtemp(dir=WORK.name)) / name


def run(*command: object, stdin: str = "") -> Finished:
    usage = scratch("usage")
    start = time.perf_counter()
    timed = ["/usr/bin/time", "-f", "%M %U %S", "-o", str(usage), *map(str, command)]
    done = subprocess.run(timed, input=stdin, capture_output=True, text=True, check=False)
    seconds = time.perf_counter() - start
    if done.returncode != 0:
        raise SystemExit(f"{command} failed:\n{done.stderr[-3000:]}")
    kilobytes, user, system = map(float, usage.read_text().split())
    return Finished(done.stdout, seconds, kilobytes * 1024 / 1e6, user + system)


def foldin(*arguments: object, settings: str = "") -> Finished:
    return run(FOLDIN, *arguments, *flags(settings))


def predictions(pairs: Path, state: Path) -> pd.DataFrame:
    return pd.read_csv(io.StringIO(foldin("predict", pairs, "--state", state).output))


def flags(settings: str) -> list[str]:
    return [f"--set={setting}" for setting in settings.split()]


def seconds_for(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def wait_until(is_done: Callable[[], object], patience: float = 1800) -> None:
    deadline = time.monotonic() + patience
    while not is_done():
        if time.monotonic() > deadline:
            raise SystemExit("gave up waiting")
        time.sleep(0.05)


def processor_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def report(work: str, result: str) -> None:
    print(f"{work:<52} {result}", flush=True)
