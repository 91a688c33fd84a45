"""Reading Avro and Protobuf, beside reading the same events as JSON."""

import json
from collections.abc import Callable
from datetime import UTC, datetime

import logs
from cluster import Pipeline, broker
from offline import ROUNDS
from programs import PROJECT, foldin, report, run, scratch

EVENTS = 500_000
PRODUCE = PROJECT / "scripts/produce.sh"
SCHEMAS = PROJECT / "tests/producers/schemas"
MAPPING = "events.fields.item=/product/sku"
SCHEMA_FILES = {
    "avro": ("customer.avsc", "purchase_1.avsc"),
    "protobuf": ("purchase_1.proto#Customer", "purchase_1.proto#Purchase"),
}


def compare(work: str, readers: dict[str, Callable[[], float]]) -> None:
    """Each reader returns its processor seconds. They take turns, and each one's best counts."""
    rounds = [{name: read() for name, read in readers.items()} for _ in range(ROUNDS)]
    best = {name: min(each[name] for each in rounds) for name in readers}
    for name, seconds in best.items():
        report(f"{work}, {name}", f"{EVENTS / seconds:,.0f}/s: {best['json'] / seconds:.2f}")


def decode() -> None:
    log = logs.generate(EVENTS, 50_000, 10_000).astype({"user": str, "item": str}).assign(value=1)
    purchases = log.to_json(orient="records", lines=True)
    # The same fields as the schemas have, in the same shape.
    events = [
        {
            "user": user,
            "product": {"sku": item},
            "quantity": 1,
            "time": f"{datetime.fromtimestamp(time, UTC):%FT%TZ}",
        }
        for user, item, time in zip(log["user"], log["item"], log["time"], strict=True)
    ]
    lines = [json.dumps(event, separators=(",", ":")) for event in events]

    as_json = scratch("log.jsonl")
    as_json.write_text("\n".join(lines))
    run(PRODUCE, "files", as_json.parent, "snappy", stdin=purchases)
    compare(
        "inspect",
        {
            "json": lambda: foldin("inspect", as_json, "--strict", settings=MAPPING).processor_seconds,
            "avro": lambda: (
                foldin(
                    "inspect", as_json.with_name("snappy.avro"), "--strict", settings=MAPPING
                ).processor_seconds
            ),
        },
    )

    with broker() as brokers:

        def reader(language: str) -> Callable[[], float]:
            pipeline = Pipeline(brokers)
            topic, settings = pipeline.ends()[0], f"{pipeline.settings} {MAPPING}"
            if language == "json":
                keyed = "".join(f"{user}\t{line}\n" for user, line in zip(log["user"], lines, strict=True))
                run("kcat", "-P", "-b", brokers, "-t", topic, "-K", "\t", stdin=keyed)
            else:
                run(PRODUCE, "topic", brokers, topic, language, stdin=purchases)
                key, value = SCHEMA_FILES[language]
                settings += (
                    f" registry.keys.{topic}={SCHEMAS / key} registry.values.{topic}={SCHEMAS / value}"
                )
            return lambda: decode_topic(settings)

        compare("a topic", {language: reader(language) for language in ["json", "avro", "protobuf"]})


def decode_topic(settings: str) -> float:
    """An undo of one user decodes every record, and does little else."""
    everything = ["--from", "2000-01-01", "--to", "2099-01-01", "--user", "0", "--dry-run", "--json"]
    done = foldin("undo", *everything, settings=settings)
    if not done.json["retracted"]:
        raise SystemExit(f"no event was decoded: {done.output}")
    return done.processor_seconds
