"""What a source plugin implements."""

from __future__ import annotations

import abc
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from streamsc.errors import InputError
from streamsc.io.sources.options import ReadOptions
from streamsc.io.sources.rejects import Reject
from streamsc.io.uris import shown

if TYPE_CHECKING:
    import pyarrow as pa

__all__ = ["BadRecordError", "Delivery", "Feed", "FeedOptions", "Reject"]


class BadRecordError(InputError):
    """A record or a file cannot be used, and a tolerant job would have set it aside."""


@dataclasses.dataclass(frozen=True)
class Delivery:
    """Some records, and the position from which reading would bring just those after them.

    A position is a dictionary of JSON values and NumPy arrays. It is stored in the checkpoint, so
    it must hold no secret, and must not change once it is delivered.
    """

    batch: pa.RecordBatch | None
    position: dict[str, Any]
    rejects: Sequence[Reject] = ()
    #: Where a row of the batch came from, in case the job cannot take it.
    place_of: Callable[[int], str] | None = None
    #: The position after the rejects and so many rows, if the job may commit inside the batch.
    position_after: Callable[[int], dict[str, Any]] | None = None


@dataclasses.dataclass(frozen=True)
class FeedOptions:
    """What the user has asked of a source."""

    #: Whether to wait for more records, or to end after those that are there.
    watch: bool = False
    #: Whether a record that cannot be parsed becomes a `Reject`. Otherwise it is an error.
    tolerant: bool = False
    #: Whether to go on, with a warning, if records after the position no longer exist.
    accept_loss: bool = False
    #: The path of a file with the client's settings.
    config: str | None = None
    reading: ReadOptions = dataclasses.field(default_factory=ReadOptions)
    #: Tells the user something, such as that a server is being waited for.
    note: Callable[[str], None] = lambda _: None
    #: Whether the job has been asked to stop, so that a wait should end.
    stopped: Callable[[], bool] = lambda: False
    #: The columns in which to keep each message's key and time. They are never features.
    key_column: str | None = None
    time_column: str | None = None


class Feed(abc.ABC):
    """Records at a location `scheme://...`, which can be read again from any delivered position."""

    scheme: ClassVar[str]
    #: Whether it is watched unless the user says otherwise.
    endless: ClassVar[bool] = True
    #: What is waiting to be read, in the source's own unit, if that is known.
    lag: int | None = None
    #: False while the source does not answer. The metrics show it.
    reachable: bool = True

    def __init__(self, location: str, options: FeedOptions) -> None:
        self.location, self.options = location, options

    @property
    def identity(self) -> str:
        """Tells this source from others, so that a checkpoint is not used with the wrong one."""
        return shown(self.location)

    @abc.abstractmethod
    def read(self, position: dict[str, Any] | None) -> Iterator[Delivery | None]:
        """The records after a position, or all. While there are none, give None every second.

        This runs on a thread of its own, and ahead of what has been committed. Raise a
        `StreamscError` to end the job.
        """

    def committed(self, position: dict[str, Any]) -> None:  # noqa: B027
        """Hear that all up to this position is safely written. This runs on the job's thread."""

    def close(self) -> None:  # noqa: B027
        """Let go of connections, after the last `committed`."""
