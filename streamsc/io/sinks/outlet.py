"""Where the bytes of an output go: a file that appears at the end, a pipe or a device."""

import contextlib
import os
import stat
import sys
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

from streamsc.errors import OutputError
from streamsc.io.atomic import atomic_write, is_special, output_error
from streamsc.io.uris import is_uri, local_path, shown

STANDARD_OUTPUT = "standard output"


class Outlet:
    """A file object for pyarrow's writers. `path` is the temporary file, or None for a pipe."""

    closed = False

    def __init__(self, file: BinaryIO, path: str | None) -> None:
        self.path = path
        self._file: BinaryIO | None = file

    def write(self, data: Any) -> int:
        """Pass bytes on, unless detached."""
        if self._file is not None:
            self._file.write(data)
        return len(data)

    def flush(self) -> None:
        """Send what is buffered."""
        if self._file is not None:
            self._file.flush()

    def close(self) -> None:
        """Do nothing: whoever opened the file closes it."""

    def restart(self) -> None:
        """Empty the temporary file."""
        if self._file is not None:
            self._file.seek(0)
            self._file.truncate()

    def detach(self) -> None:
        """Drop later writes, so that an abandoned writer cannot make a broken output look whole."""
        self._file = None


@contextlib.contextmanager
def open_outlet(target: str) -> Iterator[Outlet]:
    """Open a path, or "-" for standard output."""
    with _standard_output() if target == "-" else atomic_write(target) as file:
        outlet = Outlet(file, None if target == "-" or is_special(target) else file.name)
        try:
            yield outlet
        finally:
            outlet.detach()


def check_not_input(
    target: str | os.PathLike[str], inputs: Iterable[str | os.PathLike[str]]
) -> None:
    """Refuse a target that is one of the input files under any name. "-" is a standard stream."""
    written = _identity(target, sys.stdout)
    for path in inputs if written else ():
        if _identity(path, sys.stdin) == written:
            name = STANDARD_OUTPUT if target == "-" else target
            raise OutputError(
                f"Cannot write {name}: it is the input {path}, which would be lost. "
                "Choose another name for the output."
            )


def _identity(path: str | os.PathLike[str], standard: Any) -> object:
    if is_uri(path := local_path(os.fspath(path))):
        return shown(path)
    try:
        status = os.fstat(standard.fileno()) if path == "-" else os.stat(path)
    except (OSError, ValueError, AttributeError):
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


@contextlib.contextmanager
def _standard_output() -> Iterator[BinaryIO]:
    if sys.stdout is None:
        raise OutputError(f"Cannot write {STANDARD_OUTPUT}: it is closed.")
    try:
        sys.stdout.flush()
        try:
            # A buffer of its own leaves nothing for Python to fail on again when it exits.
            file: BinaryIO = open(sys.stdout.fileno(), "wb", closefd=False)  # noqa: SIM115
        except (OSError, ValueError):
            file = sys.stdout.buffer
        try:
            yield file
            file.flush()
        finally:
            if file is not getattr(sys.stdout, "buffer", None):
                with contextlib.suppress(OSError):
                    file.close()
    except OSError as error:
        raise output_error(STANDARD_OUTPUT, error) from error
