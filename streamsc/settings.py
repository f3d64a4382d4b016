"""The settings that every front shares, checked in one place."""

import dataclasses
import math
import numbers
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from streamsc import limits
from streamsc.errors import SettingError

CODERS = ("auto", "crc", "crc-plain", "src", "subspace")
STREAM_ONLY = ("max_clusters", "refresh", "retire_after", "background")


@dataclasses.dataclass(frozen=True)
class Settings:
    """See docs/python-api.md for the meaning of each."""

    n_clusters: int | None = None
    solver: Any = "auto"
    solver_params: Mapping[str, Any] | None = None
    coder: str = "auto"
    gamma: float = 1e-6
    sample_size: int | None = None
    n_components: int | float | str | None = "auto"
    center: bool | str = "auto"
    scale: bool = False
    features: Any = None
    exclude: Any = None
    on_invalid: str = "skip"
    n_threads: int | None = None
    seed: int = 0
    max_clusters: int | None = None
    refresh: int | str = "drift"
    retire_after: int = 50_000
    background: bool = False

    @classmethod
    def from_keywords(cls, given: Mapping[str, Any]) -> Self:
        """Like the constructor, with a helpful error for an unknown name."""
        known = [field.name for field in dataclasses.fields(cls)]
        if unknown := [name for name in given if name not in known]:
            raise SettingError(f"unknown setting {unknown[0]!r}; use one of {', '.join(known)}")
        return cls(**given)

    @classmethod
    def from_attributes(cls, owner: object, **overrides: Any) -> Self:
        """The settings that an estimator keeps as attributes of the same names."""
        names = [field.name for field in dataclasses.fields(cls) if hasattr(owner, field.name)]
        return cls(**{name: getattr(owner, name) for name in names} | overrides)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if isinstance(value := getattr(self, field.name), np.generic):
                object.__setattr__(self, field.name, value.item())
        self._check_each()
        self._check_together()

    @property
    def count_may_change(self) -> bool:
        """Whether a stream's clusters may be born and retired."""
        return self.n_clusters is None or (self.max_clusters or 0) > self.n_clusters

    def _check_each(self) -> None:
        for name in ("n_clusters", "max_clusters", "sample_size", "n_threads"):
            value = getattr(self, name)
            self._require(name, value is None or _whole(value), "a whole number from 1 up, or None")
        for name in ("scale", "background"):
            self._require(name, isinstance(getattr(self, name), bool), "True or False")
        self._require("seed", _whole(self.seed, least=0), "a whole number from 0 up")
        self._require("retire_after", _whole(self.retire_after), "a number of rows from 1 up")
        self._require("coder", _one_of(self.coder, *CODERS), f"one of {', '.join(CODERS)}")
        self._require("gamma", _between(self.gamma, 0, math.inf), "a number above 0")
        self._require("on_invalid", _one_of(self.on_invalid, "skip", "raise"), "'skip' or 'raise'")
        self._require(
            "center",
            isinstance(self.center, bool) or _one_of(self.center, "auto"),
            "True, False or 'auto'",
        )
        self._require(
            "refresh",
            _one_of(self.refresh, "drift", "never") or _whole(self.refresh),
            "'drift', 'never' or a number of rows",
        )
        size = self.n_components
        self._require(
            "n_components",
            size is None or _one_of(size, "auto") or _whole(size) or _between(size, 0, 1),
            "a count, a share of the energy between 0 and 1, 'auto' or None",
        )

    def _check_together(self) -> None:
        k, most = self.n_clusters or 1, limits.MAX_SAMPLE
        self._require("n_clusters", k <= limits.MAX_CLUSTERS, f"at most {limits.MAX_CLUSTERS:,}")
        self._require("max_clusters", (self.max_clusters or k) >= k, f"at least n_clusters={k}")
        if self.sample_size is not None:
            self._require("sample_size", self.sample_size >= k, f"at least n_clusters={k} rows")
            self._require("sample_size", self.sample_size <= most, f"at most {most:,} rows")

    def _require(self, name: str, holds: bool, wanted: str) -> None:
        if not holds:
            raise SettingError(f"{name}={getattr(self, name)!r} is not possible; give {wanted}")


def _whole(value: Any, least: int = 1) -> bool:
    return isinstance(value, int) and not isinstance(value, bool) and value >= least


def _between(value: Any, low: float, high: float) -> bool:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return real and low < float(value) < high


def _one_of(value: Any, *options: str) -> bool:
    return isinstance(value, str) and value in options
