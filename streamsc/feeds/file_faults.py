"""Reading a file so that whatever is wrong with it names the file, and can be set aside."""

from collections.abc import Iterable, Iterator

import pyarrow as pa

from streamsc.errors import InputError, OutputError, SettingError, StreamscError
from streamsc.feeds.contract import BadRecordError, Reject
from streamsc.feeds.listing import is_disk_fault


def blaming(path: str, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """The batches of a file. Any error that the file itself causes is a `BadRecordError`."""
    try:
        yield from batches
    except (OutputError, Warning):  # There is no room for a copy, or warnings are errors.
        raise
    except Exception as error:  # Parsers raise all kinds on bytes that they did not expect.
        words = str(error) if isinstance(error, StreamscError) else repr(error)[:200]
        words = words if path in words else f"{path}: {words}"
        if is_disk_fault(error):
            raise InputError(words) from error
        raise bad_record(words, error) from error


def bad_record(words: str, cause: Exception) -> BadRecordError:
    """An error with these words, which is a `SettingError` too if its cause is one."""
    return _BadSettingError(words) if isinstance(cause, SettingError) else BadRecordError(words)


def rest_of(path: str, row: int, error: Exception) -> Reject:
    """The entry for all that a file holds from this row on."""
    return Reject(f"{path}, from row {row} on", str(error), "")


class _BadSettingError(BadRecordError, SettingError):
    """A setting does not suit some input. Either may be the odd one."""
