"""The facts in plain words, the same on the page, in the terminal and in a notebook."""

import collections
import datetime
from typing import Any

from streamsc.engine.history import Event
from streamsc.errors import one_line
from streamsc.io.convert.columns import listing
from streamsc.words import counted, moment, percent

#: The verdict on a model of log lines.
TEMPLATES = "templates"
_HEADLINES = {
    TEMPLATES: "{clusters} of log lines",
    "single": "{clusters}",
    "well separated": "{clusters}, well separated",
    "touching": "{clusters} that touch",
    "overlapping": "{clusters} that overlap",
}
_MEANINGS = {
    TEMPLATES: "Lines share a cluster if they are alike once numbers, paths and names are masked.",
    "single": "There is no other cluster to tell it from.",
    "well separated": "The data falls apart into these groups by itself.",
    "touching": "Most rows have a clear home, but nothing singles out this count: some borders "
    "may cut through one continuous group.",
    "overlapping": "Many rows could as well belong elsewhere, so take the borders as arbitrary.",
}
_VIEWS = {
    "linear": "subspaces through the origin",
    "affine": "subspaces with a centre of their own",
    "centred": "subspaces through the mean",
}
_EVENTS = {
    "drift": "drift alarm",
    "reclustered": "reclustering",
    "born": "birth",
    "retired": "retirement",
    "revived": "revival",
    "replaced": "replacement",
    "growing": "rise",
    "shrinking": "fall",
    "named": "naming",
    "doubt": "doubt",
    "failed": "failed fit",
}
COLUMNS = ("Cluster", "Rows", "Share", "Dim", "Kept", "Outliers", "Nearest", "Defined by")
_LEGEND = (
    "Rows are those of the sample, and Share is of all the rows that it stands for. Dim counts the "
    "directions they lie in. Kept is the share that {kept}. Nearest is the cluster that it is "
    "confused with most, or else closest to, and the angle between their rows; 90° is nothing in "
    "common."
)
# The clusters that are listed as new, as growing and as shrinking.
LISTED = 5
# The characters of a name and of a description in a row of the table.
_NAME_CHARS, _DESCRIPTION_CHARS = 40, 160


def printable(value: object, most: int | None = None) -> str:
    """Text from a file, with anything that could steer a display spelled out, and cut short."""
    text = str(value)
    if most is not None and len(text) > most:
        text = text[: most - 1] + "…"
    return one_line(text)


def summary(model: dict[str, Any] | None, stream: dict[str, Any] | None) -> dict[str, Any]:
    """A headline, and a few sentences for each topic."""
    if model is None:
        headline = "No clusters yet"
        topics = {"Model": "This checkpoint was saved before its first model. Feed it more rows."}
    else:
        clusters = counted(model["n_clusters"], "cluster")
        headline = _HEADLINES[model["separation"]["verdict"]].format(clusters=clusters)
        topics = {
            "Separation": _separation(model),
            "Count": _count(model),
            "Method": _method(model),
        }
    if stream is not None:
        changes = {
            kind.capitalize(): "; ".join(map(_change, stream[kind][:LISTED])) + "."
            for kind in ("new", "growing", "shrinking")
            if stream[kind]
        }
        topics = changes | topics | {"Stream": _stream(stream)}
    return {"headline": headline, "topics": topics}


def legend(model: dict[str, Any]) -> str:
    """What `COLUMNS` mean."""
    is_log = model["separation"]["verdict"] == TEMPLATES
    return _LEGEND.format(kept="returns when assigned" if is_log else "returns when held out")


def table_row(cluster: dict[str, Any]) -> list[str]:
    """A cell for each of `COLUMNS`."""
    nearest = cluster["nearest"]
    return [
        title(cluster),
        f"{cluster['size']:,}",
        percent(cluster["share"]),
        str(cluster["dimension"]),
        percent(cluster["kept"]),
        percent(cluster["outlier_share"]),
        f"{nearest['cluster']} at {nearest['angle']:.0f}°" if nearest else "none",
        printable(cluster["description"], _DESCRIPTION_CHARS),
    ]


