"""Words that several layers need."""

import datetime
import re

# Losing this share of the rows to missing cells, and this many, is worth a warning.
MANY_LOST, FEWEST_LOST = 0.05, 20
#: How files spell a missing cell.
MISSING = r"(?i)^(|na|n/a|n\.a\.|<na>|nan|null|none|nil|missing|\\N|\?|-+|–|—|\.|#[a-z/0]+[!?]?)$"


def counted(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'s' * (n != 1)}"


def is_name(value: object) -> bool:
    """Whether this is text that shows, and that every output can hold."""
    return (
        isinstance(value, str) and bool(value.strip()) and not re.search("[\0\ud800-\udfff]", value)
    )


def about_losses(lost: int, rows: int, on_invalid: str) -> str:
    """A warning if many rows are skipped, or else nothing."""
    if on_invalid != "skip" or lost < max(MANY_LOST * rows, FEWEST_LOST):
        return ""
    return (
        f"About {lost / rows:.0%} of the rows have a missing or infinite cell, and get cluster -1. "
        "To estimate such cells from the others, set on_invalid='fill' (--on-invalid fill)."
    )


def number(value: float) -> str:
    """Three or four digits that matter, with no exponent where people would write none."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"


def percent(share: float) -> str:
    """A share that reads as none or all only if it is."""
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "<0.1%" if share < 0.5 else ">99.9%"
    return f"{share:.0%}" if share in (0, 1) else f"{share:.1%}"


def time_at(seconds: int) -> datetime.datetime:
    return datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC) + datetime.timedelta(seconds=seconds)


def moment(time: datetime.datetime) -> str:
    """To the minute, or just the date at midnight."""
    return f"{time:%Y-%m-%d %H:%M}".removesuffix(" 00:00")
