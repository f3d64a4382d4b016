"""What a Model says about rows."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from streamsc.arrays import Floats, Ints
from streamsc.io.convert.columns import Selection
from streamsc.labelling.labeller import Labeller
from streamsc.labelling.results import Columns, answer_in_kind, result_table, scores_of

if TYPE_CHECKING:
    import pyarrow as pa


class Assigning:
    """The methods of `Model` that give a result for each row."""

    _labeller: Labeller

    def predict(self, X: Any, *, n_threads: int | None = None) -> Ints:
        """Give each row the id of its cluster. An outlier gets that of the nearest.

        Parameters
        ----------
        X
            Any input that `streamsc.fit` takes.
        n_threads
            Threads to use. None is as in the fit, or all cores for a loaded Model.

        Returns
        -------
        numpy.ndarray
            An int32 id for each row, or −1 for an invalid row.

        Examples
        --------
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([40, 30, 20], n_features=5, shuffle=False, random_state=1)
        >>> model = streamsc.fit(X)
        >>> model.predict(X[[0, 50, 89]]).tolist()
        [0, 1, 2]
        """
        return self._labeller.changed(n_threads=n_threads).predict(X)

    def predict_one(self, x: dict[Any, Any]) -> int:
        """Give a record the id of its cluster.

        Parameters
        ----------
        x
            A record, from key to value. A missing key is zero.

        Returns
        -------
        int
            The id, or −1 if the record is invalid.

        Examples
        --------
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([40, 30, 20], n_features=5, shuffle=False, random_state=1)
        >>> streamsc.fit(X).predict_one(dict(enumerate(X[50])))
        1
        """
        return self._labeller.predict_record(x)

    def assign(
        self,
        X: Any,
        *,
        top: int | None = None,
        outlier_rate: float | None = None,
        n_threads: int | None = None,
    ) -> pa.Table:
        """Give each row its cluster, and say how well it fits there.

        Parameters
        ----------
        X
            Any input that `streamsc.fit` takes.
        top
            Add `probability`, and for the runners-up `cluster_2`, `probability_2` and so on.
        outlier_rate
            The share of ordinary rows to flag, in place of the Model's own.
        n_threads
            Threads to use. None is as in the fit, or all cores for a loaded Model.

        Returns
        -------
        pyarrow.Table
            For each row: `cluster`; `residual`, its distance from that cluster; `margin`, from 0 on
            the border with the runner-up to 1; `outlier`; and `name` if any cluster has one. An
            invalid row has cluster −1, and a null residual and margin.

        Examples
        --------
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([40, 30, 20], n_features=5, shuffle=False, random_state=1)
        >>> model = streamsc.fit(X)
        >>> model.assign([X[0], X[0] + 50])["outlier"].to_pylist()
        [False, True]
        >>> model.assign(X, top=2).column_names[4:]
        ['probability', 'cluster_2', 'probability_2']
        """
        labeller = self._labeller.changed(top=top, outlier_rate=outlier_rate, n_threads=n_threads)
        return result_table(labeller.assign(X))

    def predict_proba(self, X: Any) -> Floats:
        """Give each row a probability for each cluster.

        They are calibrated on held-out sample rows, which the first call takes a moment for. They
        say which cluster a row would join, not whether it fits any: `score` says that.

        Parameters
        ----------
        X
            Any input that `streamsc.fit` takes.

        Returns
        -------
        numpy.ndarray
            (rows, clusters), in the order of `cluster_ids`. An invalid row is all NaN.

        Examples
        --------
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([40, 30, 20], n_features=5, shuffle=False, random_state=1)
        >>> model = streamsc.fit(X)
        >>> model.predict_proba(X[:1]).round(1).tolist()
        [[1.0, 0.0, 0.0]]
        """
        return self._labeller.probabilities(X)

    def score(self, X: Any) -> Any:
        """Say how unusual each row is: its residual over its cluster's outlier limit.

        Parameters
        ----------
        X
            Any input that `streamsc.fit` takes.

        Returns
        -------
        array-like
            Above 1 for an outlier, and 0 for an invalid row. It is a Series for a pandas or polars
            frame, an Arrow array for Arrow input, and otherwise a NumPy array.

        Examples
        --------
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([40, 30, 20], n_features=5, shuffle=False, random_state=1)
        >>> model = streamsc.fit(X)
        >>> (model.score([X[0], X[0] + 50]) > 1).tolist()
        [False, True]
        """
        return answer_in_kind(X, scores_of(self._labeller.assign(X)), "score")

    def project(self, X: Any) -> Floats:
        """Prepare and project rows as the solver and the coder see them.

        Parameters
        ----------
        X
            Any input that `streamsc.fit` takes.

        Returns
        -------
        numpy.ndarray
            Rows of unit length, as wide as `sample`. An invalid row is all NaN, and one with no
            direction is all zero.

        Examples
        --------
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([40, 30, 20], n_features=5, shuffle=False, random_state=1)
        >>> model = streamsc.fit(X)
        >>> (model.project(X[:2]) ** 2).sum(axis=1).round(3).tolist()
        [1.0, 1.0]
        """
        fitted, threads = self._labeller.fitted, self._labeller.n_threads
        parts = [fitted.project(rows, threads) for rows in self._labeller.read(X)]
        return np.concatenate([fitted.sample[:0], *parts])

    def map_in_arrow(
        self, keep: Selection | None = None, prefix: str = ""
    ) -> Callable[[Iterable[pa.RecordBatch]], Iterator[pa.RecordBatch]]:
        """Make a function for Spark's `mapInArrow`. `spark_schema` describes its output.

        Parameters
        ----------
        keep
            The input's columns to pass on. None is all.
        prefix
            What to put before the names of the results.

        Returns
        -------
        callable
            From Arrow batches to the same batches with the columns of `assign`.

        Examples
        --------
        >>> import pyarrow as pa
        >>> import streamsc
        >>> from sklearn.datasets import make_blobs
        >>> X, _ = make_blobs([40, 30, 20], n_features=5, shuffle=False, random_state=1)
        >>> model = streamsc.fit(X)
        >>> batch = pa.record_batch({"id": range(90), "vector": list(X)})
        >>> next(model.map_in_arrow(keep="id")([batch])).column_names
        ['id', 'cluster', 'residual', 'margin', 'outlier']
        """
        from streamsc.scale_out.spark import label_batches

        return functools.partial(label_batches, self._labeller, Columns(keep, prefix))

    def spark_schema(self, frame: Any, keep: Selection | None = None, prefix: str = "") -> Any:
        """Give the schema that Spark's `mapInArrow` needs beside `map_in_arrow`.

        Parameters
        ----------
        frame
            A Spark data frame, or its schema.
        keep, prefix
            The same as for `map_in_arrow`.

        Returns
        -------
        pyspark.sql.types.StructType
            The kept columns, and then the results.

        Examples
        --------
        >>> frame.mapInArrow(model.map_in_arrow(), model.spark_schema(frame))  # doctest: +SKIP
        """
        from streamsc.scale_out.spark import output_schema

        return output_schema(self._labeller, Columns(keep, prefix), frame)
