"""Regression tests for a shop's lists. They need pytest, `foldin` on the PATH, and no broker.

    pytest examples/regression

Copy this folder, and put in your own settings and a log from `foldin replay --cut`. To approve the lists
as they are now, at first and after each change that you meant:

    foldin replay events.jsonl --config foldin.toml --as-service --final --out approved.jsonl
"""

import json
import subprocess
from pathlib import Path

HERE = Path(__file__).parent


def foldin(*arguments: str, given: str) -> str:
    """Runs foldin with `given` as its standard input. If it fails, so does the test, with all it said."""
    command = ["foldin", *arguments, "--config", "foldin.toml"]
    done = subprocess.run(command, cwd=HERE, input=given, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0, f"\n{done.stdout}\n{done.stderr}"
    return done.stdout


def replay(*more_events: dict[str, str]) -> str:
    """Each user's last list, after the log and then these events."""
    log = (HERE / "events.jsonl").read_text(encoding="utf-8")
    log += "".join(json.dumps(event) + "\n" for event in more_events)
    return foldin("replay", "-", "--as-service", "--final", "--strict", given=log)


def items_by_user(lists: str) -> dict[str, list[str]]:
    messages = [json.loads(line) for line in lists.splitlines()]
    return {message["user"]: [entry["item"] for entry in message["items"]] for message in messages}


def test_the_lists_are_close_to_the_approved_ones() -> None:
    # Another processor may round differently, and swap two items whose scores are nearly equal.
    foldin("diff", "approved.jsonl", "-", "--min-overlap", "0.9", "--max-missing", "0", given=replay())


def test_a_newcomer_who_buys_a_tent_is_offered_camping_gear() -> None:
    lists = items_by_user(replay({"user": "newcomer", "item": "tent", "type": "purchase"}))
    assert len(lists["newcomer"]) == 3
    assert set(lists["newcomer"]) <= {"stove", "lantern", "sleeping-bag", "compass", "rucksack"}


def test_a_hidden_item_leaves_every_list() -> None:
    before = items_by_user(replay())
    after = items_by_user(replay({"op": "hide", "item": "teapot"}))
    assert any("teapot" in items for items in before.values())
    assert not any("teapot" in items for items in after.values())


def test_a_forgotten_user_has_no_list() -> None:
    before = items_by_user(replay())
    after = items_by_user(replay({"op": "forget", "user": "u1"}))
    assert before.keys() - after.keys() == {"u1"}
