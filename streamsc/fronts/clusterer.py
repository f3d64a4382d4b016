"""The river front."""

import dataclasses
import pickle
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from river import base

from streamsc.arrays import Floats
from streamsc.engine.history import Event
from streamsc.errors import warn
from streamsc.fitting import edits
from streamsc.fronts.model import Model
from streamsc.labelling.learner import Learner
from streamsc.labelling.results import answer_in_kind, result_table, scores_of
from streamsc.settings import LIVE, NAMES, Parameters, Settings
from streamsc.storage import learner as stored
from streamsc.storage import pickles
from streamsc.storage.archive import Path, read_archive, write_archive
from streamsc.storage.labeller import starting_point

if TYPE_CHECKING:
    import pyarrow as pa


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class SubspaceClusterer(Parameters, base.Clusterer):
    """Clusters a stream by the subspaces that its rows lie in.

    A bounded sample is clustered, and the resulting Model assigns every row. When residuals rise
    the Model is fitted again, and from time to time its clusters are reviewed: they may be born,
    split, merged and retired, and each such change is an event.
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
        "auto" prepares mixed units, heavy tails and counts; True standardises; False does nothing.
    min_cluster_size
        The fewest rows that make a cluster.
    init
        A Model or its path. The stream starts from its features, clusters and ids.
    features
        The columns or keys to use. None chooses them.
    exclude
        Columns or keys to leave out.
    on_invalid
        "skip" gives a row with None, NaN or infinity the cluster −1; "fill" estimates such cells
        from the others; "raise" refuses its batch.
    no_data
        A number, or several, that stand for a missing cell.
    outlier_rate
        The share of ordinary rows to flag as outliers. None flags about one in a thousand.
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
    on_event
        A function that is called with each event as it happens. If it fails, a warning says so.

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

    seed: int = 0

    def __post_init__(self) -> None:
        self._learner = Learner(Settings.of(self), starting_point(self.init))
        self._learner.check_capacity()
        self._model: Model | None = None

    @property
    def model(self) -> Model | None:
        """The current Model, or None before the first."""
        labeller, model = self._learner.labeller, self._model
        if labeller is not None and (model is None or model._labeller is not labeller):
            model = self._model = Model(labeller)
        return model

    @property
    def names(self) -> dict[int, str]:
        """From id to name, for the clusters that have one."""
        return model.names if (model := self.model) else {}

    @property
    def centers(self) -> dict[int, dict[Any, float]]:
        """From id to centre, as river's Silhouette takes them. They change only with the Model."""
        return labeller.centres if (labeller := self._learner.labeller) else {}

    @property
    def n_seen(self) -> int:
        """The number of rows given to learn, invalid ones included."""
        return self._learner.n_seen

    @property
    def n_invalid(self) -> int:
        """How many of those held a null, NaN or infinity, and so were not learned."""
        return self._learner.n_invalid

    @property
    def events(self) -> list[Event]:
        """The latest thousand events, oldest first."""
        return self._learner.events

    def learn_one(self, x: dict[Any, Any], hint: Any = None) -> None:
        """Learn one record, in which a missing key is zero. `hint` is the name of its cluster."""
        self._learner.learn_record(x, hint)

    def predict_one(self, x: dict[Any, Any]) -> int:
        """The record's cluster id, or −1 if it is invalid or there is no Model yet."""
        learner = self._learner
        fitted = learner.engine and learner.engine.fitted
        return fitted.predict_row(learner.row(x)) if fitted else -1

    def score_one(self, x: dict[Any, Any]) -> float:
        """The residual over its outlier limit: above 1 is an outlier. 0 if it is not assigned."""
        learner = self._learner
        fitted = learner.engine and learner.engine.fitted
        return float(scores_of([fitted.assign(learner.row(x), 1)])[0]) if fitted else 0.0

    def learn_many(self, X: Any, hints: Any = None) -> None:
        """Learn the rows of any input that `streamsc.fit` takes, with `hints` as it takes them."""
        self._learner.learn(X, hints)

    def predict_many(self, X: Any) -> Any:
        """A cluster id for each row: a pandas or polars Series or an Arrow array, like `X`."""
        return answer_in_kind(X, self._learner.predict(X), "cluster")

    def score_many(self, X: Any) -> Any:
        """`score_one` for each row, in the kind of `X`."""
        return answer_in_kind(X, scores_of(self._learner.assign(X)), "score")

    def predict_proba_one(self, x: dict[Any, Any]) -> dict[int, float]:
        """From id to probability. It is empty if the record is invalid or there is no Model yet."""
        if not (model := self.model) or np.isnan(odds := self.predict_proba([x])[0]).any():
            return {}
        return dict(zip(model.cluster_ids.tolist(), odds.tolist(), strict=True))

    def predict_proba(self, X: Any) -> Floats:
        """As `Model.predict_proba`. Before the first Model there are no columns."""
        return self._learner.probabilities(X)

    def assign(self, X: Any, *, top: int | None = None) -> "pa.Table":
        """As `Model.assign`: cluster, residual, margin, outlier, any name, and runners-up."""
        return result_table(self._learner.assign(X, top))

    def rename(self, names: Mapping[Any, str | None]) -> None:
        """As `Model.rename`, but in place. Like a merge or a split, it outlasts reclusters."""
        self._learner.edit(lambda own: edits.renamed(own, names))

    def merge(self, *clusters: int | str) -> None:
        """As `Model.merge`, but in place."""
        self._learner.edit(lambda own: edits.merged(own, clusters))

    def split(self, cluster: int | str, into: int = 2) -> None:
        """As `Model.split`, but in place."""
        self._learner.edit(lambda own: edits.split(own, cluster, into, self.n_threads))

    def report(self, path: Path, source: Any = None, **options: Any) -> None:
        """As `Model.report`, with what has happened to the stream."""
        from streamsc.report.page import write_report
        from streamsc.report.subject import Subject

        write_report(Subject.of(self._learner), path, source, **options)

    def recluster(self) -> bool:
        """Recluster now, on all that has been learned, and wait for the result.

        Returns whether there is a new Model. If not, the last event says why.
        """
        return self._learner.recluster()

    def close(self) -> None:
        """Wait for a recluster in the background and take its result. Learning may go on."""
        self._learner.settle()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def save(self, path: Path) -> None:
        """Write the whole state to one file, whole or not at all."""
        write_archive(path, stored.to_tree(self._learner))

    @classmethod
    def load(cls, path: Path) -> Self:
        """Go on from a saved state exactly where it stopped."""
        with read_archive(path) as tree:
            learner = stored.from_tree(tree)
        self = cls(**vars(learner.settings))
        self._learner = learner
        return self

    def __setattr__(self, name: str, value: Any) -> None:
        if name in NAMES and "_learner" in vars(self):
            if self.n_seen or name in LIVE or (self.model and self.init is None):
                self._learner.change(name, value)
            else:
                settings = Settings.of(self, **{name: value})
                self._learner = Learner(settings, starting_point(settings.init))
                self._model = None
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        own = {name: v for name, v in vars(self).items() if name not in ("_learner", "_model")}
        tree = pickles.stamped(stored.state_tree(self._learner))
        settings = vars(self._learner.settings) | {"init": None}
        try:
            pickle.dumps(self.on_event)
        except (pickle.PicklingError, AttributeError, TypeError):
            warn("on_event cannot be pickled, so the copy has none; set it again there.")
            own["on_event"] = settings["on_event"] = None
        return own | {"_settings": settings, "_tree": tree}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state if "_tree" in state else pickles.first_clusterer_state(state))
        tree, settings = pickles.opened(state.pop("_tree")), Settings(**state.pop("_settings"))
        vars(self).update(vars(settings), **state)
        self._learner, self._model = stored.from_tree(tree, settings), None

    @property
    def _mutable_attributes(self) -> set[str]:
        """What river's `mutate` may change."""
        return set(LIVE)
