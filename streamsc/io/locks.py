"""Advisory locks that keep a second writer out. The system frees them however a process ends.

Windows and some network file systems have none, and there every lock is granted.
"""

import contextlib
import hashlib
import os
import sys
import time
from collections.abc import Iterator

from streamsc.errors import OutputError

# Characters of a file's name kept in the names of its companions, which must fit in 255 bytes.
_NAME_CHARS = 48


def try_lock(descriptor: int) -> bool:
    """Lock an open file or folder until it is closed. False if someone else has it."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return not isinstance(error, BlockingIOError)
    return True


def is_at(descriptor: int, path: str) -> bool:
    """Whether an open file is still the one at a path."""
    try:
        return os.path.samestat(os.fstat(descriptor), os.stat(path))
    except FileNotFoundError:
        return False


def companion(path: str, ending: str) -> str:
    """The path of a hidden file beside this one, which no other name shares."""
    folder, name = os.path.split(os.path.realpath(path))
    if len(name) > _NAME_CHARS:
        name = name[:_NAME_CHARS] + hashlib.sha256(os.fsencode(name)).hexdigest()[:12]
    return os.path.join(folder, f".{name}.{ending}")


@contextlib.contextmanager
def sole_writer(path: str, ending: str = "lock", *, waits: bool = False) -> Iterator[None]:
    """Claim a file that is replaced at each save, and so cannot carry the lock itself."""
    lock = companion(path, ending)
    while True:
        with open(lock, "ab") as file:
            while not try_lock(file.fileno()):
                if not waits:
                    raise _in_use(path)
                time.sleep(0.02)
            if not is_at(file.fileno(), lock):  # Its last holder has just removed it.
                continue
            try:
                yield
            finally:
                with contextlib.suppress(OSError):
                    os.unlink(lock)
            return


def is_claimed(path: str) -> bool:
    """Whether the file has a `sole_writer` now."""
    with contextlib.suppress(OSError), open(companion(path, "lock"), "rb") as file:
        return not try_lock(file.fileno())
    return False


def check_unclaimed(path: str) -> None:
    """Refuse to write a file that has a `sole_writer`, who would overwrite it."""
    if is_claimed(path):
        raise _in_use(path)


def _in_use(path: str) -> OutputError:
    return OutputError(
        f"Cannot write {path}: another run is using it as its checkpoint. Stop that run first."
    )
