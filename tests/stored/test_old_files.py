"""Files of every released format version keep opening. They are never rewritten.

Each folder holds models and a checkpoint that were made from the synthetic rows in its
`expected.npz`, which also has the results that they gave then.
"""

import json
import pickle
import pickletools
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from scipy import sparse

import streamsc
from streamsc.settings import Settings
from streamsc.spark.state import Commit, State
from streamsc.storage import labeller
from streamsc.storage.archive import read_archive
from synthetic import accuracy

HERE = Path(__file__).parent
MODELS = ["subspace", "crc", "crc-plain", "src", "sparse", "checkpoint"]


@pytest.fixture(params=sorted(path.name for path in HERE.glob("v*")))
def folder(request):
    return HERE / request.param


@pytest.fixture
def expected(folder):
    with np.load(folder / "expected.npz") as arrays:
        return dict(arrays)


@pytest.mark.parametrize("name", MODELS)
def test_models_give_their_results(folder, expected, name):
    rows = expected["probes"]
    if name == "sparse":
        rows = sparse.hstack([sparse.csr_array((len(rows), 500)), rows])
    model = streamsc.Model.load(folder / f"{name}.ssc")
    result = model.assign(rows)
    assert result["cluster"].to_pylist() == expected[f"{name}_cluster"].tolist()
    np.testing.assert_allclose(result["residual"], expected[f"{name}_residual"], rtol=0.01)
    assert model.error_bounds().num_rows == 3


def test_a_checkpoint_goes_on_with_its_history_and_retired_cluster(folder, expected):
    clusterer = streamsc.SubspaceClusterer.load(folder / "checkpoint.ssc")
    assert clusterer.n_seen == expected["n_seen"]
    assert [event.kind for event in clusterer.events] == expected["events"].tolist()
    clusterer.learn_many(expected["later"])
    assert [e.cluster for e in clusterer.events if e.kind == "revived"] == [expected["retired"]]
    assert clusterer.predict_many(expected["probes"]).tolist() == expected["final"].tolist()


def resume(job):
    command = (job / "command.txt").read_text().split()
    subprocess.run([sys.executable, "-m", "streamsc_cli", *command], cwd=job, check=True)


def test_an_interrupted_command_resumes(folder, expected, tmp_path):
    job = shutil.copytree(folder / "job", tmp_path / "job")
    resume(job)
    assert pq.read_table(job / "out")["cluster"].to_pylist() == expected["job"].tolist()


def test_a_job_killed_between_its_checkpoint_and_its_part_resumes(folder, tmp_path):
    job = shutil.copytree(folder / "killed", tmp_path / "job")
    written = {path.name.lstrip("."): path.read_bytes() for path in (job / "out").iterdir()}
    resume(job)
    out = pq.read_table(job / "out")
    assert out["id"].to_pylist() == list(range(3000))
    assert accuracy(out["label"], out["cluster"]) == 1
    assert {name: (job / "out" / name).read_bytes() for name in written} == written


def test_an_old_model_is_stored_as_it_was(folder):
    # The names of a half-done Dask job's parts hold a digest of this tree.
    with read_archive(folder / "subspace.ssc") as tree:
        own = labeller.from_tree(tree)
        again = labeller.to_tree(own.fitted, own.features, own.on_invalid)
        np.testing.assert_equal(again, {key: tree[key] for key in again})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name", ["model", "clusterer", "early-clusterer", "estimator", "partial-estimator"]
)
def test_pickles_open_and_go_on(folder, name):
    kept = np.load(folder / "pickles" / "expected.npz")
    probes, later = (pd.DataFrame(kept[n], columns=list("qwertuiopa")) for n in ("probes", "later"))
    thing = pickle.loads((folder / "pickles" / f"{name}.pickle").read_bytes())
    anew = pickle.dumps(thing)
    named = {arg for _, arg, _ in pickletools.genops(anew) if str(arg).startswith("streamsc.")}
    assert named <= {"streamsc.fronts.model", "streamsc.fronts.clusterer", "streamsc.sklearn"}
    for own in (thing, pickle.loads(anew)):
        predict = getattr(own, "predict_many", None) or own.predict
        assert list(predict(probes)) == kept[name].tolist()
        if name != "model":
            (getattr(own, "learn_many", None) or own.partial_fit)(later)
            found = np.asarray(predict(probes))
            assert accuracy(kept["truth"], found) > (0.8 if name == "early-clusterer" else 0.99)
            known = (kept["truth"] < 3) & (kept[name] >= 0)
            assert (found == kept[name])[known].all()


@pytest.mark.parametrize("path", sorted(HERE.glob("v*/steered/*.ssc")), ids=lambda path: path.stem)
def test_names_merges_and_preparation_are_kept(path):
    expected = pq.read_table(path.with_suffix(".parquet"))
    model = streamsc.Model.load(path)
    result = model.assign(np.stack(expected["row"].to_numpy()))
    exact = [name for name in result.column_names if name not in ("residual", "margin")]
    assert result.select(exact).to_pydict() == expected.select(exact).to_pydict()
    np.testing.assert_allclose(result["residual"], expected["residual"], rtol=0.01)
    with warnings.catch_warnings(action="ignore"):  # A recut drops the names, and says so.
        assert len(model.recut(3).cluster_ids) == 3


def test_an_old_checkpoint_has_trends_of_all_its_rows(folder, expected):
    clusterer = streamsc.SubspaceClusterer.load(folder / "checkpoint.ssc")
    for _ in range(2):
        trends = clusterer.trends().to_pandas()
        assert trends["rows"].sum() == clusterer.n_seen
        assert set(trends["cluster"]) >= set(clusterer.model.cluster_ids)
        assert (-1 in set(trends["cluster"])) == (folder.name in ("v1", "v2"))  # Kept no trends.
        clusterer.learn_many(expected["probes"])


@pytest.mark.parametrize("path", sorted(HERE.glob("v*/records/*.ssc")), ids=lambda path: path.stem)
def test_a_stream_of_raw_records_is_whole_and_goes_on(path):
    expected = json.loads(path.with_suffix(".json").read_text())
    rows, clusterer = (
        pq.read_table(path.with_suffix(".parquet")),
        streamsc.SubspaceClusterer.load(path),
    )
    for answering in clusterer, streamsc.Model.load(path):
        found = answering.assign(rows).to_pydict()
        assert found["cluster"] == expected["results"]["cluster"]
        np.testing.assert_allclose(found["residual"], expected["results"]["residual"], 0.01, 1e-3)
    assert clusterer.model.describe()["description"].to_pylist() == expected["descriptions"]
    assert json.loads(json.dumps(clusterer.trends().to_pylist(), default=str)) == expected["trends"]
    assert [event.headline for event in clusterer.events] == expected["events"]
    clusterer.learn_many(rows)
    assert clusterer.recluster()
    assert accuracy(found["cluster"], clusterer.predict_many(rows)) > 0.95
    assert sum(clusterer.trends()["rows"].to_pylist()) == 700


@pytest.mark.parametrize("path", sorted(HERE.glob("v*/spark/*")), ids=lambda path: path.name)
def test_a_spark_query_knows_its_last_batch_and_its_rows(path, tmp_path):
    (shutil.copytree(path, tmp_path / "state") / "spark" / "offsets").mkdir(parents=True)
    state = State(tmp_path / "state", Settings(n_clusters=3, sample_size=150), None)
    state.start()
    assert state.last == Commit(1, 10, "file:/data/out")
    rows = state.learner.n_seen, len(state.held or ())
    assert rows == {"learning": (400, 0), "waiting": (0, 20)}[path.name]
