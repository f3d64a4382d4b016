"""The report: one HTML file that needs no network."""

import base64
import hashlib
import importlib.resources
import importlib.util
import os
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
from streamsc.words import counted, number

_EXTRA = ("matplotlib", "jinja2")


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
    content = facts | {"name": name, "timeline": None}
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
    atlas, texts = Atlas(fitted), Texts(show, fitted.encoder)
    dots = Dots(atlas, texts, shape)

    def watch(stretch: Stretch) -> None:
        texts.watch(stretch)
        dots.watch(stretch)

    if source is None:
        dots.of_sample(fitted)
    else:
        seen = survey(model, source, TYPICAL_ROWS, WORST_ROWS, watch)
    terms, shown = texts.terms(), []
    for index, own in enumerate(facts["model"]["clusters"]):
        found = seen.clusters[own["id"]] if seen else None
        card = cards.card(fitted, index, own, found, texts, shape)
        rows = found.size if found else own["size"]
        total = seen.n_rows if seen else len(fitted.labels)
        words = terms.get(own["id"]) or own["terms"]
        shown.append(card | {"terms": words, "rows": rows, "part": rows / total})
    return {
        "survey": seen,
        "show": texts.title,
        "strings": fitted.encoder is not None,
        "shape": shape,
        "figures": overview_figures(fitted, atlas),
        "map": dots.drawn(fitted, shown),
        "tree": branches(fitted),
        "cards": shown,
    }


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
        "counted": counted,
        "happening": wording.happening,
        "percent": wording.percent,
        "text": wording.printable,
        "number": "{:,}".format,
        "value": lambda cell: (
            wording.printable(cell, 40) if isinstance(cell, str) else number(cell)
        ),
        "zip": zip,
    }
    environment.globals |= {"bars_to_limit": cards.BARS_TO_LIMIT, "fair_kept": FAIR_KEPT}
    # The page may run this one script, and nothing that a name or a cell could bring in.
    templates = importlib.resources.files("streamsc.report") / "templates"
    script = (templates / "report.js").read_text("utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return environment.get_template("report.html").render(content, script=script, digest=digest)
