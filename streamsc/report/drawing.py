"""What all figures share: colours, style, and the way into the page."""

import base64
import colorsys
import contextlib
import io
from collections.abc import Iterator
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

INK, MUTED, FAINT, ACCENT, ALARM = "#1d2733", "#5d6b7a", "#d9dfe6", "#2f6fb3", "#c8442f"
# In place of matplotlib's version and address, so that equal models give equal reports.
PNG_METADATA = {"Software": "streamsc"}
# Pixels per inch, for lines that stay sharp on a dense screen.
_DPI = 170
# Steps of the golden ratio keep the hues of any run of ids far apart.
_HUE_STEP = 0.618034
_LIGHTNESS = (0.46, 0.54, 0.38)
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
    hue = (0.58 + cluster * _HUE_STEP) % 1
    return to_hex(colorsys.hls_to_rgb(hue, _LIGHTNESS[cluster % len(_LIGHTNESS)], 0.62))


@contextlib.contextmanager
def canvas(width: float, height: float) -> Iterator[Figure]:
    """A figure of this many inches, whatever the user's own matplotlib settings are."""
    with matplotlib.style.context(_STYLE, after_reset=True):
        yield Figure((width, height), _DPI, layout="constrained")


def tag(axes: Axes, x: float, y: float, cluster: int, size: float, rise: float = 0) -> None:
    """Write a cluster's id, `rise` points above a place, so that it can be read on any colour."""
    halo = [withStroke(linewidth=2.2, foreground="white")]
    text = axes.annotate(str(cluster), (x, y), (0, rise), textcoords="offset points")
    text.set(size=size, weight="bold", ha="center", va="center", path_effects=halo, in_layout=False)


def figure_uri(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", metadata=PNG_METADATA)
    return png_uri(buffer)


def png_uri(buffer: io.BytesIO) -> str:
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
