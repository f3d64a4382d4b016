"""The paper's experiments: their settings, and the figures that it prints."""

import dataclasses
import warnings
from typing import Any

import numpy as np

import streamsc

TITLE = (
    "A Unified Framework for Representation-Based Subspace Clustering of Out-of-Sample and "
    "Large-Scale Data"
)
SOLVERS = {"SSSC": "ssc", "SLRR": "lrr", "SLSR": "lsr"}
SSC_NOTE = (
    "`ssc` runs at its defaults, because the paper's λ (1e-5 on yaleb) belongs to a solver that "
    "stops early: solved exactly, that problem is slow and clusters worse."
)


@dataclasses.dataclass(frozen=True)
class Setup:
    """The sample size, the principal components and the parameters that the paper tuned."""

    p: int
    components: int | None
    lam: dict[str, float]
    #: The nearest landmarks of LSC-R and of LSC-K.
    lsc: tuple[int, int]
    #: μ and the neighbours of SEC.
    sec: tuple[float, int]

    def settings(self, solver: str) -> dict[str, Any]:
        """The keywords with which `streamsc.fit` is the paper's Algorithm 2."""
        return {
            "solver": solver,
            "solver_params": {"lam": self.lam[solver]} if solver in self.lam else None,
            "coder": "crc",
            "center": False,
            "sample_size": self.p,
            "n_components": self.components,
        }


SETUPS = {
    "yaleb": Setup(1212, 114, {"lrr": 2.9, "lsr": 1e-4}, (2, 2), (1e-9, 1)),
    "pendigits": Setup(1000, None, {"lrr": 0.3, "lsr": 1.0}, (15, 11), (1e-9, 4)),
    "reuters": Setup(2000, 785, {"lrr": 3.1, "lsr": 0.6}, (2, 2), (1e-6, 3)),
    "covtype": Setup(1000, None, {"lrr": 0.1, "lsr": 0.01}, (2, 4), (1.0, 4)),
    "pokerhand-3": Setup(1000, None, {"lrr": 0.1, "lsr": 0.1}, (8, 2), (1e-9, 3)),
    "pokerhand": Setup(1000, None, {"lrr": 0.1, "lsr": 0.1}, (5, 3), (1e-3, 4)),
}
# λ for clustering all rows at once, which the paper does on yaleb alone of these sets.
WHOLE_LAM = {"yaleb": {"lrr": 2.1, "lsr": 0.2}}

# Accuracy and NMI in per cent, and seconds, from the paper's three tables of results.
FIGURES = {
    "yaleb": {
        "SSSC": (55.5, 60.3, 128.0),
        "SLRR": (68.9, 74.0, 26.8),
        "SLSR": (58.9, 65.2, 21.4),
        "KASP": (20.6, 31.3, 37.8),
        "Nyström": (20.7, 39.7, 8.2),
        "Nyström-Orth": (21.4, 40.3, 60.9),
        "LSC-R": (32.3, 43.7, 7.3),
        "LSC-K": (31.2, 42.1, 8.3),
        "SEC": (22.0, 39.4, 10.3),
        "AKK": (6.8, 5.5, 3.0),
        "SSSC, eq. 9": (57.8, 62.3, 65.0),
        "SLRR, eq. 9": (71.8, 77.3, 30.1),
        "SLSR, eq. 9": (61.2, 67.3, 23.6),
        "k-means": (8.4, 9.9, 50.2),
        "SSC": (59.0, 65.1, 344.9),
        "LRR": (73.7, 78.5, 46.9),
        "LSR": (68.7, 72.9, 89.6),
    },
    "pendigits": {
        "SSSC": (80.0, 71.3, 17.0),
        "SLRR": (74.8, 67.6, 10.4),
        "SLSR": (78.4, 69.6, 8.9),
        "KASP": (73.1, 75.5, 12.5),
        "Nyström": (66.7, 65.4, 35.9),
        "Nyström-Orth": (67.3, 64.8, 6.2),
        "LSC-R": (77.7, 74.9, 5.6),
        "LSC-K": (79.9, 76.4, 7.9),
        "SEC": (75.3, 70.3, 11.8),
        "AKK": (69.0, 66.9, 6.2),
        "k-means": (77.0, 69.2, 23.7),
    },
    "reuters": {
        "SSSC": (19.6, 29.8, 840.6),
        "SLRR": (49.1, 31.3, 499.6),
        "SLSR": (11.2, 18.3, 95.2),
        "KASP": (19.0, 26.7, 198.8),
        "Nyström": (15.9, 27.7, 27.1),
        "Nyström-Orth": (19.8, 23.7, 3401.3),
        "LSC-R": (15.4, 22.2, 8.9),
        "LSC-K": (22.0, 34.5, 17.7),
        "SEC": (14.8, 26.3, 19.9),
        "AKK": (18.3, 31.6, 27.9),
        "k-means": (19.3, 23.8, 256.8),
    },
    "covtype": {
        "SSSC": (28.6, 5.3, 325.5),
        "SLRR": (27.1, 3.6, 240.9),
        "SLSR": (26.5, 7.2, 268.8),
        "KASP": (23.9, 3.5, 1314.5),
        "Nyström": (24.0, 3.8, 40.6),
        "Nyström-Orth": (23.3, 3.8, 351.6),
        "LSC-R": (22.0, 3.8, 154.5),
        "LSC-K": (22.0, 3.6, 1155.4),
        "SEC": (21.1, 3.6, 64.9),
        "AKK": (22.8, 3.8, 344.2),
        "k-means": (20.8, 3.7, 4895.7),
    },
    "pokerhand-3": {
        "SSSC": (51.6, 0.3, 267.7),
        "SLRR": (37.8, 0.1, 166.9),
        "SLSR": (37.0, 0.0, 167.8),
        "KASP": (34.7, 0.0, 5497.1),
        "Nyström": (47.9, 0.2, 61.4),
        "Nyström-Orth": (35.8, 0.1, 204.4),
        "LSC-R": (34.9, 0.0, 1891.0),
        "LSC-K": (32.4, 0.0, 8765.5),
        "SEC": (36.6, 0.1, 81.4),
        "AKK": (35.9, 0.1, 1039.3),
        "k-means": (36.0, 0.1, 4760.4),
    },
    "pokerhand": {
        "SSSC": (17.6, 0.1, 474.1),
        "SLRR": (16.0, 0.1, 317.7),
        "SLSR": (15.8, 0.1, 494.2),
        "KASP": (11.3, 0.1, 7049.9),
        "Nyström": (12.9, 0.2, 205.7),
        "Nyström-Orth": (15.6, 0.1, 205.7),
        "LSC-R": (12.6, 0.0, 1936.8),
        "LSC-K": (13.8, 0.1, 8829.0),
        "SEC": (10.5, 0.1, 130.2),
        "AKK": (10.5, 0.0, 2882.5),
        "k-means": (10.4, 0.0, 7188.8),
    },
}


def fit_quietly(X, k: int, **settings: Any) -> streamsc.Model:
    """`streamsc.fit` without its doubts about the clusters, which the scores here measure."""
    with warnings.catch_warnings(action="ignore", category=streamsc.StreamscWarning):
        return streamsc.fit(X, k, **settings)


def mean_and_spread(shares) -> str:
    """Shares as per cent: the mean, and the standard deviation if there are several."""
    mean = f"{100 * np.mean(shares):.1f}"
    return f"{mean} ± {100 * np.std(shares, ddof=1):.1f}" if len(shares) > 1 else mean
