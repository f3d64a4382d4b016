"""Records that are set aside, where an error would end the run."""

import dataclasses
from collections.abc import Callable
from typing import TypeAlias

from streamsc.errors import InputError


@dataclasses.dataclass(frozen=True)
class Reject:
    """Where a record was, why it cannot be used, and the record itself as text."""

    place: str
    reason: str
    record: str


#: Takes a record's line number, what is wrong with it, and its bytes.
Rejecter: TypeAlias = Callable[[int, str, bytes], None]


def refuse(line: int, reason: str, record: bytes) -> None:
    """The Rejecter of a run that sets nothing aside."""
    raise InputError(reason) from None


def rejecter(take: Callable[[Reject], None] | None, name: str) -> Rejecter:
    if take is None:
        return refuse
    return lambda line, reason, record: take(
        Reject(f"{name}, line {line}", reason, as_text(record))
    )


def as_text(record: bytes) -> str:
    return record.decode(errors="backslashreplace")


def rows_from(name: str, first: int) -> Callable[[int], str]:
    """The places of a batch's rows, which count from 0 in their input."""
    return lambda row: f"{name}, row {first + row}"
