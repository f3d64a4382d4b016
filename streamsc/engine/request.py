"""A stream's refit as a pure function from a request to a result, so that it can run anywhere."""

import dataclasses
from collections.abc import Callable

import numpy as np

from streamsc import limits
from streamsc.arrays import Floats, Ints
from streamsc.engine.changes import changes, described, new_doubts, with_names
from streamsc.engine.history import Event
from streamsc.engine.scheduler import ROWS_PER_CLUSTER
from streamsc.errors import SettingError, StreamscError, TooFewRowsError
from streamsc.fitting.calibration import monitoring_model
from streamsc.fitting.constraints import Constraints
from streamsc.fitting.diagnostics import about_cells
from streamsc.fitting.fit import rows_wanted
from streamsc.fitting.refit import refit
from streamsc.model.fitted import Fitted
from streamsc.model.steering import Steering
from streamsc.pools import fitting_context
from streamsc.preprocess.missing import completed
from streamsc.settings import Settings
from streamsc.summary.buffer import RowBuffer
from streamsc.summary.hinted import HintedRows
from streamsc.summary.rows import Groups, Rows
from streamsc.summary.sample import keys_of, precedence
from streamsc.summary.summary import Scores, Summary, horizon_of

# Retired clusters that can be revived, and the rows kept to know each by.
REMEMBERED, REMEMBERED_ROWS = 64, 100


@dataclasses.dataclass(frozen=True, eq=False)
class RefitRequest:
    """A copy of what a refit needs of a stream after `row` rows. Labels are positions of parts."""

    reason: str
    row: int
    #: The sample with its size and its faded counts, and the recent rows that must join it.
    sample: Rows
    size: int
    counts: Floats
    recent: Rows
    #: The rows that are proposed as new clusters.
    newcomers: Groups
    #: The parts that no row has reached for too long.
    silent: Ints
    hinted: HintedRows
    #: Whether the sample has yet to be full.
    provisional: bool


@dataclasses.dataclass(frozen=True, eq=False)
class Stream:
    """What a refit needs of a stream that stays as it is until the result is adopted."""

    settings: Settings
    #: The monitoring model, if there is one yet, and the rows of retired clusters under their ids.
    previous: Fitted | None
    retired: Rows | None
    order: Ints | None
    name_of: Callable[[int], str]
    #: The summary's ring, which is passed on and not read.
    ring: RowBuffer


@dataclasses.dataclass(frozen=True, eq=False)
class Successor:
    """A new model, with all that a stream needs to go on under it."""

    fitted: Fitted
    monitoring: Fitted
    #: The positions of the model's sample, and a summary that starts from those rows.
    positions: Ints
    summary: Summary
    #: The mean normalised residual to expect.
    level: float
    retired: Rows | None


@dataclasses.dataclass(frozen=True, eq=False)
class RefitResult:
    events: list[Event]
    successor: Successor | None = None


def serve(request: RefitRequest, stream: Stream) -> RefitResult:
    """Whatever goes wrong becomes a `failed` event, unless a setting rules out any first model."""
    try:
        with fitting_context(stream.settings.n_threads):
            return _refitted(request, stream)
    except Exception as error:
        refused = isinstance(error, SettingError) or isinstance(error.__cause__, SettingError)
        if stream.previous is None and refused and not isinstance(error, TooFewRowsError):
            raise
        kind = "" if isinstance(error, StreamscError) else f"{type(error).__name__}: "
        return RefitResult([Event("failed", request.row, detail=f"{kind}{error}")])


def _refitted(request: RefitRequest, stream: Stream) -> RefitResult:
    previous, settings, rows = stream.previous, stream.settings, _chosen(request, stream)
    fitted, used = refit(rows, previous, _constraints(request, stream, rows), settings)
    kept = np.isin(rows.positions, used)
    monitoring = monitoring_model(fitted, settings.n_threads)
    if previous is None:
        detail = f"{len(fitted.clusters.ids)} clusters from {len(rows):,} rows"
        events = with_names([Event("ready", 0, detail=detail)], Steering(), fitted.steering)
        doubts = about_cells(rows.values, rows.positions, stream.name_of)
        events += [Event("doubt", 0, detail=words) for words in doubts]
    else:
        events = [Event("reclustered", 0, detail=request.reason)]
        proposed = request.newcomers.at(rows.positions) >= 0
        events += changes(previous, monitoring, rows, kept, proposed)
    events = described(events, stream.name_of, fitted, previous)
    full = request.size * (len(request.sample) >= request.size)
    size = max(request.size, rows_wanted(monitoring, settings, full, stream=True))
    following = successor(fitted, monitoring, rows[kept], size, stream)
    following = dataclasses.replace(following, retired=_retired(request, stream, fitted))
    return RefitResult(events + new_doubts(previous, fitted), following)


