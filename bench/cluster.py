"""A real broker on loopback, and foldin's processes on it."""

import itertools
import json
import os
import re
import signal
import socket
import subprocess
import urllib.request
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from programs import FOLDIN, KAFKA_PEERS, PROJECT, Finished, flags, foldin, run, scratch, wait_until

TOPICS = ["events", "recommendations", "trending", "rejects", "changelog", "model"]
NUMBERS = itertools.count()


@dataclass
class Process:
    pid: int
    log: Path

    def says(self, pattern: str) -> re.Match[str]:
        wait_until(lambda: re.search(pattern, self.log.read_text()), patience=900)
        return list(re.finditer(pattern, self.log.read_text()))[-1]

    def address(self) -> str:
        return self.says(r"listening on (\S+)/")[1]

    def ask(self, path: str, body: bytes | None = None) -> Any:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(self.address() + path, body) as answer:
            return json.load(answer)

    def is_idle(self) -> bool:
        status = self.ask("/status")
        return not (status["waiting_for"] or status["lag"] or status["lists_owed"] or status["retraining"])

    @contextmanager
    def paused(self) -> Iterator[None]:
        os.kill(self.pid, signal.SIGSTOP)
        try:
            yield
        finally:
            os.kill(self.pid, signal.SIGCONT)

    def peak_megabytes(self) -> float:
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


@contextmanager
def started(*command: object, environment: dict[str, str] | None = None) -> Iterator[Process]:
    log = scratch("log")
    with log.open("w") as output:
        variables = os.environ | (environment or {})
        child = subprocess.Popen(list(map(str, command)), stdout=output, stderr=output, env=variables)
    try:
        yield Process(child.pid, log)
    finally:
        child.terminate()
        child.wait()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


@contextmanager
def broker() -> Iterator[str]:
    port, data = free_port(), {"BROKER_DATA": str(scratch("kafka"))}

    def is_listening() -> bool:
        with socket.socket() as client:
            return client.connect_ex(("127.0.0.1", port)) == 0

    with started(PROJECT / "scripts/broker.sh", port, free_port(), environment=data):
        wait_until(is_listening, patience=120)
        yield f"127.0.0.1:{port}"


@dataclass
class Answers:
    milliseconds: list[float]
    hit_rate: float

    def percentile(self, share: float) -> float:
        return float(np.percentile(self.milliseconds, share))

    def __str__(self) -> str:
        median, p99, slowest = map(self.percentile, [50, 99, 100])
        return f"median {median:.2f} ms, p99 {p99:.2f} ms, slowest {slowest:.0f} ms"


def pooled(rounds: list[Answers]) -> Answers:
    milliseconds = [each for answers in rounds for each in answers.milliseconds]
    return Answers(milliseconds, sum(answers.hit_rate for answers in rounds) / len(rounds))


class Pipeline(ExitStack):
    """A set of topics, and the `program` that runs on them. The processes that it starts end with it."""

    def __init__(self, brokers: str, program: Path = FOLDIN) -> None:
        super().__init__()
        self.program = program
        self.brokers, self.name = brokers, f"bench{next(NUMBERS)}"
        topics = " ".join(f"kafka.{topic}={self.name}.{topic}" for topic in TOPICS)
        self.settings = f"kafka.brokers={brokers} kafka.group={self.name} http.listen=127.0.0.1:0 {topics}"
        self.create("events")

    def create(self, topic: str) -> None:
        nothing = scratch("nothing.csv")
        nothing.touch()
        foldin("send", nothing, "--brokers", self.brokers, settings=f"kafka.events={self.name}.{topic}")

    def foldin(self, *arguments: object, settings: str = "") -> Finished:
        return run(self.program, *arguments, *flags(f"{self.settings} {settings}"))

    def run(self, state: Path | None = None, role: str = "", settings: str = "") -> Process:
        arguments = ["--state", state or scratch("state"), *(["--role", role] if role else [])]
        command = [self.program, "run", *arguments, *flags(f"{self.settings} {settings}")]
        return self.enter_context(started(*command))

    def relay(self) -> None:
        self.create("recommendations")
        self.enter_context(started(KAFKA_PEERS, "relay", self.brokers, *self.ends()))

    def ends(self) -> list[str]:
        return [f"{self.name}.events", f"{self.name}.recommendations"]

    def probe(self, events: pd.DataFrame, rate: int) -> Answers:
        """Sends events at a steady rate. The first tenth warms up the clients, and is not timed."""
        lines = events.astype({"user": str, "item": str}).to_json(orient="records", lines=True)
        found = run(KAFKA_PEERS, "probe", self.brokers, *self.ends(), rate, stdin=lines).json
        return Answers(found["milliseconds"][len(events) // 10 :], found["hit_rate"])


def with_versions(log: pd.DataFrame) -> pd.DataFrame:
    """Gives each event the version of the list that answers it."""
    return log[["user", "item"]].assign(version=log.groupby("user").cumcount() + 1)
