import json
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest

import streamsc
from streamsc_cli.app import invoke
from synthetic import draw, subspaces

NAME = "[red]a[/b]:smile:\x1b[2J\n"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("inspect") / "model"
    rows = draw(np.eye(8)[:4].reshape(2, 2, 8), np.arange(200) % 2, np.random.default_rng(0))
    table = pa.table(list(rows.T), [NAME, *"bcdefgh"])
    streamsc.fit(table, 2, solver="trr", center=False).save(path)
    return str(path)


def test_the_terminal_shows_a_row_for_each_cluster_and_names_as_text(saved, capfd):
    assert invoke(["inspect", saved]) == 0
    out = capfd.readouterr().out
    assert out.startswith("2 clusters, well separated\n")
    rows = [line.split()[:4] for line in out.splitlines() if " at 90°" in line]
    assert rows == [["0", "100", "50.0%", "2"], ["1", "100", "50.0%", "2"]]
    assert r"[red]a[/b]:smile:\x1b[2J\n" in out


def test_json_has_exact_names_and_needs_no_extra(saved):
    code = (
        "import sys; sys.modules.update(matplotlib=None, jinja2=None); import streamsc_cli; "
        "import streamsc; streamsc.Model.load(sys.argv[2])._repr_html_(); streamsc_cli.main()"
    )
    command = [sys.executable, "-c", code, "inspect", saved, "--json"]
    facts = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert facts["stream"] is None
    assert NAME in [f["name"] for c in facts["model"]["clusters"] for f in c["features"]]


def test_a_checkpoint_before_and_after_its_first_model(tmp_path, capfd):
    clusterer, path = streamsc.SubspaceClusterer(3, solver="trr"), str(tmp_path / "checkpoint")
    clusterer.learn_one({"a": 1.0, "b": 2.0})
    clusterer.save(path)
    assert invoke(["inspect", path, "--json"]) == 0
    facts = json.loads(capfd.readouterr().out)
    assert (facts["model"], facts["stream"]["n_seen"]) == (None, 1)

    clusterer = streamsc.SubspaceClusterer(3, solver="trr")
    clusterer.learn_many(subspaces(600)[0])
    clusterer.save(path)
    assert invoke(["inspect", path]) == 0
    out = capfd.readouterr().out
    assert "600 rows seen" in out
    assert f"{clusterer.events[0].row}  ready" in out


def test_another_kind_of_file_is_a_mistake(capfd):
    assert invoke(["inspect", __file__]) == 2
    out, err = capfd.readouterr()
    assert out == ""
    assert "not a streamsc file" in err
