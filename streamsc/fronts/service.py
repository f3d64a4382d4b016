"""A stream's job from Python."""

import contextlib
import logging
import os
import threading
from collections.abc import Iterator
from typing import Any

from streamsc.errors import OutputError, SettingError, one_line, without_secrets
from streamsc.feeds.contract import FeedOptions
from streamsc.io.convert.columns import Selection
from streamsc.io.sources.options import READ_OPTIONS, ReadOptions
from streamsc.jobs.control import Listener, Request, Stopped
from streamsc.jobs.outputs import Output
from streamsc.jobs.streaming import Ending, stream
from streamsc.settings import Settings, is_whole, listed
from streamsc.storage.archive import Path

_LOG = logging.getLogger("streamsc")


def run(
    source: Any,
    output: Path,
    *,
    watch: bool | None = None,
    checkpoint: Path | None = None,
    checkpoint_every: int | None = None,
    flush_every: float | None = None,
    rejects: Path | None = None,
    events: Path | None = None,
    model: Path | None = None,
    metrics: str | int | None = None,
    hints: str | None = None,
    format: str | None = None,
    keep: Selection | None = None,
    prefix: str = "",
    kafka_config: Path | None = None,
    kafka_key: str | None = None,
    kafka_time: str | None = None,
    accept_loss: bool = False,
    stop: threading.Event | None = None,
    **settings: Any,
) -> Ending:
    """Label and learn every row of a source, as `streamsc stream` does.

    Parameters
    ----------
    source
        A folder, kafka://HOST:PORT/TOPIC, a plugin's location, or any input that `fit` takes.
    output
        A folder for parts (end it with "/"), a file, a URI, or a topic.
    watch
        Whether to wait for more. None watches a topic, but not a folder.
    checkpoint, checkpoint_every
        The file to save the state in and to go on from, and the rows between saves.
    flush_every
        The seconds for which rows wait at most for their part and checkpoint. By default 3 for a
        watched folder or a topic, and 10 for a pipe.
    rejects, events, model
        Files for records that cannot be read, for events, and for the last Model.
    metrics
        A port, or "HOST:PORT", at which to serve figures for Prometheus.
    hints
        The column of hints.
    format, keep, prefix
        The output's format, the input's columns to pass on, and a prefix for the results.
    kafka_config, accept_loss
        A file of client settings, and whether to go on if unread records are gone.
    kafka_key, kafka_time
        Columns in which to keep each message's key and time. They are never features. An output
        topic takes its keys from `kafka_key`.
    stop
        Set this from another thread to have the rows in hand written, and the call return. An
        exception such as KeyboardInterrupt is like a kill: the next run repeats the last seconds.
    **settings
        Those of `SubspaceClusterer`, and input_format, delimiter, decimal, encoding, header,
        array and transpose.

    Returns
    -------
    Ending
        It has `n_seen` and `n_rejects`, of all runs, and `tally`: this run's `n_rows`, `n_invalid`,
        `n_outliers` and `counts` by cluster, or None if the job was finished before.

    Examples
    --------
    >>> import tempfile
    >>> import streamsc
    >>> from sklearn.datasets import make_blobs
    >>> X, _ = make_blobs([150, 100, 50], n_features=5, random_state=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     streamsc.run(X, f"{folder}/out.csv", n_clusters=3).tally.counts
    {0: 150, 1: 100, 2: 50}
    """
    given = {name: settings.pop(name) for name in READ_OPTIONS if name in settings}
    reading = ReadOptions(settings.pop("input_format", None), **given)
    checked = Settings.for_stream(**settings)
    if checkpoint_every is not None and not is_whole(checkpoint_every):
        raise SettingError(f"checkpoint_every={checkpoint_every!r} must be a number of rows")
    if not isinstance(hints, str | None):
        raise SettingError("For a job, hints must be the name of a column.")
    config = _name(kafka_config)
    return stream(
        source,
        checked,
        Output(_target(output), format, listed(keep), prefix, config),
        _Quiet(stop),
        options=FeedOptions(
            accept_loss=accept_loss,
            config=config,
            reading=reading,
            key_column=kafka_key,
            time_column=kafka_time,
        ),
        watch=watch,
        checkpoint=_name(checkpoint),
        checkpoint_every=checkpoint_every,
        flush_every=flush_every,
        events=_name(events),
        model=_name(model),
        hints=hints,
        rejects=_name(rejects),
        metrics=metrics,
    )


def _name(path: Path | None) -> str | None:
    return None if path is None else os.fspath(path)


def _target(output: Path) -> str:
    """A pathlib path drops its last slash, so there a name without an extension is a folder."""
    bare = (
        not isinstance(output, str)
        and not os.path.splitext(output)[1]
        and not os.path.exists(output)
    )
    return os.fspath(output) + os.sep * bare


class _Asked(Request):
    def __init__(self, event: threading.Event) -> None:
        self._event = event

    @property
    def status(self) -> int:  # type: ignore[override]
        return int(self._event.is_set())


class _Quiet(Listener):
    def __init__(self, stop: threading.Event | None) -> None:
        self._stop = stop

    def note(self, *lines: str) -> None:
        for line in lines:
            _LOG.info("%s", one_line(without_secrets(line)))

    @contextlib.contextmanager
    def stoppable(self) -> Iterator[Request]:
        try:
            yield Request() if self._stop is None else _Asked(self._stop)
        except Stopped:
            raise OutputError(
                "The job was stopped before its output file was whole, so none was written."
            ) from None
