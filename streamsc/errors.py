"""The errors and the warning that users can meet."""

import re
import sys
import warnings

# A URI's user and password, and its query, which may hold a token.
_CREDENTIALS = re.compile(r"(\w\w:/{1,2})[^\s/:@]*:\S*@")
_QUERY = re.compile(r"(\w\w://[^\s?]*)\?\S*=[^\s'\"]*")

# Control characters, other line breaks, bidirectional marks, and halves of surrogate pairs.
_STEERING = re.compile(
    "[\x00-\x1f\x7f-\x9f\u2028\u2029\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069\ud800-\udfff]"
)


def one_line(text: str) -> str:
    """The text with all that could break its line, reorder it or steer a terminal spelled out.

    Names and values come from the data, so every line that is shown or logged goes through this.
    """
    return _STEERING.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def without_secrets(text: str) -> str:
    return _QUERY.sub(r"\1", _CREDENTIALS.sub(r"\1", text))


class StreamscError(Exception):
    """Base of every error that a call, an input or a plugin can cause.

    Its message is one line, and never shows the password or the query of a URI.
    """

    def __init__(self, message: object = "", *details: object) -> None:
        if isinstance(message, str):
            message = one_line(without_secrets(message))
        super().__init__(message, *details)


class SettingError(StreamscError, ValueError):
    """A setting is impossible, by itself or for this data."""


class TooFewRowsError(SettingError):
    """A setting needs more rows than there are so far."""


class InputError(StreamscError, ValueError):
    """An input or a stored file cannot be read as what it should be."""


class OutputError(StreamscError):
    """An output cannot be written."""


class SolverError(StreamscError):
    """A solver plugin failed or broke its contract."""


class StreamscWarning(UserWarning):
    """The work went on, but its result deserves a second look."""


def warn(message: str) -> None:
    """Give a `StreamscWarning` that points at the caller's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "streamsc":
        frame, level = frame.f_back, level + 1
    warnings.warn(one_line(message), StreamscWarning, stacklevel=level)
