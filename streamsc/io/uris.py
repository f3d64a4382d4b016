"""Telling a URI from a path, and showing one without its secrets."""

import os
import re
import urllib.parse
from typing import Any

# Two letters at least, since "C:" starts a path on Windows.
_SCHEME = re.compile(r"[A-Za-z][\w+.-]+://")

# Azure has the name of a container where others have that of a user.
_AZURE_CONTAINER = re.compile(r"(?:abfs|wasb)s?://([a-z0-9$-]+)(?::.*)?@")
# How S3, Google's store and Azure say so.
_DENIED = re.compile(r"AWS Error ACCESS_DENIED|PERMISSION_DENIED|Authorization(Permission|Failure)")


def is_uri(location: str | os.PathLike[str]) -> bool:
    return bool(_SCHEME.match(os.fspath(location)))


def local_path(location: str) -> str:
    """The path that a file:// URI stands for. Anything else stays as it is."""
    if not location.startswith("file://"):
        return location
    return urllib.parse.unquote(location.removeprefix("file://").removeprefix("localhost"))


def shown(location: str) -> str:
    """The location without user, password and query, even if it is too broken to be parsed."""
    if not is_uri(local_path(location)):
        return location
    container = _AZURE_CONTAINER.match(location)
    place = f"://{container[1]}@" if container else "://"
    return re.sub(r"(?s)://.*@", place, location).partition("?")[0]


def file_system(uri: str) -> tuple[Any, str]:
    """Pyarrow's file system for a URI, and the path on it. Raises an OSError without secrets."""
    import pyarrow as pa
    from pyarrow import fs

    try:
        filesystem, path = fs.FileSystem.from_uri(uri)
    except (OSError, ValueError, ImportError, pa.ArrowException) as error:
        reason = str(error).replace(uri, shown(uri))
        # The parser quotes the pieces that it stumbles on, which may be those of a password.
        if shown(uri) != uri and "parse" in reason.lower():
            reason = "it cannot be parsed. Percent-encode special characters in a password."
        raise OSError(reason) from None
    return filesystem, str(path).rstrip("/")


def is_denied(error: OSError) -> bool:
    """Whether a store refused for lack of rights. Pyarrow tells that only in its message."""
    return isinstance(error, PermissionError) or bool(_DENIED.search(str(error)))


def info_unless_denied(filesystem: Any, path: str) -> Any:
    """Pyarrow's FileInfo of a path, or None if there are no rights to ask.

    S3 also says so of a missing object, to one who may list only a prefix of the bucket.
    """
    try:
        return filesystem.get_file_info(path)
    except OSError as error:
        if is_denied(error):
            return None
        raise


def is_topic(location: str) -> bool:
    return location.startswith("kafka://")


def is_remote_file(location: str) -> bool:
    return is_uri(location) and not is_topic(location)
