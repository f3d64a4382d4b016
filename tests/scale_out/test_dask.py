"""Fitting and assigning on real worker processes, against one machine."""

import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import deltalake
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamsc
from raw_records import MAKERS
from streamsc import dask
from streamsc.errors import InputError, OutputError, SettingError
from streamsc.io.features.extras import Extras
from streamsc.io.sources.opener import open_source
from streamsc.labelling import sampling
from streamsc.labelling.sampling import Drawn
from streamsc.scale_out import passes, pieces, scheduler
from streamsc.settings import Settings
from streamsc.summary.uniform import UniformSample
from streamsc_cli.app import invoke
from synthetic import accuracy, subspaces, with_ids

SETTINGS = {"sample_size": 300, "solver": "lsr", "coder": "subspace", "seed": 3}
# The rows and the row group size of each file.
FILES = [(7, 7), (0, 1), (4000, 250), (1, 1), (1200, 1200), (792, 100)]
INVALID = [3, 4007, 5000]


@pytest.fixture(scope="module")
def client():
    with dask.connect("local", n_workers=2) as client:
        yield client
        pids = client.run(os.getpid).values()
    for pid in pids:
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)


@pytest.fixture(scope="module")
def table():
    """Sorted by cluster, with a few invalid rows."""
    X, labels = subspaces(6000, width=8, dim=2)
    X, labels = X[np.argsort(labels)], np.sort(labels)
    X[INVALID, 2] = np.nan
    features = {f"f{j}": X[:, j] for j in range(8)}
    return pa.table({"id": np.arange(6000), **features, "label": labels})


@pytest.fixture(scope="module")
def rows(table, tmp_path_factory):
    folder, start = tmp_path_factory.mktemp("rows"), 0
    for i, (n, group) in enumerate(FILES):
        (folder / f"day={i}").mkdir()
        pq.write_table(table.slice(start, n), folder / f"day={i}/a.parquet", row_group_size=group)
        start += n
    return folder


@pytest.fixture(scope="module")
def model(rows):
    return streamsc.fit(rows, 3, **SETTINGS)


@pytest.fixture(scope="module")
def bare(table):
    """A Model without names."""
    return streamsc.fit(np.column_stack(table.columns[1:9]), 3, **SETTINGS)


@pytest.fixture(scope="module")
def shuffled(table, tmp_path_factory):
    """Two files with their columns in different orders."""
    folder = tmp_path_factory.mktemp("shuffled")
    pq.write_table(table[:3000], folder / "a.parquet")
    pq.write_table(table[3000:].select(range(9, -1, -1)), folder / "b.parquet")
    return folder


def written(folder):
    tables = [pa.table(batch) for batch in open_source(folder).batches()]
    return pa.concat_tables(tables, promote_options="permissive")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("rows_per_task", [1, 700, 10**6])
def test_the_model_is_that_of_one_machine(client, rows, model, table, rows_per_task):
    found = dask.fit(rows, 3, client=client, rows_per_task=rows_per_task, **SETTINGS)
    np.testing.assert_array_equal(found.sample, model.sample)
    assert found.feature_names == model.feature_names
    assert found.choices == model.choices
    assert found.assign(rows).equals(model.assign(rows))
    assert accuracy(table["label"], found.predict(rows)) > 0.98


def test_hints_weights_and_a_warm_start_are_as_on_one_machine(client, model, table, tmp_path):
    kinds = [
        f"00{label}" if row % 400 == 0 else None
        for row, label in enumerate(table["label"].to_pylist())
    ]
    table = table.append_column("kind", pa.array(kinds)).append_column(
        "w", pa.array(1 + np.arange(len(kinds)) % 3)
    )
    pq.write_table(table, path := tmp_path / "rows.parquet", row_group_size=1000)
    for more in ({"sample_weight": "w"}, {"init": model}):
        found = dask.fit(path, 3, client=client, rows_per_task=1, hints="kind", **more, **SETTINGS)
        assert found.assign(path) == streamsc.fit(path, 3, hints="kind", **more, **SETTINGS).assign(
            path
        )
    dask.assign(found, path, tmp_path / "out", client=client, rows_per_task=1)
    written = pq.read_table(tmp_path / "out")
    assert written["name"] == found.assign(path)["name"]
    assert set(written["name"].drop_null().to_pylist()) == {"000", "001", "002"}


