"""What a solver's author may import, beside the names in `streamsc`. See docs/plugins.md."""

from streamsc.arrays import Bools, Floats, Ints, Matrix
from streamsc.errors import SettingError
from streamsc.graph.neighbours import nearest_directions, whitened
from streamsc.jit import kernel
from streamsc.threads import for_blocks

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
