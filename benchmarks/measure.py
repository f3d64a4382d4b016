"""Scores, timing, tables and plots for every benchmark."""

import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from benchmarks import RESULTS
from tests.synthetic import accuracy

__all__ = [
    "accuracy",
    "best_time",
    "in_turns",
    "nmi",
    "save_plot",
    "strict_accuracy",
    "table",
    "timed",
]

# Sharp enough to read, and with a palette of this many colours a plot takes about 20 kB.
PLOT_DPI, PLOT_COLOURS = 100, 64


def strict_accuracy(truth, found) -> float:
    """Per cent right under the best one-to-one matching, where cluster -1 is always wrong."""
    placed = found >= 0
    return float(100 * accuracy(truth[placed], found[placed]) * placed.mean()) if any(placed) else 0


def nmi(truth, found) -> float:
    """Mutual information over the larger of the two entropies, as in the paper; from 0 to 1."""
    from sklearn.metrics import normalized_mutual_info_score

    return normalized_mutual_info_score(truth, found, average_method="max")


def timed(fn: Callable[[], Any]) -> tuple[Any, float]:
    """The result of one call and its wall time in seconds."""
    start = time.perf_counter()
    return fn(), time.perf_counter() - start


def best_time(fn: Callable[[], object], repeats: int = 3) -> float:
    """The least wall time of several calls, in seconds, which leaves out compiling."""
    return min(timed(fn)[1] for _ in range(repeats))


def in_turns(ours, peer, rounds: int) -> list[tuple[Any, Any]]:
    """Each side's last result and median seconds. Given a seed, a side returns both."""
    runs = []
    for seed in range(rounds):
        for side in (ours, peer):
            time.sleep(0.3)  # BLAS's threads spin for a while after their work.
            runs.append(side(seed))
    sides = runs[::2], runs[1::2]
    return [(side[-1][0], np.median([run[1] for run in side], axis=0)) for side in sides]


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table. Format numbers before they come here."""
    lines = [header, ["---"] * len(header), *rows]
    if ragged := [line for line in lines if len(line) != len(header)]:
        raise ValueError(f"the row {ragged[0]} does not have the header's {len(header)} cells")
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def save_plot(figure, name: str, caption: str = "") -> str:
    """Write a `matplotlib.figure.Figure` beside the pages, and return the Markdown to show it."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    figure.set_dpi(PLOT_DPI)
    pixels, size = FigureCanvasAgg(figure).print_to_buffer()
    image = Image.frombytes("RGBA", size, pixels).convert("RGB")
    RESULTS.mkdir(parents=True, exist_ok=True)
    small = image.quantize(PLOT_COLOURS, method=Image.Quantize.MAXCOVERAGE)
    small.save(RESULTS / f"{name}.png", optimize=True)
    return f"![{caption or name}]({name}.png)"
