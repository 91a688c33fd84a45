"""Trains Spark's ALS on foldin's history, and saves a model that `foldin import spark` takes.

    spark-submit spark/train.py --history history.parquet --out als-model
    spark-submit --packages org.apache.spark:spark-sql-kafka-0-10_2.13:4.3.0 \\
        spark/train.py --brokers localhost:9092 --out als-model
"""

import argparse
import json

from pyspark.ml.recommendation import ALS
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

# The fields that this job reads are the same in every format up to this one.
CHANGELOG_FORMAT = 2
DEFAULT_WEIGHTS = {"view": 1.0, "click": 1.0, "cart": 3.0, "like": 3.0, "purchase": 5.0, "dislike": -5.0}
KEY = "kind string, user string, item string"
VALUE = "format int, value struct<sums: map<string, double>, rating: double, blocked: boolean>"


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--history", help="a Parquet file from foldin export history")
    source.add_argument("--brokers", help="read a fleet's changelog from these brokers")
    parser.add_argument("--changelog", default="foldin.changelog")
    parser.add_argument("--client", type=key_and_value, action="append", default=[], metavar="PROPERTY=VALUE")
    parser.add_argument("--out", required=True, help="a new folder, on any file system that Spark can write")
    parser.add_argument("--feedback", choices=["implicit", "explicit"], default="implicit")
    parser.add_argument("--rank", type=int, default=64)
    parser.add_argument("--iterations", type=int, default=10)
    parser.add_argument("--alpha", type=float, default=2.0)
    parser.add_argument("--confidence", choices=["linear", "log", "binary"], default="log")
    parser.add_argument("--reg", type=float, default=0.1)
    parser.add_argument("--nonnegative", action="store_true")
    parser.add_argument("--weight", type=key_and_value, action="append", default=[], metavar="TYPE=WEIGHT")
    parser.add_argument("--neutral-rating", type=float, default=0.0)
    parser.add_argument("--blocks", type=int, default=10, help="Spark's numUserBlocks and numItemBlocks")
    arguments = parser.parse_args()
    arguments.weights = DEFAULT_WEIGHTS | {kind.lower(): float(weight) for kind, weight in arguments.weight}
    return arguments


def key_and_value(text: str) -> tuple[str, str]:
    key, value = text.split("=", 1)
    return key, value


def read_changelog(spark: SparkSession, arguments: argparse.Namespace) -> DataFrame:
    """The rows of `foldin export history`: a user, an item, a type and a value."""
    client = {
        "bootstrap.servers": arguments.brokers,
        "isolation.level": "read_committed",
        **dict(arguments.client),
    }
    options = {f"kafka.{key}": value for key, value in client.items()}
    records = spark.read.format("kafka").options(subscribe=arguments.changelog, **options).load()
    # Compaction may not have run, so only the last record of a key counts. A tombstone removes it.
    latest = records.groupBy("key").agg(F.max_by("value", "offset").alias("value")).dropna()
    parsed = latest.select(
        F.from_json(F.col("key").cast("string"), KEY).alias("key"),
        F.from_json(F.col("value").cast("string"), VALUE).alias("record"),
    )
    is_readable = F.assert_true(
        F.col("record.format") <= CHANGELOG_FORMAT, "the changelog has a newer format"
    )
    pairs = parsed.where(is_readable.isNull() & (F.col("key.kind") == "pair")).select(
        "key.*", "record.value.*"
    )
    blocked = parsed.where((F.col("key.kind") == "user") & F.col("record.value.blocked")).select("key.user")
    pairs = pairs.join(blocked, "user", "left_anti")
    sums = pairs.select("user", "item", F.explode("sums").alias("type", "value"))
    ratings = pairs.select("user", "item", F.lit("rating").alias("type"), F.col("rating").alias("value"))
    return sums.union(ratings.dropna())


def to_fit(history: DataFrame, arguments: argparse.Namespace) -> DataFrame:
    """One row a pair, whose `rating` makes Spark's equation the one that foldin folds in with."""
    kind, value = F.col("type"), F.col("value")
    if arguments.feedback == "explicit":
        return history.where(kind == "rating").select("user", "item", value.alias("rating"))
    amount = F.when(kind == "rating", value - arguments.neutral_rating)
    for name, weight in arguments.weights.items():
        amount = amount.when(kind == name, value * weight)
    strength = F.sum(amount.otherwise(value))
    size: Column = {"linear": F.abs(strength), "log": F.log2(1 + F.abs(strength)), "binary": F.lit(1.0)}[
        arguments.confidence
    ]
    return history.groupBy("user", "item").agg((F.signum(strength) * size).alias("rating"))


def numbering(spark: SparkSession, pairs: DataFrame, role: str) -> DataFrame:
    """Spark's ids are 32-bit numbers. The names are sorted first, so that a retry numbers them alike."""
    names = pairs.select(role).distinct().orderBy(role).rdd.zipWithIndex()
    return spark.createDataFrame(
        names.map(lambda named: (named[1], named[0][0])), "id int, name string"
    ).persist()


def settings_file(arguments: argparse.Namespace) -> str:
    model = ["feedback", "rank", "iterations", "alpha", "confidence", "reg", "nonnegative"]
    settings = {"preset": "default", "model.reg_flat": 0, "model.biases": False}
    settings |= {f"model.{key}": getattr(arguments, key) for key in model}
    settings |= {f"events.weights.{json.dumps(kind)}": weight for kind, weight in arguments.weights.items()}
    settings["events.neutral_rating"] = arguments.neutral_rating
    lines = [f"{key} = {json.dumps(value)}" for key, value in settings.items()]
    return "\n".join(["# The settings that this model was trained under. Format 1.", *lines])


def main() -> None:
    arguments = parse_arguments()
    spark = SparkSession.builder.appName("foldin").getOrCreate()
    history = spark.read.parquet(arguments.history) if arguments.history else read_changelog(spark, arguments)
    pairs = to_fit(history, arguments).persist()
    numberings = {role: numbering(spark, pairs, role) for role in ["user", "item"]}
    for role, numbers in numberings.items():
        pairs = pairs.join(numbers.toDF(f"{role}Number", role), role)
    model = ALS(
        userCol="userNumber",
        itemCol="itemNumber",
        implicitPrefs=arguments.feedback == "implicit",
        rank=arguments.rank,
        maxIter=arguments.iterations,
        alpha=arguments.alpha,
        regParam=arguments.reg,
        nonnegative=arguments.nonnegative,
        numUserBlocks=arguments.blocks,
        numItemBlocks=arguments.blocks,
        seed=0,
    ).fit(pairs)
    model.save(arguments.out)
    for role, numbers in numberings.items():
        numbers.write.parquet(f"{arguments.out}/{role}Ids")
    spark.createDataFrame([(settings_file(arguments),)]).coalesce(1).write.text(
        f"{arguments.out}/foldin.toml"
    )


if __name__ == "__main__":
    main()
