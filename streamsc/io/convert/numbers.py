"""Read numbers and vectors from text as people write them.

A cell such as 0,5 or 1.234,5 explains itself. Only 1,234 and 1.234 need the column's decimal
mark, which is ".", ",", `UNKNOWN` or `DOUBTFUL`.
"""

import contextlib

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamsc.arrays import Bools, Floats
from streamsc.errors import InputError
from streamsc.io.convert.buffers import from_numpy, is_true, present, to_numpy
from streamsc.words import MISSING

# No mark seen yet: 1.234 is taken as a fraction, and 1,234 is refused.
UNKNOWN = "unknown"
# No mark seen yet in a file of semicolons, where 1.234 is refused too.
DOUBTFUL = "doubtful"

_PADDING = " \t\r\n\"'\u00a0\u202f\u200b\ufeff"
_EXPONENT = r"([eE][+-]?\d+)?"
_PLAIN = rf"^[+-]?((\d+\.?\d*|\.\d+){_EXPONENT}|(?i:inf|infinity|nan))$"
_LEAD = r"^[+-]?[1-9]\d{0,2}"
_EITHER = _LEAD + r"[.,]\d{3}$"
_POINT_GROUPS = _LEAD + r"(,\d{2,3})*,\d{3}(\.\d*)?$"
_COMMA_GROUPS = _LEAD + r"(\.\d{3})+(,\d*)?$"
_SPACE_GROUPS = _LEAD + "([ '’\u00a0\u202f]\\d{3})+([.,]\\d*)?$"
_FULL_WIDTH = "[０-９]"
# (1.5) and 1.5-. A comma in brackets is left to mean a pair.
_LEDGER_MINUS = r"^\((\d+\.?\d*)\)$|^(\d[\d.,]*)-$"
_POINT_FRACTION = rf"^[+-]?\d*\.\d+{_EXPONENT}$"
_COMMA_FRACTION = rf"^[+-]?\d*,\d+{_EXPONENT}$"


def matches(cells: pa.Array, pattern: str) -> Bools:
    """Which cells match a regular expression."""
    return is_true(pc.match_substring_regex(cells, pattern))


def trimmed(cells: pa.Array) -> pa.Array:
    """The cells without padding and stray quotes."""
    return pc.utf8_trim(cells, _PADDING)


def missing(cells: pa.Array) -> Bools:
    """Which cells are null, empty or a spelling of "not available"."""
    return matches(trimmed(cells), MISSING) | ~present(cells)


def decimal_evidence(cells: pa.Array) -> tuple[Bools, Bools]:
    """Which cells prove a decimal point, and which a decimal comma."""
    cells = _ungrouped(trimmed(cells))
    clear = ~matches(cells, _EITHER)
    point = matches(cells, f"{_POINT_FRACTION}|{_POINT_GROUPS}")
    comma = matches(cells, f"{_COMMA_FRACTION}|{_COMMA_GROUPS}")
    return point & clear, comma & clear


def parse_numbers(cells: pa.Array, decimal: str = UNKNOWN) -> Floats:
    """The cells as float64, with NaN for each that is not a number."""
    if decimal in (".", UNKNOWN):
        with contextlib.suppress(pa.ArrowInvalid):
            return _cast_all(cells)
    cells = trimmed(cells)
    values = np.full(len(cells), np.nan)
    plain = matches(cells, _PLAIN)
    if decimal in (",", DOUBTFUL):
        plain &= ~matches(cells, _EITHER)
    values[plain] = _cast(cells.filter(from_numpy(plain)))
    if not plain.all():
        rest = _ungrouped(cells.filter(from_numpy(~plain)))
        if decimal in (UNKNOWN, DOUBTFUL):
            decimal = _decide(cells, rest)
        values[~plain] = _parse_local(rest, decimal)
    return values


def looks_like_vectors(cells: pa.Array) -> Bools:
    """Which cells are numbers in brackets, such as "[0.1, 0.2]" or NumPy's "[0.1 0.2]"."""
    start = r"^(array\()?[\[({][\s\[]*(np\.\w+\()?\"?([+-]?\.?\d|(?i:nan|null|none|-?inf))"
    cells = trimmed(cells)
    return matches(cells, start) & ~matches(cells, _LEDGER_MINUS)


