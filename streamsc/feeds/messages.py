"""Messages as rows: each is one JSON record, or Arrow IPC with any number of them."""

import io
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence

import pyarrow as pa
import pyarrow.json

from streamsc.errors import InputError
from streamsc.io.convert import marks
from streamsc.io.convert.schemas import concatenated
from streamsc.io.sources import formats
from streamsc.io.sources.byte_stream import ByteStream
from streamsc.io.sources.ipc import IPC_FILE_MAGIC
from streamsc.io.sources.jsonl import JsonRecords
from streamsc.io.sources.options import ReadOptions
from streamsc.io.sources.rejects import Rejecter

_ARROW = (b"\xff\xff\xff\xff", IPC_FILE_MAGIC)
# Bytes of JSON for one of Arrow's threads. A longer message is read the slow way.
_BLOCK_BYTES = 1 << 18
#: Rows, and the place of each one's message.
Part = tuple[pa.RecordBatch, Sequence[int]]


class Messages:
    """`reject` and `title` take a message's place in the list that is being read."""

    def __init__(self, reject: Rejecter, title: Callable[[int], str]) -> None:
        self._reject, self._title, self._records = reject, title, JsonRecords(reject, title)
        self._schema: pa.Schema | None = None

    def batches(self, values: list[bytes]) -> Iterator[Part]:
        if (batch := self._quickly(values)) is not None:
            yield batch, range(len(values))
            return
        for arrow, run in itertools.groupby(
            enumerate(values), lambda own: own[1].startswith(_ARROW)
        ):
            if arrow:
                yield from itertools.chain.from_iterable(itertools.starmap(self._arrow, run))
                continue
            for batch, places in self._records.batches({i: value.strip() for i, value in run}):
                plain = not batch.schema.metadata and not any(
                    marks.mark(f, marks.JSON) for f in batch.schema
                )
                self._schema = batch.schema if plain else None
                yield batch, places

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

    def _arrow(self, place: int, value: bytes) -> Iterator[Part]:
        """The message as one batch, since no position lies between its rows."""
        try:
            batch = _one_batch(value, self._title(place))
        except InputError as error:
            self._reject(place, str(error), value)
        else:
            if batch.num_rows:
                yield batch, [place] * batch.num_rows


def _one_batch(value: bytes, title: str) -> pa.RecordBatch:
    batches = list(formats.read_stream(ByteStream(io.BytesIO(value)), title, ReadOptions("ipc")))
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
        batches, places = zip(*run, strict=True)
        together = places[0] if len(places) == 1 else list(itertools.chain(*places))
        try:
            fewer.append((concatenated(batches), together))
        except ValueError:  # Their dictionaries may be too large to merge.
            fewer += zip(batches, places, strict=True)
    return fewer
