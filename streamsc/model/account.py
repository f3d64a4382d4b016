"""A model's own account of what was chosen, in a few lines."""

import itertools

from streamsc.model.fitted import Fitted
from streamsc.preprocess.columns import LOG_LINES

# Candidates named after the winner.
_RIVALS = 3


def account(fitted: Fitted) -> list[str]:
    record, (p, m) = fitted.record, fitted.sample.shape
    k = len(fitted.clusters.ids)
    count = f"{k} cluster{'s' * (k != 1)}"
    if close := record.get("close"):
        count += f" (estimated, a close call: it could be {' or '.join(map(str, close))})"
    elif record["counts"]:
        others = ", ".join(str(count) for count, _ in record["counts"] if count != k)
        count += f" (estimated; next best: {others})" if others else " (estimated)"
    if named := len(fitted.steering.names):
        count += f", {named} named"
    chosen = [record, *record["combined"]]
    solvers = ", combined with ".join(f"{t['solver']} on the {t['view']} view" for t in chosen)
    solvers = "none" if fitted.has_templates else solvers
    solvers += f"; cut by {record['cut']}" if "cut" in record else ""
    lines = [
        f"{count}, from a sample of {p:,} rows, projected to {m} dimensions",
        f"Solver: {solvers}",
    ]
    if (scale := record.get("scale", "as given")) != "as given":
        lines.insert(1, f"Columns: {scale if scale == 'standardised' else f'prepared as {scale}'}")
    if (encoder := fitted.encoder) and not encoder.weights.all():
        names = list(itertools.compress(encoder.records.fields.names, encoder.weights == 0))
        why = "beside the lines" if scale == LOG_LINES else "as unrelated to the other columns"
        lines.insert(len(lines) - 1, f"No weight, {why}: {', '.join(names)}")
    if encoder and (sentences := encoder.sentences):
        lines.insert(1, f"Text: embedded by {sentences.name}")
    if record["tried"]:
        ranked = sorted(record["tried"], key=lambda trial: -trial["score"])[: _RIVALS + 1]
        scores = ", ".join(
            f"{t['solver']} {t['view']} {t['score'] / (ranked[0]['score'] or 1):.2f}"
            for t in ranked
        )
        lines.append(f"Scores of {len(record['tried'])} candidates: {scores}")
    agreement = fitted.clusters.agreement
    rows = "sample lines" if fitted.has_templates else "held-out rows"
    lines.append(f"Coder: {record['coder']}; {agreement:.1%} of {rows} keep their cluster")
    return lines