def test_weights_decide_which_rows_are_drawn(client, table, tmp_path):
    weights = np.where(table["label"].to_numpy() == 1, 0, 2.5)
    pq.write_table(table.append_column("w", [weights]), path := tmp_path / "a.parquet", 1000)
    found = dask.fit(path, 2, client=client, rows_per_task=1, sample_weight="w", **SETTINGS)
    assert "w" not in found.feature_names
    assert accuracy(table["label"].filter(weights > 0), found.predict(path)[weights > 0]) > 0.98
    with pytest.raises(SettingError, match="names of columns"):
        dask.fit(path, client=client, sample_weight=weights)


def test_a_start_without_names_reads_the_same_columns_in_every_file(client, bare, shuffled):
    start = with_ids(bare, np.array([4, 11, 12], np.int32))
    found = dask.fit(shuffled, client=client, init=start, **SETTINGS)
    np.testing.assert_array_equal(
        found.sample, streamsc.fit(shuffled, init=start, **SETTINGS).sample
    )
    assert np.mean(found.predict(shuffled) == start.predict(shuffled)) > 0.99


def test_a_feature_of_the_start_may_hold_the_weights(client, table, tmp_path):
    pq.write_table(table[::10].append_column("w", [np.ones(600)]), path := tmp_path / "a.parquet")
    given = SETTINGS | {"init": streamsc.fit(path, 3, **SETTINGS), "sample_weight": "w"}
    np.testing.assert_array_equal(
        dask.fit(path, client=client, **given).sample, streamsc.fit(path, **given).sample
    )


def test_sparse_rows_have_the_room_that_one_machine_gives_them(client, tmp_path):
    pairs = [{"indices": [i % 7], "values": [1.0]} for i in range(20)]
    pq.write_table(pa.Table.from_pylist(pairs), path := tmp_path / "a.parquet")
    drawn = passes.draw(open_source(path), Settings(), client, Extras())
    assert drawn.sample.size == sampling.draw(path, Settings(), Extras()).sample.size


def test_features_are_chosen_as_on_one_machine(client, table, tmp_path):
    """A column that is empty in the first piece, but not in the first batch, is a feature."""
    late = pa.array(np.ones(400), mask=np.arange(400) < 100)
    path = tmp_path / "late.parquet"
    pq.write_table(table[::15].append_column("late", late), path, row_group_size=100)
    found = dask.fit(path, 3, client=client, rows_per_task=1, exclude="f0", **SETTINGS)
    assert found.feature_names == (*(f"f{j}" for j in range(1, 8)), "late")
    np.testing.assert_array_equal(
        found.sample, streamsc.fit(path, 3, exclude="f0", **SETTINGS).sample
    )


def test_the_client_receives_one_sample_and_reads_no_rows(
    client, rows, model, tmp_path, monkeypatch
):
    received = []
    monkeypatch.setattr(pq.ParquetFile, "iter_batches", None)

    def receive(self, state):
        vars(self).update(state)
        if len(self):  # An empty one is sent out with each task.
            received.append(len(self._sample._buffer.filled))

    monkeypatch.setattr(UniformSample, "__setstate__", receive, raising=False)
    dask.fit(rows, 3, client=client, rows_per_task=1, **SETTINGS)
    assert received == [300]
    assert dask.assign(model, rows, tmp_path, client=client).n_rows == 6000


@pytest.mark.parametrize("rows_per_task", [1, 10**6])
def test_parts_hold_the_results_of_one_machine_in_order(
    client, rows, model, tmp_path, rows_per_task
):
    tally = dask.assign(model, rows, tmp_path / "out", client=client, rows_per_task=rows_per_task)
    found, expected = written(tmp_path / "out"), model.assign(rows)
    assert found["id"].to_pylist() == list(range(6000))
    assert found.column_names == written(rows).column_names + expected.column_names
    assert found.select(expected.column_names).equals(expected)
    ids = expected["cluster"].to_numpy()
    counts = {i: int((ids == i).sum()) for i in range(3)}
    assert tally == dask.Tally(6000, 3, sum(expected["outlier"].to_pylist()), counts)
    assert pq.read_table(tmp_path / "out").num_rows == 6000
    assert (tmp_path / "out" / "_SUCCESS").exists()


