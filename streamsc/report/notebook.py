"""A model's summary in a notebook."""

import html
from collections.abc import Iterable

from streamsc.io.features.spec import FeatureSpec
from streamsc.model.fitted import Fitted
from streamsc.report import wording
from streamsc.report.facts import model_facts
from streamsc.words import counted

# The largest clusters that are listed, so that the summary fits on a screen.
LISTED = 12


def summary_html(fitted: Fitted, features: FeatureSpec) -> str:
    model = model_facts(fitted, features)
    summary = wording.summary(model, None)
    notes = [*(("Warning", text) for text in model["warnings"]), *summary["topics"].items()]
    largest = sorted(model["clusters"], key=lambda cluster: -cluster["size"])[:LISTED]
    rest = model["n_clusters"] - len(largest)
    parts = [
        f"<p><strong>streamsc.Model: {_text(summary['headline'])}</strong></p>",
        *(f"<div><b>{topic}.</b> {_text(text)}</div>" for topic, text in notes),
        f"<table><thead>{_row('th', wording.COLUMNS)}</thead><tbody>",
        *(_row("td", wording.table_row(cluster)) for cluster in largest),
        "</tbody></table>",
        f"<p>… and {counted(rest, 'smaller cluster')}.</p>" if rest else "",
    ]
    # The classes keep MathJax from reading a name between dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _row(tag: str, cells: Iterable[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{_text(cell)}</{tag}>' for cell in cells)}</tr>"


def _text(value: str) -> str:
    # JupyterLab ignores those classes, but finds no formula across the edge of an element.
    return html.escape(wording.printable(value)).replace("$", "<span>$</span>")
