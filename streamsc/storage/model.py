"""A model as nested dictionaries, and back. The kernels trust their tables, so all is checked."""

import math
from typing import Any

import numpy as np

from streamsc import limits
from streamsc.arrays import Ints
from streamsc.checks import array, require, whole
from streamsc.coders.tables import FACTORED, GAUSSIAN, PAIRWISE, SPARSE, Tables
from streamsc.model.fitted import Calibration, Fitted, Sketch
from streamsc.model.steering import Steering
from streamsc.model.tree import Tree
from streamsc.preprocess.projection import Projection
from streamsc.storage import encoder
from streamsc.words import is_name

_FORMS = {
    "subspace": (GAUSSIAN,),
    "crc": (PAIRWISE, FACTORED),
    "crc-plain": (PAIRWISE, FACTORED),
    "means": (GAUSSIAN,),
    "src": (SPARSE,),
    "template": (GAUSSIAN,),
}
_RECORD = {
    "solver": str,
    "local": bool,
    "coder": str,
    "coders": dict,
    "combined": list,
    "view": str,
    "tried": list,
    "counts": list,
    "warnings": list,
}


def to_tree(fitted: Fitted) -> dict[str, Any]:
    parts = ("projection", "tables", "calibration", "sketch")
    plain: tuple[str, ...] = ("sample", "labels", "cluster_ids", "coder", "gamma", "record")
    tree: dict[str, Any] = {name: dict(vars(getattr(fitted, name))) for name in parts}
    # What a Model lacks is left out, so that one of version 1 keeps its tree and so its digest.
    if fitted.projection.warp is None:
        tree["projection"].pop("warp", None)
    if fitted.tables.owners is None:
        tree["tables"].pop("owners", None)
    if fitted.tree is not None:
        tree["tree"] = dict(vars(fitted.tree))
    if fitted.encoder is not None:
        tree["encoder"] = encoder.to_tree(fitted.encoder)
    if steering := fitted.steering:
        tree["steering"] = {
            "heads": sorted(map(list, steering.heads.items())),
            "names": sorted(map(list, steering.names.items())),
            "edited": sorted(steering.edited),
        }
    if fitted.successors != _merged_parts(fitted.steering):
        tree["successors"] = sorted(map(list, fitted.successors.items()))
    tree |= encoder.captions_to_tree(fitted.captions)
    plain += tuple(
        name
        for name in ("lengths", "outlier_rate", "kept", "weights")
        if getattr(fitted, name) is not None
    )
    return tree | {name: getattr(fitted, name) for name in plain}


def from_tree(tree: dict[str, Any]) -> Fitted:
    """The inverse of `to_tree`. Raises ValueError, KeyError or TypeError if it does not add up."""
    projection = _projection(tree["projection"])
    m = projection.dimension
    sample = array(tree, "sample", "f8", (None, m))
    ids = array(tree, "cluster_ids", "i4", (None,), low=0)
    p, k = len(sample), len(ids)
    labels = array(tree, "labels", "i4", (p,), low=0, high=k - 1)
    require(k > 0 and (np.diff(ids) > 0).all() and len(np.unique(labels)) == k, "cluster_ids")
    require(tree["tables"]["form"] in _FORMS[tree["coder"]], "coder")
    require(0 < tree["gamma"] < math.inf, "gamma")
    require(all(isinstance(tree["record"][key], kind) for key, kind in _RECORD.items()), "record")
    require(0 < tree.get("outlier_rate", 0.5) < 1, "outlier_rate")
    require(
        "kept" not in tree or (tree["coder"] == "means" and projection.basis is not None), "kept"
    )
    blocks = encoder.from_tree(tree["encoder"]) if "encoder" in tree else None
    require(not blocks or (blocks.width == projection.width and len(blocks.records) > 0), "encoder")
    steering = _steering(tree["steering"], ids) if "steering" in tree else Steering()
    successors = dict(tree.get("successors", _merged_parts(steering)))
    require(
        all(type(i) is int and i >= 0 for pair in successors.items() for i in pair), "successors"
    )
    held, sketch = tree["calibration"], tree["sketch"]
    neighbours = array(sketch, "neighbours", "i4", (p, None), low=0, high=p - 1)
    return Fitted(
        projection,
        sample,
        labels,
        ids,
        tree["coder"],
        float(tree["gamma"]),
        _tables(tree["tables"], k, m, tree["coder"] == "crc-plain"),
        Calibration(
            array(held, "residuals", "f4", (p,), low=0),
            array(held, "typical", "f4", (k,), low=1e-30),
            array(held, "limits", "f4", (k,), low=1e-30),
            array(held, "confusion", "i8", (k, k), low=0),
        ),
        Sketch(
            neighbours,
            array(sketch, "weights", "f4", neighbours.shape, low=0),
            array(sketch, "eigenvalues", "f8", (None,)),
        ),
        tree["record"],
        _hierarchy(tree["tree"], p) if "tree" in tree else None,
        array(tree, "lengths", "f8", (p,), low=0) if "lengths" in tree else None,
        steering,
        tree.get("outlier_rate"),
        kept=array(tree, "kept", "f8", (p,), low=0, high=1) if "kept" in tree else None,
        encoder=blocks,
        captions=encoder.captions_from_tree(tree, p),
        successors=successors,
        weights=array(tree, "weights", "f8", (p,), low=1e-300) if "weights" in tree else None,
    )


