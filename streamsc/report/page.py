"""The report: one HTML file that needs no network and runs no script."""

import importlib.util
import os
from typing import Any

from streamsc.errors import SettingError, StreamscError
from streamsc.io.atomic import atomic_write
from streamsc.io.sources.opener import Source
from streamsc.labelling.labeller import Labeller
from streamsc.report import cards, wording
from streamsc.report.examples import survey
from streamsc.report.facts import FAIR_KEPT, describe
from streamsc.report.subject import Subject
from streamsc.storage.archive import Path
from streamsc.words import counted

_EXTRA = ("matplotlib", "jinja2")


def write_report(
    model_path: Path,
    output: Path,
    source: Source | None = None,
    *,
    show: str | None = None,
    image_shape: str | None = None,
    by_column: bool = False,
) -> dict[str, Any]:
    """Write the report of a model or a checkpoint, whole or not at all, and return its facts."""
    _check_call(source, show, image_shape, by_column)
    subject = Subject.load(model_path)
    if subject.model is None and source is not None:
        raise SettingError(
            f"The checkpoint {model_path} was saved before its first model, so it cannot assign "
            f"{source.name}. Leave the input out."
        )
    facts = describe(subject)
    content = facts | {"name": os.path.basename(model_path), "show": show, "timeline": None}
    if subject.model is not None:
        content |= _model_part(subject.model, facts, source, show, image_shape, by_column)
    if subject.stream is not None and subject.stream["windows"]:
        from streamsc.report.timeline import timeline_figure

        content["timeline"] = timeline_figure(subject.stream)
    with atomic_write(output) as file:
        file.write(_render(content).encode())
    return facts


def _check_call(
    source: Source | None, show: str | None, image_shape: str | None, by_column: bool
) -> None:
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
    source: Source | None,
    show: str | None,
    image_shape: str | None,
    by_column: bool,
) -> dict[str, Any]:
    from streamsc.report.overview import overview_figures
    from streamsc.report.pictures import ImageShape

    fitted, features, clusters = model.fitted, model.features, facts["model"]["clusters"]
    shape = seen = None
    if image_shape is not None:
        shape = ImageShape.parse(image_shape, by_column, features.width)
    if source is not None:
        kept: dict[int, list[int] | slice] = {
            cluster["id"]: slice(None) if shape else [f["position"] for f in cluster["features"]]
            for cluster in clusters
        }
        seen = survey(fitted, features, source, show, kept)
    return {
        "survey": seen,
        "shape": shape,
        "figures": overview_figures(fitted),
        "cards": [
            cards.card(
                fitted, index, cluster, seen.clusters[cluster["id"]] if seen else None, shape
            )
            for index, cluster in enumerate(clusters)
        ],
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
    }
    environment.globals |= {"bars_to_limit": cards.BARS_TO_LIMIT, "fair_kept": FAIR_KEPT}
    return environment.get_template("report.html").render(content)