@pytest.mark.parametrize(
    ("name", "format", "ending", "keep"),
    [("out", "csv", ".csv", "id"), ("out.jsonl", None, ".jsonl", []), ("o", "ipc", ".arrow", [0])],
)
def test_keep_prefix_and_format(client, rows, model, tmp_path, name, format, ending, keep):
    out = tmp_path / name
    dask.assign(model, rows, out, client=client, keep=keep, prefix="s_", format=format)
    assert {path.suffix for path in out.glob("part-*")} == {ending}
    found = written(out)
    results = ["s_cluster", "s_residual", "s_margin", "s_outlier"]
    assert found.column_names == ["id"] * bool(keep) + results
    assert [int(i) for i in found["s_cluster"].to_pylist()] == model.predict(rows).tolist()


def test_a_model_without_names_reads_the_same_columns_in_every_file(
    client, table, bare, shuffled, tmp_path
):
    dask.assign(bare, shuffled, tmp_path, client=client, keep=[])
    expected = bare.predict(np.column_stack(table.columns[1:9]))
    np.testing.assert_array_equal(written(tmp_path)["cluster"], expected)


def test_relative_paths_hold_in_another_working_directory(
    client, rows, model, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    assert str(tmp_path) not in client.run(os.getcwd).values()
    relative = os.path.relpath(rows)
    np.testing.assert_array_equal(
        dask.fit(relative, 3, client=client, **SETTINGS).sample, model.sample
    )
    dask.assign(model, f"{relative}/*/*.parquet", "out/", client=client)
    assert written(tmp_path / "out").num_rows == 6000


def test_running_again_completes_the_folder_and_sweeps_it(client, rows, model, tmp_path):
    out = tmp_path / "out"
    dask.assign(model, rows, out, client=client)
    before = contents(out)
    part = max(out.glob("part-*"))
    part.rename(out / f".{part.name}.0123456789ab.tmp")
    (out / ".notes.tmp").write_bytes(b"mine")
    model.save(tmp_path / "model")
    dask.assign(streamsc.Model.load(tmp_path / "model"), f"file://{rows}", out, client=client)
    assert contents(out) == before | {".notes.tmp": b"mine"}


@pytest.mark.parametrize("change", ["model", "input", "keep", "format", "rows_per_task", "stray"])
def test_another_runs_files_are_refused_and_left_alone(client, table, model, tmp_path, change):
    path, out = tmp_path / "in.parquet", tmp_path / "out"
    pq.write_table(table[:400], path, row_group_size=200)
    dask.assign(model, path, out, client=client)
    changed = {"keep": "id", "format": "csv", "rows_per_task": 1}
    options = {change: changed[change]} if change in changed else {}
    if change == "model":
        ids = model.cluster_ids + 1
        model = with_ids(model, ids)
    elif change == "input":
        pq.write_table(table[400:800], path, row_group_size=200)
    elif change == "stray":
        (out / "mine.parquet").write_bytes(b"mine")
    before = contents(out)
    with pytest.raises(OutputError, match="Empty the folder"):
        dask.assign(model, path, out, client=client, **options)
    assert contents(out) == before


@pytest.mark.parametrize(
    ("source", "target"),
    [
        ("in", "in"),
        ("in", "in/out"),
        ("in", "link/out"),
        ("in", "."),
        ("in/a.parquet", "in"),
        ("in/*", "in/out"),
        ("in/**/*.parquet", "in/out"),
        (["b.parquet", "in"], "in/out"),
    ],
)
def test_the_output_may_not_lie_in_the_input(
    client, table, model, tmp_path, monkeypatch, source, target
):
    monkeypatch.chdir(tmp_path)
    os.mkdir("in")
    os.symlink("in", "link")
    for path in ("in/a.parquet", "b.parquet"):
        pq.write_table(table[:50], path)
    with pytest.raises(OutputError, match=r"already holds|lies in the input"):
        dask.assign(model, source, target, client=client)
    assert os.listdir("in") == ["a.parquet"]
    assert dask.assign(model, "*.parquet", "beside", client=client).n_rows == 50


@pytest.mark.parametrize(
    ("target", "message"),
    [("-", "standard output"), ("file:///out", "URI"), ("f", "not a folder"), ("a/b", "create")],
)
def test_the_output_is_a_folder(client, rows, model, tmp_path, monkeypatch, target, message):
    monkeypatch.chdir(tmp_path)
    Path("f").write_text("mine")
    with pytest.raises(OutputError, match=message):
        dask.assign(model, rows, target, client=client)
    assert contents(tmp_path) == {"f": b"mine"}


def test_input_that_is_not_parquet_files(client, table, model, tmp_path):
    (tmp_path / "a.csv").write_text("a,b\n1,2\n")
    with pytest.raises(InputError, match=r"a\.csv is not Parquet"):
        dask.fit(tmp_path / "a.csv", client=client)
    with pytest.raises(InputError, match="is not a file"):
        dask.assign(model, table, tmp_path / "out", client=client)


def test_input_without_rows(client, table, model, tmp_path):
    pq.write_table(table[:0], path := tmp_path / "a.parquet")
    with pytest.raises(InputError, match="no rows"):
        dask.fit(path, client=client)
    tally = dask.assign(model, path, tmp_path / "out", client=client, keep="id")
    assert tally == dask.Tally(0, 0, 0, {0: 0, 1: 0, 2: 0})
    assert pq.read_table(tmp_path / "out").column_names[:2] == ["id", "cluster"]


def test_mistakes_are_found_before_anything_is_written(client, rows, model, tmp_path):
    out = tmp_path / "out"
    with pytest.raises(SettingError, match="'nope' matches no column"):
        dask.assign(model, rows, out, client=client, keep="nope")
    with pytest.raises(SettingError, match=r"must be a streamsc\.Model"):
        dask.assign("model.zip", rows, out, client=client)
    with pytest.raises(SettingError, match="not a Dask client"):
        dask.assign(model, rows, out, client="local")
    with pytest.raises(SettingError, match="rows_per_task=0"):
        dask.assign(model, rows, out, client=client, rows_per_task=0)
    assert not out.exists()


def test_an_input_that_changes_during_the_run_leaves_no_success(
    client, table, model, tmp_path, monkeypatch
):
    def then_replace(*arguments, real=scheduler.map_with, **fixed):
        tallies = real(*arguments, **fixed)
        pq.write_table(table[1:101], tmp_path / "in.parquet")
        return tallies

    pq.write_table(table[:100], tmp_path / "in.parquet")
    monkeypatch.setattr(scheduler, "map_with", then_replace)
    with pytest.raises(InputError, match="changed during the run"):
        dask.assign(model, tmp_path / "in.parquet", tmp_path / "out", client=client)
    assert not (tmp_path / "out" / "_SUCCESS").exists()


def test_workers_follow_a_delta_tables_log(client, table, model, tmp_path):
    days = pa.array(["07", None] * 50)
    rows = table[:100].append_column("delta_day", days)
    deltalake.write_deltalake(tmp_path / "t", rows, partition_by=["delta_day"])
    deltalake.DeltaTable(tmp_path / "t").delete("delta_day IS NULL")
    dask.assign(model, tmp_path / "t", tmp_path / "out", client=client)
    assert pq.read_table(tmp_path / "out")["delta_day"].to_pylist() == ["07"] * 50


def test_a_workers_error_names_the_row_and_leaves_no_success(client, table, model, tmp_path):
    pq.write_table(table[4:4500], path := tmp_path / "a.parquet", row_group_size=1000)
    with pytest.raises(InputError, match="Row 4,003 "):
        dask.fit(path, 3, client=client, rows_per_task=1, on_invalid="raise", **SETTINGS)
    strict = type(model)(model._labeller.changed(on_invalid="raise"))
    with pytest.raises(InputError, match="Row 4,003 "):
        dask.assign(strict, path, tmp_path / "out", client=client, rows_per_task=1)
    assert not [*tmp_path.glob("out/_SUCCESS"), *tmp_path.glob("out/part-00004-*")]


@pytest.mark.parametrize(("left", "message"), [(150, "changed"), (50, "changed"), (0, "see")])
def test_a_file_that_changes_after_the_plan(table, model, tmp_path, left, message):
    pq.write_table(table[:200], path := tmp_path / "a.parquet", row_group_size=100)
    last = pieces.plan(open_source(path), 1)[-1]
    pq.write_table(table[:left], path, row_group_size=100)
    if not left:
        path.unlink()
    empty = Drawn.empty(model._labeller.features, Settings(), sparse=False)
    with pytest.raises(InputError, match=message):
        pieces.sample_piece(empty, None, Settings(), Extras(), last)


@pytest.mark.parametrize("rows_per_task", [1, 4000])
def test_every_worker_works_and_gets_the_model_once(client, table, model, tmp_path, rows_per_task):
    def fetches(dask_worker):
        keys = (str(key) for sent in dask_worker.transfer_incoming_log for key in sent["keys"])
        return sum("streamsc-model" in key for key in keys), dask_worker.state.executed_count

    pq.write_table(table, path := tmp_path / "a.parquet", row_group_size=100)
    before = client.run(fetches)
    dask.assign(model, path, tmp_path / "out", client=client, rows_per_task=rows_per_task)
    done = [np.subtract(after, before[worker]) for worker, after in client.run(fetches).items()]
    # One worker has it from the scheduler, and the other from that worker.
    assert sorted(fetched for fetched, _ in done) == [0, 1]
    assert all(tasks for _, tasks in done)


def test_a_scheduler_by_its_address(client, rows, model, tmp_path):
    with dask.connect(client.scheduler.address) as second:
        assert dask.assign(model, rows, tmp_path, client=second).n_rows == 6000
    assert len(client.nthreads()) == 2
    with pytest.raises(SettingError, match="closed"):
        dask.fit(rows, client=second)


def test_the_assign_command_on_a_scheduler(client, rows, model, tmp_path, capfd):
    model.save(tmp_path / "model")
    given = [f"{tmp_path}/model", str(rows), "-o", f"{tmp_path}/out/"]
    assert invoke(["assign", *given, "--dask", client.scheduler.address]) == 0
    assert "6,000" in capfd.readouterr().err
    np.testing.assert_array_equal(written(tmp_path / "out")["cluster"], model.predict(rows))


def test_the_local_cluster_listens_on_loopback_only(client):
    import psutil

    processes = [psutil.Process(pid) for pid in (os.getpid(), *client.run(os.getpid).values())]
    sockets = [c for process in processes for c in process.net_connections()]
    assert {c.laddr.ip for c in sockets if c.status == psutil.CONN_LISTEN} == {"127.0.0.1"}


@pytest.mark.parametrize("address", ["", None, "4", "tcp://127.0.0.1"])
def test_a_malformed_address(address):
    with pytest.raises(SettingError, match="not the address"):
        dask.connect(address).__enter__()


def test_a_missing_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(streamsc.StreamscError, match=r"dask\[distributed\]"):
        dask.connect("local").__enter__()


def test_killed_workers_lose_and_double_nothing(client, rows, model, tmp_path):
    """Both workers die with a part half written, and with them every copy of the model."""

    def hang_in_the_fourth_part():
        from streamsc.io.sinks.opener import Sink

        write, calls = Sink.write, []

        def hanging(self, batch):
            write(self, batch)
            calls.append(None)
            if len(calls) == 4:
                (tmp_path / f"hung-{os.getpid()}").touch()
                threading.Event().wait()

        Sink.write = hanging
        return os.getpid()

    out, pids = tmp_path / "out", client.run(hang_in_the_fourth_part).values()
    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(dask.assign, model, rows, out, client=client, rows_per_task=1)
        deadline = time.monotonic() + 60
        while len(list(tmp_path.glob("hung-*"))) < 2 and time.monotonic() < deadline:
            time.sleep(0.02)
        midway = [len(list(out.glob(pattern))) for pattern in ("part-*", ".part-*", "_SUCCESS")]
        for pid in pids:
            os.kill(pid, signal.SIGKILL)
        tally = job.result()
    assert midway == [6, 2, 0]
    assert (tally.n_rows, tally.n_invalid, sum(tally.counts.values())) == (6000, 3, 5997)
    assert written(out)["id"].to_pylist() == list(range(6000))
    np.testing.assert_array_equal(written(out)["cluster"], model.predict(rows))
    assert not list(out.glob(".*"))
    client.wait_for_workers(2, timeout=60)


@pytest.mark.parametrize("kind", MAKERS)
def test_records_with_strings_are_as_on_one_machine(client, kind, tmp_path):
    table, path = MAKERS[kind](900)[0], tmp_path / "rows.parquet"
    pq.write_table(table, path, row_group_size=200)
    found, alone = dask.fit(path, client=client, rows_per_task=1), streamsc.fit(path)
    assert found.assign(table).equals(alone.assign(table))
    dask.assign(found, path, tmp_path / "out", client=client, rows_per_task=1)
    assert pq.read_table(tmp_path / "out")["cluster"].to_pylist() == alone.predict(table).tolist()