def title(cluster: dict[str, Any]) -> str:
    return f"{cluster['id']} {printable(cluster['name'] or '', _NAME_CHARS)}".rstrip()


def happening(event: dict[str, Any]) -> str:
    """An event without its row."""
    restored = Event.from_json(event)
    what, why = restored.what, restored.explanation
    return printable(f"{what}: {why}" if why else what)


def when(start: str | int) -> str:
    """A stored time, or a row."""
    if isinstance(start, int):
        return f"row {start:,}"
    return moment(datetime.datetime.fromisoformat(start))


def changed(change: dict[str, Any]) -> str:
    """The figures of a cluster that is new, growing or shrinking."""
    start = when(change["since"] or change["first_seen"] or change["row"])
    text, usual = f"{percent(change['share'])} of rows since {start}", change["usual_share"]
    return text if usual is None else f"{text}, against {percent(usual)} before"


def _change(change: dict[str, Any]) -> str:
    words = printable(change["name"] or change["description"], _DESCRIPTION_CHARS)
    return f"cluster {change['cluster']}{f' ({words})' if words else ''}, {changed(change)}"


def _separation(model: dict[str, Any]) -> str:
    separation = model["separation"]
    text = _MEANINGS[separation["verdict"]]
    if model["n_clusters"] == 1:
        return text
    if separation["verdict"] == TEMPLATES:
        return f"{text} Of the sample's lines, {percent(separation['kept'])} go to their cluster."
    text += f" Held out of the model, {percent(separation['kept'])} of rows return to their cluster"
    if separation["links_inside"] is not None:
        text += f", and {percent(separation['links_inside'])} of the links stay inside a cluster"
    weakest = min(model["clusters"], key=lambda cluster: cluster["kept"])
    if weakest["kept"] < 1:
        text += f". The weakest is cluster {title(weakest)}, which keeps {percent(weakest['kept'])}"
    return text + "."


def _count(model: dict[str, Any]) -> str:
    counts, k = [count for count, _ in model["choices"]["counts"]], model["n_clusters"]
    text = ""
    if k in counts and (close := model["choices"].get("close")):
        others = " or ".join(map(str, close))
        text = f"Estimated from the data, and a close call: it could be {others}. "
    elif k in counts:
        others = ", ".join(str(count) for count in counts if count != k)
        text = f"Estimated from the data{f' (next best: {others})' if others else ''}. "
    rows, features = counted(model["sample_size"], "row"), counted(model["n_features"], "feature")
    return f"{text}The sample has {rows} of {features}."


def _method(model: dict[str, Any]) -> str:
    choices = model["choices"]
    if model["separation"]["verdict"] == TEMPLATES:
        return (
            "The masked lines were joined by average linkage, with no solver. New lines go to the "
            f"coder {choices['coder']}."
        )
    views = _VIEWS.get(choices["view"], choices["view"])
    solver = choices["solver"]
    if choices["tried"]:
        solver += f", picked automatically from {len(choices['tried'])} candidates,"
    coder = choices["coder"]
    if len(choices["coders"]) > 1:
        coder += f", the cheapest good one of {len(choices['coders'])} tried"
    return (
        f"The solver {solver} looked for {views}, in "
        f"{counted(model['projected_dimension'], 'dimension')}. New rows go to the coder {coder}."
    )


def _stream(stream: dict[str, Any]) -> str:
    kinds = collections.Counter(event["kind"] for event in stream["events"])
    tally = ", ".join(counted(kinds[kind], noun) for kind, noun in _EVENTS.items() if kinds[kind])
    text = f"{counted(stream['n_seen'], 'row')} seen"
    if stream["n_events"] > len(stream["events"]):
        text += f". The latest {len(stream['events']):,} of {stream['n_events']:,} events: {tally}."
    else:
        text += f", with {tally or 'no drift'}."
    if stream["windows"]:
        last = stream["windows"][-1]
        text += f" Since row {last['start']:,}, {percent(last['outlier_share'])} were outliers."
    for key, state in (("dead_columns", "no values"), ("stuck_columns", "a stuck value")):
        if stream[key]:
            text += f" Now with {state}: {listing(stream[key])}."
    return text
