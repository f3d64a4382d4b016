"""What the user reads. Text is never markup, and only `show` writes to standard output.

Each argument of `say` and `show` stays one line, whatever the names in it hold.
"""

import contextlib
import json
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from streamsc.errors import StreamscWarning, one_line, without_secrets
from streamsc.jobs.control import Advance
from streamsc.words import counted

# Seconds between lines of progress where there is no terminal.
LINE_SECONDS = 30.0
# Different warnings that are remembered, so as not to be shown again.
_REMEMBERED = 1000


def say(*lines: str) -> None:
    """Write lines to standard error. A command goes on even if nobody is listening."""
    if lines and sys.stderr is not None:
        with contextlib.suppress(OSError):
            sys.stderr.write(_printable(tuple(map(without_secrets, lines))))
            sys.stderr.flush()


def show_json(value: object, **options: Any) -> None:
    """Write a command's result as JSON, which spells out all that is not ASCII."""
    show(*json.dumps(value, indent=2, **options).splitlines())


def show(*lines: str) -> None:
    """Write a command's result to standard output."""
    from streamsc.jobs.files import write_standard_output

    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    write_standard_output(_printable(lines).encode(encoding, "backslashreplace"))


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each different warning once, as a line without a file name or code."""
    shown: set[str] = set()

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        if (text := str(message)) not in shown:
            if len(shown) >= _REMEMBERED:
                shown.clear()
            shown.add(text)
            say(f"Warning: {text}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", StreamscWarning)
        warnings.showwarning = show_warning
        yield


@contextlib.contextmanager
def compile_notice() -> Iterator[None]:
    """Explain the wait, once, if Numba has to compile."""
    from numba.core import event

    told = False

    def on_start(_: object, started: Any) -> None:
        nonlocal told
        if not told:
            told = True
            outlook = (
                "Later runs reuse the result and start sooner."
                if started.data["dispatcher"].stats.cache_path
                else "To keep the result for later runs, set NUMBA_CACHE_DIR to a writable folder."
            )
            say(f"Compiling for this machine. {outlook}")

    methods: dict[str, Callable[..., None]] = {"on_start": on_start, "on_end": lambda *_: None}
    with event.install_listener("numba:compile", type("Notice", (event.Listener,), methods)()):
        yield


@contextlib.contextmanager
def progress(title: str, total: int | None = None, output: str = "") -> Iterator[Advance]:
    """A bar, on a terminal that `output` is not writing rows to. A log gets a line now and then."""
    if not is_terminal(sys.stderr):
        yield _plain_progress(title)
        return
    if output == "-" and is_terminal(sys.stdout):
        yield lambda rows, note="": None
        return
    from rich import progress as bars
    from rich.console import Console
    from rich.table import Column

    with bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(bar_width=12),
        bars.TextColumn("{task.fields[text]}", markup=False, table_column=Column(ratio=1)),
        console=Console(stderr=True, markup=False, highlight=False),
        transient=True,
        redirect_stdout=False,
        expand=True,
    ) as bar:
        identity = bar.add_task(title, total=total, text="")
        task = bar.tasks[0]

        def advance(rows: int, note: str = "") -> None:
            bar.advance(identity, rows)
            rate = task.speed or task.completed / (task.elapsed or 1)
            parts = [counted(int(task.completed), "row"), f"{rate:,.0f}/s", note]
            bar.update(identity, text=one_line(", ".join(filter(None, parts))))

        yield advance


def _plain_progress(title: str) -> Advance:
    done, told, told_at = 0, 0, time.monotonic()

    def advance(rows: int, note: str = "") -> None:
        nonlocal done, told, told_at
        done += rows
        if done > told and (seconds := time.monotonic() - told_at) >= LINE_SECONDS:
            parts = [counted(done, "row"), f"{(done - told) / seconds:,.0f}/s", note]
            say(f"{title}: {', '.join(filter(None, parts))}")
            told, told_at = done, time.monotonic()

    return advance


def is_terminal(stream: Any) -> bool:
    return stream is not None and not stream.closed and bool(stream.isatty())


def _printable(lines: tuple[str, ...]) -> str:
    return "".join(f"{one_line(line)}\n" for line in lines)