def parse_vectors(cells: pa.Array, keep_empty: bool = False) -> pa.Array:
    """Vectors written as text, as lists of float64. Any other cell is null; "[]" may be."""
    cells = trimmed(cells)
    if (shortened := looks_like_vectors(cells) & matches(cells, r"\.\.\.|…")).any():
        raise InputError(
            f"The vector {cells[int(shortened.argmax())].as_py()[:60]!r} was saved with '...' in "
            "place of most of its numbers. Save the vectors as lists (.tolist()), or as Parquet."
        )
    valid = looks_like_vectors(cells) & matches(cells, r"[\])}]$")
    empty = matches(cells, r"^\[\s*\]$") & keep_empty
    inner = cells.filter(from_numpy(valid))
    if matches(inner, r"\(|\].").any():
        wrappers = r"^array|,\s*dtype=\w+|np\.\w+|[\[\]()]"
        inner = pc.replace_substring_regex(inner, wrappers, "")
    inner = pc.utf8_trim(inner, "[]{},; \t\r\n")
    if not matches(inner, r"^[^,]*\s[^,]*$|;").any():
        parts = pc.split_pattern(inner, ",")
    else:
        # Between semicolons, a comma is a decimal mark.
        inner = _replace_where(inner, matches(inner, ";"), ",", ".")
        parts = pc.split_pattern_regex(inner, r"\s*[,;]\s*|\s+")
    lengths = np.zeros(len(cells) + 1, np.int64)
    lengths[1:][valid] = np.diff(to_numpy(parts.offsets))
    values = from_numpy(parse_numbers(trimmed(parts.flatten()), "."))
    return pa.LargeListArray.from_arrays(
        from_numpy(lengths.cumsum()), values, mask=from_numpy(~valid & ~empty)
    )


def _cast_all(cells: pa.Array) -> Floats:
    _cast(cells.slice(0, 1))  # A failing cast is slow, so let it fail on one cell if it will.
    return _cast(cells)


def _cast(cells: pa.Array) -> Floats:
    numbers = cells.cast(pa.float64())
    values = to_numpy(numbers)
    return np.where(present(numbers), values, np.nan) if numbers.null_count else values


def _replace_where(cells: pa.Array, where: Bools, pattern: str, by: str) -> pa.Array:
    if not where.any():
        return cells
    return pc.if_else(from_numpy(where), pc.replace_substring_regex(cells, pattern, by), cells)


def _ungrouped(cells: pa.Array) -> pa.Array:
    """The cells with plain digits, a leading minus, and no spaces between thousands."""
    if (wide := matches(cells, _FULL_WIDTH)).any():
        cells = pc.if_else(from_numpy(wide), pc.utf8_normalize(cells, "NFKC"), cells)
    cells = pc.replace_substring(cells, "−", "-")
    cells = _replace_where(cells, matches(cells, _LEDGER_MINUS), _LEDGER_MINUS, r"-\1\2")
    return _replace_where(cells, matches(cells, _SPACE_GROUPS), r"[^\d.,+-]", "")


def _decide(cells: pa.Array, rest: pa.Array) -> str:
    either = matches(rest, _EITHER)
    if not either.any():
        return UNKNOWN
    point, comma = (bool(proof.any()) for proof in decimal_evidence(cells))
    if point != comma:
        return "." if point else ","
    raise InputError(
        f"The value {rest[int(either.argmax())].as_py()!r} may be a fraction or thousands, and "
        "the input does not show which. Name the decimal mark: --decimal . or --decimal ,"
    )


def _parse_local(cells: pa.Array, decimal: str) -> Floats:
    if decimal != ",":
        cells = _replace_where(cells, matches(cells, _POINT_GROUPS), ",", "")
    if decimal != ".":
        cells = _replace_where(cells, matches(cells, _COMMA_GROUPS), r"\.", "")
        cells = pc.replace_substring(cells, ",", ".")
    values = np.full(len(cells), np.nan)
    plain = matches(cells, _PLAIN)
    values[plain] = _cast(cells.filter(from_numpy(plain)))
    if not plain.all():
        values[matches(cells, "(?i)^true$")] = 1
        values[matches(cells, "(?i)^false$")] = 0
    return values
