"""The river front."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from river import base

from streamsc.arrays import Floats, Ints, Matrix, is_sparse
from streamsc.engine import stored as stored_engine
from streamsc.engine.engine import BLOCK, Engine
from streamsc.engine.history import Event
from streamsc.engine.novelty import FEWEST_FOR_BIRTHS
from streamsc.errors import InputError, StreamscWarning
from streamsc.fitting import fit
from streamsc.fronts import dicts
from streamsc.fronts.checkpoint import settings_from_tree, settings_to_tree
from streamsc.fronts.model import Model, model_from_tree, model_tree
from streamsc.fronts.rows import check_rows, joined, result_table, unassigned
from streamsc.io.archive import Path, read_archive, write_archive
from streamsc.io.keys import decode_key, encode_key
from streamsc.io.matrices import answer_in_kind, read_matrices
from streamsc.io.spec import FeatureSpec, check_width
from streamsc.model.fitted import Assignment, Fitted
from streamsc.settings import Settings

if TYPE_CHECKING:
    import pyarrow as pa


class SubspaceClusterer(base.Clusterer):
    """Clusters a stream by the subspaces that its rows lie in.

    A bounded sample is clustered, and the resulting Model assigns every row. When residuals rise,
    the sample is clustered again; ids keep their meaning, and clusters may come and go.
    Predictions are −1 until the first Model, a few hundred rows in.

    Parameters
    ----------
    n_clusters
        The number of clusters. None estimates it and lets it change.
    solver
        "auto", a solver's name or a Solver object.
    solver_params
        Parameters for a named solver.
    coder
        "auto", "subspace", "crc", "crc-plain" or "src".
    gamma
        The ridge term of the crc coders.
    sample_size
        Rows in the sample. None follows the number of clusters.
    n_components
        Principal components: a count, a share of the energy, "auto", or None for all columns.
    center
        Whether to subtract the mean. "auto" tries linear and affine subspaces.
    scale
        Whether to standardise the columns.
    features
        The columns or keys to use. None chooses them.
    exclude
        Columns or keys to leave out.
    on_invalid
        "skip" gives a row with None, NaN or infinity the cluster −1; "raise" refuses its batch.
    n_threads
        Threads to use. None is all cores.
    seed
        The same seed and rows give the same Model.
    max_clusters
        Above `n_clusters`, lets clusters come and go up to this many.
    refresh
        "drift", "never", or a number of rows after which to recluster as well as on drift.
    retire_after
        Rows of silence after which a cluster is retired, where the count may change.
    background
        Whether to recluster on a thread while the old Model answers.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> planes = rng.normal(size=(3, 2, 10))
    >>> clusterer = SubspaceClusterer(n_clusters=3)
    >>> for i in range(600):
    ...     clusterer.learn_one(dict(enumerate(rng.normal(size=2) @ planes[i % 3])))
    >>> sorted(clusterer.predict_one(dict(enumerate(plane[0]))) for plane in planes)
    [0, 1, 2]
    """

    def __init__(
        self,
        n_clusters: int | None = None,
        *,
        solver: Any = "auto",
        solver_params: Mapping[str, Any] | None = None,
        coder: str = "auto",
        gamma: float = 1e-6,
        sample_size: int | None = None,
        n_components: int | float | str | None = "auto",
        center: bool | str = "auto",
        scale: bool = False,
        features: Any = None,
        exclude: Any = None,
        on_invalid: str = "skip",
        n_threads: int | None = None,
        seed: int = 0,
        max_clusters: int | None = None,
        refresh: int | str = "drift",
        retire_after: int = 50_000,
        background: bool = False,
    ) -> None:
        given = {name: value for name, value in locals().items() if name != "self"}
        vars(self).update(given)
        self._settings = Settings(**given)
        self._capacity = fit.sample_size(self._settings, stream=True)
        if self._settings.count_may_change and self._capacity < FEWEST_FOR_BIRTHS:
            warnings.warn(
                f"sample_size={self._capacity} is too small to show a new cluster; "
                f"give at least {FEWEST_FOR_BIRTHS}",
                StreamscWarning,
                stacklevel=2,
            )
        self._features: FeatureSpec | None = None
        self._engine: Engine | None = None
        # The first dictionaries, which wait until their keys have fixed the features.
        self._waiting: list[dict[Any, Any]] = []
        self._blank = 0
        self._doubted = False
        self._reader: dicts.DictReader | None = None
        self._model: Model | None = None

    @property
    def model(self) -> Model | None:
        """The current Model, or None before the first."""
        fitted, model = self._fitted, self._model
        if fitted is not None and self._features and (model is None or model._fitted is not fitted):
            settings = self._settings
            model = Model(fitted, self._features, settings.on_invalid, settings.n_threads)
            self._model = model
        return model

    @property
    def n_seen(self) -> int:
        """The number of rows given to learn, invalid ones included."""
        return self._engine.n_seen if self._engine else self._blank + len(self._waiting)

    @property
    def n_invalid(self) -> int:
        """How many of those held a null, NaN or infinity, and so were not learned."""
        if self._engine is None:
            return sum(None in record.values() for record in self._waiting)
        return self._engine.n_invalid

    @property
    def events(self) -> list[Event]:
        """The latest thousand events, oldest first."""
        return list(self._engine.history.events) if self._engine else []

    def learn_one(self, x: dict[Any, Any]) -> None:
        """Learn one record. A missing key is zero."""
        if self._engine is not None:
            self._learn(self._engine, self._row(x))
            return
        record = dicts.plain_record(x)
        if self._settings.on_invalid == "raise" and not all(
            isinstance(v, float) for v in record.values()
        ):
            with warnings.catch_warnings(action="ignore"):
                features = dicts.choose_features([*self._waiting[:1], record], self._settings)
                check_rows(dicts.DictReader(features).row(record), self.n_seen, "raise")
        if not record and not self._waiting:
            self._blank += 1
        elif len(self._waiting) + 1 < BLOCK:
            self._waiting.append(record)
        else:
            self._fix_features([*self._waiting, record])

    def predict_one(self, x: dict[Any, Any]) -> int:
        """The record's cluster id, or −1 if it is invalid or there is no Model yet."""
        fitted = self._fitted
        return -1 if fitted is None else fitted.predict_row(self._row(x))

    def score_one(self, x: dict[Any, Any]) -> float:
        """The residual over its outlier limit: above 1 is an outlier. 0 if it is not assigned."""
        fitted = self._fitted
        return 0.0 if fitted is None else float(_scores(fitted.assign(self._row(x), 1))[0])

    def learn_many(self, X: Any) -> None:
        """Learn the rows of any input that `streamsc.fit` takes."""
        if self._waiting:
            self._fix_features(self._waiting)
        settings = self._settings
        parts: Iterable[tuple[FeatureSpec, Matrix]] = read_matrices(
            X, self._features, features=settings.features, exclude=settings.exclude
        )
        can_fail_late = settings.on_invalid == "raise" or not isinstance(X, np.ndarray)
        if can_fail_late and (hasattr(X, "shape") or isinstance(X, list)):
            # What is in memory is checked whole, so that a bad batch changes nothing.
            parts = list(self._checked(parts, self.n_seen))
        else:
            parts = self._checked(parts, self.n_seen)
        for features, rows in parts:
            if rows.shape[0]:
                self._learn(self._engine or self._start(features, is_sparse(rows)), rows)

    def predict_many(self, X: Any) -> Any:
        """A cluster id for each row: a pandas or polars Series or an Arrow array, like `X`."""
        fitted, threads = self._fitted, self._settings.n_threads
        parts = [
            unassigned(rows.shape[0]).cluster if fitted is None else fitted.predict(rows, threads)
            for rows in self._read(X)
        ]
        return answer_in_kind(X, joined(parts, np.int32), "cluster")

    def score_many(self, X: Any) -> Any:
        """`score_one` for each row, in the kind of `X`."""
        scores = joined([_scores(part) for part in self._assignments(X)], np.float32)
        return answer_in_kind(X, scores, "score")

    def assign(self, X: Any) -> pa.Table:
        """A table with a row for each input row: cluster, residual, margin and outlier."""
        return result_table(self._assignments(X))

    def recluster(self) -> bool:
        """Recluster now, on all that has been learned, and wait for the result.

        Returns whether there is a new Model. If not, the last event says why.
        """
        if self._waiting:
            self._fix_features(self._waiting)
        return self._engine is not None and self._engine.recluster()

    def close(self) -> None:
        """Wait for a recluster in the background and take its result. Learning may go on."""
        if self._engine is not None:
            self._engine.settle()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def save(self, path: Path) -> None:
        """Write the whole state to one file, whole or not at all."""
        write_archive(path, self._to_tree())

    @classmethod
    def load(cls, path: Path) -> Self:
        """Go on from a saved state exactly where it stopped."""
        with read_archive(path) as tree:
            return cls._from_tree(tree)

    def __getstate__(self) -> dict[str, Any]:
        self.close()
        return vars(self) | {"_reader": None, "_model": None}

    @property
    def _fitted(self) -> Fitted | None:
        return None if self._engine is None else self._engine.fitted

    def _to_tree(self) -> dict[str, Any]:
        engine = self._engine and stored_engine.to_tree(self._engine)
        fitted = self._fitted
        return model_tree(fitted, self._features, self._settings.on_invalid) | {
            "settings": settings_to_tree(self._settings),
            "engine": engine,
            "waiting": [[[encode_key(k), v] for k, v in row.items()] for row in self._waiting],
            "blank": self._blank,
            "doubted": self._doubted,
        }

    @classmethod
    def _from_tree(cls, tree: dict[str, Any]) -> Self:
        if "engine" not in tree:
            raise InputError("This file holds a Model, not a clusterer; open it with Model.load.")
        self = cls(**settings_from_tree(tree["settings"]))
        self._waiting = [{decode_key(key): v for key, v in row} for row in tree["waiting"]]
        self._blank, self._doubted = int(tree["blank"]), bool(tree["doubted"])
        if tree["engine"] is not None:
            self._features = features = FeatureSpec.from_json(tree["features"])
            fitted = None if tree["model"] is None else model_from_tree(tree)._fitted
            self._engine = stored_engine.from_tree(
                tree["engine"], self._settings, fitted, features.width, _order(features)
            )
        return self

    def _start(self, features: FeatureSpec, sparse: bool) -> Engine:
        if not sparse:
            check_width(features.width)
        engine = Engine(self._settings, self._capacity, features.width, sparse, _order(features))
        for start in range(0, self._blank, BLOCK):
            engine.learn(np.zeros((min(BLOCK, self._blank - start), features.width)))
        self._features, self._engine, self._waiting, self._blank = features, engine, [], 0
        return engine

    def _fix_features(self, records: list[dict[Any, Any]]) -> None:
        features = dicts.choose_features(records, self._settings)
        reader = dicts.DictReader(features)
        rows = np.vstack([reader.row(record) for record in records])
        self._learn(self._start(features, sparse=False), rows)

    def _learn(self, engine: Engine, rows: Matrix) -> None:
        engine.learn(rows)
        if not self._doubted and engine.agenda.mature and engine.fitted is not None:
            self._doubted = True
            for doubt in engine.fitted.record["warnings"]:
                warnings.warn(doubt, StreamscWarning, stacklevel=3)

    def _row(self, x: dict[Any, Any]) -> Floats:
        if self._reader is None:
            assert self._features is not None
            self._reader = dicts.DictReader(self._features)
        row = self._reader.row(x)
        if self._settings.on_invalid == "raise":
            check_rows(row, self.n_seen, "raise")
        return row

    def _checked(
        self, parts: Iterable[tuple[FeatureSpec, Matrix]], first: int
    ) -> Iterator[tuple[FeatureSpec, Matrix]]:
        for features, rows in parts:
            check_rows(rows, first, self._settings.on_invalid)
            first += rows.shape[0]
            yield features, rows

    def _read(self, X: Any) -> Iterator[Matrix]:
        settings = self._settings
        parts = read_matrices(
            X, self._features, features=settings.features, exclude=settings.exclude
        )
        return (rows for _, rows in self._checked(parts, 0))

    def _assignments(self, X: Any) -> list[Assignment]:
        fitted, threads = self._fitted, self._settings.n_threads
        return [
            unassigned(rows.shape[0]) if fitted is None else fitted.assign(rows, threads)
            for rows in self._read(X)
        ]


def _order(features: FeatureSpec) -> Ints | None:
    """Fits see named columns sorted, so that a Model does not depend on the order of keys."""
    if not features.columns:
        return None
    order = dicts.natural_order(features.names)
    return None if (np.diff(order) == 1).all() else order


def _scores(results: Assignment) -> Floats:
    return np.where(results.cluster < 0, np.float32(0), results.score)
