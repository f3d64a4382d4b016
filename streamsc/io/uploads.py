"""Putting finished local files at a URI, whole or not at all."""

import contextlib
import os
from typing import Any

from streamsc.io.uris import file_system

# Stores on which an object appears only when its upload is complete.
_OBJECT_STORES = ("s3", "gcs", "abfs")
# The mark of a finished folder, as Hadoop and Spark know it.
SUCCESS = "_SUCCESS"


def check_reachable(uri: str, *, folder: bool) -> None:
    """Raise an OSError now if the store is not there, or if the place is not free for this."""
    from pyarrow import fs

    store, path = file_system(uri)
    if store.type_name in _OBJECT_STORES:
        bucket, _, key = path.partition("/")
        if store.get_file_info(bucket).type == fs.FileType.NotFound:
            raise OSError(f"there is no bucket {bucket!r}")
        if not key and not folder:
            raise OSError("it names a bucket; give a file name")
    kind = store.get_file_info(path).type
    if kind == (fs.FileType.File if folder else fs.FileType.Directory):
        raise OSError(f"it names a {'file' if folder else 'folder'}")
    entries = store.get_file_info(fs.FileSelector(path, allow_not_found=True)) if folder else []
    if any(not entry.base_name.startswith((".", "_")) for entry in entries):
        raise OSError("it holds files already, and old rows would mix with new ones")


def upload(local: str, uri: str) -> None:
    _put(local, *file_system(uri))


def upload_folder(local: str, uri: str) -> None:
    """The parts, and then the mark. After a failure, those that have arrived are removed again."""
    store, path = file_system(uri)
    with open(os.path.join(local, SUCCESS), "wb"):
        pass
    if store.type_name not in _OBJECT_STORES:
        store.create_dir(path)
    names = sorted(os.listdir(local), key=lambda name: (name == SUCCESS, name))
    try:
        for name in names:
            _put(os.path.join(local, name), store, f"{path}/{name}")
    except BaseException:
        for name in names:
            with contextlib.suppress(OSError):
                store.delete_file(f"{path}/{name}")
        raise


def _put(local: str, store: Any, path: str) -> None:
    from pyarrow import fs

    folder, _, name = path.rpartition("/")
    hidden = f"{folder}/.{name}.{os.urandom(6).hex()}.tmp"
    first = path if store.type_name in _OBJECT_STORES else hidden
    # This runs outside Python, so no signal can end it halfway and leave half an object.
    fs.copy_files(local, first, fs.LocalFileSystem(), store, use_threads=False)
    if first != path:
        store.move(first, path)
