"""A Labeller as a tree and as a file: what a stored Model and a checkpoint have in common."""

import os
from typing import Any

from streamsc.checks import require
from streamsc.errors import InputError, SettingError
from streamsc.io.features.spec import FeatureSpec
from streamsc.labelling.labeller import Labeller
from streamsc.model.account import account
from streamsc.model.fitted import Fitted
from streamsc.settings import ON_INVALID
from streamsc.storage import model
from streamsc.storage.archive import Path, read_archive, write_archive
from streamsc.storage.versions import Tree


def save_labeller(labeller: Labeller, path: Path) -> None:
    write_archive(path, to_tree(labeller.fitted, labeller.features, labeller.on_invalid))


def load_labeller(path: Path) -> Labeller:
    """Open a saved Model, or the current Model of a checkpoint."""
    with read_archive(path) as tree:
        if tree["model"] is None and "engine" in tree:
            raise InputError(f"The checkpoint {path} was saved before its first model.")
        return from_tree(tree)


def to_tree(fitted: Fitted | None, features: FeatureSpec | None, on_invalid: str) -> Tree:
    return {
        "model": fitted and model.to_tree(fitted),
        "features": features and features.to_json(),
        "on_invalid": on_invalid,
    }


def from_tree(tree: Tree) -> Labeller:
    features, fitted = FeatureSpec.from_json(tree["features"]), model.from_tree(tree["model"])
    if fitted.encoder or features.kinds:
        require(fitted.encoder and fitted.encoder.records.fields == features.fields, "features")
    else:
        require(fitted.projection.width == features.width, "features")
    require(tree["on_invalid"] in ON_INVALID, "on_invalid")
    account(fitted)  # Whatever opens can also be shown.
    return Labeller(
        fitted.answering(fitted.outlier_rate, tree["on_invalid"]), features, tree["on_invalid"]
    )


def starting_point(init: Any) -> Labeller | None:
    """What the setting `init` names: a Model, or the path of one."""
    if init is None:
        return None
    if isinstance(init, str | os.PathLike):
        return load_labeller(init)
    if not isinstance(labeller := getattr(init, "_labeller", None), Labeller):
        raise SettingError(f"init is a {type(init).__name__}; give a streamsc.Model or its path")
    return labeller
