"""A folder of parts that many workers write, and that never mixes two runs."""

from __future__ import annotations

import dataclasses
import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from streamsc.errors import OutputError
from streamsc.io.atomic import atomic_write, sweep, writing
from streamsc.io.convert.columns import listing
from streamsc.io.sinks.folder import check_only, check_outside, names_in, part_name
from streamsc.io.sinks.opener import output_format
from streamsc.io.sources.byte_stream import reading
from streamsc.io.sources.options import EXTENSIONS, extensions
from streamsc.io.uploads import SUCCESS
from streamsc.io.uris import is_uri
from streamsc.labelling.results import Columns
from streamsc.storage.labeller import to_tree

if TYPE_CHECKING:
    from streamsc.io.sources.files import InputFile
    from streamsc.io.sources.opener import Source
    from streamsc.io.sources.parquet import ParquetPiece
    from streamsc.labelling.labeller import Labeller

# What `atomic_write` leaves of a part when its process is killed.
_LEFTOVER = re.compile(r"\.(part-\d+-[0-9a-f]+\.\w+)\.[0-9a-f]+\.tmp")
# Enough of the run's digest that two runs do not share a name by chance.
_RUN_CHARS = 12


@dataclasses.dataclass(frozen=True)
class PartFolder:
    """A part's name holds its position and a digest of the model, the input and the options.

    A task or a whole call that runs again thus replaces its own parts and no others.
    """

    path: str
    format: str
    names: tuple[str, ...]

    @classmethod
    def of(
        cls,
        target: str | os.PathLike[str],
        format: str | None,
        labeller: Labeller,
        columns: Columns,
        pieces: Sequence[ParquetPiece],
    ) -> PartFolder:
        """Name the parts, one for each piece and at least one. Nothing is written."""
        given = os.fspath(target)
        if given in ("", "-") or is_uri(given):
            raise OutputError(
                "Dask workers write parts into a folder, not to standard output or a URI. Name a "
                "folder that this machine and all workers share."
            )
        path = os.path.join(os.getcwd(), given).rstrip(os.sep) or os.sep
        shown = EXTENSIONS.get(extensions(path)[0], "parquet")
        kind = output_format(path, format or shown)
        run, count = _run_digest(labeller, columns, pieces), max(len(pieces), 1)
        digits = max(5, len(str(count)))
        return cls(path, kind, tuple(part_name(f"{i:0{digits}}-{run}", kind) for i in range(count)))

    def paths(self) -> list[str]:
        return [os.path.join(self.path, name) for name in self.names]

    def prepare(self, source: Source) -> None:
        """Make the folder, or check that it holds nothing but parts of this same run."""
        check_outside(self.path, self.names[0], source.locations)
        with writing(self.path):
            if not os.path.lexists(self.path):
                os.mkdir(self.path)
            if not os.path.isdir(self.path):
                raise OutputError(
                    f"Cannot write parts into {self.path}: it is not a folder. Name a new folder."
                )
            self._tidy()
            Path(self.path, SUCCESS).unlink(missing_ok=True)

    def finish(self) -> None:
        """Mark the folder as complete, if it is."""
        with writing(self.path):
            present = self._tidy()
        if missing := [name for name in self.names if name not in present]:
            raise OutputError(
                f"The workers wrote {listing(missing, 3)}, but {self.path} lacks them here. Write "
                "to a file system that this machine and all workers share."
            )
        with atomic_write(os.path.join(self.path, SUCCESS)):
            pass

    def _tidy(self) -> set[str]:
        """Refuse what a reader would take for a part, sweep leftovers, and list the folder."""
        check_only(self.path, set(self.names).__contains__)
        present = set(names_in(self.path))
        for part in {found[1] for found in map(_LEFTOVER.fullmatch, present) if found}:
            sweep(os.path.join(self.path, part))
        return present


def _run_digest(labeller: Labeller, columns: Columns, pieces: Sequence[ParquetPiece]) -> str:
    digest = hashlib.sha256()
    files = {piece.file.path: piece.file for piece in pieces}
    run = {
        "model": to_tree(labeller.fitted, labeller.features, labeller.on_invalid),
        "columns": repr((columns.keep, columns.prefix))
        + (f" top {labeller.top}" if labeller.top else ""),
        "files": [(_version(file), file.partitions, *_declared(file)) for file in files.values()],
        "pieces": repr([piece.n_rows for piece in pieces]),
    }
    for chunk in _chunks(run):
        digest.update(chunk)
    return digest.hexdigest()[:_RUN_CHARS]


def _version(file: InputFile) -> tuple[str, int, int | None]:
    with reading(file.path):
        if file.filesystem is not None:
            info = file.filesystem.get_file_info(file.path)
            return file.path, info.size, info.mtime_ns
        status = os.stat(file.path)
        return os.path.realpath(file.path), status.st_size, status.st_mtime_ns


def _declared(file: InputFile) -> list[str]:
    """What a table's log adds to the content of a file."""
    table = file.table
    return [f"{list(table.schema)} {table.partition}"] if table else []


def _chunks(tree: Any) -> Iterator[bytes]:
    """Bytes that are the same for equal trees, as those of a pickle are not."""
    if isinstance(tree, dict):
        tree = sorted(tree.items())
    if isinstance(tree, np.ndarray):
        yield f"{tree.dtype}{tree.shape}".encode() + tree.tobytes()
    elif isinstance(tree, list | tuple):
        yield f"[{len(tree)}".encode()
        for branch in tree:
            yield from _chunks(branch)
    else:
        yield f"{tree!a},".encode()
