"""The figures of docs/accuracy.md."""

from logs import PUBLIC
from programs import foldin, report


def run() -> None:
    if not PUBLIC.exists():
        report("accuracy", "skipped: there is no TEST_DATA_DIR")
        return
    for name in ["ml-100k", "movietweetings", "online-retail"]:
        found = foldin(
            "evaluate", PUBLIC / f"stream/{name}.csv.gz", "--split=stream", "--ablate", "--json"
        ).json
        others = ", ".join(
            f"{method} {scores['hit_rate']:.4f}" for method, scores in found["baselines"].items()
        )
        report(
            f"hit rate, {name}",
            f"{found['hit_rate']:.4f}, published {found['hit_rate_published']:.4f}; {others}",
        )
    for name in ["ml-100k", "ml-1m", "yelp", "movietweetings"]:
        train, test = (PUBLIC / f"ratings/{name}.{part}.csv.gz" for part in ["train", "test"])
        for settings in ["model.feedback=explicit", "preset=spark"]:
            found = foldin("evaluate", train, "--test", test, "--json", settings=settings).json
            report(
                f"RMSE, {name}, {settings}",
                f"{found['rmse']:.4f}; mean {found['baselines']['mean']['rmse']:.4f}",
            )
