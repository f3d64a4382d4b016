"""The report: one HTML file that needs no network."""

import base64
import hashlib
import importlib.resources
import importlib.util
import os
import shlex
from typing import Any

from streamsc.errors import SettingError, StreamscError
from streamsc.io.atomic import atomic_write
from streamsc.io.sinks.outlet import check_not_input
from streamsc.labelling.labeller import Labeller
from streamsc.report import cards, wording
from streamsc.report.branches import branches
from streamsc.report.dots import Dots
from streamsc.report.examples import Stretch, survey
from streamsc.report.facts import FAIR_KEPT, TYPICAL_ROWS, WORST_ROWS, describe
from streamsc.report.graph import Atlas
from streamsc.report.subject import Subject
from streamsc.report.texts import Texts
from streamsc.storage.archive import Path
from streamsc.words import counted, number, percent

_EXTRA = ("matplotlib", "jinja2")
_SCRIPTS = ("tables.js", "map.js", "search.js")
# The pairs of clusters that are offered for a merge.
_PAIRS = 3


def write_report(
    model: Subject | Path,
    output: Path,
    source: Any = None,
    *,
    show: str | None = None,
    image_shape: str | None = None,
    by_column: bool = False,
) -> dict[str, Any]:
    """Write the report of a model or a checkpoint, whole or not at all, and return its facts."""
    _check_call(source, show, image_shape, by_column)
    subject = model if isinstance(model, Subject) else Subject.load(model)
    if subject.model is None and source is not None:
        raise SettingError(
            "The stream ends before its first model, so it cannot assign rows. Leave the input out."
        )
    if isinstance(source, str | os.PathLike):
        check_not_input(os.fspath(output), [os.fspath(source)])
    facts = describe(subject)
    name = "" if isinstance(model, Subject) else os.path.basename(model)
    content = facts | {"name": name, "timeline": None, "merging": _merging(model, subject)}
    if subject.model is not None:
        content |= _model_part(subject.model, facts, source, show, image_shape, by_column)
    if subject.stream is not None and subject.stream["windows"]:
        from streamsc.report.timeline import timeline_figure

        content["timeline"] = timeline_figure(subject.stream)
    with atomic_write(output) as file:
        file.write(_render(content).encode())
    return facts


def _check_call(source: Any, show: str | None, image_shape: str | None, by_column: bool) -> None:
    if missing := [name for name in _EXTRA if importlib.util.find_spec(name) is None]:
        raise StreamscError(
            f"The report needs {' and '.join(missing)}. Install streamsc with its `report` extra, "
            f"or run: pip install {' '.join(missing)}. `streamsc inspect` works without."
        )
    if show is not None and source is None:
        raise SettingError(
            f"--show {show!r} needs the rows, which a model does not keep. Name the input file "
            "after the model."
        )
    if by_column and image_shape is None:
        raise SettingError("--by-column says how pixels are stored. Give --image-shape with it.")


def _model_part(
    model: Labeller,
    facts: dict[str, Any],
    source: Any,
    show: str | None,
    image_shape: str | None,
    by_column: bool,
) -> dict[str, Any]:
    from streamsc.report.overview import overview_figures
    from streamsc.report.pictures import ImageShape

    fitted, shape, seen = model.fitted, None, None
    if image_shape is not None:
        shape = ImageShape.parse(image_shape, by_column, model.features.width)
    caption = "" if fitted.captions is None else model.features.caption
    atlas, texts = Atlas(fitted), Texts(show, fitted.encoder, caption)
    dots = Dots(atlas, texts, shape)

    def watch(stretch: Stretch) -> None:
        texts.watch(stretch)
        dots.watch(stretch)

    if source is None:
        dots.of_sample(fitted)
    else:
        seen = survey(model, source, TYPICAL_ROWS, WORST_ROWS, watch)
    terms, shown, stream = texts.terms(), [], facts["stream"]
    for index, cluster in enumerate(facts["model"]["clusters"]):
        found = seen.clusters[cluster["id"]] if seen else None
        card = cards.card(fitted, index, cluster, found, texts, shape)
        rows, part = cluster["size"], cluster["share"]
        if seen and found:
            rows, part = found.size, found.size / seen.n_rows
        elif stream:
            rows = stream["rows"].get(str(cluster["id"]), 0)
            part = rows / max(stream["n_seen"], 1)
        if words := terms.get(cluster["id"]):
            card |= {"terms": words} | (
                {} if fitted.encoder else {"description": ", ".join(words[:5])}
            )
        shown.append(
            card | {"rows": rows, "part": part, "unit": "row" if seen or stream else "sample row"}
        )
    is_log = facts["model"]["separation"]["verdict"] == wording.TEMPLATES
    return {
        "is_log": is_log,
        "survey": seen,
        "show": texts.title,
        "strings": fitted.encoder is not None,
        "shape": shape,
        "figures": None if is_log else overview_figures(fitted, atlas),
        "map": dots.drawn(fitted, shown),
        "tree": branches(fitted),
        "cards": shown,
        "pairs": _closest_pairs(shown),
    }


def _closest_pairs(cards: list[dict[str, Any]]) -> list[tuple[int, int, float]]:
    """The ids of the clusters that are confused most, the larger first, and their confusion."""
    sizes = {card["id"]: card["rows"] for card in cards}
    pairs = {
        tuple(sorted((card["id"], near["cluster"]), key=lambda c: (-sizes[c], c))): near
        for card in cards
        if (near := card["nearest"])
    }
    order = sorted(pairs, key=lambda pair: (-pairs[pair]["confusion"], pairs[pair]["angle"]))
    return [(a, b, pairs[a, b]["confusion"]) for a, b in order[:_PAIRS]]


def _merging(model: Subject | Path, subject: Subject) -> tuple[str, str]:
    """What goes before and after two ids, to merge them."""
    if isinstance(model, Subject):
        return "clusterer.merge(" if subject.stream else "model = model.merge(", ")"
    return f"streamsc edit {shlex.quote(os.path.basename(model))} --merge ", ""


def _render(content: dict[str, Any]) -> str:
    import jinja2

    from streamsc.report.drawing import colour

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("streamsc.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "colour": colour,
        "changed": wording.changed,
        "counted": counted,
        "happening": wording.happening,
        "percent": percent,
        "text": wording.printable,
        "number": "{:,}".format,
        "value": lambda cell: (
            wording.printable(cell, 40) if isinstance(cell, str) else number(cell)
        ),
        "when": wording.when,
        "zip": zip,
    }
    environment.globals |= {"bars_to_limit": cards.BARS_TO_LIMIT, "fair_kept": FAIR_KEPT}
    environment.globals["listed"] = wording.LISTED
    # The page may run this one script, and nothing that a name or a cell could bring in.
    templates = importlib.resources.files("streamsc.report") / "templates"
    script = "".join((templates / name).read_text("utf-8") for name in _SCRIPTS)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return environment.get_template("report.html").render(content, script=script, digest=digest)
