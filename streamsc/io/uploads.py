"""Putting finished local files at a URI, whole or not at all."""

import contextlib
import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from streamsc.errors import warn
from streamsc.io.uris import file_system, info_unless_denied, is_denied, shown

# Stores without real folders, on which an object is uploaded under its final name.
_OBJECT_STORES = ("s3", "gcs", "abfs")
# Those on which a failed upload leaves the place as it was.
_ATOMIC_STORES = ("s3", "gcs")
# The mark of a finished folder, as Hadoop and Spark know it.
SUCCESS = "_SUCCESS"


def check_reachable(uri: str, *, folder: bool) -> None:
    """Raise an OSError now if the store is not there, or if the place is not free for this.

    No rights are needed outside the place itself.
    """
    from pyarrow import fs

    store, path = file_system(uri)
    if store.type_name in _OBJECT_STORES:
        bucket, _, key = path.partition("/")
        if (info := info_unless_denied(store, bucket)) and info.type == fs.FileType.NotFound:
            raise OSError(f"there is no bucket {bucket!r}")
        if not key and not folder:
            raise OSError("it names a bucket; give a file name")
    info = info_unless_denied(store, path)
    if info and info.type == (fs.FileType.File if folder else fs.FileType.Directory):
        raise OSError(f"it names a {'file' if folder else 'folder'}")
    if info and not folder:
        return
    try:  # Unlike the questions above, a listing tells a wrong key from a lack of rights.
        entries = store.get_file_info(fs.FileSelector(path, allow_not_found=True))
    except OSError as error:
        if folder or not is_denied(error):
            raise
        warn(f"There are no rights to look at {shown(uri)}, so writing it may fail at the end.")
        return
    if any(not entry.base_name.startswith((".", "_")) for entry in entries):
        raise OSError("it holds files already, and old rows would mix with new ones")


def upload(local: str, uri: str) -> None:
    """Raises an OSError unless the store has confirmed the whole file."""
    _put(local, *file_system(uri))


def upload_folder(local: str, uri: str) -> None:
    """The parts, and then the mark. After a failure, those that have arrived are removed again."""
    from pyarrow import fs

    store, path = file_system(uri)
    if store.type_name not in _OBJECT_STORES:
        store.create_dir(path)
    check_reachable(uri, folder=True)  # Again, since another job may have been faster.
    entries = store.get_file_info(fs.FileSelector(path, allow_not_found=True))
    if any(entry.base_name == SUCCESS for entry in entries):
        store.delete_file(f"{path}/{SUCCESS}")
    with open(os.path.join(local, SUCCESS), "wb"):
        pass
    begun = []
    try:
        for name in sorted(os.listdir(local), key=lambda name: (name == SUCCESS, name)):
            begun.append(name)
            _put(os.path.join(local, name), store, f"{path}/{name}")
    except BaseException:
        for name in reversed(begun):
            with contextlib.suppress(OSError):
                store.delete_file(f"{path}/{name}")
        raise


def _put(local: str, store: Any, path: str) -> None:
    # Pyarrow cannot abandon an upload: a stream that is dropped halfway is stored as it is. So
    # the work is done on a thread, which no signal interrupts, and is waited for in any case.
    with ThreadPoolExecutor(1) as thread:
        thread.submit(_send, local, store, path).result()


def _send(local: str, store: Any, path: str) -> None:
    import pyarrow as pa

    folder, _, name = path.rpartition("/")
    hidden = f"{folder}/.{name}.{os.urandom(6).hex()}.tmp"
    first = path if store.type_name in _OBJECT_STORES else hidden
    with pa.memory_map(local) as file:
        try:
            # Not `copy_files`, which drops the error of closing, where most failures show.
            with store.open_output_stream(first, compression=None) as stream:
                stream.write(file.read_buffer())
            if first != path:
                store.move(first, path)
        except OSError:
            if store.type_name not in _ATOMIC_STORES:
                with contextlib.suppress(OSError):
                    store.delete_file(first)
            raise
