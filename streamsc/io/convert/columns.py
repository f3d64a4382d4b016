"""Find columns by name, pattern or position."""

import fnmatch
import functools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import TypeAlias

from streamsc.errors import InputError, SettingError
from streamsc.io.convert.keys import plain_key

Selection: TypeAlias = str | int | Iterable[Hashable]

# Names, and characters of each, that fit in one line of a message.
_SHOWN_NAMES, _SHOWN_CHARS = 8, 40
# Folded names remembered, since every batch of a wide table brings the same ones.
_CACHED_NAMES = 1 << 14


def listing(names: Sequence[str], most: int = _SHOWN_NAMES) -> str:
    """The names for a message, shortened in the middle if they are many."""
    if len(names) > most:
        return f"{listing(names[: most - 2])} … {listing(names[-1:])} ({len(names):,} in all)"
    shown = (name if name and name.isprintable() else repr(name) for name in names)
    cut = (name if len(name) <= _SHOWN_CHARS else name[:_SHOWN_CHARS] + "…" for name in shown)
    return ", ".join(cut) or "none"


@functools.lru_cache(maxsize=_CACHED_NAMES)
def folded(name: str) -> str:
    """The name without what people vary freely: letter case, padding and word separators."""
    name = unicodedata.normalize("NFKC", name).casefold().strip()
    return re.sub(r"(?<=\w)[\s_-]+(?=\w)", "_", name)


def locate(wanted: Sequence[str], names: Sequence[str]) -> list[int]:
    """The position of each wanted column. An exact name wins over one that only folds alike."""
    exact: dict[str, list[int]] = defaultdict(list)
    for position, name in enumerate(names):
        exact[name].append(position)
    loose: dict[str, list[int]] = defaultdict(list)
    if any(name not in exact for name in wanted):
        claimed = set(wanted)
        for position, name in enumerate(names):
            if name not in claimed:
                loose[folded(name)].append(position)
    found = [exact.get(name) or loose.pop(folded(name), []) for name in wanted]
    if missing := [name for name, hits in zip(wanted, found, strict=True) if not hits]:
        raise InputError(
            f"The input lacks the column{'s' * (len(missing) > 1)} {listing(missing)}. "
            f"Needed: {listing(wanted)}. Found: {listing(names)}. Rename or add what is missing."
        )
    for name, hits in zip(wanted, found, strict=True):
        if len(hits) > 1:
            raise InputError(
                f"{len(hits)} columns are named {name!r} (positions "
                f"{listing([str(hit) for hit in hits])}). Give each column a name of its own."
            )
    return [hits[0] for hits in found]


def pick(selection: Selection, names: Sequence[str], flag: str) -> list[int]:
    """The positions that names, glob patterns, positions from 0 and ranges like "0-15" choose.

    A string may list several, between commas. A column's name wins over every other reading.
    """
    items = [selection] if isinstance(selection, str) else selection
    exact: dict[str, list[int]] = defaultdict(list)
    for position, name in enumerate(names):
        exact[name].append(position)
    chosen: list[int] = []
    for item in items if isinstance(items, Iterable) else [items]:
        text = str(plain_key(item))
        parts = [text] if text in exact else [part.strip() for part in text.split(",")]
        for part in parts:
            if part or part in exact:
                chosen += exact.get(part) or _matches(part, names, flag)
    return list(dict.fromkeys(chosen))


def _matches(item: str, names: Sequence[str], flag: str) -> list[int]:
    count = len(names)
    if span := re.fullmatch(r"(-\d{1,18})|(\d{1,18})(?:\s*-\s*(\d{0,18}))?", item):
        first = int(span[2]) if span[2] else count + int(span[1])
        last = first if span[3] is None else int(span[3] or count - 1)
        if not 0 <= first <= last < count:
            raise SettingError(
                f"{flag} {item} does not fit the input, whose positions run from 0 to "
                f"{count - 1}: {listing(names)}."
            )
        return list(range(first, last + 1))
    loose = [folded(name) for name in names]
    target = folded(item)
    hits = (
        [i for i, name in enumerate(loose) if name == target]
        or [i for i, name in enumerate(names) if fnmatch.fnmatchcase(name, item)]
        or [i for i, name in enumerate(loose) if fnmatch.fnmatchcase(name, target)]
    )
    if not hits:
        raise SettingError(f"{flag} {item!r} matches no column. The input has: {listing(names)}.")
    return hits
