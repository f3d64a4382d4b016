import subprocess
import sys
import types

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamsc
from benchmarks import ROOT, measure, page
from benchmarks.coders import Literal
from benchmarks.datasets import load
from synthetic import subspaces


def test_loads_dense_and_sparse_rows(tmp_path):
    features = pa.array([[1, 2], [0, 255]], pa.list_(pa.uint8(), 2))
    pq.write_table(pa.table({"features": features, "label": [7, 8]}), tmp_path / "dense.parquet")
    parts = {"indices": [[0, 1], [1]], "values": [[1, 2], [255]], "label": [7, 8]}
    pq.write_table(pa.table(parts), tmp_path / "sparse.parquet", row_group_size=1)
    (dense, y), (sparse, _) = load(tmp_path, "dense"), load(tmp_path, "sparse")
    assert dense.tolist() == sparse.toarray().tolist() == [[1, 2], [0, 255]]
    assert y.tolist() == [7, 8]


def test_nmi_divides_by_the_larger_entropy():
    assert measure.nmi([0, 0, 1, 1], [0, 1, 2, 3]) == pytest.approx(0.5)


def test_table():
    assert measure.table(["a", "b"], [[1, "x"]]) == "| a | b |\n| --- | --- |\n| 1 | x |"
    with pytest.raises(ValueError, match="2 cells"):
        measure.table(["a", "b"], [[1]])


def test_page_has_title_results_and_command_but_no_path(tmp_path, monkeypatch):
    module = types.ModuleType("benchmarks.tiny", "A title.\n\nMore.")
    module.main = lambda data: "The results.\n"
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setattr(page, "RESULTS", tmp_path)
    page.main("tiny", str(tmp_path))
    text = (tmp_path / "tiny.md").read_text(encoding="utf-8")
    assert text.startswith("# A title\n\nThe results.\n\n")
    assert "python -m benchmarks --data FOLDER tiny" in text
    assert f"numpy {np.__version__}" in text
    assert str(tmp_path) not in text


@pytest.mark.parametrize(
    ("name", "code", "message"),
    [("nothing", 2, "no benchmark 'nothing'"), ("lasso", 1, "yaleb.parquet is missing")],
)
def test_runner_fails_aloud(tmp_path, name, code, message):
    command = [sys.executable, "-m", "benchmarks", "--data", tmp_path, name]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == code
    assert message in done.stderr


def test_literal_coder_agrees_with_the_model():
    X, _ = subspaces()
    model = streamsc.fit(X, 3, solver="lsr", coder="crc", center=False, n_components=12)
    between = np.random.default_rng(0).standard_normal((1000, X.shape[1]))
    assert np.mean(Literal(model).predict(between, 64) == model.predict(between)) >= 0.999
