"""What all figures share: colours, style, and the way into the page."""

import base64
import contextlib
import functools
import io
import itertools
from collections.abc import Iterator
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

INK, MUTED, FAINT, ACCENT, ALARM = "#1d2733", "#5d6b7a", "#d9dfe6", "#2f6fb3", "#c8442f"
# In place of matplotlib's version and address, so that equal models give equal reports.
PNG_METADATA = {"Software": "streamsc"}
# Pixels per inch, for lines that stay sharp on a dense screen.
_DPI = 170
# The colours before they repeat, and the range of their lightness, for dots on white.
_COLOURS, _LIGHTNESS = 64, (0.45, 0.82)
# From linear RGB to the cones' responses, and from their cube roots to Oklab.
_CONES = [[0.4122, 0.5363, 0.0514], [0.2119, 0.6807, 0.1074], [0.0883, 0.2817, 0.6300]]
_OKLAB = [[0.2105, 0.7936, -0.0041], [1.9780, -2.4286, 0.4506], [0.0259, 0.7828, -0.8087]]
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "text.color": INK,
    "text.parse_math": False,
    "axes.edgecolor": FAINT,
    "axes.labelcolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 9.5,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
}


def colour(cluster: int) -> str:
    """A cluster's colour, which depends only on its id, and so outlasts a reclustering."""
    return _palette()[cluster % _COLOURS]


@functools.cache
def _palette() -> list[str]:
    """Glasbey's method: each colour is the one that looks least like all before it."""
    rgb = np.array([to_rgb(ACCENT), *itertools.product(np.linspace(0.1, 0.92, 12), repeat=3)])
    seen = np.cbrt(rgb**2.2 @ np.transpose(_CONES)) @ np.transpose(_OKLAB)
    lightness, chroma = seen[:, 0], np.hypot(seen[:, 1], seen[:, 2])
    suits = (lightness > _LIGHTNESS[0]) & (lightness < _LIGHTNESS[1]) & (abs(chroma - 0.13) < 0.08)
    chosen, apart = [0], suits * 1.0
    while len(chosen) < _COLOURS:
        apart = np.minimum(apart, np.linalg.norm(seen - seen[chosen[-1]], axis=1))
        chosen.append(int(apart.argmax()))
    return list(map(to_hex, rgb[chosen]))


@contextlib.contextmanager
def canvas(width: float, height: float) -> Iterator[Figure]:
    """A figure of this many inches, whatever the user's own matplotlib settings are."""
    with matplotlib.style.context(_STYLE, after_reset=True):
        yield Figure((width, height), _DPI, layout="constrained")


def tag(axes: Axes, x: float, y: float, cluster: int, size: float) -> None:
    """Write a cluster's id at a place, so that it can be read on any colour."""
    halo = [withStroke(linewidth=2.2, foreground="white")]
    text = axes.annotate(str(cluster), (x, y))
    text.set(size=size, weight="bold", ha="center", va="center", path_effects=halo, in_layout=False)


def figure_uri(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", metadata=PNG_METADATA)
    return png_uri(buffer)


def png_uri(buffer: io.BytesIO) -> str:
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
