"""The flags that commands share, each declared once.

A command takes a whole group by naming its class as the type of a parameter.
"""

import contextlib
import dataclasses
import functools
import inspect
import sys
import typing
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from streamsc.errors import SettingError
from streamsc_cli import console

if TYPE_CHECKING:
    from streamsc.jobs.files import Source
    from streamsc.jobs.outputs import Output

Inputs = Annotated[
    list[str],
    Argument(metavar="IN", help="Files, a folder, a glob, a URI, or - for standard input."),
]
Dask = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Work on this Dask scheduler, or on 'local' processes."),
]
Hints = Annotated[
    str | None,
    Option(
        metavar="COLUMN", help="A column that names the cluster of a few rows, and is else empty."
    ),
]
_WORDS = {"true": True, "yes": True, "false": False, "no": False, "none": None}


def _option(metavar: str, text: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=text, show_default=False)


@dataclasses.dataclass(frozen=True)
class Reading:
    """How to read what a file leaves ambiguous."""

    input_format: Annotated[
        str | None,
        _option("NAME", "parquet, ipc, csv, tsv, jsonl, lines, libsvm, npy, npz, mtx or mat."),
    ] = None
    delimiter: Annotated[str | None, _option("CHAR", "Between the cells of a text input.")] = None
    decimal: Annotated[str | None, _option("CHAR", "The decimal mark of a text input.")] = None
    encoding: Annotated[str | None, _option("NAME", "The encoding of a text input.")] = None
    header: Annotated[
        bool | None, Option("--header/--no-header", help="Whether a text input names its columns.")
    ] = None
    array: Annotated[str | None, _option("NAME", "Which matrix of an .npz or .mat file.")] = None
    transpose: Annotated[
        bool | None,
        Option("--transpose/--no-transpose", help="Whether a matrix's columns are the records."),
    ] = None

    def open(self, inputs: list[str]) -> "Source":
        from streamsc.jobs.files import open_inputs

        return open_inputs(inputs, **self.keywords())

    def keywords(self) -> dict[str, Any]:
        return {name.removeprefix("input_"): value for name, value in vars(self).items()}


@dataclasses.dataclass(frozen=True)
class Writing:
    """Where labelled rows go, and with which columns."""

    output: Annotated[
        str | None,
        _option(
            "OUT", "A file, a folder DIR/ for parts, a topic, or - (stdout).", "-o", "--output"
        ),
    ] = None
    format: Annotated[
        str | None, _option("NAME", "parquet, ipc, csv, tsv or jsonl. Default: OUT's extension.")
    ] = None
    keep: Annotated[
        list[str] | None, _option("COLUMNS", "Input columns to pass on; '' for none. Default: all.")
    ] = None
    prefix: Annotated[str, _option("TEXT", "Put before the names of the result columns.")] = ""
    kafka_config: Annotated[
        str | None, _option("FILE", "Client settings for kafka://, as name=value on each line.")
    ] = None

    def checked(self) -> "Output":
        from streamsc.jobs.outputs import Output

        target = "-" if self.output is None else self.output
        output = Output(target, self.format, _joined(self.keep), self.prefix, self.kafka_config)
        if target == "-" and output.kind in ("parquet", "ipc") and console.is_terminal(sys.stdout):
            raise SettingError(
                f"--format {self.format} is not for a terminal. Name a file with -o."
            )
        return output


