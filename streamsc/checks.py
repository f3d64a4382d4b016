"""Checks on what comes out of a stored file. Each raises ValueError, which counts as damage."""

import math
from typing import Any

import numpy as np


def require(holds: object, name: str) -> None:
    if not holds:
        raise ValueError(f"{name} does not fit the rest")


def whole(tree: dict[str, Any], name: str, low: int = 0, high: float = 2**62) -> int:
    """The named integer, if it is one and within bounds."""
    require(type(tree[name]) is int and low <= tree[name] <= high, name)
    return int(tree[name])


def array(
    tree: dict[str, Any],
    name: str,
    dtype: str,
    shape: tuple[int | None, ...],
    low: float = -math.inf,
    high: float = math.inf,
) -> Any:
    """The named array, if it has this type and shape (None is any length) and finite values."""
    value = tree[name]
    require(isinstance(value, np.ndarray) and value.dtype == dtype, name)
    require(value.ndim == len(shape), name)
    require(all(want in (None, got) for want, got in zip(shape, value.shape, strict=True)), name)
    if value.size:
        least, most = float(value.min()), float(value.max())
        require(math.isfinite(least) and math.isfinite(most) and low <= least <= most <= high, name)
    return value
