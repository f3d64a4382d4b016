"""streamsc edit"""

from typing import Annotated

from typer import Argument, Option

from streamsc.errors import SettingError
from streamsc_cli import console


def run(
    model: Annotated[str, Argument(metavar="MODEL", help="A saved Model or a checkpoint.")],
    *,
    output: Annotated[
        str | None,
        Option("-o", "--output", metavar="FILE", help="The edited file. Default: MODEL."),
    ] = None,
    recut: Annotated[int | None, Option(metavar="K", help="Cut the tree at this count.")] = None,
    merge: Annotated[
        list[str] | None, Option(metavar="A,B", help="Join clusters. The first id lives on.")
    ] = None,
    split: Annotated[
        list[str] | None, Option(metavar="A[=N]", help="Cut a cluster in two, or in N.")
    ] = None,
    rename: Annotated[
        list[str] | None, Option(metavar="A=NAME", help="Name a cluster; A= takes its name away.")
    ] = None,
    wait: Annotated[
        float, Option(metavar="SECONDS", min=0, help="How long to wait for a running job.")
    ] = 60,
) -> None:
    """Recut, merge, split and rename clusters, in that order, also while their job is running.

    A cluster is an id or a name.
    """
    from streamsc.jobs.editing import Edits, edit

    if recut is None and not (merge or split or rename):
        raise SettingError("There is nothing to do. Give --recut, --merge, --split or --rename.")
    wanted = Edits(
        recut,
        [[cluster.strip() for cluster in text.split(",")] for text in merge or ()],
        [_split(text) for text in split or ()],
        [_name(text) for text in rename or ()],
    )
    with console.compile_notice():
        outcome = edit(model, output or model, wanted, wait)
    if outcome.model is None:
        console.say(
            f"The job on {model} has not answered yet. It has the edit, and will apply or refuse "
            "it once; its messages will say which."
        )
    else:
        done = f"The job on {model} has the edit now." if outcome.live else ""
        console.say(outcome.model.describe()[1], done or f"Saved it to {output or model}")


def _split(text: str) -> tuple[str, int]:
    cluster, equals, count = text.partition("=")
    if equals and not count.strip().isdecimal():
        raise SettingError(f"--split {text!r} needs a count after the sign. Write it as 4=3.")
    return cluster.strip(), int(count or 2)


def _name(text: str) -> tuple[str, str | None]:
    cluster, equals, name = text.partition("=")
    if not equals:
        raise SettingError(f"--rename {text!r} has no name. Write it as 4=refunds.")
    return cluster.strip(), name.strip() or None
