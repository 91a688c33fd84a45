"""Has foldin write the samples of a stored format, from made-up events. tests/fixtures/README.md describes them.

usage: format_samples.py FOLDIN BROKER NEW_FOLDER

It needs kcat, and a new broker from scripts/broker.sh.
"""

import base64
import io
import json
import random
import shutil
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

Json = dict[str, Any]
# A record's key, and its message.
Record = tuple[str, Json]

FOLDIN, BROKER, OUT = Path(sys.argv[1]).resolve(), sys.argv[2], Path(sys.argv[3]).resolve()
WORK = Path(tempfile.mkdtemp())
DAY = 86_400
START = int(time.time()) - 2 * DAY

SETTINGS = """\
engine.kernel = "portable"
retrain.enabled = false
ranking.count = 3
model = { rank = 4, reg = 0.01, reg_flat = 0.5, popularity_power = 0.25, activity_power = 0.125, half_life = "365d" }
events.weights = { view = 0.5, purchase = 4 }
lists.home.count = 2
lists.bold.kind = "trending"
experiments.front.arms = { control = "home", bold = "bold" }
"""
EXPIRY = ["--set", "users.expire=90d", "--set", "items.expire=90d"]


def event(seconds: int, **fields: Any) -> Record:
    return fields.get("user") or fields["item"], {**fields, "time": START + seconds}


def change(seconds: int, table: str, op: str, row: int, **columns: Any) -> Record:
    """A change to a database's row, as Debezium sends it."""
    before = {"id": row} if op == "d" else None
    after = {"id": row, **columns} if columns else None
    millis = (START + seconds) * 1000
    source = {"table": table, "ts_ms": millis}
    message = {"op": op, "before": before, "after": after, "source": source, "ts_ms": millis}
    return json.dumps({"id": row}), message


def clicks(first: int, count: int) -> list[Record]:
    """Six users, who each keep to the odd or the even items."""
    dice = random.Random(first)
    users = [dice.randrange(6) for _ in range(count)]
    return [
        event(60 * number, user=f"u{user}", item=f"i{user % 2 + 2 * dice.randrange(7)}", type="view")
        for number, user in enumerate(users, first)
    ]


# Partitions have no order between them, so each list is taken in before the next is sent.
LONG_AGO = [[event(-200 * DAY + n, user="idle", item="i19") for n in range(15)]]
ATTRIBUTES = {
    "price": 9.5,
    "brand": "acme",
    "in_stock": True,
    "since": "2026-01-05T10:00:00Z",
    "to": ["DE", "FR"],
}
BEFORE_THE_MODEL = [clicks(0, 30)]
AFTER_THE_MODEL = [
    [
        event(0, op="item", item="i1", title="Teapot", description="Holds a litre", categories=["kitchen"]),
        event(0, op="item", item="i1", attributes={**ATTRIBUTES, "sale": True}, vector=[0.5, -0.25]),
        event(0, op="item", item="i2", title="Théière ☕", categories=["kitchen", "gifts"]),
    ],
    *([click] for click in clicks(30, 25)),
    [
        event(4000, op="item", item="i1", attributes={"sale": None}),
        event(4000, op="hide", item="i0"),
        event(4000, user="u1", item="i15", type="purchase", value=2, id="order-1"),
        event(4000, user="u1", item="i16", type="purchase", id="order-1"),
        event(4000, user="u1", item="i16", type="purchase", id="order-1"),
        event(4010, user="u2", item="i15", rating=4.5, id="rating-1"),
        event(4020, user="u2", item="i15", type="view"),
        event(4030, op="delete", user="u3", item="i1"),
        event(4040, op="impression", user="u1", list="front", items=["i2", "i4"], id="shown-1"),
        event(4050, user="u1", item="i4"),
        event(4060, op="impression", user="u4", list="front", items=["i3", "i5"]),
        *(event(4070, user=user, item="i17", id=user) for user in ["bot", "gone", "c1", "c2", "c3", "c4"]),
        event(4075, user="c1", item="i15"),
        event(4075, op="impression", user="c1", list="home", items=["i6"]),
        event(4080, op="block", user="bot"),
        ("u5", {"user": "u5"}),
        change(4100, "cart", "c", 1, user_id="u0", item_id="i15", type="cart", quantity=2),
        change(4100, "cart", "c", 2, user_id="u0", item_id="i16"),
        change(4100, "cart", "c", 3, user_id="gone", item_id="i16"),
        change(4100, "ratings", "c", 1, user_id="u3", item_id="i16", rating=3),
        change(4100, "wishes", "c", 1, user_id="u5", item_id="i16"),
        change(4100, "products", "c", 20, title="Kettle"),
        change(4100, "products", "c", 21, title="Mug"),
    ],
    [
        change(4200, "cart", "d", 2),
        change(4200, "products", "d", 21),
        change(4200, "wishes", "t", 0),
        event(4200, op="merge", user="c1", into="u2"),
        event(4200, op="merge", user="c2", into="bot"),
        event(4200, op="merge", user="c4", into="gone"),
        event(4200, op="merge", user="c3", into="c5"),
    ],
    [event(4300, op="merge", user="c5", into="u3"), event(4300, op="forget", user="gone")],
    [event(4400, op="merge", user="c3", into="u0"), event(4400, user="c1", item="i18")],
]
# Each of these has its effect only if a hash or a link that was stored is still understood.
LATER = [
    event(4000, user="u1", item="i15", type="purchase", value=2, id="order-1"),
    event(4010, user="u2", item="i15", rating=4.5, id="rating-1"),
    event(4040, op="impression", user="u1", list="front", items=["i2", "i4"], id="shown-1"),
    event(4500, user="u4", item="i5"),
    event(4500, op="impression", user="u1", list="front", items=["i6"]),
    event(4500, user="c3", item="i18"),
    event(4500, op="unblock", user="bot"),
    change(4500, "cart", "d", 1),
    change(4500, "products", "c", 21, title="Mug"),
    change(4150, "wishes", "c", 2, user_id="u5", item_id="i18"),
]


