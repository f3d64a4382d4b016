"""The stored file: one zip of a JSON manifest and .npy arrays, read without pickle."""

import contextlib
import json
import math
import os
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamsc import limits
from streamsc.errors import InputError, OutputError, StreamscError
from streamsc.io.atomic import atomic_write
from streamsc.io.convert.keys import refuse_key
from streamsc.io.locks import check_unclaimed
from streamsc.io.uris import file_system, is_uri, local_path, shown
from streamsc.storage.versions import FORMAT_VERSION, check_version, upgraded

_ZIP = b"PK"
_MANIFEST = "manifest.json"
# A manifest holds names and settings, never rows.
_MAX_MANIFEST_BYTES = 256 << 20
# What a damaged zip, manifest or array can raise while it is read and checked.
_DAMAGE = (
    *(ArithmeticError, AttributeError, EOFError, LookupError, OSError, RuntimeError, SyntaxError),
    *(TypeError, ValueError, tokenize.TokenError, zipfile.BadZipFile, zlib.error),
)

#: The stored file in the checkpoint of a Spark query, which is a folder.
STATE = "state.ssc"

Path = str | os.PathLike[str]


def stored_file(path: Path) -> str:
    """The file that a path or a URI stands for."""
    inside = os.path.join(path := local_path(os.fspath(path)), STATE)
    return inside if os.path.isfile(inside) else path


def write_archive(path: Path, content: dict[str, Any], *, claimed: bool = False) -> None:
    """Write nested dictionaries of JSON values and arrays, whole or not at all.

    A running job's checkpoint is refused, unless the caller has `claimed` it as its sole writer.
    """
    if not claimed:
        check_unclaimed(local_path(os.fspath(path)))
    arrays: dict[str, Any] = {}
    manifest = {"format": "streamsc", "version": FORMAT_VERSION, **_split(content, "", arrays)}
    if sum(array.nbytes for array in arrays.values()) > limits.MAX_STORED_BYTES:
        raise OutputError(f"Cannot write {path}: {_too_large()}. Use a smaller sample_size.")
    text = json.dumps(manifest, indent=1, default=refuse_key)
    # Entries carry no date, so that equal models give equal files.
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_MANIFEST), text)
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(name), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.ascontiguousarray(array), allow_pickle=False)


def _split(node: Any, name: str, arrays: dict[str, Any]) -> Any:
    """The tree with its arrays moved to `arrays`.

    As a closure, this would be a cycle that keeps each checkpoint's arrays until a collection.
    """
    if isinstance(node, np.ndarray):
        arrays[f"{name}.npy"] = node
        return {"$array": f"{name}.npy"}
    if isinstance(node, dict):
        return {
            key: _split(child, f"{name}/{key}".lstrip("/"), arrays) for key, child in node.items()
        }
    return node


@contextlib.contextmanager
def read_archive(path: Path) -> Iterator[dict[str, Any]]:
    """Give what `write_archive` wrote. A check that fails in the block also counts as damage."""
    try:
        file, path = _opened(stored_file(path)), shown(os.fspath(path))
    except OSError as error:
        raise InputError(
            f"Cannot open {shown(os.fspath(path))}: {error.strerror or error}."
        ) from None
    try:
        with file:
            if not _ZIP.startswith(file.read(len(_ZIP))) and not zipfile.is_zipfile(file):
                raise InputError(
                    f"{path} is not a streamsc file, or it is damaged. If it holds data, fit a "
                    "Model to it first: streamsc cluster DATA --model MODEL"
                )
            with zipfile.ZipFile(file) as archive:
                content = _read(archive, path)
        yield content
    except StreamscError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{path} is damaged, cut short or not a streamsc file ({type(error).__name__}: "
            f"{error}). Restore it from a copy, or fit the model again."
        ) from error


def _opened(path: str) -> Any:
    if not is_uri(path):
        return open(path, "rb")
    from streamsc.io.sources.remote import Blocks

    store, path = file_system(path)
    if not (info := store.get_file_info(path)).is_file:
        raise OSError("there is no such file")
    return Blocks(store, path, info.size, {})


def _read(archive: zipfile.ZipFile, path: Path) -> dict[str, Any]:
    unpacked = sum(member.file_size for member in archive.infolist())
    if unpacked > limits.MAX_STORED_BYTES or (
        archive.getinfo(_MANIFEST).file_size > _MAX_MANIFEST_BYTES
    ):
        raise InputError(f"Cannot open {path}: {_too_large()}.")
    with archive.open(_MANIFEST) as member:
        manifest = json.loads(member.read(_MAX_MANIFEST_BYTES))
    version = manifest["version"]
    if manifest["format"] != "streamsc" or type(version) is not int or version < 1:
        raise ValueError("its manifest is of another format")
    check_version(version, path)
    unread = {member.filename: member for member in archive.infolist()}

    def join(node: Any) -> Any:
        if not isinstance(node, dict):
            return node
        if "$array" in node:
            return _read_array(archive, unread.pop(node["$array"]))
        return {key: join(value) for key, value in node.items()}

    return upgraded(dict(join(manifest)))


def _read_array(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> Any:
    with archive.open(info) as member:
        if np.lib.format.read_magic(member) != (1, 0):
            raise ValueError(f"{info.filename} has an unknown layout")
        shape, by_column, dtype = np.lib.format.read_array_header_1_0(member)
        size = math.prod(shape) * dtype.itemsize
        # The header is held to the entry's size before anything is allocated for it.
        if by_column or dtype.kind not in "fiub" or size != info.file_size - member.tell():
            raise ValueError(f"{info.filename} does not hold what its header says")
        flat = np.frombuffer(member.read(size), dtype)
    return flat.reshape(shape).astype(dtype.newbyteorder("="))


def _too_large() -> str:
    return f"it unpacks to more than the limit of {limits.MAX_STORED_BYTES >> 30} GiB"
