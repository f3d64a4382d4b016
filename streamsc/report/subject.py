"""Opening a model or a checkpoint to look at it, without the solver that fitted it."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from streamsc.checks import require, whole
from streamsc.engine.column_health import ColumnHealth
from streamsc.engine.history import History
from streamsc.io.features.spec import FeatureSpec
from streamsc.labelling.labeller import Labeller
from streamsc.report.news import news
from streamsc.storage.archive import Path, read_archive
from streamsc.storage.labeller import from_tree
from streamsc.storage.learner import periods_from_tree

if TYPE_CHECKING:
    from streamsc.labelling.learner import Learner


@dataclasses.dataclass(frozen=True)
class Subject:
    """What a report is about: a model, and the facts of its stream.

    `model` is None in a checkpoint saved before its first; `stream` is None in a plain model.
    """

    model: Labeller | None
    stream: dict[str, Any] | None

    @classmethod
    def of(cls, learner: "Learner") -> "Subject":
        engine, model = learner.engine, learner.labeller
        history, now = (engine.history, engine.trends.now) if engine else (History(), 0)
        facts = stream_facts(history, learner.n_seen)
        facts |= news(list(history.events), learner.periods(), now, model)
        return cls(model, facts | (_failed(engine.columns, engine.name_of) if engine else {}))

    @classmethod
    def load(cls, path: Path) -> "Subject":
        with read_archive(path) as tree:
            if "engine" not in tree:
                return cls(from_tree(tree), None)
            model = None if tree["model"] is None else from_tree(tree)
            history, engine = History(), tree["engine"]
            periods, now = periods_from_tree(tree)
            if engine:
                history.restore(engine["history"])
            facts = stream_facts(history, int(periods.counts.sum()))
            facts |= news(list(history.events), periods, now, model)
            if engine and engine["columns"] and not engine["sparse"]:
                features = FeatureSpec.from_json(tree["features"])
                (health := ColumnHealth(features.numeric.width)).restore(engine["columns"])
                facts |= _failed(health, features.name_of)
            return cls(model, facts)


def _failed(health: ColumnHealth, name_of: Callable[[int], str]) -> dict[str, Any]:
    return {
        "dead_columns": list(map(name_of, health.dead.tolist())),
        "stuck_columns": list(map(name_of, health.stuck.tolist())),
    }


def stream_facts(history: History, n_seen: int) -> dict[str, Any]:
    """What a stream remembers, as JSON values."""
    events = [event.to_json() for event in history.events]
    for event in events:
        require(
            all(isinstance(event[key], str) for key in ("kind", "detail", "description")), "events"
        )
        require(
            all(isinstance(event[key], float | None) for key in ("share", "usual_share")), "events"
        )
        require(all(isinstance(name, str) for name in event["features"]), "events")
        require(isinstance(event["name"], str | None), "events")
        whole(event, "row")
        for name in ("cluster", "parent", "into", "size", "nearest", "first_seen"):
            if event[name] is not None:
                whole(event, name)
    windows = []
    for window in history.windows:
        if (judged := sum(window.counts.values())) > 0:
            require(0 <= window.scores < float("inf"), "windows")
            counts = sorted(window.counts.items())
            windows.append(
                {
                    "start": window.start,
                    "stop": window.stop,
                    "score": window.scores / judged,
                    "outlier_share": window.outliers / judged,
                    "shares": {str(cluster): n / judged for cluster, n in counts if n},
                }
            )
    facts = {"n_seen": n_seen, "n_events": history.n_events, "events": events, "windows": windows}
    return facts | {"dead_columns": [], "stuck_columns": []}