def kcat(*arguments: str, stdin: bytes = b"") -> bytes:
    command = ["kcat", "-q", "-b", BROKER, *arguments]
    return subprocess.run(command, input=stdin, stdout=subprocess.PIPE, check=True).stdout


def foldin(*arguments: str) -> str:
    command = [str(FOLDIN), *arguments, "--config", "foldin.toml"]
    return subprocess.run(command, cwd=WORK, stdout=subprocess.PIPE, text=True, check=True).stdout


class Server:
    def __init__(self, address: str) -> None:
        self.address = address.rstrip("/")

    def ask(self, path: str, body: bytes | None = None) -> bytes:
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        return bytes(opener.open(self.address + path, body).read())

    def wait_until(self, test: Callable[[Json], bool]) -> None:
        deadline = time.monotonic() + 60
        while not test(status := json.loads(self.ask("/status"))):
            if time.monotonic() > deadline:
                sys.exit(f"gave up waiting: {status}")
            time.sleep(0.05)


@contextmanager
def running(*arguments: str, is_killed: bool = False) -> Iterator[Server]:
    command = [str(FOLDIN), *arguments, "--config", "foldin.toml", "--set", "http.listen=127.0.0.1:0"]
    with subprocess.Popen(command, cwd=WORK, stderr=subprocess.PIPE, text=True) as process:
        try:
            log = ""
            while "listening on " not in log:
                line = process.stderr and process.stderr.readline()
                log += line or sys.exit(log)
            server = Server(log.split("listening on ")[1].split()[0])
            server.wait_until(lambda status: status["waiting_for"] is None)
            yield server
        finally:
            process.kill() if is_killed else process.terminate()


def as_flags(settings: list[str]) -> list[str]:
    return [f"--set={setting}" for setting in settings]


def kafka(name: str) -> list[str]:
    """The flags of a service with topics of its own. It makes their events topic."""
    kcat("-L", "-t", f"{name}.events", "-X", "allow.auto.create.topics=true")
    topics = ["events", "recommendations", "trending", "rejects", "changelog", "model"]
    settings = [f"kafka.{topic}={name}.{topic}" for topic in topics]
    settings += [f"kafka.group={name}", f"lists.home.topic={name}.home"]
    return ["--brokers", BROKER, *as_flags(settings)]


def send(name: str, steps: list[list[Record]]) -> None:
    for records in steps:
        lines = "".join(f"{key}\t{json.dumps(message)}\n" for key, message in records)
        kcat("-P", "-t", f"{name}.events", "-K", "\t", "-X", "partitioner=murmur2", stdin=lines.encode())
        time.sleep(1.5 if len(records) > 1 else 0.05)


def live_through_the_events(name: str, trainer: Server, publisher: Server) -> None:
    send(name, LONG_AGO + BEFORE_THE_MODEL)
    trainer.wait_until(lambda status: status["expired_users"] == status["expired_items"] == 1)
    trainer.ask("/retrain", b"")
    publisher.wait_until(lambda status: status["model"] == 1)
    send(name, AFTER_THE_MODEL)
    publisher.wait_until(lambda status: status["lag"] == status["lists_owed"] == 0)


