"""Real PySpark: its training time, loading our models, and training for a running fleet."""

import os
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import logs
import pandas as pd
import programs
from cluster import Pipeline, broker, with_versions
from fleet import start_users
from offline import TAIL, train_seconds
from programs import PROJECT, foldin, predictions, report, scratch, seconds_for
from pyspark.ml.recommendation import ALS, ALSModel
from pyspark.sql import SparkSession

os.environ |= {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}
warnings.filterwarnings("ignore", message="PySpark does not yet fully support pandas")
QUIET = {"spark.ui.enabled": "false", "spark.ui.showConsoleProgress": "false", "spark.log.level": "ERROR"}
TWO_BLOCKS = {"spark.sql.shuffle.partitions": "2"}


def run() -> None:
    settings = QUIET | TWO_BLOCKS | {"spark.driver.memory": "6g"}
    with SparkSession.builder.master("local[2]").config(map=settings).getOrCreate() as spark:
        compare_training(spark)
        load_our_models(spark)
    train_from_an_export()


def compare_training(spark: Any) -> None:
    als = ALS(rank=64, maxIter=10, implicitPrefs=True, alpha=2, numUserBlocks=2, numItemBlocks=2, seed=0)

    def fit_seconds(name: str) -> float:
        frame = spark.createDataFrame(logs.pairs(name)[:-TAIL].assign(rating=1.0)).repartition(2).cache()
        frame.count()
        return min(seconds_for(lambda: als.fit(frame).userFactors.count()) for _ in range(2))

    for name in logs.at_hand("ml-1m", "complete-journey"):
        ours, theirs = min(train_seconds(name) for _ in range(2)), fit_seconds(name)
        report(f"training, {name}", f"{ours:.2f} s, Spark {theirs:.1f} s: {theirs / ours:.0f}x")


def rated_log() -> pd.DataFrame:
    log = logs.generate(30_000, 500, 400).drop_duplicates(["user", "item"])
    return log.assign(rating=1 + (log["user"] + log["item"]) % 5, user="u" + log["user"].astype(str))


def largest_difference(state: Path, pairs: Path, theirs: pd.DataFrame) -> float:
    both = predictions(pairs, state).merge(theirs, on=["user", "item"], how="left")
    difference = float((both["prediction_x"] - both["prediction_y"]).abs().max(skipna=False))
    if not difference < 1e-4:
        raise SystemExit(f"the predictions differ by {difference}")
    return difference


def load_our_models(spark: Any) -> None:
    log = rated_log()
    for settings in ["model.feedback=implicit", "model.feedback=explicit", "preset=spark"]:
        path, state, model = logs.saved(log), scratch("state"), scratch("model")
        foldin("train", path, "--state", state, settings=settings)
        foldin("export", "spark", model, "--state", state)
        numbers = spark.read.parquet(str(model / "userIds")).withColumnsRenamed({"id": "user"})
        pairs = spark.createDataFrame(log[["user", "item"]].rename(columns={"user": "name"})).join(
            numbers, "name"
        )
        theirs = ALSModel.load(str(model)).transform(pairs).selectExpr("name as user", "item", "prediction")
        difference = largest_difference(state, path, theirs.toPandas())
        report(f"PySpark loads an export, {settings}", f"predictions differ by at most {difference:.1e}")


def submit(master: str, *arguments: object, jars: str = "") -> None:
    options = [f"--conf={key}={value}" for key, value in (QUIET | TWO_BLOCKS).items()]
    options += ["--jars", jars] if jars else []
    programs.run(
        Path(sys.executable).with_name("spark-submit"),
        "--master",
        master,
        *options,
        PROJECT / "spark/train.py",
        *arguments,
    )


def train_from_an_export() -> None:
    """Spark's users are the fold-in of their histories only if both sides solve the same equation."""
    path, state, history = logs.saved(rated_log()), scratch("state"), scratch("history.parquet")
    foldin("train", path, "--state", state)
    foldin("export", "history", history, "--state", state)
    model, as_saved, folded_in = scratch("model"), scratch("state"), scratch("state")
    submit(
        "local[2]", "--history", history, "--out", model, "--rank=8", "--iterations=3", "--neutral-rating=2"
    )
    foldin("import", "spark", model, "--state", as_saved)
    foldin("import", "spark", model, "--state", folded_in, "--history", history)
    difference = largest_difference(folded_in, path, predictions(path, as_saved))
    report("fold-in against spark/train.py's own users", f"predictions differ by at most {difference:.1e}")


def swap_under_load() -> None:
    rate, seconds = 500, 20
    log = with_versions(logs.generate(100_000 + rate * seconds, 5000, 2000))
    folder = programs.run(
        PROJECT / "scripts/fetch-jars.sh", PROJECT / "bench/spark-kafka.pom.xml"
    ).output.strip()
    jars, model = ",".join(map(str, Path(folder).iterdir())), scratch("model")
    with broker() as brokers, Pipeline(brokers) as pipeline, ThreadPoolExecutor() as threads:
        pipeline.foldin("send", logs.saved(log[:100_000]))
        pipeline.run(role="items").says("is active")
        users = start_users(pipeline, 2)
        before = users[0].ask("/status")["model"]
        changelog = ["--brokers", brokers, "--changelog", f"{pipeline.name}.changelog"]
        submit("local-cluster[2,1,1024]", *changelog, "--out", model, "--rank=16", "--blocks=2", jars=jars)
        load = threads.submit(pipeline.probe, log[100_000:], rate)
        time.sleep(seconds / 4)
        pipeline.foldin("import", "spark", model, "--publish")
        programs.wait_until(
            lambda: all(member.ask("/status")["model"] > before for member in users), patience=60
        )
        if load.done():
            raise SystemExit("the load ended before the model was swapped in")
        report("a model from two executors, swapped in under load", f"every event answered: {load.result()}")
