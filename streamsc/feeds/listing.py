"""Seeing cheaply what has come into a folder and what has left, and whether a file is finished."""

import contextlib
import errno
import os
import signal
import stat
import sys
import time
from collections.abc import Collection, Iterable

from streamsc.errors import InputError
from streamsc.io.sources.options import ARCHIVES, EXTENSIONS, extensions

# How downloads and copies are named until they are complete.
_UNFINISHED = (
    *(".tmp", ".temp", ".part", ".partial", ".crdownload", ".filepart"),
    *("~", "._COPYING_", ".copying"),
)
# Notes and checksums, which lie beside data.
_NO_DATA = (".md", ".rst", ".crc", ".md5", ".sha1", ".sha256")
# What a failing disk or a lack of resources causes, and no file does.
_DISK_FAULTS = {
    *(errno.EIO, errno.ESTALE, errno.ENOTCONN, errno.ETIMEDOUT, errno.ENOSPC),
    *(errno.EMFILE, errno.ENFILE, errno.ENOMEM),
}
# A folder's time may be this coarse, so one that has changed so lately is listed again.
_COARSE_NS = 2 * 10**9


def is_offered(name: str) -> bool:
    hidden = name.startswith((".", "_", "README", "LICENSE", "lost+found"))
    return not hidden and not name.endswith(_UNFINISHED + _NO_DATA)


def side_files(names: Collection[str], folder: Iterable[str]) -> set[str]:
    """The files of matrices among `names`, if they lie beside tables, as centres or weights do."""
    matrices = {name for name in names if extensions(name)[0] in ARCHIVES}
    kinds = (extensions(name)[0] for name in folder)
    return (
        matrices
        if matrices and any(k in EXTENSIONS and k not in ARCHIVES for k in kinds)
        else set()
    )


def status_of(path: str) -> os.stat_result | None:
    """None if there is nothing at the path, or only a pipe or a device."""
    try:
        status = os.stat(path)
    except (FileNotFoundError, NotADirectoryError):
        return None
    return status if stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode) else None


def is_disk_fault(error: BaseException | None) -> bool:
    """Whether this error, or one that led to it, is no fault of the file that was being read."""
    while error is not None and getattr(error, "errno", None) not in _DISK_FAULTS:
        error = error.__cause__ or error.__context__
    return error is not None


def check_disk(error: OSError, path: str) -> None:
    """Stop the job if the disk has failed, so that a later run can still read the file."""
    if is_disk_fault(error):
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error


class Listing:
    """The files below a folder, by relative path. Only folders that have changed are listed.

    An inner folder that cannot be listed counts as a file, which then cannot be read.
    """

    def __init__(self, root: str) -> None:
        self._root = root
        #: For each folder: its time when it was listed, its files, and its folders.
        self._known: dict[str, tuple[int | None, set[str], set[str]]] = {}
        self._denied: set[str] = set()

    def changes(self) -> tuple[list[str], list[str]]:
        """The files that have come, and those that have gone, since the last call."""
        come, gone, waiting, seen, visited = [], [], [""], set(), set()
        denied = set()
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
                if not folder or is_disk_fault(error):
                    raise InputError(f"Cannot list {path}: {error.strerror}.") from error
                if not isinstance(error, FileNotFoundError | NotADirectoryError):
                    denied.add(folder)
                continue
            visited.add((status.st_dev, status.st_ino))
            seen.add(folder)
            waiting += [os.path.join(folder, name) for name in folders]
        for folder in self._known.keys() - seen:
            gone += [os.path.join(folder, name) for name in self._known.pop(folder)[1]]
        come += denied - self._denied
        gone += self._denied - denied
        self._denied = denied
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
