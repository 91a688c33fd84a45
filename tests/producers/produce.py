"""Writes purchases with other people's serializers: Confluent's for a topic, and fastavro's for a file.

Each line of standard input is a purchase, as {"user", "item", "value", "time"} with the time in seconds.
"""

import argparse
import importlib
import io
import json
import sys
import tempfile
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any

import fastavro
from confluent_kafka import Producer
from confluent_kafka.schema_registry import (
    Schema,
    SchemaReference,
    SchemaRegistryClient,
    header_schema_id_serializer,
)
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from grpc_tools import protoc

SCHEMAS = Path(__file__).parent / "schemas"

Fields = dict[str, Any]
Serializer = Callable[[Fields, SerializationContext], bytes]


def purchases(version: int) -> Iterator[tuple[Fields, Fields]]:
    """Each purchase's key and value, as the schemas of that version have them."""
    for line in sys.stdin:
        row = json.loads(line)
        value = {"product": {"sku": row["item"]}, "time": datetime.fromtimestamp(row["time"], UTC)}
        if version == 1:
            value |= {"user": row["user"], "quantity": row["value"]}
        else:
            value |= {"channel": "APP", "quantity": Decimal(row["value"]), "labels": {}}
        yield {"user_id": row["user"]}, value


def avro_text(name: str) -> str:
    return (SCHEMAS / f"{name}.avsc").read_text()


def avro_schema(name: str) -> Any:
    known: dict[str, Any] = {}
    fastavro.parse_schema(json.loads(avro_text("product")), known)
    return fastavro.parse_schema(json.loads(avro_text(name)), known, expand=True)


def protobuf_classes(version: int) -> list[Any]:
    with tempfile.TemporaryDirectory() as folder:
        includes = [f"-I{SCHEMAS}", f"-I{Path(protoc.__file__).parent / '_proto'}"]
        if protoc.main(["protoc", *includes, f"--python_out={folder}", *map(str, SCHEMAS.glob("*.proto"))]):
            sys.exit("protoc failed")
        sys.path.append(folder)
        first, chosen = (importlib.import_module(f"purchase_{number}_pb2") for number in [1, version])
    return [first.Customer, chosen.Purchase]


def protobuf_message(kind: Any, fields: Fields) -> Any:
    if isinstance(fields.get("quantity"), Decimal):
        fields = fields | {"quantity": {"value": float(fields["quantity"])}}
    return kind(**fields)


def bare_serializers(language: str, version: int) -> list[Serializer]:
    def of_avro(schema: Any) -> Serializer:
        def serialize(fields: Fields, _: SerializationContext) -> bytes:
            fastavro.schemaless_writer(data := io.BytesIO(), schema, fields)
            return data.getvalue()

        return serialize

    def of_protobuf(kind: Any) -> Serializer:
        return lambda fields, _: protobuf_message(kind, fields).SerializeToString()

    if language == "avro":
        return [of_avro(avro_schema(name)) for name in ["customer", f"purchase_{version}"]]
    return [of_protobuf(kind) for kind in protobuf_classes(version)]


def framing_serializers(language: str, version: int, registry: Any, settings: Fields) -> list[Serializer]:
    def of_protobuf(kind: Any) -> Serializer:
        serializer = ProtobufSerializer(kind, registry, settings)
        return lambda fields, context: serializer(protobuf_message(kind, fields), context)

    def of_json(title: str) -> Serializer:
        schema = {"$schema": "http://json-schema.org/draft-07/schema#", "title": title, "type": "object"}
        serializer = JSONSerializer(json.dumps(schema), registry, conf=settings)
        return lambda fields, context: serializer(json.loads(json.dumps(fields, default=str)), context)

    if language == "protobuf":
        return [of_protobuf(kind) for kind in protobuf_classes(version)]
    if language == "json-schema":
        return [of_json("Customer"), of_json(f"Purchase{version}")]
    registry.register_schema("shop/product", Schema(avro_text("product"), "AVRO"))
    references = [SchemaReference("shop.Product", "shop/product", 1)]
    schemas = [
        Schema(avro_text("customer"), "AVRO"),
        Schema(avro_text(f"purchase_{version}"), "AVRO", references),
    ]
    return [AvroSerializer(registry, schema, conf=settings) for schema in schemas]


def save_by_guid(registry: Any, topic: str, folder: Path, extension: str) -> None:
    """Saves the topic's schemas, and what they refer to, as a folder for `registry.folder`."""
    for subject in [f"{topic}-key", f"{topic}-value"]:
        registered = registry.get_latest_version(subject)
        (folder / f"{registered.guid}.{extension}").write_text(registered.schema.schema_str)
    (folder / f"product.{extension}").write_text((SCHEMAS / f"product.{extension}").read_text())


def produce(options: argparse.Namespace) -> None:
    settings: Fields = {"subject.name.strategy.type": "TOPIC"}
    if options.guids:
        # Apicurio gives no GUIDs, so they come from the registry that the client has built in for tests.
        options.registry = "mock://"
        settings["schema.id.serializer"] = header_schema_id_serializer
    if options.registry:
        registry = SchemaRegistryClient.new_client({"url": options.registry})
        write_key, write_value = framing_serializers(options.language, options.version, registry, settings)
    else:
        write_key, write_value = bare_serializers(options.language, options.version)

    producer = Producer({"bootstrap.servers": options.brokers, "queue.buffering.max.messages": 0})
    for key, value in purchases(options.version):
        headers: list[tuple[str, bytes]] = []
        key_bytes = write_key(key, SerializationContext(options.topic, MessageField.KEY, headers))
        value_bytes = write_value(value, SerializationContext(options.topic, MessageField.VALUE, headers))
        producer.produce(options.topic, value_bytes, key_bytes, headers=headers)
    if producer.flush(60):
        sys.exit("the broker did not take every record")
    if options.guids:
        save_by_guid(
            registry, options.topic, options.guids, "avsc" if options.language == "avro" else "proto"
        )


def write_files(options: argparse.Namespace) -> None:
    values = [value for _, value in purchases(1)]
    for codec in options.codecs:
        with (options.folder / f"{codec}.avro").open("wb") as file:
            fastavro.writer(file, avro_schema("purchase_1"), values, codec, sync_interval=2000)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    topic = commands.add_parser("topic", help="without --registry or --guids, records carry no schema id")
    topic.set_defaults(run=produce)
    topic.add_argument("brokers")
    topic.add_argument("topic")
    topic.add_argument("language", choices=["avro", "protobuf", "json-schema"])
    topic.add_argument("--version", type=int, default=1)
    topic.add_argument("--registry")
    topic.add_argument("--guids", type=Path, help="put GUIDs in headers, and their schemas in this folder")
    files = commands.add_parser("files", help="write a container file with each codec")
    files.set_defaults(run=write_files)
    files.add_argument("folder", type=Path)
    files.add_argument("codecs", nargs="+")
    options = parser.parse_args()
    options.run(options)


if __name__ == "__main__":
    main()
