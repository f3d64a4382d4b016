"""streamsc inspect"""

import io
import shutil
from typing import Annotated, Any

from typer import Argument, Option

from streamsc.errors import one_line
from streamsc_cli import console

# The latest events that are listed; --json has all that the checkpoint remembers.
LISTED_EVENTS = 15
# Narrower than this the table would cut numbers, and wider lines of prose are hard to read.
LEAST_WIDTH, MOST_WIDTH = 80, 120


def run(
    model: Annotated[str, Argument(metavar="MODEL", help="A saved Model or a checkpoint.")],
    *,
    as_json: Annotated[bool, Option("--json", help="Give every fact, as JSON.")] = False,
) -> None:
    """Describe the clusters of a saved Model, and what happened to a checkpoint's stream."""
    from streamsc.report.facts import describe
    from streamsc.report.subject import Subject

    facts = describe(Subject.load(model))
    if as_json:
        console.show_json(facts)
    else:
        console.show(*_lines(facts))


def _lines(facts: dict[str, Any]) -> list[str]:
    from rich.console import Console
    from rich.table import Column, Table

    from streamsc.report import wording

    text, model, stream = io.StringIO(), facts["model"], facts["stream"]
    width = min(max(shutil.get_terminal_size((100, 0)).columns, LEAST_WIDTH), MOST_WIDTH)
    page = Console(file=text, width=width, color_system=None, markup=False, emoji=False)
    notes = Table.grid(Column(no_wrap=True), Column(overflow="fold"), padding=(0, 2))
    for warning in model["warnings"] if model else ():
        notes.add_row("Warning", one_line(warning))
    for topic, words in facts["summary"]["topics"].items():
        notes.add_row(topic, one_line(words))
    page.print(one_line(facts["summary"]["headline"]), "", notes, sep="\n")
    if model:
        first, *numbers, names = wording.COLUMNS
        columns = [Column(first, overflow="fold")]
        columns += [Column(title, justify="right", no_wrap=True) for title in numbers]
        clusters = Table(*columns, Column(names, overflow="fold"), box=None, pad_edge=False)
        for cluster in model["clusters"]:
            clusters.add_row(*map(one_line, wording.table_row(cluster)))
        page.print("", clusters, "", wording.legend(model), sep="\n")
    if stream and stream["events"]:
        row = Column("When", no_wrap=True)
        events = Table(row, Column("Latest events", overflow="fold"), box=None, pad_edge=False)
        for event in stream["events"][-LISTED_EVENTS:]:
            events.add_row(
                wording.when(event["time"] or event["row"]), one_line(wording.happening(event))
            )
        page.print("", events)
    return [line.rstrip() for line in text.getvalue().rstrip().split("\n")]
