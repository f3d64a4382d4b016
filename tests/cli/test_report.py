import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pytest

import streamsc
from streamsc_cli.app import invoke
from synthetic import subspaces


@pytest.fixture(scope="module")
def fitted():
    rows, truth = subspaces(240, width=12)
    names = [f"topic {j}" for j in truth]
    table = pa.table([*rows.T, names], [*(f"c{i}" for i in range(12)), "text"])
    return table, streamsc.fit(table, 3, solver="trr", exclude="text")


@pytest.fixture(autouse=True)
def _files(fitted, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyarrow.csv.write_csv(fitted[0], "rows.csv")
    fitted[1].save("model")
    streamsc.SubspaceClusterer().save("early")


def test_each_card_shows_the_text_of_one_topic(capfd):
    assert invoke(["report", "model", "rows.csv", "--show", "text", "-o", "r.html"]) == 0
    out, err = capfd.readouterr()
    assert out == ""
    assert "3 clusters, well separated. Open r.html" in err
    cards = Path("r.html").read_text().split("<article")[1:]
    topics = [[j for j in range(3) if f"topic {j}" in card] for card in cards]
    assert sorted(topics) == [[0], [1], [2]]


def test_without_show_typical_rows_have_their_values(fitted):
    assert invoke(["report", "model", "rows.csv"]) == 0
    card = Path("report.html").read_text().split("<article")[1]
    row = int(card.split('<td class="quiet">')[1].partition("<")[0])
    column = card.split("<th><bdi>")[1].partition("<")[0]
    assert f"<td>{fitted[0][column][row].as_py():.3g}</td>" in card


def test_a_checkpoint_without_a_model_still_has_a_report():
    assert invoke(["report", "early"]) == 0
    assert "<h1>No clusters yet</h1>" in Path("report.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("model -o model", "would be lost"),
        ("model rows.csv -o ./rows.csv", "would be lost"),
        ("model *.csv -o rows.csv", "would be lost"),
        ("model -o absent/r.html", "folder does not exist"),
        ("model --show text", "Name the input"),
        ("model rows.csv --show txet", "txet"),
        ("model --image-shape big", "like 32x32"),
        ("model --image-shape 4x4", "16 pixels, but the model reads 12"),
        ("model --by-column", "--image-shape"),
        ("early rows.csv", "before its first model"),
        ("rows.csv model", "not a streamsc file"),
    ],
)
def test_a_mistake_is_explained_and_changes_no_file(arguments, message, capfd):
    Path("report.html").write_text("the last report")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert invoke(["report", *arguments.split()]) == 2
    assert message in capfd.readouterr().err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("module", ["matplotlib", "jinja2"])
def test_a_missing_extra_is_named(module, monkeypatch, capfd):
    monkeypatch.setitem(sys.modules, module, None)
    assert invoke(["report", "model"]) == 2
    assert f"needs {module}. Install streamsc with its `report` extra" in capfd.readouterr().err
