"""What a recluster is given, and what it gives back."""

import dataclasses
from collections.abc import Callable

from streamsc.arrays import Ints, Matrix
from streamsc.engine.hinted import Hinted
from streamsc.engine.history import Event
from streamsc.engine.rows import Rows
from streamsc.model.fitted import Fitted
from streamsc.model.steering import Steering
from streamsc.settings import Settings


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """A copy of all that a recluster needs, so that it can run beside the engine."""

    #: growth, drift, schedule, request, hints or silence; or review or search, which may be idle.
    reason: str
    settings: Settings
    order: Ints | None
    capacity: int
    row: int
    sample: Rows
    #: The rows since a drift began, or else the latest ones, and the latest gross outliers.
    recent: Rows
    strays: Rows
    #: The watcher of the present model.
    current: Fitted | None
    #: Whether the last review changed nothing.
    calm: bool
    #: Whether the clusters are compared with the tree. Births need not wait for that.
    reviews: bool
    next_id: int
    #: For each present cluster, the row at which it was born or revived, and last seen.
    born_at: dict[int, int]
    last_seen: dict[int, int]
    retired: dict[int, Matrix]
    #: The name of a column.
    name_of: Callable[[int], str]
    steering: Steering
    hinted: Hinted
    #: Whether clusters are redrawn around the hints, and whether the sample has been full before.
    follows: bool
    mature: bool


@dataclasses.dataclass(frozen=True, eq=False)
class Outcome:
    """A new model with the sample it was fitted on, or only events."""

    events: list[Event]
    fitted: Fitted | None = None
    sample: Rows | None = None
    #: Whether the new model leaves clearly fewer outliers among recent rows than the old.
    helped: bool = True
    watcher: Fitted | None = None
    #: Whether any cluster came, went or changed much.
    changed: bool = False