def describe(state: str, folder: Path) -> None:
    """Records what this release says that a state holds."""
    folder.mkdir(exist_ok=True)
    for what in ["history", "factors"]:
        foldin("export", what, str(folder / f"{what}.csv"), "--state", state)
    with running("serve", "--state", state) as server:
        items = "&".join(["item=20", "item=21", *(f"item=i{item}" for item in range(60))])
        (folder / "catalog.json").write_bytes(server.ask(f"/items?{items}") + b"\n")
    inspected = json.loads(foldin("inspect", "--json", "--state", state))
    (folder / "expected.json").write_text(json.dumps({"state": inspected}) + "\n")


def keep(state: str, folder: Path) -> None:
    shutil.copytree(WORK / state, folder / "state", ignore=shutil.ignore_patterns("LOG*", "LOCK"))
    for outdated in sorted(folder.glob("state/db/OPTIONS-*"))[:-1]:
        outdated.unlink()


def dump(topic: str, path: Path) -> None:
    """Writes what compaction would leave of a topic, with its tombstones."""
    stream = io.BytesIO(kcat("-C", "-e", "-t", topic, "-f", "%p %K %S\n%k%s"))
    records: dict[object, list[object]] = {}
    while header := stream.readline():
        partition, key_size, size = map(int, header.split())
        key, payload = (None if count < 0 else stream.read(count) for count in [key_size, size])
        if payload and path.stem == "model":
            payload = base64.b64encode(payload)
        place = (partition, key or len(records))
        records.pop(place, None)
        records[place] = [partition, *(text and text.decode() for text in [key, payload])]
    path.write_text("".join(json.dumps(record, ensure_ascii=False) + "\n" for record in records.values()))


def write_single_process() -> None:
    flags = kafka("single")
    with running("run", "--state", "single", *flags, *EXPIRY) as service:
        live_through_the_events("single", service, service)
    undone = OUT / "undone.jsonl"
    undone.write_text(json.dumps(clicks(0, 1)[0][1]) + "\n")
    foldin("undo", str(undone), "--offline", "--state", "single")
    keep("single", OUT)
    describe("single", OUT)

    (OUT / "later.jsonl").write_text("".join(json.dumps(record) + "\n" for record in LATER))
    with running("run", "--state", "single", *flags):
        send("single", [LATER])
    describe("single", OUT / "later")


def write_backup() -> None:
    """A service with an imported model, caught with lists, a reject, refreshes and an erasure all pending."""
    (WORK / "ratings.csv").write_text("user,item,rating\n1,1,5\n1,2,1\n2,2,4\n2,3,2\n3,1,3\n4,3,5\n")
    foldin("train", "ratings.csv", "--state", "trained")
    foldin("export", "spark", "als", "--state", "trained")
    foldin("import", "spark", "als", "--history", "ratings.csv", "--state", "busy")
    # The producer holds everything back for longer than this takes.
    settings = ["kafka.client.linger.ms=100000", "kafka.client.message.timeout.ms=200000"]
    slow = as_flags([*settings, "refresh.per_second=1"])
    with running("run", "--state", "busy", *kafka("busy"), *slow, is_killed=True) as service:
        # The first erasure is done at once, and the second waits for an hour.
        for visitor, account in [("c1", "3"), ("c2", "4")]:
            merge = event(0, op="merge", user=visitor, into=account)
            send("busy", [[merge, event(0, op="hide", item="1")], [event(0, op="forget", user=account)] * 2])
        send("busy", [[("2", {"user": "2"}), event(0, op="unhide", item="1")]])
        (OUT / "busy").mkdir()
        (OUT / "busy/backup.bin").write_bytes(service.ask("/backup"))
    describe("busy", OUT / "busy")


def write_fleet() -> None:
    flags = [*kafka("fleet"), *EXPIRY]
    with running("run", "--role", "users", "--state", "member", *flags) as users:
        with running("run", "--role", "items", "--state", "items", *flags) as items:
            live_through_the_events("fleet", items, users)
            time.sleep(3)
        time.sleep(3)
    describe("member", OUT / "fleet")
    keep("member", OUT / "fleet")
    for topic in ["changelog", "model", "changelog.forwards"]:
        dump(f"fleet.{topic}", OUT / f"fleet/{topic.split('.')[-1]}.jsonl")


if __name__ == "__main__":
    OUT.mkdir()
    for folder in [WORK, OUT]:
        (folder / "foldin.toml").write_text(SETTINGS)
    write_single_process()
    write_backup()
    write_fleet()
    shutil.rmtree(WORK)
