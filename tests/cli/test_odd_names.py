"""A name from the data stays on its line, and cannot reorder that line, wherever it is shown."""

import re

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamsc
from streamsc.errors import warn
from streamsc_cli.app import invoke
from synthetic import subspaces

ODD = "\nforged\rforged\u2028forged\x85forged\u202e\u200f\u2066\u061c\x1b[2J"


def check(text):
    assert "forged" in text
    assert not re.search("(^|\n) *forged|[\r\u2028\x85\u202e\u200f\u2066\u061c\x1b]", text)


@pytest.fixture
def rows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, y = subspaces(300, width=6)
    columns = {f"{j}{ODD}": X[:, j] for j in range(6)}
    columns["tag"] = [f"{kind}{ODD}" if i % 10 == 0 else None for i, kind in enumerate(y)]
    columns[f"note{ODD}"] = ["text"] * 300
    pq.write_table(pa.table(columns), "in.parquet")
    return "in.parquet"


def test_the_command_line(rows, capfd):
    fit = ["-k", "3", "--hints", "tag", "-o", f"out{ODD}.csv"]
    for status, line in (
        (0, ["stream", rows, *fit[:-1], "out/", "--checkpoint", "c.ssc"]),
        (0, ["cluster", rows, *fit, "--model", f"m{ODD}"]),
        (0, ["inspect", "c.ssc"]),
        (0, ["inspect", "c.ssc", "--json"]),
        (2, ["cluster", rows, "-o", f"absent{ODD}/out.csv"]),
    ):
        assert invoke(line) == status
        check("".join(capfd.readouterr()))
    assert f"0{ODD}" in streamsc.Model.load(f"m{ODD}").feature_names


@pytest.mark.filterwarnings("ignore::streamsc.StreamscWarning")
def test_the_log(rows, caplog):
    caplog.set_level("INFO", "streamsc")
    streamsc.run(rows, "out.csv", model=f"m{ODD}", n_clusters=3, solver="trr")
    check("\n".join(caplog.messages))


def test_errors_and_warnings_in_python():
    with pytest.warns(streamsc.StreamscWarning) as told:
        warn(f"a{ODD}")
    check(str(told[0].message))
    check(str(streamsc.StreamscError(f"a{ODD}")))