def successor(
    fitted: Fitted, monitoring: Fitted, rows: Rows, size: int, stream: Stream
) -> Successor:
    """The state that follows from a model and the rows of its sample."""
    held, labels, k = monitoring.calibration, fitted.labels, len(fitted.cluster_ids)
    scores = Scores.of_nearest(monitoring, (labels, held.residuals, np.zeros(len(labels))))
    summary = Summary(size, stream.ring, stream.settings, k)
    summary.add(rows, scores)
    # The shares to expect are those that the coder gives, which differ a little at borders.
    counts = np.bincount(scores.labels % (k + 1), rows.weights, k + 1)
    moves = held.confusion / np.maximum(held.confusion.sum(axis=1, keepdims=True), 1)
    summary.counts = np.append((counts[:-1, None] * moves).sum(axis=0), counts[-1])
    level = float(np.average(scores.level, weights=rows.weights))
    return Successor(fitted, monitoring, rows.positions, summary, level, stream.retired)


def most_parts(model: Fitted | None, size: int, settings: Settings) -> int:
    """Parts that share a cluster count as one towards `max_clusters`."""
    further = len(model.cluster_ids) - len(model.clusters.ids) if model else 0
    room = size if model and model.has_templates else size // ROWS_PER_CLUSTER
    return further + (settings.max_clusters or min(room, limits.MAX_CLUSTERS))


def _chosen(request: RefitRequest, stream: Stream) -> Rows:
    """The rows to fit on, weighted to make up the stream's counts."""
    previous, settings = stream.previous, stream.settings
    rows = Rows.union(request.sample, request.recent)
    rows = rows[~np.isin(rows.labels, request.silent)]
    # Each proposed group is a stratum already, and so are the latest rows of each cluster.
    groups, latest = (
        request.newcomers.at(rows.positions),
        np.isin(rows.positions, request.recent.positions),
    )
    strata = np.where(groups < 0, 2 * (rows.labels + 1) + latest, -1 - groups)
    keys = keys_of(settings.seed, rows.positions, rows.weights, horizon_of(request.size, settings))
    rows = rows[np.sort(precedence(strata, keys)[: request.size])]
    parts = rows.labels % len(request.counts)
    if previous is not None:  # Before that, all rows are one stratum.
        weights = np.maximum(request.counts[parts], 1) / np.bincount(parts)[parts]
        rows = dataclasses.replace(rows, weights=weights)
    if hinted := request.hinted.rows:  # They come on top of the sample's size.
        values, light = hinted.values, np.full(len(hinted), rows.weights.min())
        parts = Scores.of(previous, values).labels if previous else np.full(len(hinted), -1)
        parts[np.isin(parts, request.silent)] = -1
        rows = Rows.union(rows, Rows(values, hinted.positions, parts, light))
        rows = dataclasses.replace(rows, values=completed(rows.values))
    return rows


def _constraints(request: RefitRequest, stream: Stream, rows: Rows) -> Constraints:
    previous, settings = stream.previous, stream.settings
    count = settings.n_clusters
    if previous is not None:
        # With a fixed count, that becomes what edits and hints leave.
        count = len(previous.cluster_ids) if previous.steering else count
        count = None if settings.count_may_change else count
    return Constraints(
        count,
        most_parts(previous, request.size, settings),
        None if count else settings.min_cluster_size,
        request.hinted.hints,
        # Where the count may change, clusters have equal shares and do not compete.
        unit=float(rows.weights.min()) if count else None,
        order=stream.order,
        timed=True,
        searched=previous.record if previous and request.reason != "request" else None,
        routine=bool(count) and request.reason == "growth",
        provisional=request.provisional,
        newcomers=request.newcomers,
        retired=stream.retired,
    )


def _retired(request: RefitRequest, stream: Stream, fitted: Fitted) -> Rows | None:
    """The latest rows of each cluster that has gone. Those with the oldest rows are forgotten."""
    sample, old = request.sample, stream.retired
    parts = [] if old is None else [old[old.labels == c] for c in dict.fromkeys(old.labels)]
    for index, cluster in enumerate(stream.previous.cluster_ids if stream.previous else ()):
        latest = np.flatnonzero(sample.labels == index)[-REMEMBERED_ROWS:]
        if cluster not in fitted.cluster_ids and len(latest):
            parts.append(sample[latest].labelled(np.full(len(latest), cluster)))
    parts = [part for part in parts if part.labels[0] not in fitted.cluster_ids][-REMEMBERED:]
    return Rows.union(*parts) if parts else None
