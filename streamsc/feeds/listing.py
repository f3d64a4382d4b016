"""Seeing cheaply what has come into a folder and what has left, and whether a file is finished."""

import contextlib
import os
import signal
import sys
import time

from streamsc.errors import InputError

# How downloads and copies are named until they are complete.
_UNFINISHED = (".tmp", ".temp", ".part", ".partial", ".crdownload", ".filepart", "~", "._COPYING_")
# A folder's time may be this coarse, so one that has changed so lately is listed again.
_COARSE_NS = 2 * 10**9


def is_offered(name: str) -> bool:
    return not name.startswith((".", "_", "README")) and not name.endswith(_UNFINISHED)


class Listing:
    """The files below a folder, by relative path. Only folders that have changed are listed."""

    def __init__(self, root: str) -> None:
        self._root = root
        #: For each folder: its time when it was listed, its files, and its folders.
        self._known: dict[str, tuple[int | None, set[str], set[str]]] = {}

    def changes(self) -> tuple[list[str], list[str]]:
        """The files that have come, and those that have gone, since the last call."""
        come, gone, waiting, seen, visited = [], [], [""], set(), set()
        while waiting:
            path = os.path.join(self._root, folder := waiting.pop())
            stamp, files, folders = self._known.get(folder, (None, set(), set()))
            try:
                status = os.stat(path)
                if (status.st_dev, status.st_ino) in visited:  # A link that leads back.
                    continue
                if status.st_mtime_ns != stamp:
                    settled = time.time_ns() - status.st_mtime_ns > _COARSE_NS
                    names = set(os.listdir(path))
                    new = set(filter(is_offered, names - files - folders))
                    inner = {name for name in new if os.path.isdir(os.path.join(path, name))}
                    come += [os.path.join(folder, name) for name in new - inner]
                    gone += [os.path.join(folder, name) for name in files - names]
                    files, folders = files & names | new - inner, folders & names | inner
                    self._known[folder] = status.st_mtime_ns if settled else None, files, folders
            except OSError as error:
                if folder and isinstance(error, FileNotFoundError | NotADirectoryError):
                    continue
                raise InputError(f"Cannot list {path}: {error.strerror}.") from None
            visited.add((status.st_dev, status.st_ino))
            seen.add(folder)
            waiting += [os.path.join(folder, name) for name in folders]
        for folder in self._known.keys() - seen:
            gone += [os.path.join(folder, name) for name in self._known.pop(folder)[1]]
        return come, gone


def is_being_written(path: str) -> bool:
    """Whether a process of this machine has the file open for writing. Only Linux can tell."""
    if sys.platform != "linux":
        return False
    import fcntl

    with contextlib.suppress(OSError), open(path, "rb") as file:
        # A writer that comes during the lease sends a signal, which must be a harmless one.
        fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
        try:
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        except BlockingIOError:
            # Network file systems refuse in the same way when they just grant no leases.
            return _grants_leases(os.fstat(file.fileno()).st_dev)
    return False


def _grants_leases(device: int) -> bool:
    number = f"{os.major(device)}:{os.minor(device)}"
    with open("/proc/self/mountinfo", encoding="utf-8", errors="replace") as mounts:
        kinds = [line.partition(" - ")[2] for line in mounts if line.split()[2] == number]
    return not any(kind.startswith(("nfs", "cifs", "smb")) for kind in kinds)
