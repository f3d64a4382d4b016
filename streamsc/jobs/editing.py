"""Editing a stored Model or checkpoint."""

import dataclasses
from collections.abc import Callable, Sequence

from streamsc.errors import SettingError
from streamsc.fitting import edits
from streamsc.jobs.outputs import check_outputs
from streamsc.labelling.labeller import Labeller
from streamsc.model.fitted import Fitted
from streamsc.settings import Settings
from streamsc.storage import labeller, learner
from streamsc.storage.archive import read_archive, write_archive


@dataclasses.dataclass(frozen=True)
class Edits:
    """They apply in this order. A cluster is its id or its name, as text."""

    recut: int | None = None
    merges: Sequence[Sequence[str]] = ()
    splits: Sequence[tuple[str, int]] = ()
    names: Sequence[tuple[str, str | None]] = ()


def edit(path: str, output: str, wanted: Edits) -> Labeller:
    """Write the edited file, which may replace the old one. A mistake writes nothing."""
    check_outputs(None, {"--output": output}, [])
    with read_archive(path) as tree:
        own = learner.from_tree(tree) if "engine" in tree else labeller.from_tree(tree)
    if isinstance(own, Labeller):
        if wanted.recut is not None:
            from streamsc.fitting.recut import recut

            k = Settings(wanted.recut).n_clusters or 1
            own = own.edited(lambda fitted: recut(fitted, k, None))
        for step in _steps(wanted):
            own = own.edited(step)
        labeller.save_labeller(own, output)
        return own
    if wanted.recut is not None:
        raise SettingError(
            f"--recut would give every cluster of the stream in {path} a new id. Use --merge and "
            "--split, or recut a Model that --model has saved and start from it with --init."
        )
    for step in _steps(wanted):
        own.edit(step)
    write_archive(output, learner.to_tree(own) | ({"job": tree["job"]} if "job" in tree else {}))
    assert own.labeller is not None
    return own.labeller


def _steps(wanted: Edits) -> list[Callable[[Fitted], Fitted]]:
    def merge(clusters: Sequence[str]) -> Callable[[Fitted], Fitted]:
        return lambda own: edits.merged(own, [_cluster(own, text) for text in clusters])

    def split(text: str, into: int) -> Callable[[Fitted], Fitted]:
        return lambda own: edits.split(own, _cluster(own, text), into, None)

    def rename(own: Fitted) -> Fitted:
        names = {_cluster(own, text): name for text, name in wanted.names}
        if len(names) < len(wanted.names):
            raise SettingError("--rename gives one cluster two names. Give it one.")
        return edits.renamed(own, names)

    steps = [*map(merge, wanted.merges), *(split(*pair) for pair in wanted.splits)]
    return steps + [rename] * bool(wanted.names)


def _cluster(fitted: Fitted, text: str) -> int | str:
    """Digits are an id, unless they can only be a name."""
    if not text.isdecimal():
        return text
    is_name = text in fitted.steering.names.values() and int(text) not in fitted.clusters.ids
    return text if is_name else int(text)
