"""--dask."""

import socket
import subprocess
import sysconfig
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from dask import config

import streamsc
from synthetic import accuracy, subspaces

COMMAND = Path(sysconfig.get_path("scripts"), "streamsc")


def test_the_installed_command_clusters_on_local_workers(tmp_path):
    X, labels = subspaces(900, width=8, dim=2)
    table = pa.table({"id": np.arange(900), "v": list(X), "label": labels})
    (tmp_path / "rows").mkdir()
    for start, stop in [(0, 20), (20, 700), (700, 900)]:
        pq.write_table(table[start:stop], tmp_path / "rows" / f"{start:03}.parquet")
    line = "cluster rows -k 3 --solver lsr --sample-size 200 -o out/ --model m.model --dask local"
    done = subprocess.run(
        [COMMAND, *line.split()], cwd=tmp_path, capture_output=True, text=True, timeout=180
    )
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
    assert "Traceback" not in done.stderr
    assert "distributed" not in done.stderr
    alone = streamsc.fit(tmp_path / "rows", 3, solver="lsr", sample_size=200)
    np.testing.assert_array_equal(streamsc.Model.load(tmp_path / "m.model").sample, alone.sample)
    found = pq.read_table(tmp_path / "out")
    assert found["id"].to_pylist() == list(range(900))
    np.testing.assert_array_equal(found["cluster"], alone.predict(tmp_path / "rows"))
    assert accuracy(found["label"], found["cluster"]) > 0.98
    assert len(list(tmp_path.glob("out/part-*.parquet"))) == 3


def test_an_unreachable_scheduler(cli, data, tmp_path):
    pytest.importorskip("distributed")  # First, or restoring the settings would drop its defaults.
    with socket.socket() as deaf, config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        done = cli("cluster", data.path, "-o", "out/", "--dask", address, status=2)
    assert f"Cannot reach a Dask scheduler at {address}" in done.err
    assert "Traceback" not in done.err
    assert not (tmp_path / "out").exists()
