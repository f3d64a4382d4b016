"""Fit and assign Parquet files on a Dask cluster. Rows stay on the workers, apart from the sample.

See docs/scaling-out.md.
"""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from streamsc.errors import SettingError
from streamsc.fronts.model import Model
from streamsc.io.convert.columns import Selection
from streamsc.io.features.extras import Extras
from streamsc.io.sources.opener import open_source
from streamsc.labelling.results import Columns, Tally
from streamsc.scale_out import passes, scheduler
from streamsc.scale_out.passes import ROWS_PER_TASK
from streamsc.settings import Settings

if TYPE_CHECKING:
    from distributed import Client

__all__ = ["Tally", "assign", "connect", "fit"]


@contextlib.contextmanager
def connect(address: str, *, n_workers: int | None = None) -> Iterator[Client]:
    """Connect to a Dask scheduler, or start workers on this machine, for a `with` block.

    Parameters
    ----------
    address
        A scheduler's, such as "tcp://HOST:8786". "local" starts worker processes that listen on
        127.0.0.1 only, and ends them with the block. They import the main script, so a script must
        call this under `if __name__ == "__main__":`.
    n_workers
        How many "local" starts. None is one for each core.

    Yields
    ------
    distributed.Client
        For `fit` and `assign`. It does not become Dask's default client.

    Examples
    --------
    >>> import streamsc.dask
    >>> from distributed import LocalCluster
    >>> here = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    >>> cluster = LocalCluster(n_workers=1, processes=False, **here)
    >>> with cluster, streamsc.dask.connect(cluster.scheduler_address) as client:
    ...     len(client.nthreads())
    1
    """
    with scheduler.connect(address, n_workers=n_workers) as client:
        yield client


def fit(
    source: Any,
    n_clusters: int | None = None,
    *,
    client: Client,
    rows_per_task: int = ROWS_PER_TASK,
    sample_weight: str | None = None,
    hints: str | None = None,
    **settings: Any,
) -> Model:
    """Sample Parquet files on the workers, and cluster the sample here.

    The sample is the one that `streamsc.fit` draws, whatever the files and the workers.

    Parameters
    ----------
    source
        A Parquet file, folder, glob or URI, or a list of them, that the workers can read too.
    n_clusters, **settings
        As for `streamsc.fit`.
    sample_weight, hints
        The name of a column of weights, and of one of hints.
    client
        From `connect`, or any `distributed.Client`.
    rows_per_task
        A task takes whole row groups of one file until it has this many rows.

    Returns
    -------
    Model
        As from `streamsc.fit`.

    Examples
    --------
    >>> import tempfile
    >>> import pyarrow as pa, pyarrow.parquet as pq
    >>> import streamsc.dask
    >>> from distributed import LocalCluster
    >>> from sklearn.datasets import make_blobs
    >>> X, _ = make_blobs([40, 30, 20], n_features=5, random_state=1)
    >>> here = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    >>> cluster = LocalCluster(n_workers=1, processes=False, **here)
    >>> with cluster, cluster.get_client() as client, tempfile.TemporaryDirectory() as folder:
    ...     pq.write_table(pa.table({"vector": list(X)}), rows := f"{folder}/rows.parquet")
    ...     streamsc.dask.fit(rows, client=client).cluster_ids.tolist()
    [0, 1, 2]
    """
    checked = Settings.for_batch(n_clusters=n_clusters, **settings)
    extras = Extras(sample_weight, hints)
    return Model(
        passes.draw(open_source(source), checked, client, extras, rows_per_task).fit(checked)
    )


def assign(
    model: Model,
    source: Any,
    output_dir: str | os.PathLike[str],
    *,
    client: Client,
    keep: Selection | None = None,
    prefix: str = "",
    format: str | None = None,
    rows_per_task: int = ROWS_PER_TASK,
) -> Tally:
    """Assign every row on the workers, each of which writes its own parts.

    Parameters
    ----------
    model
        It travels once to each worker.
    source, client, rows_per_task
        As for `fit`.
    output_dir
        A folder that the workers share with this machine: new, empty, or left by the same call.
        Its parts, in the order of their names, hold the input's rows in order. `_SUCCESS` appears
        when all are there.
    keep, prefix
        The input's columns to write (all by default), and what to put before the results' names.
    format
        parquet, ipc, csv, tsv or jsonl. By default that of the folder's extension, else parquet.

    Returns
    -------
    Tally
        `n_rows`, `n_invalid`, `n_outliers`, and `counts` by cluster id.

    Examples
    --------
    >>> import tempfile
    >>> import pyarrow as pa, pyarrow.parquet as pq
    >>> import streamsc.dask
    >>> from distributed import LocalCluster
    >>> from sklearn.datasets import make_blobs
    >>> X, _ = make_blobs([40, 30, 20], n_features=5, random_state=1)
    >>> here = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    >>> cluster = LocalCluster(n_workers=1, processes=False, **here)
    >>> with cluster, cluster.get_client() as client, tempfile.TemporaryDirectory() as folder:
    ...     pq.write_table(pa.table({"vector": list(X)}), rows := f"{folder}/rows.parquet")
    ...     streamsc.dask.assign(streamsc.fit(X), rows, f"{folder}/out", client=client).counts
    {0: 40, 1: 30, 2: 20}
    """
    if not isinstance(model, Model):
        raise SettingError(
            f"model is a {type(model).__name__}, but must be a streamsc.Model. Get one from fit, "
            "Model.load or a clusterer's .model."
        )
    opened, columns = open_source(source), Columns(keep, prefix)
    return passes.label(model._labeller, opened, output_dir, columns, format, client, rows_per_task)
