"""Files of every released format version keep opening. They are never rewritten.

Each folder holds models and a checkpoint that were made from the synthetic rows in its
`expected.npz`, which also has the results that they gave then.
"""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from scipy import sparse

import streamsc
from streamsc.io.archive import FORMAT_VERSION

HERE = Path(__file__).parent
MODELS = ["subspace", "crc", "crc-plain", "src", "sparse", "checkpoint"]


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def folder(request):
    return HERE / f"v{request.param}"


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


def test_an_interrupted_command_resumes(folder, expected, tmp_path):
    job = shutil.copytree(folder / "job", tmp_path / "job")
    command = (job / "command.txt").read_text().split()
    subprocess.run([sys.executable, "-m", "streamsc_cli", *command], cwd=job, check=True)
    assert pq.read_table(job / "out")["cluster"].to_pylist() == expected["job"].tolist()
