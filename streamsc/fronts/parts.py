"""A folder of parts that many workers write, and that never mixes two runs."""

from __future__ import annotations

import contextlib
import dataclasses
import fnmatch
import glob
import hashlib
import os
import re
import urllib.parse
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from streamsc.errors import OutputError
from streamsc.fronts.model import model_tree
from streamsc.io.atomic import atomic_write, output_error
from streamsc.io.columns import listing
from streamsc.io.options import EXTENSIONS, extensions
from streamsc.io.sinks import output_format
from streamsc.io.streams import reading

if TYPE_CHECKING:
    from streamsc.fronts.labeller import Labeller
    from streamsc.io.files import InputFile
    from streamsc.io.parquet import ParquetPiece
    from streamsc.io.sources import Source

# The mark of a finished folder, as Hadoop and Spark know it.
SUCCESS = "_SUCCESS"
# What `atomic_write` leaves of a part when its process is killed.
_LEFTOVER = re.compile(r"\.part-\d+-[0-9a-f]+\.\w+\.[0-9a-f]+\.tmp")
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
        pieces: Sequence[ParquetPiece],
    ) -> PartFolder:
        """Name the parts, one for each piece and at least one. Nothing is written."""
        given = os.fspath(target)
        if given in ("", "-") or re.match(r"[A-Za-z][\w+.-]+://", given):
            raise OutputError(
                "Dask workers write parts into a folder, not to standard output or a URI. Name a "
                "folder that this machine and all workers share."
            )
        path = os.path.join(os.getcwd(), given).rstrip(os.sep) or os.sep
        shown = EXTENSIONS.get(extensions(path)[0], "parquet")
        kind = output_format(path, format or shown)
        run, count = _run_digest(labeller, pieces), max(len(pieces), 1)
        digits, ending = max(5, len(str(count))), "arrow" if kind == "ipc" else kind
        return cls(path, kind, tuple(f"part-{i:0{digits}}-{run}.{ending}" for i in range(count)))

    def paths(self) -> list[str]:
        return [os.path.join(self.path, name) for name in self.names]

    def prepare(self, source: Source) -> None:
        """Make the folder, or check that it holds nothing but parts of this same run."""
        with self._writing():
            if new := not os.path.lexists(self.path):
                os.mkdir(self.path)
            if not os.path.isdir(self.path):
                raise OutputError(
                    f"Cannot write parts into {self.path}: it is not a folder. Name a new folder."
                )
            if self._lies_in(source):
                if new:
                    os.rmdir(self.path)
                raise OutputError(
                    f"Cannot write {self.path}: it overlaps the input {source.name}, so results "
                    "would be read as input. Choose a folder outside it."
                )
            self._tidy()
            Path(self.path, SUCCESS).unlink(missing_ok=True)

    def finish(self) -> None:
        """Mark the folder as complete, if it is."""
        with self._writing():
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
        present = set(os.listdir(self.path))
        others = sorted(n for n in present - set(self.names) if not n.startswith((".", "_")))
        if others:
            raise OutputError(
                f"Cannot write {self.path}: it holds {listing(others, 3)}, which this model, input "
                "and options did not write. Empty the folder, or choose another."
            )
        for name in filter(_LEFTOVER.fullmatch, present):
            Path(self.path, name).unlink(missing_ok=True)
        return present

    def _lies_in(self, source: Source) -> bool:
        """Whether the input holds this folder or is in it, or a pattern would match a part."""
        here = Path(self.path).resolve()
        if any(here in Path(file).resolve().parents for file in source.files):
            return True
        # A source's name is its locations, between commas.
        for location in {source.name, *source.name.split(", ")}:
            if location.startswith("file://"):
                location = urllib.parse.unquote(re.sub("^file://(localhost)?", "", location))
            location = os.path.expanduser(location)
            if any(here.is_relative_to(folder) for folder in _folders(location)):
                return True
            parent, pattern = os.path.split(location)
            if fnmatch.fnmatchcase(self.names[0], pattern) and here in _folders(parent or "."):
                return True
        return False

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise output_error(self.path, error) from error


def _folders(pattern: str) -> list[Path]:
    found = [pattern] if os.path.exists(pattern) else glob.glob(pattern, recursive=True)
    return [Path(path).resolve() for path in found if os.path.isdir(path)]


def _run_digest(labeller: Labeller, pieces: Sequence[ParquetPiece]) -> str:
    model, digest = labeller.model, hashlib.sha256()
    files = {piece.file.path: piece.file for piece in pieces}
    run = {
        "model": model_tree(model._fitted, model._features, model._on_invalid),
        "columns": repr((labeller.keep, labeller.prefix)),
        "files": [(_version(file), file.partitions) for file in files.values()],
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
