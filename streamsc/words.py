"""Numbers in sentences, and what may be a name."""

import re


def counted(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'s' * (n != 1)}"


def is_name(value: object) -> bool:
    """Whether this is text that shows, and that every output can hold."""
    return (
        isinstance(value, str) and bool(value.strip()) and not re.search("[\0\ud800-\udfff]", value)
    )
