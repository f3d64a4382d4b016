"""Refuse what a header announces, if there would be no room for it."""

import contextlib
import functools
import os

from streamsc import limits
from streamsc.errors import InputError

# The limits of a container, in the two versions of cgroups.
_CGROUP_FILES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# Taken where the system does not tell.
_USUAL_MEMORY = 16 << 30


def check_fits(n_bytes: float, what: str, remedy: str) -> None:
    """Raise an InputError if `what` must be held at once, and is too large for that."""
    if n_bytes > (most := limits.MAX_MEMORY_SHARE * machine_memory()):
        raise InputError(
            f"{what} would take {n_bytes / 2**30:,.1f} GiB at once, above the limit of "
            f"{most / 2**30:,.1f} GiB ({limits.MAX_MEMORY_SHARE:.0%} of the memory here). {remedy}"
        )


@functools.cache
def machine_memory() -> int:
    """The bytes that the machine, the container and the process's limits allow."""
    found = []
    with contextlib.suppress(AttributeError, ImportError, OSError, ValueError):
        import resource

        found.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        found.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for path in _CGROUP_FILES:
        with contextlib.suppress(OSError, ValueError), open(path, "rb") as file:
            found.append(int(file.read()))
    return min((size for size in found if size > 0), default=_USUAL_MEMORY)
