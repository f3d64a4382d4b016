"""A job's place in a Kafka topic, and what counts as a loss.

An offset alone does not name a message: a topic can be made again, and a new leader can cut a log
back and fill it anew. So a position also has the topic's id and, for each partition, the leader
epoch of the last message read, which the broker checks against its log (Kafka's KIP-320).
"""

import dataclasses
from collections.abc import Collection
from typing import Any

from streamsc.errors import InputError, warn
from streamsc.words import counted

_FROM_OLDEST = "from the oldest that is left"


@dataclasses.dataclass(frozen=True)
class Cursor:
    """A place in one partition."""

    #: The next offset to read. None in a partition that has had no leader since the first run.
    offset: int | None
    #: The offset after the last message read, and that message's leader epoch. `offset` may be
    #: further on, past markers and aborted transactions, whose epochs the client does not tell.
    anchor: tuple[int, int] | None = None


class TopicPosition:
    """The cursors of the topic at `location`. A loss is an error, or with `accept_loss` a warning.

    `stored` is what `to_tree` gave. Format 2 stored the offsets alone.
    """

    def __init__(self, location: str, stored: dict[str, Any] | None, accept_loss: bool) -> None:
        self._location, self._accept_loss, stored = location, accept_loss, stored or {}
        anchors = {number: (offset, epoch) for number, offset, epoch in stored.get("epochs", [])}
        self.cursors: dict[int, Cursor] = {
            number: Cursor(offset, anchors.get(number))
            for number, offset in stored.get("offsets", [])
        }
        self.topic_id: str | None = stored.get("topic_id")

    def to_tree(self) -> dict[str, Any]:
        cursors = sorted(self.cursors.items())
        return {
            "topic_id": self.topic_id,
            "offsets": [[number, cursor.offset] for number, cursor in cursors],
            "epochs": [[number, *cursor.anchor] for number, cursor in cursors if cursor.anchor],
        }

    def move(self, partition: int, offset: int, epoch: int | None) -> None:
        """Go to an offset whose preceding message has this leader epoch, if that is known."""
        known = epoch is not None and epoch >= 0
        self.cursors[partition] = Cursor(offset, (offset, epoch or 0) if known else None)

    def skip_to(self, partition: int, offset: int) -> None:
        """Pass over offsets that hold no message for a reader."""
        cursor = self.cursors[partition]
        self.cursors[partition] = Cursor(max(cursor.offset or 0, offset), cursor.anchor)

    def adopt(self, topic_id: str | None, partitions: Collection[int]) -> bool:
        """Take up the topic as it is now. Returns whether it is another one of the same name."""
        if self.topic_id is None:
            replaced = not self.cursors.keys() <= set(partitions)
            sign = f"it has {counted(len(partitions), 'partition')}, not {len(self.cursors)}"
        else:
            replaced, sign = topic_id != self.topic_id, f"its id is {topic_id}, not {self.topic_id}"
        if replaced:
            self._lose(
                f"{self._location} was deleted and made again, or is on another cluster: {sign}. "
                "What the old topic held after the last message read is gone.",
                "from the new topic's oldest message",
            )
            self.cursors = dict.fromkeys(partitions, Cursor(0))
        # A first run cannot have lost anything, but all of a partition that was added is owed.
        start = Cursor(0 if self.cursors else None)
        self.cursors, self.topic_id = dict.fromkeys(partitions, start) | self.cursors, topic_id
        return replaced

    def check_oldest(self, oldest: dict[int, int]) -> None:
        """Compare with the oldest offset that each of these partitions still holds."""
        gone = {}
        for number, low in oldest.items():
            cursor = self.cursors[number]
            if cursor.offset is not None and cursor.offset < low:
                gone[number] = range(cursor.offset, low)
        if gone:
            count = counted(sum(map(len, gone.values())), "unread message")
            spans = [f"partition {n}, offsets {r[0]} to {r[-1]}" for n, r in sorted(gone.items())]
            self._lose(
                f"Retention has removed {count} of {self._location} "
                f"({'; '.join(spans[:8])}{'; and more' * (len(spans) > 8)}), "
                "so their rows are gone.",
                _FROM_OLDEST,
            )
        for number, low in oldest.items():
            cursor = self.cursors[number]
            if cursor.offset is not None and (number in gone or self.start(number)[0] < low):
                self.move(number, max(cursor.offset, low), None)

    def start(self, partition: int) -> tuple[int, int]:
        """The offset to read from, and the epoch for the broker to check, or -1."""
        cursor = self.cursors[partition]
        return cursor.anchor or (cursor.offset or 0, -1)

    def cut_back(self, partition: int, end: int, epoch: int) -> None:
        """The log agrees with what was read only before `end`, where it has this epoch."""
        if end < (read := self.start(partition)[0]):
            self._lose(
                f"The log of {self._location}, partition {partition}, was cut back. Offsets {end} "
                f"to {read - 1} were read, but the broker has lost them, and gives them to other "
                "messages.",
                "from the cut",
            )
            self.move(partition, end, epoch)

    def reset(self, partition: int, oldest: int) -> None:
        """The log is not the one that was read, and no epoch tells where the two part."""
        self._lose(
            f"The log of {self._location}, partition {partition}, no longer leads up to offset "
            f"{self.start(partition)[0]}, so it was cut back or made again. Messages that were "
            "read are gone from it, and some that are left may come twice.",
            _FROM_OLDEST,
        )
        self.move(partition, oldest, None)

    def _lose(self, loss: str, whence: str) -> None:
        if not self._accept_loss:
            raise InputError(f"{loss} To go on {whence}, add --accept-loss.")
        warn(f"{loss} Going on {whence}.")
