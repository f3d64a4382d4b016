"""Messages as rows: each is one JSON record, or Arrow IPC with any number of them."""

import codecs
import collections
import io
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.json

from streamsc.errors import InputError
from streamsc.feeds.contract import FeedOptions
from streamsc.feeds.envelope import Envelope, Part
from streamsc.io.convert import marks
from streamsc.io.convert.buffers import size_of
from streamsc.io.convert.schemas import concatenated
from streamsc.io.features.roles import ENOUGH_ROWS
from streamsc.io.sources import formats
from streamsc.io.sources.byte_stream import ByteStream
from streamsc.io.sources.ipc import IPC_FILE_MAGIC
from streamsc.io.sources.jsonl import JsonRecords
from streamsc.io.sources.options import ReadOptions
from streamsc.io.sources.rejects import Rejecter, refuse

# An Arrow message's rows and unpacked bytes. It is held whole, as no position lies within it.
MAX_ROWS, MAX_BYTES = 1_000_000, 256 << 20
_ARROW = (b"\xff\xff\xff\xff", IPC_FILE_MAGIC)
# A Schema Registry puts a zero and the four bytes of a schema's id before each message.
_REGISTRY, _REGISTRY_BYTES = b"\0", 5
# Bytes of JSON for one of Arrow's threads. A longer message is read the slow way.
_BLOCK_BYTES = 1 << 18


class Messages:
    """Reads the messages of one run. `place` says where one of them is."""

    def __init__(self, place: Callable[[Any], str], options: FeedOptions) -> None:
        self._place = place
        self._reject: Rejecter = self._set_aside if options.tolerant else refuse
        self._envelope = Envelope(options.key_column, options.time_column)
        #: The reader that knows what the records look like, and until then the texts so far.
        self._records = None if options.tolerant else JsonRecords(refuse, self._title)
        self._early: collections.deque[bytes] = collections.deque(maxlen=2 * ENOUGH_ROWS)
        self._schema: pa.Schema | None = None
        self._messages: Sequence[Any] = ()
        self._faults: dict[int, str] = {}

    def read(self, messages: Sequence[Any]) -> tuple[list[Part], dict[int, str]]:
        """The rows, and by its index the reason why a message gave none.

        Unless the options are `tolerant`, the first such reason is raised as an `InputError`.
        """
        self._messages, self._faults = messages, {}
        parts = []
        for part in joined(self._batches([message.value() for message in messages])):
            batch, indices, faults = self._envelope.add_to(part, messages)
            for index, fault in sorted(faults.items()):
                self._reject(index, f"{self._title(index)} {fault}", b"")
            parts += [(batch, indices)] if indices else []
        return parts, self._faults

    def _title(self, index: int) -> str:
        """A negative index stands for a text that only primes a reader."""
        return f"The message at {self._place(self._messages[index])}" if index >= 0 else ""

    def _set_aside(self, index: int, reason: str, _: bytes) -> None:
        if index >= 0:
            self._faults[index] = reason

    def _batches(self, values: list[bytes | None]) -> Iterator[Part]:
        bodies = {}
        for index, value in enumerate(values):
            if value is None:  # It only deletes its key.
                continue
            if not value.startswith(_REGISTRY):
                bodies[index] = value
            elif (body := value[_REGISTRY_BYTES:].strip())[:1] + body[-1:] in (b"{}", b"[]"):
                bodies[index] = body
            else:
                reason = (
                    "begins as those of a Schema Registry do, but holds no JSON. Avro and "
                    "Protobuf are not read; have the producer write JSON or Arrow."
                )
                self._reject(index, f"{self._title(index)} {reason}", value)
        if (batch := self._quickly(list(bodies.values()))) is not None:
            yield batch, list(bodies)
            return
        for arrow, run in itertools.groupby(bodies.items(), lambda b: b[1].startswith(_ARROW)):
            if arrow:
                yield from itertools.chain.from_iterable(itertools.starmap(self._arrow, run))
            else:
                yield from self._json({i: b.removeprefix(codecs.BOM_UTF8).strip() for i, b in run})

    def _json(self, texts: dict[int, bytes]) -> Iterator[Part]:
        if (records := self._records or self._primed(texts.values())) is None:
            for index, text in texts.items():  # The job's features tell which are the stray ones.
                yield from JsonRecords(self._reject, self._title).batches({index: text})
            return
        for batch, indices in records.batches(texts):
            plain = not batch.schema.metadata and not any(
                marks.mark(field, marks.JSON) for field in batch.schema
            )
            self._schema = batch.schema if plain and self._records else None
            yield batch, indices

    def _primed(self, texts: Iterable[bytes]) -> JsonRecords | None:
        """A reader that expects what most of the run's first texts hold, or None if they disagree.

        A reader rejects what differs from its first records, so it is kept only after enough.
        """
        self._early.extend(itertools.islice(texts, self._early.maxlen))
        records, count = JsonRecords(self._reject, self._title), len(self._early)
        trial = records.batches(dict(enumerate(self._early, -count)))
        if 2 * sum(batch.num_rows for batch, _ in trial) <= count:
            return None
        if count >= ENOUGH_ROWS:
            self._records = records
        return records

    def _quickly(self, values: list[bytes]) -> pa.RecordBatch | None:
        """Arrow's reading, if every message is one object of the types that came before."""
        data = b"\n".join(values)
        if self._schema is None or not data.count(b"\n") == data.count(b"}\n{") == len(values) - 1:
            return None
        try:
            table = pa.json.read_json(
                pa.BufferReader(data),
                pa.json.ReadOptions(block_size=_BLOCK_BYTES),
                pa.json.ParseOptions(self._schema, unexpected_field_behavior="error"),
            )
            table.validate(full=True)
        except pa.ArrowException:
            return None
        return concatenated(table.to_batches()) if table.num_rows == len(values) > 0 else None

    def _arrow(self, index: int, value: bytes) -> Iterator[Part]:
        """The message as one batch, since no position lies between its rows."""
        try:
            batch = _one_batch(value, self._title(index))
        except InputError as error:
            self._reject(index, str(error), value)
        else:
            if batch.num_rows:
                yield batch, [index] * batch.num_rows


def _one_batch(value: bytes, title: str) -> pa.RecordBatch:
    batches, rows, size = [], 0, 0
    for batch in formats.read_stream(ByteStream(io.BytesIO(value)), title, ReadOptions("ipc")):
        rows, size = rows + batch.num_rows, size + size_of(batch)
        if rows > MAX_ROWS or size > MAX_BYTES:
            raise InputError(
                f"{title} holds more than the limit of {MAX_ROWS:,} rows or "
                f"{MAX_BYTES >> 20} MiB. Have the producer write smaller ones."
            )
        batches.append(batch)
    if any(batch.schema != batches[0].schema for batch in batches):
        raise InputError(f"{title} has batches of different columns.")
    try:
        return concatenated(batches)
    except ValueError as error:
        raise InputError(f"{title} has batches that cannot be joined: {error}") from None


def joined(parts: Iterable[Part]) -> list[Part]:
    """The same rows in fewer batches, where neighbours of one schema can be joined."""
    fewer: list[Part] = []
    for _, run in itertools.groupby(parts, lambda part: part[0].schema):
        batches, indices = zip(*run, strict=True)
        together = indices[0] if len(indices) == 1 else list(itertools.chain(*indices))
        try:
            fewer.append((concatenated(batches), together))
        except ValueError:  # Their dictionaries may be too large to merge.
            fewer += zip(batches, indices, strict=True)
    return fewer
