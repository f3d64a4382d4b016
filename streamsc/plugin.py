"""What a solver's author may import, beside the names in `streamsc`. See docs/plugins.md."""

from collections.abc import Callable

from streamsc import jit, threads
from streamsc.arrays import Bools, Floats, Ints, Matrix
from streamsc.errors import SettingError
from streamsc.graph import neighbours

__all__ = [
    "Bools",
    "Floats",
    "Ints",
    "Matrix",
    "SettingError",
    "for_blocks",
    "kernel",
    "nearest_directions",
    "whitened",
]


def kernel(function: jit.Function, *, exact: bool = False) -> jit.Function:
    """Compile a function with Numba: serial, without the GIL, and cached on disk if possible.

    `for_blocks` spreads it over the cores. The cache does not notice a change in another file, so
    keep a kernel in one file with the kernels that it calls.

    Parameters
    ----------
    function
        A function over numbers and plain arrays.
    exact
        Whether to forbid the compiler to regroup arithmetic.

    Returns
    -------
    callable
        The same function, which is compiled at its first call.

    Examples
    --------
    >>> from streamsc.plugin import kernel
    >>> @kernel
    ... def shrunk(value, by):
    ...     return max(value - by, 0.0) + min(value + by, 0.0)
    >>> shrunk(-3.0, 1.0)
    -2.0
    """
    return jit.untyped_kernel(function, exact=exact)


def for_blocks(
    work: Callable[[int, int], object], n: int, block: int, n_threads: int | None = None
) -> None:
    """Call `work(start, stop)` on consecutive blocks of `range(n)`, on threads, and wait for all.

    The blocks do not depend on the number of threads, so neither do results.

    Parameters
    ----------
    work
        It gains from threads only while it releases the GIL, as NumPy and a `kernel` do.
    n, block
        The number of items, and how many make a block.
    n_threads
        Threads to use. None is what the running fit allows, or else all cores.

    Examples
    --------
    >>> from streamsc.plugin import for_blocks
    >>> blocks = []
    >>> for_blocks(lambda start, stop: blocks.append((start, stop)), 5, 2)
    >>> sorted(blocks)
    [(0, 2), (2, 4), (4, 5)]
    """
    threads.for_blocks(work, n, block, n_threads)


def nearest_directions(rows: Floats, count: int, first: int = 0) -> tuple[Ints, Floats]:
    """Find for each row the others of the largest absolute cosine, without p × p memory.

    Parameters
    ----------
    rows
        p rows of unit length.
    count
        The neighbours of each row, at most p − 1.
    first
        The first row to find neighbours for. All rows may be neighbours.

    Returns
    -------
    positions, cosines
        Two arrays of (p − first, count), the nearest first. The cosines keep their signs.

    Examples
    --------
    >>> import numpy as np
    >>> from streamsc.plugin import nearest_directions
    >>> positions, cosines = nearest_directions(np.array([[1, 0], [0.6, 0.8], [-1, 0]]), 1)
    >>> positions[0].tolist(), cosines[0].tolist()
    ([2], [-1.0])
    """
    return neighbours.nearest_directions(rows, count, first)


def whitened(rows: Floats, ridge: float = 0.1) -> Floats:
    """Even out the strengths of the sample's directions, so that weak ones count too.

    Parameters
    ----------
    rows
        X, of p rows.
    ridge
        λ, in units of the mean eigenvalue of XᵀX. The smaller it is, the more even the result.

    Returns
    -------
    numpy.ndarray
        p rows of unit length, at the angles of X (XᵀX + λI)⁻¹ Xᵀ.

    Examples
    --------
    >>> import numpy as np
    >>> from streamsc.plugin import whitened
    >>> a, b = whitened(np.array([[1.0, 0.1], [1.0, -0.1]]), ridge=1e-6)
    >>> round(float(a @ b), 2)
    0.0
    """
    return neighbours.whitened(rows, ridge)
