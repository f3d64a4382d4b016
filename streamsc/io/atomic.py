"""Files that appear whole or not at all."""

import contextlib
import ctypes
import os
import re
import stat
import sys
import tempfile
from collections.abc import Iterator
from typing import BinaryIO

from streamsc.errors import OutputError
from streamsc.io import uploads
from streamsc.io.locks import companion, is_at, try_lock
from streamsc.io.uris import is_uri, local_path, shown

# For Linux's renameat2: paths count from the working folder, and the two files change places.
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


def output_error(target: object, error: OSError) -> OutputError:
    """The error to show for a failed write. Raise it from `error`."""
    target = shown(str(target))
    if isinstance(error, BrokenPipeError):
        return OutputError(f"Cannot write {target}: the program that read it closed the pipe.")
    reason = error.strerror or str(error)
    if isinstance(error, FileNotFoundError):
        reason = "its folder does not exist; create the folder first"
    return OutputError(f"Cannot write {target}: {reason}.")


@contextlib.contextmanager
def writing(target: object) -> Iterator[None]:
    """In this block an `OSError` becomes an `OutputError` that names the target."""
    try:
        yield
    except OSError as error:
        raise output_error(target, error) from error


def is_special(path: str | os.PathLike[str]) -> bool:
    """Whether this is a pipe or a device, which is written in place and never replaced."""
    try:
        mode = os.stat(path).st_mode
    except OSError:
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


@contextlib.contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Give a binary file that takes the place of `path` when the block ends without an error.

    The data goes to a hidden name in the same folder, and is synced and then renamed. A symbolic
    link is followed, and a replaced file keeps its permissions. A URI gets the finished file in one
    upload. An `OSError` becomes an `OutputError`.
    """
    _check_name(path := local_path(os.fspath(path)))
    with writing(path):
        if is_uri(path):
            with tempfile.TemporaryDirectory() as folder:
                with _closing(open(local := os.path.join(folder, "upload"), "wb")) as file:
                    yield file
                uploads.upload(local, path)
        elif is_special(path):
            with _closing(open(path, "wb")) as file:
                yield file
        else:
            with _replacing(os.path.realpath(path)) as file:
                yield file


def check_writable(path: str) -> None:
    """Raise now what `atomic_write` would raise on opening, and leave nothing behind."""
    _check_name(path := local_path(path))
    if is_uri(path):
        with writing(path):
            uploads.check_reachable(path, folder=False)
    if is_uri(path) or is_special(path):
        return
    with writing(path):
        with contextlib.suppress(FileNotFoundError):
            os.stat(path)  # Refuses a name that is too long.
        with open(probe := _temporary(os.path.realpath(path)), "xb"):
            pass
        with contextlib.suppress(FileNotFoundError):  # Someone may have swept it.
            os.unlink(probe)  # Only now: Windows cannot remove a file that is open.


def sweep(path: str) -> None:
    """Remove the temporary files that killed writers of `path` have left. Live ones are locked."""
    folder, start = os.path.split(companion(path, ""))
    left = re.compile(rf"{re.escape(start)}[0-9a-f]{{12}}\.tmp")
    with contextlib.suppress(OSError):
        for name in filter(left.fullmatch, os.listdir(folder)):
            with contextlib.suppress(OSError), _lock_on(found := os.path.join(folder, name)) as won:
                if won:
                    os.unlink(found)


def replace_if_present(new: str, path: str, aside: str) -> None:
    """Move `new` to `path` if a file is still there, and else remove it.

    Where the system cannot swap two files in one step, the old one passes through `aside`, and a
    kill may leave it there.
    """
    if not _exchange(new, path):
        with contextlib.suppress(FileNotFoundError):
            os.replace(path, aside)
            os.replace(new, aside)
            os.replace(aside, path)
    with contextlib.suppress(FileNotFoundError):
        os.unlink(new)


def _exchange(first: str, second: str) -> bool:
    """Swap two files at once. False if one is missing, or if the system cannot."""
    swap = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    paths = _AT_FDCWD, os.fsencode(first), _AT_FDCWD, os.fsencode(second)
    return swap is not None and swap(*paths, _RENAME_EXCHANGE) == 0


def sync_folder(folder: str) -> None:
    """Make renames last through a power cut. Some systems cannot; the files are there anyway."""
    with contextlib.suppress(OSError):
        _sync(folder, os.O_RDONLY)


def _check_name(path: str | os.PathLike[str]) -> None:
    if os.path.isdir(path) or shown(os.fspath(path)).endswith(os.sep):
        raise OutputError(f"Cannot write {path}: it names a folder. Give a file name.")


def _temporary(path: str) -> str:
    return companion(path, f"{os.urandom(6).hex()}.tmp")


@contextlib.contextmanager
def _lock_on(path: str) -> Iterator[bool]:
    """Gives whether the file is there and its lock was won, which then lasts for the block."""
    if sys.platform == "win32":  # There an open file can be neither removed nor renamed.
        yield True
        return
    with contextlib.ExitStack() as stack:
        won = False
        with contextlib.suppress(FileNotFoundError):
            stack.callback(os.close, descriptor := os.open(path, os.O_RDWR))
            won = try_lock(descriptor) and is_at(descriptor, path)
        yield won


@contextlib.contextmanager
def _replacing(path: str) -> Iterator[BinaryIO]:
    won = False
    while not won:  # A sweep may take the file in the moment before it is locked.
        temporary = _temporary(path)
        try:
            with contextlib.ExitStack() as lock:
                with _closing(open(temporary, "xb")) as file:
                    if not (won := lock.enter_context(_lock_on(temporary))):
                        continue
                    with contextlib.suppress(OSError):
                        os.chmod(temporary, stat.S_IMODE(os.stat(path).st_mode))
                    yield file
                    if not file.closed:
                        file.flush()
                        os.fsync(file.fileno())
                    else:
                        _sync(temporary, os.O_RDWR)
                os.replace(temporary, path)
        except BaseException:
            with contextlib.suppress(OSError):
                os.unlink(temporary)
            raise
    sync_folder(os.path.dirname(path))


@contextlib.contextmanager
def _closing(file: BinaryIO) -> Iterator[BinaryIO]:
    """Close the file, without letting a failed last flush hide an earlier error."""
    try:
        yield file
    except BaseException:
        with contextlib.suppress(OSError):
            file.close()
        raise
    file.close()


def _sync(path: str, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
