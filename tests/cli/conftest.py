import contextlib
import io
import subprocess
import sys
import types

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamsc
from streamsc_cli.app import invoke
from synthetic import draw, random_bases


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Run a command line in this process, in an empty folder, and check its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, stdin=b"", status=0):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        found = invoke([str(argument) for argument in arguments])
        out, err = capfd.readouterr()
        assert found == status, err
        return types.SimpleNamespace(out=out, err=err)

    return run


@pytest.fixture
def spawn(tmp_path):
    """Start the command as a real process with three pipes. It ends with the test at the latest."""
    with contextlib.ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", "streamsc_cli", *map(str, arguments)]
            pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
            child = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, **pipes))
            stack.callback(child.kill)
            return child

        yield start


@pytest.fixture(scope="session")
def data(tmp_path_factory):
    """3,000 rows near three subspaces, with a fourth from row 1,500, and a Model of all four."""
    folder, rng = tmp_path_factory.mktemp("data"), np.random.default_rng(0)
    labels = rng.integers(np.repeat([3, 4], 1500))
    rows = draw(random_bases(4, 12, 2, rng), labels, rng)
    columns = {f"x{i}": column for i, column in enumerate(rows.T)}
    table = pa.table({"id": np.arange(len(rows)), "label": labels} | columns)
    pq.write_table(table, folder / "rows.parquet")
    streamsc.fit(table, 4, sample_size=200).save(folder / "model.ssc")
    lines = [table.column_names, *(row.values() for row in table.to_pylist())]
    return types.SimpleNamespace(
        table=table,
        rows=rows,
        labels=labels,
        path=folder / "rows.parquet",
        model=folder / "model.ssc",
        lines=[",".join(map(str, line)).encode() + b"\n" for line in lines],
    )


@pytest.fixture(scope="session")
def quick():
    """Settings for a stream of `data` whose fits take a moment."""
    counts = ["-k", 3, "--max-clusters", 6, "--sample-size", 300]
    return [*counts, "--solver", "trr", "--center", "no", "--coder", "subspace"]


@pytest.fixture(scope="session")
def contents():
    """The bytes of every file below a folder, hidden ones included."""
    return lambda top: {
        str(path.relative_to(top)): path.read_bytes() for path in top.rglob("*") if path.is_file()
    }
