"""The real data sets: a Parquet file each, with a `label` and dense or sparse features."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy import sparse

# The ordinary sets, by the kind of their data. Only the peers are told the kind.
_SETS = {
    "embeddings": ("banking77", "hwu64", "stackoverflow", "tweet89"),
    "pixels": ("yaleb", "coil20", "usps", "mnist", "optdigits_train"),
    "one unit": ("pendigits", "salinas_a", "anuran", "letter", "ucr_crop", "tissue_expression"),
    "mixed units": (
        *("covtype", "gas_drift", "insects", "dry_bean", "segment"),
        *("wine", "seeds", "yeast", "dsa"),
    ),
    "words": ("reuters", "bbc", "tr41", "k1a", "news20"),
    "cells": ("sc_mouse_bladder", "sc_pollen"),
}
KINDS = {name: kind for kind, names in _SETS.items() for name in names}
ORDINARY_ROWS = 8000
# Classic sets in two or three dimensions. Their label -1 is noise.
TABLES = tuple(
    f"tables/{name}"
    for name in (
        *("ames", "credit_approval", "horse_colic", "mushroom"),
        *("nsl_kdd", "penguins", "soybean", "splice"),
    )
)
TEXTS = ("texts/agnews", "texts/biomedical", "texts/snips", "texts/thucnews_zh")
# The sets that have their texts beside the embeddings.
EMBEDDED = ("hwu64", "stackoverflow")
LOGS = tuple(
    f"logs/{name}"
    for name in (
        *("hadoop", "hdfs", "healthapp", "hpc"),
        *("openstack", "proxifier", "spark", "zookeeper"),
    )
)
TABLE_ROWS, TEXT_ROWS = 4000, 3000
SHAPES = tuple(
    f"shapes/{name}"
    for name in (
        *("fcps_atom", "fcps_engytime", "fcps_hepta", "fcps_lsun"),
        *("other_chameleon_t4_8k", "other_hdbscan", "wut_circles", "wut_smile"),
        *("sipu_aggregation", "sipu_d31", "sipu_flame", "sipu_s2", "sipu_spiral", "sipu_unbalance"),
    )
)


def ordinary(data: Path, name: str, seed: int):
    """At most `ORDINARY_ROWS` random rows of a set, and their classes."""
    X, y = load(data, name)
    rows = np.sort(np.random.default_rng(seed).permutation(len(y))[:ORDINARY_ROWS])
    return X[rows], y[rows]


def load(data: Path, name: str) -> tuple[np.ndarray | sparse.csr_array, np.ndarray]:
    """The rows in float64, in the file's order, and their classes. Sparse rows are a CSR array."""
    path = data / f"{name}.parquet"
    if not path.is_file():
        raise FileNotFoundError(f"{path} is missing; put the {name} data set there")
    table = pq.read_table(path)
    labels = classes(table)
    if "features" in table.column_names:
        return _flat(table["features"]).reshape(len(table), -1).astype(np.float64), labels
    ends = table["indices"].combine_chunks().offsets.to_numpy()
    parts = _flat(table["values"]).astype(np.float64), _flat(table["indices"]), ends
    return sparse.csr_array(parts, copy=True), labels


def records(data: Path, name: str, seed: int) -> tuple[pa.Table, np.ndarray]:
    """Some random rows of a table or of texts, without the column `label`, and their classes."""
    table = pq.read_table(data / f"{name}.parquet")
    rows = np.random.default_rng(seed).permutation(len(table))
    table = table.take(rows[: TABLE_ROWS if name in TABLES else TEXT_ROWS])
    own = table.drop_columns("label") if name in TABLES else table.select(["text"])
    return own, classes(table)


def log(data: Path, name: str, seed: int) -> tuple[pa.Table, np.ndarray]:
    """A log in time order, with its other columns and a random process id, and its templates."""
    table = pq.read_table(data / f"{name}.parquet")
    pid = np.random.default_rng(seed).integers(1, 32768, len(table))
    return table.drop_columns("label").append_column("pid", pa.array(pid)), classes(table)


def classes(table) -> np.ndarray:
    """The column `label`, with names replaced by numbers."""
    labels = table["label"].to_numpy()
    return np.unique(labels, return_inverse=True)[1] if labels.dtype == object else labels


def _flat(lists) -> np.ndarray:
    return lists.combine_chunks().flatten().to_numpy()
