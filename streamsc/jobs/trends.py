"""Writing the trends of a checkpoint."""

from streamsc.errors import InputError
from streamsc.io.sinks.opener import open_sink
from streamsc.jobs.outputs import check_outputs
from streamsc.labelling.trend_table import trend_table
from streamsc.storage import labeller, learner
from streamsc.storage.archive import read_archive


def write_trends(path: str, period: str | None, output: str, format: str | None) -> None:
    check_outputs(None, {"--output": None if output == "-" else output}, [path])
    with read_archive(path) as tree:
        if "engine" not in tree:
            raise InputError(
                f"{path} holds a Model, which has no history. Give the --checkpoint of "
                "`streamsc stream`, or a saved clusterer."
            )
        model = labeller.from_tree(tree) if tree["model"] else None
        periods, _ = learner.periods_from_tree(tree)
    table = trend_table(periods, model, period)
    with open_sink(output, format) as sink:
        sink.write(table.to_batches()[0])
