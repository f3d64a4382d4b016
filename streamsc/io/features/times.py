"""The column that dates a stream's rows, as seconds since 1970 in UTC."""

import contextlib
import datetime
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from streamsc.arrays import Ints
from streamsc.errors import SettingError, warn
from streamsc.io.convert.columns import folded, listing, locate
from streamsc.io.features.cells import cell_of
from streamsc.records import CATEGORY
from streamsc.settings import Settings
from streamsc.summary.periods import DAY, UNDATED

if TYPE_CHECKING:
    import pyarrow as pa

# Times lie from 1901 to 2199. Those within a day of 1970's start are stand-ins for no time.
_EARLIEST, _LATEST = -2_177_452_800, 7_258_118_400
# A smaller number of seconds is a count or a duration. Larger ones may be of finer units.
_LEAST_SECONDS = 10**8
# The setting is taken for a mistake once the stream's first so many rows have shown no time.
_ENOUGH_ROWS = 32
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_NUMBER = re.compile(r"(?!(19|20)\d{6}(\d{4}|\d{6})?$)[-+]?\d+\.?\d*(e[-+]?\d+)?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d?)(?!\d)")
# What browsers, Java and web servers add, and dateutil refuses or reads with the wrong sign.
_ORNAMENT = re.compile(r"(GMT|UTC)(?=[-+]\d)|(?<=\d)\[.+\]$|(?<=\d{4}) \(.+\)$|(?<=/\d{4}):|[][]")
_REMEDY = "Give the spelling with time_format (--time-format), as in '%d/%m/%Y %H:%M'."


class TimeReader:
    """Reads the column `settings.time`. A missing, unreadable or absurd time becomes UNDATED."""

    def __init__(self, *, has_read: bool = False, day_first: bool | None = None) -> None:
        #: Whether any row has had a time, and whether 03/04/2026 is in April, once that has shown.
        self.has_read, self.day_first = has_read, day_first
        self._n_undated, self._warned = 0, False

    def of_batch(self, batch: "pa.RecordBatch", settings: Settings) -> Ints | None:
        if (name := settings.time) is None or not batch.num_rows:
            return None
        import pyarrow as pa

        from streamsc.io.convert import buffers, nesting, values
        from streamsc.io.convert.schemas import distinct_texts

        batch = nesting.unnested(batch, [name]) if "." in name else batch
        if folded(name) not in map(folded, names := batch.schema.names):
            return self._checked(np.full(len(batch), np.nan), name, _absent(names))
        [place] = locate([name], names)
        if pa.types.is_timestamp((column := values.unwrapped(batch.column(place))).type):
            whole = buffers.to_numpy(column.view(pa.int64())) // _PER_SECOND[column.type.unit]
            return self._checked(np.where(buffers.present(column), whole, np.nan), name, "")
        texts, places = distinct_texts(batch.column(place), batch.schema.field(place))
        seconds, fault = self._parsed(texts, settings)
        return self._checked(seconds[places], name, fault)

    def of_records(self, records: Sequence[Any], settings: Settings) -> Ints | None:
        if (name := settings.time) is None or not records:
            return None
        seconds, fault = self._parsed([x.get(name) for x in records], settings)
        if not any(name in x for x in records):
            fault = _absent(list(map(str, records[0])))
        return self._checked(seconds, name, fault)

    def _parsed(self, cells: Sequence[Any], settings: Settings) -> tuple[Any, str]:
        """Seconds or NaN for each cell, and what is wrong with the first that cannot be read."""
        texts, fault = [cell_of(cell, CATEGORY) for cell in cells], ""
        seconds, pattern = np.full(len(texts), np.nan), settings.time_format
        if self.day_first is None and pattern is None:
            self.day_first = _shown_order(list(filter(None, texts)), settings.time)
        for i, text in enumerate(texts):
            try:
                seconds[i] = _seconds(text, pattern, self.day_first) if text else np.nan
            except (ValueError, OverflowError) as error:
                fault = fault or f"{text!r:.60} is no date: {error}. {_REMEDY}"
        return seconds, fault

    def _checked(self, seconds: Any, name: str, fault: str) -> Ints:
        sound = (seconds >= _EARLIEST) & (seconds < _LATEST) & (np.abs(seconds) >= DAY)
        if not fault and np.isfinite(seconds[~sound]).any():
            fault = "Some times are before 1901, after 2199, or at the start of 1970."
        self.has_read |= bool(sound.any())
        self._n_undated += int(np.count_nonzero(~sound))
        if fault and not self.has_read and self._n_undated >= _ENOUGH_ROWS:
            raise SettingError(f"time={name!r} dates none of the first rows. {fault}")
        if fault and not self._warned:
            self._warned = True
            warn(f"Rows without a time in {name!r} are labelled, and count as undated. {fault}")
        return np.floor(np.where(sound, seconds, UNDATED)).astype(np.int64)


def _absent(names: Sequence[str]) -> str:
    return f"There is no such column; the input has {listing(names)}."


def _shown_order(texts: list[str], name: str | None) -> bool | None:
    """Whether the day comes before the month, if any date leaves that open. With dots it does."""
    dates = [date for date in map(_YEAR_LAST.match, texts) if date and len(date[4]) == 4]
    day_first = any(date[2] == "." or 12 < int(date[1]) <= 31 for date in dates)
    if dates and day_first == any(12 < int(date[3]) <= 31 for date in dates):
        raise SettingError(
            f"The dates in {name!r}, such as {dates[0].string!r:.60}, do not show whether the day "
            f"or the month comes first. {_REMEDY}"
        )
    return day_first if dates else None


def _seconds(text: str, pattern: str | None, day_first: bool | None) -> float:
    if pattern is None and _NUMBER.fullmatch(text):
        if (number := float(text)) < _LEAST_SECONDS:
            raise ValueError("it is too small for the seconds since 1970")
        return next((s for unit in _PER_SECOND.values() if (s := number / unit) < _LATEST), number)
    time = datetime.datetime.strptime(text, pattern) if pattern else _guessed(text, day_first)
    return (time if time.tzinfo else time.replace(tzinfo=datetime.UTC)).timestamp()


def _guessed(text: str, day_first: bool | None) -> datetime.datetime:
    if not text.isdecimal():
        with contextlib.suppress(ValueError):  # The usual case, a hundred times as fast.
            return datetime.datetime.fromisoformat(text)
    from dateutil import parser

    found = _YEAR_LAST.match(text)
    if not re.search(r"\d{4}", text) or (found and len(found[4]) < 4):
        raise ValueError("it has no year of four digits")
    if found:
        day, month = (found[1], found[3]) if day_first else (found[3], found[1])
        text = f"{datetime.date(int(found[4]), int(month), int(day))}{text[found.end() :]}"
    plain, first = _ORNAMENT.sub(" ", text), datetime.datetime.min
    return cast("datetime.datetime", parser.parse(plain, default=first, tzinfos=_offset))


def _offset(zone: str | None, seconds: int | None) -> int | None:
    if zone and seconds is None:
        raise ValueError(f"{zone} may be several time zones, unlike an offset such as +01:00")
    return seconds
