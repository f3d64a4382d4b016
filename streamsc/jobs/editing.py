"""Editing a stored Model or checkpoint."""

import contextlib
import dataclasses
from collections.abc import Callable, Sequence

from streamsc.errors import SettingError
from streamsc.fitting import edits
from streamsc.io.atomic import is_special
from streamsc.io.uris import is_uri, local_path
from streamsc.jobs.checkpoint import claimed
from streamsc.jobs.election import FINAL
from streamsc.jobs.outputs import check_outputs
from streamsc.labelling.labeller import Labeller
from streamsc.model.fitted import Fitted
from streamsc.settings import Settings
from streamsc.storage import labeller, learner
from streamsc.storage.archive import read_archive, write_archive
from streamsc.storage.versions import Tree


@dataclasses.dataclass(frozen=True)
class Edits:
    """They apply in this order. A cluster is its id or its name, as text."""

    recut: int | None = None
    merges: Sequence[Sequence[str]] = ()
    splits: Sequence[tuple[str, int]] = ()
    names: Sequence[tuple[str, str | None]] = ()


def edit(path: str, output: str, wanted: Edits) -> Labeller:
    """Write the edited file, which may replace the old one. A mistake writes nothing.

    A running job's checkpoint is refused as the output, since the job would overwrite the edit.
    """
    check_outputs(None, {"--output": output}, [])
    output = local_path(output)
    # Claimed before the input is read, so that no job gets ahead of what is written back.
    with contextlib.nullcontext() if is_uri(output) or is_special(output) else claimed(output):
        tree, edited = _edited(path, wanted)
        write_archive(output, tree, claimed=True)
    return edited


def _edited(path: str, wanted: Edits) -> tuple[Tree, Labeller]:
    with read_archive(path) as tree:
        own = learner.from_tree(tree) if "engine" in tree else labeller.from_tree(tree)
        if job := tree.get("job"):  # Whoever edits clusters wants to keep them.
            job["position"]["votes"] = FINAL
    if isinstance(own, Labeller):
        if wanted.recut is not None:
            from streamsc.fitting.recut import recut

            k = Settings(wanted.recut).n_clusters or 1
            own = own.edited(lambda fitted: recut(fitted, k, None))
        for step in _steps(wanted):
            own = own.edited(step)
        return labeller.to_tree(own.fitted, own.features, own.on_invalid), own
    if wanted.recut is not None:
        raise SettingError(
            f"--recut would give every cluster of the stream in {path} a new id. Use --merge and "
            "--split, or recut a Model that --model has saved and start from it with --init."
        )
    for step in _steps(wanted):
        own.edit(step)
    assert own.labeller is not None
    return learner.to_tree(own) | ({"job": job} if job else {}), own.labeller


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