def _merged_parts(steering: Steering) -> dict[int, int]:
    """The successors that a file need not list, and all that one of format version 2 knows."""
    return {
        part: head for part, head in steering.heads.items() if part not in steering.heads.values()
    }


def _steering(tree: dict[str, Any], parts: Ints) -> Steering:
    heads, names = dict(tree["heads"]), dict(tree["names"])
    steering = Steering(heads, names, frozenset(tree["edited"]))
    require(all(type(i) is int and 0 <= i < 2**31 for i in (*heads, *heads.values())), "heads")
    require(all(map(is_name, names.values())) and len({*names.values()}) == len(names), "names")
    require(steering == steering.over(parts), "steering")
    return steering.over(parts)


def _projection(tree: dict[str, Any]) -> Projection:
    width = whole(tree, "width", 1, limits.MAX_SPARSE_WIDTH)
    columns = basis = None
    if tree["columns"] is not None:
        columns = array(tree, "columns", "i8", (None,), low=0, high=width - 1)
        require(len(columns) and len(np.unique(columns)) == len(columns), "columns")
    used = width if columns is None else len(columns)
    if tree["basis"] is not None:
        basis = array(tree, "basis", "f8", (None, used))
        require(len(basis), "basis")
    require(isinstance(tree["lifted"], bool), "lifted")
    shift, gain = array(tree, "shift", "f8", (used,)), array(tree, "gain", "f8", (used,), low=0)
    warp = array(tree, "warp", "f8", (2, used)) if "warp" in tree else None
    require(warp is None or (warp[1] > 0).all(), "warp")
    return Projection(width, shift, gain, basis, tree["lifted"], columns, warp)


def _hierarchy(tree: dict[str, Any], p: int) -> Tree:
    masses = array(tree, "masses", "f8", (None,), low=0)
    n = len(masses)
    merges = array(tree, "merges", "i8", (n - 1, 2), low=0, high=n - 1)
    gone = np.full(n, n)
    gone[merges[:, 0]] = np.arange(n - 1)
    require((gone == n).sum() == 1 and (gone[merges[:, 1]] > np.arange(n - 1)).all(), "merges")
    levels = array(tree, "levels", "i8", (None,), low=1, high=n)
    require(len(levels) and 0 <= tree["least"] < math.inf, "levels")
    return Tree(
        array(tree, "pieces", "i8", (p,), low=-1, high=n - 1),
        array(tree, "nodes", "i8", (None,), low=0, high=p - 1),
        masses,
        merges,
        levels,
        array(tree, "values", "f8", levels.shape),
        float(tree["least"]),
    )


def _tables(tree: dict[str, Any], k: int, m: int, plain: bool) -> Tables:
    form, owners = whole(tree, "form"), None
    if "owners" in tree:
        owners = array(tree, "owners", "i8", (None,), low=0, high=k - 1)
        steps = np.diff(owners, prepend=-1, append=k)
        require(form == GAUSSIAN and steps[0] == steps[-1] == 1 and set(steps) <= {0, 1}, "owners")
        k = len(owners)
    bounds = array(tree, "bounds", "i8", (k + 1,), low=0, high=2**31)
    require(bounds[0] == 0 and (np.diff(bounds) > 0).all(), "bounds")
    n = int(bounds[-1])
    dtype, shape, terms = {
        GAUSSIAN: ("f4", (n, m + 1), 2 * k + m),
        PAIRWISE: ("f4", (k if plain else 2 * k, m * (m + 1) // 2), 0),
        FACTORED: ("f4", (2 * n, m), n),
        SPARSE: ("f8", (n, m), 1),
    }[form]
    weights = array(tree, "weights", dtype, shape)
    return Tables(form, weights, bounds, array(tree, "terms", dtype, (terms,)), owners)
