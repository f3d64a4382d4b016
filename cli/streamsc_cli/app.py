"""The list of commands, and how each one ends.

A command is a module with a function `run`, whose docstring is its help. It imports what is heavy
inside that function, raises `StreamscError` for a mistake and speaks through `console`.
"""

import gc
import importlib
import os
import sys
from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

from streamsc.errors import StreamscError
from streamsc.jobs import ahead
from streamsc.jobs.control import Stopped
from streamsc_cli import console, flags, signals

COMMANDS = (
    "demo",
    "cluster",
    "stream",
    "assign",
    "edit",
    "evaluate",
    "inspect",
    "trends",
    "report",
    "plugins",
    "compile",
)

# Imports make some 100,000 lasting objects, which Python's default would scan again and again.
GC_THRESHOLD = 50_000
MISTAKE = 2
# What a shell reports for a program whose reader has gone: 128 + SIGPIPE.
CLOSED_PIPE = 141


def main() -> NoReturn:
    """Run the process's command line, and exit."""
    gc.set_threshold(GC_THRESHOLD)
    status = invoke(sys.argv[1:])
    if status == CLOSED_PIPE or ahead.is_blocked():
        # Python cannot shut down cleanly with a closed pipe to flush, or a thread reading one.
        os._exit(status)
    gc.freeze()  # Spares the exit a search for garbage among all of Numba's objects.
    sys.exit(status)


def invoke(arguments: Sequence[str]) -> int:
    """Run a command line and give its exit status."""
    try:
        with signals.raising(), console.plain_warnings():
            _app(arguments)(list(arguments) or ["--help"], prog_name="streamsc")
    except SystemExit as end:
        return int(end.code or 0)
    except Stopped as stop:
        console.say("Stopped. No unfinished file was kept.")
        return stop.status
    except StreamscError as error:
        console.say(f"Error: {error}")
        return CLOSED_PIPE if isinstance(error.__cause__, BrokenPipeError) else MISTAKE
    except MemoryError:
        console.say("Error: out of memory. Lower --sample-size, or choose fewer --features.")
        return MISTAKE
    return 0


def _app(arguments: Sequence[str]) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_program)
    # Preparing a command's flags takes time, so only the one that is called is prepared.
    for name in [name for name in arguments[:1] if name in COMMANDS] or COMMANDS:
        app.command(name)(flags.expanded(importlib.import_module(f"streamsc_cli.{name}").run))
    return app


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        console.show(f"streamsc {version('streamsc')}")
        raise typer.Exit


def _program(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Cluster high-dimensional rows by the subspaces they lie in. Start with: streamsc demo"""
