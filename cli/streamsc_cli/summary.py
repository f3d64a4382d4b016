"""Counting results, and the lines that close a run."""

import collections
import dataclasses
import time
from collections.abc import Mapping
from typing import Protocol

import numpy as np

from streamsc.fronts.model import Model
from streamsc.model.account import account
from streamsc.model.fitted import Assignment
from streamsc_cli.console import counted

# Clusters whose sizes are listed.
_LISTED = 12


class Counts(Protocol):
    """The results of a run, on this machine or on Dask."""

    @property
    def n_rows(self) -> int: ...
    @property
    def n_invalid(self) -> int: ...
    @property
    def n_outliers(self) -> int: ...
    @property
    def counts(self) -> Mapping[int, int]: ...


@dataclasses.dataclass
class Tally:
    n_rows: int = 0
    n_invalid: int = 0
    n_outliers: int = 0
    counts: collections.Counter[int] = dataclasses.field(default_factory=collections.Counter)

    def add(self, results: Assignment) -> None:
        invalid, *sizes = np.bincount(results.cluster + 1, minlength=1).tolist()
        self.n_rows += len(results.cluster)
        self.n_invalid += invalid
        self.n_outliers += int(np.count_nonzero(results.outlier))
        self.counts.update({cluster: size for cluster, size in enumerate(sizes) if size})


def model_lines(model: Model) -> list[str]:
    """Which features were taken and left, and what the fit chose."""
    return [model._features.describe(), *account(model._fitted)]


def result_lines(tally: Counts, target: str, started: float) -> list[str]:
    """What was written, and how fast since `started` on the monotonic clock."""
    seconds, n = time.monotonic() - started, tally.n_rows
    lines = []
    if largest := collections.Counter(tally.counts).most_common(_LISTED):
        sizes = ", ".join(f"{cluster}: {size:,}" for cluster, size in sorted(largest))
        smaller = len(tally.counts) - len(largest)
        lines.append(f"Rows by cluster: {sizes}" + f" and {smaller:,} smaller" * bool(smaller))
    place = "standard output" if target == "-" else target
    return [
        *lines,
        f"Wrote {counted(n, 'row')} to {place} in {seconds:.1f} s ({n / seconds:,.0f} rows/s): "
        f"{counted(tally.n_outliers, 'outlier')} ({tally.n_outliers / max(n, 1):.1%}), "
        f"{counted(tally.n_invalid, 'invalid row')}" + " (cluster -1)" * bool(tally.n_invalid),
    ]
