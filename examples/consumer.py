"""Keeps each user's current list in memory, as a web server that shows recommendations would.

    pip install confluent-kafka
    python examples/consumer.py localhost:9092 foldin.recommendations

It reads the topic to its end, and prints every user's items as a line of JSON. With --follow it then
prints each change.
"""

import argparse
import json
import sys
from collections.abc import Iterator

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, KafkaException, TopicPartition

TIMEOUT_SECONDS = 30


class Lists:
    """A copy of a compacted topic of lists that is keyed by user."""

    def __init__(self, brokers: str, topic: str) -> None:
        self.by_user: dict[str, list[str]] = {}
        self.consumer = Consumer(
            {
                "bootstrap.servers": brokers,
                # The client needs a group's name, but the group is never joined and stores no offset.
                "group.id": "foldin-example",
                "enable.auto.commit": False,
                "enable.partition.eof": True,
                # Replicas and fleets publish in transactions, and an aborted list must not be shown.
                "isolation.level": "read_committed",
            }
        )
        # Asking about all topics creates none by mistake.
        topics = self.consumer.list_topics(timeout=TIMEOUT_SECONDS).topics
        if topic not in topics:
            raise LookupError(f"there is no topic {topic}")
        # Every process needs every user, so it takes all the partitions, from their start.
        self.unread = set(topics[topic].partitions)
        self.consumer.assign([TopicPartition(topic, number, OFFSET_BEGINNING) for number in self.unread])

    def catch_up(self) -> None:
        """Until this returns, the copy may hold old lists."""
        while self.unread:
            self.poll()

    def changes(self) -> Iterator[str]:
        """Goes on reading, and yields each user whose list was replaced or removed."""
        while True:
            if (user := self.poll()) is not None:
                yield user

    def poll(self) -> str | None:
        record = self.consumer.poll(1)
        if record is None:
            return None
        if error := record.error():
            if error.code() != KafkaError._PARTITION_EOF:
                raise KafkaException(error)
            self.unread.discard(record.partition())
            return None
        user: str = record.key().decode()
        if record.value() is None:
            # A tombstone: the user was forgotten, or merged into an account.
            self.by_user.pop(user, None)
        else:
            # The last message wins. `version` cannot decide, because a refreshed list repeats it.
            self.by_user[user] = [entry["item"] for entry in json.loads(record.value())["items"]]
        return user


def show(lists: Lists, user: str) -> None:
    print(json.dumps({"user": user, "items": lists.by_user.get(user)}), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("brokers")
    parser.add_argument("topic")
    parser.add_argument("--follow", action="store_true", help="go on, and print each change")
    arguments = parser.parse_args()
    try:
        lists = Lists(arguments.brokers, arguments.topic)
        lists.catch_up()
        for user in sorted(lists.by_user):
            show(lists, user)
        if arguments.follow:
            for user in lists.changes():
                show(lists, user)
    except (KafkaException, LookupError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