@dataclasses.dataclass(frozen=True)
class Running:
    """The settings that also apply to a finished Model. None leaves a setting at its default."""

    on_invalid: Annotated[
        str | None,
        _option("skip|fill|raise", "A row with missing cells gets -1, estimates, or is an error."),
    ] = None
    no_data: Annotated[
        str | None, _option("VALUES", "Numbers that mean a missing cell, such as -9999.")
    ] = None
    outlier_rate: Annotated[
        float | None, _option("SHARE", "Flag this share of ordinary rows. Default: about 0.001.")
    ] = None
    embed: Annotated[
        str | None,
        _option("MODEL", "A sentence encoder for text: a name, a folder, or true for the default."),
    ] = None
    n_threads: Annotated[int | None, _option("N", "Threads to use. Default: all cores.")] = None

    def keywords(self) -> dict[str, Any]:
        """The settings that were given, as Python takes them."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        for name in given.keys() & {"n_components", "center", "refresh"}:
            given[name] = _value(given[name])
        for name in given.keys() & {"features", "exclude"}:
            given[name] = _joined(given[name])
        for name in given.keys() & {"categorical", "text"}:
            columns = _joined(given[name]) or "false"
            given[name] = False if columns.lower() in ("false", "none") else columns
        if given.get("embed", "").lower() == "true":
            given["embed"] = True
        if "no_data" in given:
            given["no_data"] = [_value(part) for part in given["no_data"].split(",")]
        if pairs := given.pop("solver_param", None):
            given["solver_params"] = dict(map(_pair, pairs))
        return given


@dataclasses.dataclass(frozen=True)
class Fitting(Running):
    """The settings of a fit."""

    n_clusters: Annotated[
        int | None,
        _option("K", "The number of clusters. Default: estimated.", "-k", "--n-clusters"),
    ] = None
    features: Annotated[
        list[str] | None, _option("COLUMNS", "Names, patterns or positions, between commas.")
    ] = None
    exclude: Annotated[list[str] | None, _option("COLUMNS", "Columns that are no features.")] = None
    categorical: Annotated[
        list[str] | None, _option("COLUMNS", "More columns to read as categories, or false.")
    ] = None
    text: Annotated[
        list[str] | None, _option("COLUMNS", "The columns to read as text, or false.")
    ] = None
    solver: Annotated[
        str | None, _option("NAME", "auto (default), or a name from `streamsc plugins`.")
    ] = None
    solver_param: Annotated[
        list[str] | None, _option("NAME=VALUE", "A parameter of the solver. May be repeated.")
    ] = None
    coder: Annotated[
        str | None, _option("NAME", "auto (default), subspace, means, crc, crc-plain or src.")
    ] = None
    gamma: Annotated[float | None, _option("X", "The ridge term of the crc coders.")] = None
    sample_size: Annotated[
        int | None, _option("ROWS", "Rows in the sample. Default: follows the cluster count.")
    ] = None
    n_components: Annotated[
        str | None, _option("N", "PCA: a count, a share of the energy, auto (default) or none.")
    ] = None
    center: Annotated[
        str | None, _option("auto|true|false", "Whether to subtract the mean. Default: auto.")
    ] = None
    scale: Annotated[
        bool | None,
        Option(
            "--scale/--no-scale", help="Standardise columns, or leave them. Default: as they need."
        ),
    ] = None
    min_cluster_size: Annotated[int | None, _option("ROWS", "No cluster is smaller.")] = None
    init: Annotated[
        str | None, _option("MODEL", "Start from its clusters, and keep their ids.")
    ] = None
    seed: Annotated[int | None, _option("N", "The same seed gives the same result.")] = None


@dataclasses.dataclass(frozen=True)
class Streaming(Fitting):
    """The settings of a stream."""

    max_clusters: Annotated[
        int | None, _option("N", "Above -k: let clusters come and go, up to this many.")
    ] = None
    refresh: Annotated[
        str | None, _option("WHEN", "Recluster on drift (default), never, or also every N rows.")
    ] = None
    retire_after: Annotated[
        int | None, _option("ROWS", "Retire a cluster that is silent for this long.")
    ] = None
    background: Annotated[
        bool | None, Option("--background", help="Recluster while the old Model answers.")
    ] = None
    time: Annotated[
        str | None, _option("COLUMN", "The column that dates the rows, for events and trends.")
    ] = None
    time_format: Annotated[
        str | None,
        _option("PATTERN", "How it spells them, such as '%d/%m/%Y'. Default: any usual way."),
    ] = None


def expanded(run: Callable[..., None]) -> Callable[..., None]:
    """The command with each group of flags spelled out in its signature, which typer reads."""
    hints = typing.get_type_hints(run, include_extras=True)
    groups: dict[str, Any] = {
        n: hint for n, hint in hints.items() if dataclasses.is_dataclass(hint)
    }
    parameters: list[inspect.Parameter] = []
    for name, declared in inspect.signature(run).parameters.items():
        if name in groups:
            parameters += inspect.signature(groups[name]).parameters.values()
        else:
            parameters.append(declared.replace(annotation=hints[name]))

    @functools.wraps(run)
    def command(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{f.name: given.pop(f.name) for f in dataclasses.fields(group)})
        run(**given)

    named = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in parameters]
    vars(command)["__signature__"] = inspect.Signature(named)
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in named}
    return command


def _joined(selections: list[str] | None) -> str | None:
    return None if selections is None else ",".join(selections)


def _value(text: str) -> Any:
    """A number or a word. `Settings` judges whether it suits."""
    for number in (int, float):
        with contextlib.suppress(ValueError):
            return number(text)
    return _WORDS.get(text.lower(), text.lower())


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise SettingError(f"--solver-param {text!r} has no value. Write it as lam=0.1.")
    return name.strip(), value
