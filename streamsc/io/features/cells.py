"""A value as the cell that `Records` hold, which is the same by whatever route the value came."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from streamsc import limits
from streamsc.records import ABSENT, TEXT, TOKENS
from streamsc.words import MISSING

_MISSING = re.compile(MISSING)
# No spelling of a missing cell is longer than this.
_MISSING_CHARS = 12


def cell_of(value: Any, kind: str) -> str | None:
    """None for a missing value. A long one is cut."""
    if kind == TEXT and type(value) is str and len(text := value.strip()) > _MISSING_CHARS:
        return text[: limits.MAX_TEXT_CHARS]  # The usual case, kept short.
    if kind == TOKENS:
        return _tokens(value)
    if not isinstance(value, str):
        value = value.item() if isinstance(value, np.generic) else value
        if value is None or type(value).__name__ == "NaTType":
            return None
        is_whole = isinstance(value, float) and value.is_integer()
        value = str(int(value)) if is_whole else str(value)
    text = value.strip()[: limits.MAX_TEXT_CHARS if kind == TEXT else limits.MAX_CATEGORY_CHARS]
    is_missing = len(text) <= _MISSING_CHARS and (text == ABSENT or _MISSING.match(text))
    return None if is_missing else text


def _tokens(weights: Any) -> str | None:
    """An object from tokens to weights as JSON. It is None if it is empty, or holds no numbers."""
    if not isinstance(weights, Mapping):
        return None
    try:
        nonzero = {str(token): float(w) for token, w in weights.items() if w is not None and w != 0}
        kept = sorted(nonzero, key=lambda token: (-abs(nonzero[token]), token))[: limits.MAX_TOKENS]
        heaviest = {token: nonzero[token] for token in kept}
        return json.dumps(heaviest, allow_nan=False) if heaviest else None
    except (TypeError, ValueError, OverflowError):
        return None
