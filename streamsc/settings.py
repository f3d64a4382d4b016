"""The settings that every front shares.

A new setting needs a field here, a flag in the command line and a row in docs/python-api.md. The
constructors of both estimators, checkpoints and pickles follow from the field.
"""

import dataclasses
import math
import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from streamsc import limits
from streamsc.errors import SettingError

CODERS = ("auto", "crc", "crc-plain", "means", "src", "subspace")
ON_INVALID = ("skip", "raise", "fill")

#: A test of a value, and what to ask for if it fails.
Rule = tuple[Callable[[Any], bool], str]


#: The settings that choose columns.
SELECTIONS = ("features", "exclude", "categorical", "text")


class Strings(NamedTuple):
    """The settings `categorical` and `text`, whether text is to be embedded, and `time`."""

    categorical: Any = False
    text: Any = False
    embeds: bool = False
    time: str | None = None


NO_STRINGS = Strings()


def is_whole(value: Any, least: int = 1) -> bool:
    return (
        isinstance(value, int | np.integer) and not isinstance(value, bool) and int(value) >= least
    )


def _between(value: Any, low: float, high: float) -> bool:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return real and low < float(value) < high


def _one_of(value: Any, *options: str) -> bool:
    return isinstance(value, str) and value in options


def _count(most: float = math.inf) -> Rule:
    limit = f"up to at most {most:,}" if most < math.inf else "up"
    return (
        lambda v: v is None or (is_whole(v) and v <= most),
        f"a whole number from 1 {limit}, or None",
    )


def _words(*options: str) -> Rule:
    return lambda v: _one_of(v, *options), f"one of {', '.join(map(repr, options))}"


_FLAG: Rule = lambda v: isinstance(v, bool), "True or False"
_FLAG_OR_AUTO: Rule = lambda v: isinstance(v, bool) or _one_of(v, "auto"), "True, False or 'auto'"
_POSITIVE: Rule = lambda v: _between(v, 0, math.inf), "a number above 0"
_COMPONENTS: Rule = (
    lambda v: v is None or _one_of(v, "auto") or is_whole(v) or _between(v, 0, 1),
    "a count, a share of the energy between 0 and 1, 'auto' or None",
)
_REFRESH: Rule = (
    lambda v: _one_of(v, "drift", "never") or is_whole(v),
    "'drift', 'never' or a number of rows",
)
_RATE: Rule = lambda v: v is None or _between(v, 0, 1), "a share between 0 and 1, or None"
_NUMBERS: Rule = (
    lambda v: v is None or all(_between(number, -math.inf, math.inf) for number in v),
    "a finite number, a list of them, or None",
)
_ROWS: Rule = is_whole, "a number of rows from 1 up"
_FUNCTION: Rule = lambda v: v is None or callable(v), "a function that takes an event, or None"
_COLUMNS: Rule = (
    lambda v: isinstance(v, str | int | list),
    "'auto', False, or columns by name or pattern",
)
_ENCODER: Rule = (
    lambda v: v is None or callable(v) or isinstance(v, bool | str | os.PathLike),
    "a model's name, a folder, a function from texts to an array, True or None",
)
_COLUMN: Rule = lambda v: v is None or (isinstance(v, str) and bool(v)), "a column's name, or None"
_PATTERN: Rule = (
    lambda v: v is None or (isinstance(v, str) and "%" in v),
    "a pattern such as '%d/%m/%Y %H:%M', or None",
)
_SEED: Rule = lambda v: is_whole(v, least=0), "a whole number from 0 up"


def _setting(
    default: Any, rule: Rule | None = None, *, stream: bool = False, live: bool = False
) -> Any:
    """A field. `stream`: only streams have it. `live`: a running stream can take a new value."""
    return dataclasses.field(
        default=default, metadata={"rule": rule, "stream": stream, "live": live}
    )


