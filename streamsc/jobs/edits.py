"""The edits that one command asks for, as steps on a model."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence

from streamsc.errors import SettingError
from streamsc.fitting import edits
from streamsc.labelling.learner import Learner
from streamsc.model.fitted import Fitted

Step = Callable[[Fitted], Fitted]


@dataclasses.dataclass(frozen=True)
class Edits:
    """They apply in this order. A cluster is its id or its name, as text."""

    recut: int | None = None
    merges: Sequence[Sequence[str]] = ()
    splits: Sequence[tuple[str, int]] = ()
    names: Sequence[tuple[str, str | None]] = ()

    @property
    def steps(self) -> list[Step]:
        """All but the recut."""

        def merge(clusters: Sequence[str]) -> Step:
            return lambda fitted: edits.merged(fitted, [_cluster(fitted, c) for c in clusters])

        def split(text: str, into: int) -> Step:
            return lambda fitted: edits.split(fitted, _cluster(fitted, text), into, None)

        def rename(fitted: Fitted) -> Fitted:
            names = {_cluster(fitted, text): name for text, name in self.names}
            if len(names) < len(self.names):
                raise SettingError("--rename gives one cluster two names. Give it one.")
            return edits.renamed(fitted, names)

        steps = [*map(merge, self.merges), *itertools.starmap(split, self.splits)]
        return steps + [rename] * bool(self.names)

    def apply(self, learner: Learner) -> None:
        """Edit a stream: by all steps or, if one is refused, by none."""
        if self.recut is not None:
            raise SettingError(
                "--recut would give every cluster of the stream a new id. Use --merge and "
                "--split, or recut a Model that --model has saved and start from it with --init."
            )
        learner.edit(*self.steps)


def _cluster(fitted: Fitted, text: str) -> int | str:
    """Digits are an id, unless they can only be a name."""
    if not text.isdecimal():
        return text
    is_name = text in fitted.steering.names.values() and int(text) not in fitted.clusters.ids
    return text if is_name else int(text)
