"""Fit a Spark frame, or label and learn a streaming one. Rows stay on the executors.

See docs/spark.md.
"""

import os
from collections.abc import Callable, Mapping
from typing import Any

from streamsc.errors import SettingError
from streamsc.fronts.model import Model
from streamsc.io.convert.columns import Selection
from streamsc.io.features.extras import Extras
from streamsc.labelling.results import Columns
from streamsc.settings import Settings
from streamsc.spark.checks import check_frame
from streamsc.spark.driver import Driver
from streamsc.spark.sampling import draw
from streamsc.storage.archive import Path

__all__ = ["fit", "stream"]


def fit(
    frame: Any,
    n_clusters: int | None = None,
    *,
    sample_weight: str | None = None,
    hints: str | None = None,
    **settings: Any,
) -> Model:
    """Sample each partition where it lies, merge the samples in a tree, and cluster them here.

    Parameters
    ----------
    frame
        A `pyspark.sql.DataFrame` that is not streaming. Its first rows are read twice.
    n_clusters, **settings
        As for `streamsc.fit`.
    sample_weight, hints
        The name of a column of weights, and of one of hints.

    Returns
    -------
    Model
        As from `streamsc.fit`. Its `map_in_arrow` labels a frame.

    Examples
    --------
    >>> model = streamsc.spark.fit(spark.read.parquet("tickets/"))  # doctest: +SKIP
    """
    checked = Settings.for_batch(n_clusters=n_clusters, **settings)
    check_frame(frame, checked, extras := Extras(sample_weight, hints), streaming=False)
    return Model(draw(frame, checked, extras).fit(checked))


def stream(
    frame: Any,
    output: Path | Callable[[Any, int], object],
    *,
    checkpoint: Path,
    trigger: Mapping[str, Any] | None = None,
    events: Path | None = None,
    hints: str | None = None,
    keep: Selection | None = None,
    prefix: str = "",
    **settings: Any,
) -> Any:
    """Start a query that labels each micro-batch with the present Model, and then learns it.

    Parameters
    ----------
    frame
        A streaming `pyspark.sql.DataFrame`, from any source.
    output
        A folder for Parquet files, at any path or URI that Spark can write. Or a function that
        gets each labelled frame and its batch id, as in `foreachBatch`.
    checkpoint
        A folder on the driver, for Spark's progress and the stream's state. The same call goes on
        from it. `Model.load`, `inspect`, `report`, `trends` and `edit` open it.
    trigger
        The arguments of Spark's `trigger`, such as `{"availableNow": True}`.
    events
        A file on the driver, which gets each event once as a line of JSON.
    hints
        The column of hints.
    keep, prefix
        The input's columns to pass on (all by default), and what to put before the results' names.
    **settings
        Those of `SubspaceClusterer`.

    Returns
    -------
    pyspark.sql.streaming.StreamingQuery
        It is running.

    Examples
    --------
    >>> rows = spark.readStream.schema("id long, text string").json("arriving/")  # doctest: +SKIP
    >>> query = streamsc.spark.stream(rows, "labelled/", checkpoint="state/")  # doctest: +SKIP
    >>> query.awaitTermination()  # doctest: +SKIP
    """
    checked = Settings.for_stream(**settings)
    check_frame(frame, checked, Extras(hints=hints), streaming=True)
    writer = frame.writeStream
    try:
        writer = writer if trigger is None else writer.trigger(**trigger)
    except Exception as error:  # PySpark's own, or Java's for a duration.
        raise SettingError(
            f"trigger={trigger!r} is not possible ({error}); give a dictionary such as "
            "{'processingTime': '10 seconds'} or {'availableNow': True}"
        ) from None
    journal = None if events is None else os.fspath(events)
    driver = Driver(frame, output, checkpoint, journal, checked, hints, Columns(keep, prefix))
    writer = writer.option("checkpointLocation", driver.state.progress_uri)
    return writer.foreachBatch(driver.take).start()
