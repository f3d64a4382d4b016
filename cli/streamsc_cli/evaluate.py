"""streamsc evaluate"""

from typing import Annotated

from typer import Argument, Option

from streamsc.words import counted
from streamsc_cli import console, flags


def run(
    inputs: Annotated[
        list[str], Argument(metavar="OUT", help="The output of cluster, stream or assign.")
    ],
    *,
    truth: Annotated[str, Option(metavar="COLUMN", help="The column of true classes.")],
    cluster: Annotated[str, Option(metavar="COLUMN", help="The column of clusters.")] = "cluster",
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    reading: flags.Reading,
) -> None:
    """Score clusters against true classes: accuracy, NMI and ARI.

    Rows without a true class are left out. Cluster -1 counts as wrong in the accuracy, and as one
    more cluster in NMI and ARI. NMI is divided by the larger of the two entropies.
    """
    from streamsc.jobs import evaluation

    source = reading.open(inputs)
    with console.progress("Counting", source.n_rows) as advance:
        pairs = evaluation.count_pairs(source, truth, cluster, advance)
    found = evaluation.scores(pairs)
    if as_json:
        console.show_json(found._asdict())
        return
    console.show(
        f"Accuracy  {found.accuracy:7.2%}",
        f"NMI       {found.nmi:7.2%}",
        f"ARI       {found.ari:7.2%}",
    )
    console.say(f"Rows: {found.rows:,}. Classes: {found.classes:,}. Clusters: {found.clusters:,}.")
    if found.unassigned:
        console.say(f"Counted as wrong: {counted(found.unassigned, 'row')} of cluster -1.")
    if found.without_truth:
        console.say(f"Left out: {counted(found.without_truth, 'row')} with no true class.")
