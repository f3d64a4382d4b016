"""The stored format's version, and the steps that bring an older tree up to it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from streamsc.errors import InputError
from streamsc.io.convert.keys import decode_key, encode_key, gathered

FORMAT_VERSION = 3

Tree = dict[str, Any]


def check_version(version: int, origin: object) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{origin} has format version {version}, and this streamsc reads up to version "
            f"{FORMAT_VERSION}. Upgrade streamsc to open it."
        )


def upgraded(tree: Tree) -> Tree:
    """The tree in the present version. `tree["version"]` says where to start."""
    for version in range(tree["version"], FORMAT_VERSION):
        tree = _STEPS[version](tree)
    return tree | {"version": FORMAT_VERSION}


def _from_1(tree: Tree) -> Tree:
    """Version 1 spelled out the vectors of waiting records, and had no reviews."""
    if "waiting" not in tree:
        return tree
    records = [gathered({decode_key(key): value for key, value in row}) for row in tree["waiting"]]
    tree = tree | {"waiting": [[[encode_key(k), v] for k, v in row.items()] for row in records]}
    if (engine := tree["engine"]) is None:
        return tree
    counts = engine["reservoir"]["offered"] if tree["model"] else []
    seen = np.append(counts, 0.0)
    agenda = {name: value for name, value in engine["agenda"].items() if name != "alarmed"}
    added = {
        "seen": seen,
        "usual": seen,
        "agenda": agenda | {"reviewed_at": engine["n_learned"]},
        "monitor": engine["monitor"] | {"first": 0},
    }
    return tree | {"engine": engine | added}


def _from_2(tree: Tree) -> Tree:
    """Version 3 only adds entries. A feed reads its own older positions."""
    return tree


_STEPS: dict[int, Callable[[Tree], Tree]] = {1: _from_1, 2: _from_2}
