"""Finding the rows that a job cannot take, and wording what is wrong with them."""

import re
from collections.abc import Callable, Collection, Iterator
from typing import TypeVar

import pyarrow as pa

from streamsc.errors import InputError, SettingError
from streamsc.io.convert.schemas import to_json

Result = TypeVar("Result")

#: What converting or writing odd rows can raise.
ROW_ERRORS = (InputError, SettingError, ValueError, OverflowError, pa.ArrowException)
# The most records that one file or message counts for, where many of them decide something.
MOST_FROM_ONE = 100


def bisected(
    n_rows: int, attempt: Callable[[int, int], Result]
) -> Iterator[tuple[int, int, Result | Exception]]:
    """In order: spans of rows with what `attempt` gives, and single rows with what it raises."""
    waiting = [(0, n_rows)]
    while waiting:
        start, stop = waiting.pop()
        try:
            outcome: Result | Exception = attempt(start, stop)
        except ROW_ERRORS as error:
            if stop - start > 1:
                waiting += [((start + stop) // 2, stop), (start, (start + stop) // 2)]
                continue
            outcome = error
        yield start, stop, outcome


def reason_of(error: Exception) -> str:
    """The words of an error about a batch of one row."""
    return str(error).replace(" (row 0 of its batch)", "").replace("Row 0 (counting from 0)", "It")


def records_of(batch: pa.RecordBatch) -> list[str]:
    """Each row as JSON or, if Python has no type for one of its values, as Arrow prints it."""

    def spelled(start: int, stop: int) -> list[str]:
        return list(map(to_json, batch[start:stop].to_pylist()))

    records: list[str] = []
    for row, _, found in bisected(batch.num_rows, spelled):
        if isinstance(found, Exception):
            cells = (" ".join(column.to_string().split()) for column in batch[row : row + 1])
            found = [to_json(dict(zip(batch.schema.names, cells, strict=True)))]
        records += found
    return records


def origin_of(place: str) -> tuple[str, int | None]:
    """The file that a place lies in, with the row or line. A message's place is its own origin."""
    found = re.fullmatch(r"(.*), (?:line|row|from row) (\d+)(?: on)?", place, re.DOTALL)
    return (found[1], int(found[2])) if found else (place, None)


def without_advice_on(message: str, fixed: Collection[str]) -> str:
    """The message without the later sentences that name one of these settings, or its flag."""
    spellings = [f"--{name.replace('_', '-')}" for name in fixed]
    spellings += [name if "_" in name else f"`{name}`" for name in fixed]
    named = re.compile("|".join(rf"(?<![\w-]){re.escape(word)}(?![\w-])" for word in spellings))
    first, *rest = re.split(r"(?<=\.) (?=[A-Z])", message)
    return " ".join([first, *(words for words in rest if not named.search(words))])
