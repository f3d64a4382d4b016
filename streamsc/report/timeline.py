"""The figure of a stream: events, residuals and cluster shares along its rows."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

from streamsc.arrays import Floats
from streamsc.report import drawing

# Each kind of event has a lane, with a marker and a colour.
_LANES = {
    "drift": ("D", drawing.ALARM),
    "reclustered": ("o", drawing.MUTED),
    "born": ("^", "#1f8a54"),
    "revived": ("^", drawing.ACCENT),
    "retired": ("v", drawing.INK),
    "replaced": ("s", "#7b4fa3"),
    "growing": ("^", "#b7791f"),
    "shrinking": ("v", drawing.MUTED),
    "named": ("*", drawing.ACCENT),
    "doubt": ("P", "#b7791f"),
    "failed": ("X", "#b7791f"),
}
# With more events of a kind than this, markers become ticks, and lose their ids and rules.
FEW_EVENTS = 25
# Events closer than this share of the stream share a label, which names a few clusters at most.
CROWDED, NAMED = 0.06, 3
# Clusters that can be told apart as stacked bands; more get a stripe each.
BANDS = 20
# The share from which a band has room for its id.
TAGGED = 0.045


def timeline_figure(stream: dict[str, Any]) -> str:
    """A data URI, for a stream that has at least one window."""
    windows, events = stream["windows"], stream["events"]
    edges = np.array([*(window["start"] for window in windows), windows[-1]["stop"]], float)
    lanes = {kind: found for kind in _LANES if (found := [e for e in events if e["kind"] == kind])}
    end = max(stream["n_seen"], edges[-1])
    ids = sorted({int(cluster) for window in windows for cluster in window["shares"]})
    table = np.array([[window["shares"].get(str(i), 0) for window in windows] for i in ids])
    heights = [0.27 * max(len(lanes), 1), 1.1, 0.9, 2.6 if len(ids) <= BANDS else 4]
    with drawing.canvas(10.6, sum(heights) + 1.5) as figure:
        marks, scores, outliers, shares = figure.subplots(4, sharex=True, height_ratios=heights)
        _events(marks, lanes, end)
        if events and stream["n_events"] > len(events):
            marks.axvspan(0, events[0]["row"], color=drawing.FAINT, linewidth=0)
            marks.set_title("Events (those in the grey stretch are no longer remembered)")
        _curve(scores, edges, [window["score"] for window in windows], 1.15)
        scores.axhline(1, color=drawing.MUTED, linestyle="--", linewidth=0.8)
        scores.set_title("Mean residual, where 1 is the outlier limit")
        _curve(outliers, edges, [window["outlier_share"] for window in windows], 0.05)
        outliers.yaxis.set_major_formatter(PercentFormatter(1, 0))
        outliers.set_title("Outliers")
        if len(drifts := lanes.get("drift", [])) <= FEW_EVENTS:
            for event in drifts:
                for axes in (scores, outliers, shares):
                    axes.axvline(event["row"], color=drawing.ALARM, linewidth=0.8, linestyle=":")
        (_bands if len(ids) <= BANDS else _stripes)(shares, edges, ids, table)
        shares.set(xlim=(0, end), xlabel="rows seen")
        shares.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        return drawing.figure_uri(figure)


def _events(axes: Axes, lanes: dict[str, list[dict[str, Any]]], end: float) -> None:
    for lane, (kind, events) in enumerate(lanes.items()):
        (marker, colour), few = _LANES[kind], len(events) <= FEW_EVENTS
        rows = [event["row"] for event in events]
        style = {"ms": 5} if few else {"ms": 10, "mew": 0.6, "alpha": 0.6}
        axes.axhline(lane, color=drawing.FAINT, linewidth=0.6)
        axes.plot(
            rows, [lane] * len(rows), marker if few else "|", c=colour, clip_on=False, **style
        )
        groups: list[list[dict[str, Any]]] = []
        for event in events if few else []:
            if not groups or event["row"] - groups[-1][-1]["row"] > CROWDED * end:
                groups.append([])
            groups[-1].append(event)
        for group in groups:
            ids = [str(event["cluster"]) for event in group if event["cluster"] is not None]
            text = ", ".join(ids) if len(ids) <= NAMED else f"{len(ids)} clusters"
            place = (group[-1]["row"], lane)
            axes.annotate(text, place, (5, 0), textcoords="offset points", size=9, va="center")
    axes.set_yticks(range(len(lanes)), list(lanes))
    axes.set(ylim=(max(len(lanes), 1) - 0.5, -0.5), title="Events" if lanes else "No events")
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def _curve(axes: Axes, edges: Floats, values: list[float], least_top: float) -> None:
    axes.stairs(values, edges, fill=True, color=drawing.ACCENT, alpha=0.15)
    axes.stairs(values, edges, baseline=None, color=drawing.ACCENT, linewidth=1.2)
    axes.set_ylim(0, max(1.08 * max(values), least_top))


def _bands(axes: Axes, edges: Floats, ids: list[int], shares: Floats) -> None:
    middles = (edges[:-1] + edges[1:]) / 2
    for cluster, band, top in zip(ids, shares, shares.cumsum(axis=0), strict=True):
        colour = drawing.colour(cluster)
        axes.stairs(top, edges, baseline=top - band, fill=True, color=colour, alpha=0.85, lw=0)
        if len(roomy := np.flatnonzero(band >= max(TAGGED, band.max() / 2))):
            i = roomy[len(roomy) // 2]
            drawing.tag(axes, middles[i], top[i] - band[i] / 2, cluster, 8)
    axes.set(ylim=(0, 1), title="Share of each cluster")
    axes.yaxis.set_major_formatter(PercentFormatter(1, 0))


def _stripes(axes: Axes, edges: Floats, ids: list[int], shares: Floats) -> None:
    top = float(np.quantile(shares[shares > 0], 0.99))
    places, norm = np.arange(len(ids) + 1) - 0.5, PowerNorm(0.6, 0, top)
    axes.pcolormesh(edges, places, np.ma.masked_equal(shares, 0), cmap="Blues", norm=norm)
    ticks = range(0, len(ids), -(-len(ids) // BANDS))
    axes.set_yticks(ticks, [str(ids[i]) for i in ticks], size=9)
    axes.set_ylabel("cluster")
    axes.set_title(f"Share of each cluster, from white (none) to dark blue ({top:.1%} or more)")
