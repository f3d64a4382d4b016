"""The real data sets: a Parquet file each, with a `label` and dense or sparse features."""

from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from scipy import sparse


def load(data: Path, name: str) -> tuple[np.ndarray | sparse.csr_array, np.ndarray]:
    """The rows in float64, in the file's order, and their classes. Sparse rows are a CSR array."""
    path = data / f"{name}.parquet"
    if not path.is_file():
        raise FileNotFoundError(f"{path} is missing; put the {name} data set there")
    table = pq.read_table(path)
    labels = table["label"].to_numpy()
    if "features" in table.column_names:
        return _flat(table["features"]).reshape(len(table), -1).astype(np.float64), labels
    ends = table["indices"].combine_chunks().offsets.to_numpy()
    parts = _flat(table["values"]).astype(np.float64), _flat(table["indices"]), ends
    return sparse.csr_array(parts, copy=True), labels


def _flat(lists) -> np.ndarray:
    return lists.combine_chunks().flatten().to_numpy()
