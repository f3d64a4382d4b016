"""Call a function in a new process, for libraries that can crash on their input."""

import contextlib
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import Any, TypeVar

Result = TypeVar("Result")

# Not `multiprocessing`, which runs the caller's main script again and is barred to its own workers.
_PROGRAM = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer);"
    f"from {__name__} import _serve; _serve()"
)


def call_apart(function: Callable[..., Result], *arguments: Any) -> Result:
    """The function's result or exception. If its process dies, that is a ValueError."""
    request = pickle.dumps(sys.path) + pickle.dumps((function, arguments))
    done = subprocess.run(
        [sys.executable, "-P", "-c", _PROGRAM], input=request, capture_output=True
    )
    if done.returncode:
        raise ValueError(f"the process that read it ended with status {done.returncode}")
    outcome: Result | Exception = pickle.loads(done.stdout)
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def limit_growth(most_bytes: int) -> None:
    """On Linux, have this process raise MemoryError before it grows by more than this."""
    with contextlib.suppress(ImportError, OSError, ValueError):
        import resource

        with open("/proc/self/statm", "rb") as file:
            size = int(file.read().split()[0]) * resource.getpagesize() + most_bytes
        resource.setrlimit(resource.RLIMIT_AS, (size, size))


def _serve() -> None:
    function, arguments = pickle.load(sys.stdin.buffer)
    try:
        outcome = function(*arguments)
    except Exception as error:
        outcome = error
    pickle.dump(outcome, sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)