@dataclasses.dataclass(eq=False, repr=False)
class Parameters:
    """The estimators' constructor, which checks nothing. Each adds its own name for the seed."""

    n_clusters: int | None = _setting(None, _count(limits.MAX_CLUSTERS))
    _: dataclasses.KW_ONLY
    solver: Any = _setting("auto")
    solver_params: Mapping[str, Any] | None = _setting(None)
    coder: str = _setting("auto", _words(*CODERS))
    gamma: float = _setting(1e-6, _POSITIVE)
    sample_size: int | None = _setting(None, _count(limits.MAX_SAMPLE))
    n_components: int | float | str | None = _setting("auto", _COMPONENTS)
    center: bool | str = _setting("auto", _FLAG_OR_AUTO)
    scale: bool | str = _setting("auto", _FLAG_OR_AUTO)
    min_cluster_size: int | None = _setting(None, _count())
    init: Any = _setting(None)
    features: Any = _setting(None)
    exclude: Any = _setting(None)
    categorical: Any = _setting("auto", _COLUMNS)
    text: Any = _setting("auto", _COLUMNS)
    embed: Any = _setting(None, _ENCODER)
    on_invalid: str = _setting("skip", _words(*ON_INVALID), live=True)
    no_data: Any = _setting(None, _NUMBERS)
    outlier_rate: float | None = _setting(None, _RATE, live=True)
    n_threads: int | None = _setting(None, _count(), live=True)
    max_clusters: int | None = _setting(None, _count(limits.MAX_CLUSTERS), stream=True)
    refresh: int | str = _setting("drift", _REFRESH, stream=True, live=True)
    retire_after: int = _setting(50_000, _ROWS, stream=True, live=True)
    background: bool = _setting(False, _FLAG, stream=True, live=True)
    on_event: Any = _setting(None, _FUNCTION, stream=True, live=True)
    time: str | None = _setting(None, _COLUMN, stream=True)
    time_format: str | None = _setting(None, _PATTERN, stream=True, live=True)


@dataclasses.dataclass(kw_only=True)
class Settings(Parameters):
    """Checked settings in Python's own types. Change them only by `dataclasses.replace`."""

    seed: int = _setting(0, _SEED)

    @classmethod
    def for_stream(cls, **given: Any) -> Self:
        """These settings, with a helpful error for any other name."""
        if unknown := [name for name in given if name not in NAMES]:
            raise SettingError(f"unknown setting {unknown[0]!r}; use one of {', '.join(NAMES)}")
        return cls(**given)

    @classmethod
    def for_batch(cls, **given: Any) -> Self:
        """The same for a fit on a finite input."""
        if misplaced := [name for name in given if name in STREAM_ONLY]:
            raise SettingError(f"{misplaced[0]} applies to streams; use SubspaceClusterer for it")
        return cls.for_stream(**given)

    @classmethod
    def of(cls, owner: Parameters, **overrides: Any) -> Self:
        """The settings that an estimator keeps as attributes of the same names."""
        given = {name: getattr(owner, name) for name in NAMES if name not in overrides}
        return cls(**given, **overrides)

    def __post_init__(self) -> None:
        for name in SELECTIONS:
            setattr(self, name, listed(getattr(self, name)))
        if self.no_data is not None:
            given = listed(_plain(self.no_data))
            self.no_data = given if isinstance(given, list) else [given]
        for field in dataclasses.fields(self):
            setattr(self, field.name, value := _plain(getattr(self, field.name)))
            if rule := field.metadata["rule"]:
                self._require(field.name, rule[0](value), rule[1])
        k = self.n_clusters or 1
        for name in ("max_clusters", "sample_size"):
            self._require(name, (getattr(self, name) or k) >= k, f"at least n_clusters={k}")

    @property
    def searches(self) -> bool:
        """Whether the solver is left to the search, and not named."""
        return isinstance(self.solver, str) and self.solver.split("+")[0] == "auto"

    @property
    def prepares_columns(self) -> bool:
        """Whether the sample decides how to prepare the columns. Not so for a named solver."""
        return self.scale == "auto" and self.searches

    @property
    def strings(self) -> Strings:
        return Strings(self.categorical, self.text, bool(self.embed), self.time)

    @property
    def fills(self) -> bool:
        return self.on_invalid == "fill"

    @property
    def count_may_change(self) -> bool:
        """Whether a stream's clusters may be born and retired."""
        return self.n_clusters is None or (self.max_clusters or 0) > self.n_clusters

    def _require(self, name: str, holds: bool, wanted: str) -> None:
        if not holds:
            raise SettingError(f"{name}={getattr(self, name)!r} is not possible; give {wanted}")


NAMES = tuple(field.name for field in dataclasses.fields(Settings))
STREAM_ONLY = {field.name for field in dataclasses.fields(Settings) if field.metadata["stream"]}
LIVE = {field.name for field in dataclasses.fields(Settings) if field.metadata["live"]}


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def listed(selection: Any) -> Any:
    """A choice of columns that can be read twice and stored, and is the same in every process."""
    if isinstance(selection, str) or not isinstance(selection, Iterable):
        return selection
    ordered = sorted(selection, key=str) if isinstance(selection, set | frozenset) else selection
    return [_plain(item) for item in ordered]
