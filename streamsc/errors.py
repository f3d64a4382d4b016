"""The errors and the warning that users can meet."""


class StreamscError(Exception):
    """Base of every error that a call, an input or a plugin can cause."""


class SettingError(StreamscError, ValueError):
    """A setting is impossible, by itself or for this data."""


class InputError(StreamscError, ValueError):
    """An input or a stored file cannot be read as what it should be."""


class OutputError(StreamscError):
    """An output cannot be written."""


class SolverError(StreamscError):
    """A solver plugin failed or broke its contract."""


class StreamscWarning(UserWarning):
    """The work went on, but its result deserves a second look."""
