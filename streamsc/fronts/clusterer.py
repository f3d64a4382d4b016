"""The river front."""

import dataclasses
import pickle
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

from river import base

from streamsc.engine.history import Event
from streamsc.errors import warn
from streamsc.fitting import edits
from streamsc.fronts.clusterer_predicting import Predicting
from streamsc.labelling.learner import Learner
from streamsc.settings import LIVE, NAMES, Parameters, Settings
from streamsc.storage import learner as stored
from streamsc.storage import pickles
from streamsc.storage.archive import Path, read_archive, write_archive
from streamsc.storage.labeller import starting_point

if TYPE_CHECKING:
    import pyarrow as pa


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class SubspaceClusterer(Parameters, Predicting, base.Clusterer):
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
        How rows are assigned: "auto", "subspace", "means", "crc", "crc-plain" or "src".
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
    categorical, text
        Columns to read as categories, and as text. "auto" goes by the cells, and False leaves
        such columns out.
    embed
        A sentence encoder for text: a model's name, a folder, a function from a list of texts to
        an array, or True for the default. None uses the words.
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
        The most clusters. Above `n_clusters`, it lets clusters come and go.
    refresh
        "drift", "never", or a number of rows after which to recluster as well as on drift.
    retire_after
        Rows of silence after which a cluster is retired, where the count may change.
    background
        Whether to recluster on a thread while the old Model answers. The new one takes over at a
        fixed row, so the result does not depend on the pace of the stream.
    on_event
        A function that is called with each event as it happens. If it fails, a warning says so.
    time
        The column or key that dates the rows, for events and `trends`. It is no feature.
    time_format
        How it spells them, as for `datetime.strptime`. None takes the usual spellings.

    Examples
    --------
    >>> import numpy as np
    >>> import streamsc
    >>> rng = np.random.default_rng(0)
    >>> planes = rng.normal(size=(3, 2, 10))
    >>> clusterer = streamsc.SubspaceClusterer(n_clusters=3)
    >>> for i in range(300):
    ...     clusterer.learn_one(dict(enumerate(rng.normal(size=2) @ planes[i % 3])))
    >>> sorted(clusterer.predict_one(dict(enumerate(plane[0]))) for plane in planes)
    [0, 1, 2]
    """

    seed: int = 0

    def __post_init__(self) -> None:
        self._learner = Learner(Settings.of(self), starting_point(self.init))
        self._learner.check_capacity()
        self._model = None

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
        """Learn one record. The keys of the first 256 fix the features.

        Parameters
        ----------
        x
            A record, from key to value. A missing key is zero.
        hint
            The name of the record's cluster, if you know it.

        Examples
        --------
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([150, 100, 50], n_features=5, random_state=1)
        >>> clusterer = streamsc.SubspaceClusterer(n_clusters=3)
        >>> for row in X:
        ...     clusterer.learn_one(dict(enumerate(row)))
        >>> clusterer.events[0].headline
        'ready at row 256'
        """
        self._learner.learn_record(x, hint)

    def learn_many(self, X: Any, hints: Any = None) -> None:
        """Learn rows in their order. How they are cut into batches does not matter.

        A refused array or frame changes nothing. Of a file or a stream, the batches before the
        fault stay learned.

        Parameters
        ----------
        X
            Any input that `streamsc.fit` takes.
        hints
            A name or None for each row, {position: name}, or the name of a column of them.

        Examples
        --------
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([150, 100, 50], n_features=5, random_state=1)
        >>> clusterer = streamsc.SubspaceClusterer(n_clusters=3)
        >>> clusterer.learn_many(X, hints={0: "first"})
        >>> clusterer.n_seen, list(clusterer.names.values())
        (300, ['first'])
        """
        self._learner.learn(X, hints)

    def trends(self, period: str | int | None = None) -> "pa.Table":
        """Count each cluster's rows in each period, under today's ids.

        A merge adds histories up, and a split shares one out. Periods widen as they age.

        Parameters
        ----------
        period
            Such as "1h", "1d", which is the default, or "1w". Without `time`, a multiple of 100
            rows.

        Returns
        -------
        pyarrow.Table
            `start`, `cluster`, `name`, `rows`, `share` and `description`. Rows without a time have
            no `start`.

        Examples
        --------
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([300, 300], n_features=5, random_state=1)
        >>> clusterer = streamsc.SubspaceClusterer(n_clusters=2, time="day")
        >>> clusterer.learn_many({"day": ["2026-03-01", "2026-03-02"] * 300, "x": list(X)})
        >>> clusterer.trends("1w").to_pandas().groupby("cluster")["rows"].sum().tolist()
        [300, 300]
        """
        from streamsc.labelling.trend_table import trend_table

        return trend_table(self._learner.periods(), self._learner.labeller, period)

    def rename(self, names: Mapping[Any, str | None]) -> None:
        """Name clusters, in place. Like a merge or a split, this outlasts reclusters.

        Parameters
        ----------
        names
            From a cluster's id, or its present name, to a name. None takes the name away.

        Examples
        --------
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([150, 100, 50], n_features=5, random_state=1)
        >>> clusterer = streamsc.SubspaceClusterer(n_clusters=3)
        >>> clusterer.learn_many(X)
        >>> clusterer.rename({0: "large"})
        >>> clusterer.events[-1].headline
        'cluster 0 (large) named at row 300'
        """
        self._learner.edit(lambda fitted: edits.renamed(fitted, names))

    def merge(self, *clusters: int | str) -> None:
        """Make several clusters one, in place.

        Parameters
        ----------
        *clusters
            Two or more ids or names. The first id lives on, and the others are retired.

        Examples
        --------
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([150, 100, 50], n_features=5, random_state=1)
        >>> clusterer = streamsc.SubspaceClusterer(n_clusters=3)
        >>> clusterer.learn_many(X)
        >>> clusterer.merge(0, 2)
        >>> clusterer.model.cluster_ids.tolist()
        [0, 1]
        """
        self._learner.edit(lambda fitted: edits.merged(fitted, clusters))

    def split(self, cluster: int | str, into: int = 2) -> None:
        """Cut a cluster into pieces, in place. The largest keeps the id and the name.

        Parameters
        ----------
        cluster
            An id or a name.
        into
            The number of pieces.

        Examples
        --------
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([150, 100, 50], n_features=5, random_state=1)
        >>> clusterer = streamsc.SubspaceClusterer(n_clusters=3)
        >>> clusterer.learn_many(X)
        >>> clusterer.split(0)
        >>> clusterer.model.cluster_ids.tolist()
        [0, 1, 2, 3]
        """
        self._learner.edit(lambda fitted: edits.split(fitted, cluster, into, self.n_threads))

    def report(self, path: Path, source: Any = None, **options: Any) -> None:
        """Write the page of `Model.report`, with the stream's history. It needs the `report` extra.

        Parameters
        ----------
        path
            The file to write, whole or not at all.
        source
            Any input that `streamsc.fit` takes, for examples. Without it they come from the sample.
        **options
            show, image_shape and by_column, as for `Model.report`.

        Examples
        --------
        >>> import os
        >>> import tempfile
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([150, 100, 50], n_features=5, random_state=1)
        >>> clusterer = streamsc.SubspaceClusterer(n_clusters=3)
        >>> clusterer.learn_many(X)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     clusterer.report(f"{folder}/report.html")
        ...     os.listdir(folder)
        ['report.html']
        """
        from streamsc.report.page import write_report
        from streamsc.report.subject import Subject

        write_report(Subject.of(self._learner), path, source, **options)

    def recluster(self) -> bool:
        """Recluster now, on all that has been learned, and wait for the result.

        This also forces a first Model from fewer rows than usual.

        Returns
        -------
        bool
            Whether there is a new Model. If the fit failed, the last event says why.

        Examples
        --------
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([150, 100, 50], n_features=5, random_state=1)
        >>> clusterer = streamsc.SubspaceClusterer(n_clusters=3)
        >>> clusterer.learn_many(X[:100])
        >>> clusterer.model is None, clusterer.recluster()
        (True, True)
        """
        return self._learner.recluster()

    def close(self) -> None:
        """Wait for a recluster in the background and take its result now. Learning may go on.

        Leaving a `with` block does the same.

        Examples
        --------
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([150, 100, 50], n_features=5, random_state=1)
        >>> clusterer = streamsc.SubspaceClusterer(n_clusters=3, background=True)
        >>> clusterer.learn_many(X)
        >>> clusterer.close()
        """
        self._learner.settle()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def save(self, path: Path) -> None:
        """Write the whole state but `on_event` to one file, whole or not at all. It holds raw rows.

        Parameters
        ----------
        path
            The file, which `load` and `Model.load` both open.

        Examples
        --------
        >>> import tempfile
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([150, 100, 50], n_features=5, random_state=1)
        >>> clusterer = streamsc.SubspaceClusterer(n_clusters=3)
        >>> clusterer.learn_many(X)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     clusterer.save(f"{folder}/stream.ssc")
        """
        write_archive(path, stored.to_tree(self._learner))

    @classmethod
    def load(cls, path: Path, *, embed: Any = None) -> Self:
        """Go on from a saved state exactly where it stopped. This needs the solver that it names.

        Parameters
        ----------
        path
            A file from `save`, or a checkpoint of `streamsc stream`.
        embed
            Where its sentence encoder is now, if that is a function or has moved.

        Returns
        -------
        SubspaceClusterer
            With the saved settings, and no `on_event`.

        Examples
        --------
        >>> import tempfile
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([150, 100, 50], n_features=5, random_state=1)
        >>> clusterer = streamsc.SubspaceClusterer(n_clusters=3)
        >>> clusterer.learn_many(X)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     clusterer.save(f"{folder}/stream.ssc")
        ...     streamsc.SubspaceClusterer.load(f"{folder}/stream.ssc").n_seen
        300
        """
        with read_archive(path) as tree:
            learner = stored.from_tree(tree, embed=embed)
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
        attributes = {
            name: v for name, v in vars(self).items() if name not in ("_learner", "_model")
        }
        tree = pickles.stamped(stored.state_tree(self._learner))
        settings = vars(self._learner.settings) | {"init": None}
        try:
            pickle.dumps(self.on_event)
        except (pickle.PicklingError, AttributeError, TypeError):
            warn("on_event cannot be pickled, so the copy has none; set it again there.")
            attributes["on_event"] = settings["on_event"] = None
        return attributes | {"_settings": settings, "_tree": tree}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state if "_tree" in state else pickles.first_clusterer_state(state))
        tree, settings = pickles.opened(state.pop("_tree")), Settings(**state.pop("_settings"))
        vars(self).update(vars(settings), **state)
        self._learner, self._model = stored.from_tree(tree, settings), None

    @property
    def _mutable_attributes(self) -> set[str]:
        """What river's `mutate` may change."""
        return set(LIVE)
