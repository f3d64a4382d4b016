import json
import shutil
import zlib
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamsc
from dated import dated
from local_spark import add_files, drain, files_stream
from raw_records import log, sales, tickets
from streamsc import InputError, OutputError, SettingError, StreamscWarning, SubspaceClusterer
from streamsc.spark.folder import Folder
from streamsc_cli.app import invoke
from synthetic import accuracy, draw, random_bases

RNG = np.random.default_rng(0)
# The fourth subspace joins after the first 1,000 rows.
TRUTH = np.r_[RNG.integers(3, size=1000), RNG.integers(4, size=1500)]
X = draw(random_bases(4, 16, 2, RNG), TRUTH, RNG)
TABLE = pa.table({"id": np.arange(len(X)), "v": list(X)})


def run(spark, folder, table, sizes, files_each=1, output=None, **settings):
    """Add files, take them, and give the whole output."""
    add_files(folder / "in", table, sizes)
    drain(files_stream(spark, folder / "in", files_each), folder, output, **settings)
    return None if output else pq.read_table(folder / "out").sort_by("id")


def numbered(table):
    return table.append_column("id", [np.arange(len(table))])


def events(folder):
    return [json.loads(line) for line in (folder / "events.jsonl").read_text().splitlines()]


def forget_the_last_batch(folder):
    """As if the driver had died just before Spark noted the batch's end."""
    last = max((folder / "state/spark/commits").glob("[0-9]*"), key=lambda path: int(path.name))
    last.unlink()
    last.with_name(f".{last.name}.crc").unlink(missing_ok=True)


def test_small_batches_give_the_results_and_events_of_one_machine(spark, tmp_path):
    heard, peer, expected = [], SubspaceClusterer(), []
    run(spark, tmp_path, TABLE[:1500], [500, 0, 500, 500], on_event=heard.append)
    forget_the_last_batch(tmp_path)
    found = run(spark, tmp_path, TABLE[1500:], [500, 500], on_event=heard.append)
    for start in range(0, 2500, 500):
        before = peer.model
        peer.learn_many(TABLE[start : start + 500])
        expected.append((before or peer.model).assign(TABLE[start : start + 500]))
    assert found.column_names == ["id", "v", "cluster", "residual", "margin", "outlier", "name"]
    assert found.select(expected[0].column_names).equals(pa.concat_tables(expected))
    assert heard == peer.events
    assert events(tmp_path) == json.loads(json.dumps([event.to_json() for event in heard]))
    assert accuracy(TRUTH, streamsc.Model.load(tmp_path / "state").predict(X)) > 0.99


def test_a_function_gets_each_batch_once_and_again_only_if_it_failed(spark, tmp_path):
    got = []

    def output(frame, batch_id):
        got.append((batch_id, frame.toArrow().sort_by("id")))
        if len(got) == 2:
            raise OSError("the database is down")

    with pytest.raises(Exception, match="the database is down"):
        run(spark, tmp_path, TABLE[:1000], [500, 500], output=output, keep="id", prefix="s_")
    run(spark, tmp_path, TABLE, [], output=output, keep="id", prefix="s_")
    forget_the_last_batch(tmp_path)
    run(spark, tmp_path, TABLE, [], output=output, keep="id", prefix="s_")
    assert [batch_id for batch_id, _ in got] == [0, 1, 1]
    assert got[1][1].equals(got[2][1])
    assert got[0][1].column_names[:2] == ["id", "s_cluster"]
    assert SubspaceClusterer.load(tmp_path / "state").n_seen == 1000


def test_large_skewed_batches_with_bad_rows_hints_and_a_birth(spark, tmp_path):
    rng = np.random.default_rng(1)
    truth = np.r_[np.sort(rng.integers(3, size=9000)), [3] * 1500, rng.integers(3, size=7500)]
    truth = np.r_[truth, rng.integers(4, size=9000)]
    vectors = draw(random_bases(4, 16, 2, rng), truth, rng).tolist()
    vectors[5], vectors[9500], vectors[20_000] = None, [1.0], [np.nan] * 16
    hints = [f"kind {own}" if i in (7, 4500) else None for i, own in enumerate(truth)]
    table = numbered(pa.table({"v": vectors, "hint": hints, "name": truth}))
    with pytest.warns(StreamscWarning, match="vector of 1 numbers"):
        found = run(spark, tmp_path, table, [1, 8000, 0, 999] * 3, 4, hints="hint", sample_size=600)
    clusters = found["cluster"].to_numpy()
    assert found["id"].to_pylist() == list(range(27_000))
    assert np.flatnonzero(clusters < 0).tolist() == [5, 9500, 20_000]
    assert accuracy(truth[:9000], clusters[:9000]) > 0.99
    assert found["outlier"].to_numpy()[9000:10_500].mean() > 0.95
    assert accuracy(truth[18_000:], clusters[18_000:]) > 0.99
    assert Counter(found["cluster_name"].to_pylist()[:9000]).keys() == {"kind 0", "kind 1", None}
    assert [event["novel"] for event in events(tmp_path) if event["kind"] == "born"] == [True]
    state = SubspaceClusterer.load(tmp_path / "state")
    assert (state.n_seen, state.n_invalid) == (27_000, 3)
    trends = state.trends(100_000).to_pydict()
    assert sum(trends["rows"]) == 27_000
    assert dict(zip(trends["cluster"], trends["rows"], strict=True))[-1] == 3


def test_trends_and_the_commands_on_a_backlog(spark, tmp_path, capsys):
    table, _ = dated(lambda day: [3 if day >= 17 else 1, 4, 4], 20, 1000)
    found = run(spark, tmp_path, numbered(table), [5000] * 4, 4, time="time", sample_size=600)
    [growing] = [event for event in events(tmp_path) if event["kind"] == "growing"]
    assert "refund" in growing["description"]
    assert growing["since"].startswith(("2026-03-18", "2026-03-19"))
    days = SubspaceClusterer.load(tmp_path / "state").trends("1d").to_pydict()
    written = Counter(zip(found["time"].to_pylist(), found["cluster"].to_pylist(), strict=True))
    assert Counter((time.date(), cluster) for time, cluster in written.elements()) == {
        (start.date(), cluster): rows
        for start, cluster, rows in zip(days["start"], days["cluster"], days["rows"], strict=True)
    }
    state, page = str(tmp_path / "state"), tmp_path / "report.html"
    for command in ["inspect", state], ["trends", state], ["report", state, "-o", str(page)]:
        assert invoke(command) == 0
    assert "refund" in capsys.readouterr().out
    assert "refund" in page.read_text()


def test_an_edit_reaches_a_running_query(spark, tmp_path):
    add_files(tmp_path / "in", TABLE[:500], [500])
    query = streamsc.spark.stream(
        files_stream(spark, tmp_path / "in"),
        tmp_path / "out",
        checkpoint=tmp_path / "state",
        events=tmp_path / "events.jsonl",
    )
    try:
        query.processAllAvailable()
        assert (
            invoke(["edit", str(tmp_path / "state"), "--merge", "0,1", "--rename", "0=both"]) == 0
        )
        add_files(tmp_path / "new", TABLE[500:1000], [500])
        (tmp_path / "new/00000.parquet").rename(tmp_path / "in/00001.parquet")
        query.processAllAvailable()
    finally:
        query.stop()
    later = pq.read_table(tmp_path / "out").sort_by("id")[500:].to_pydict()
    assert set(zip(later["cluster"], later["name"], strict=True)) == {(0, "both"), (2, None)}
    assert [e["kind"] for e in events(tmp_path) if e["cluster"] is not None] == ["retired", "named"]


def test_a_rare_log_line_in_a_large_batch_gets_its_template(spark, tmp_path):
    truth = np.arange(15_000) % 2
    truth[[16, 10_016]], truth[[5016, 10_032]] = 2, 3
    found = run(spark, tmp_path, numbered(log(labels=truth)[0]), [5000] * 3, sample_size=300)
    assert np.flatnonzero(found["outlier"]).tolist() == [5016]
    assert accuracy(np.delete(truth, 5016), np.delete(found["cluster"].to_numpy(), 5016)) == 1


def test_the_features_wait_for_enough_rows(spark, tmp_path):
    table, truth = sales()
    run(spark, tmp_path, numbered(table)[:2], [2])
    found = run(spark, tmp_path, numbered(table)[2:], [598], n_clusters=3)
    assert found["cluster"].to_pylist()[:2] == [-1, -1]
    assert accuracy(truth[2:], found["cluster"].to_numpy()[2:]) > 0.9
    assert SubspaceClusterer.load(tmp_path / "state").n_seen == 600


def test_a_bad_start_and_odd_cells_do_not_end_the_query(spark, tmp_path):
    vectors = pa.array([None] * 100 + [[1.0, 2.0]] + X[101:1000].tolist())
    texts = pa.array([b"caf\xe9" if i in (150, 800) else b"a b c d e f" for i in range(1000)])
    hints = {200 + i: f"kind {TRUTH[200 + i]}" for i in range(20)} | {900: "typo"}
    columns = {"user.text": texts, "hint": [hints.get(i) for i in range(1000)]}
    columns["day"] = [None] * 400 + ["30/04/2026"] * 300 + ["01/05/2026"] * 300
    add_files(
        tmp_path / "in", numbered(pa.table({"v": vectors} | columns)), [100, 1, 299, 300, 300]
    )
    frame = files_stream(spark, tmp_path / "in", 1)
    frame = frame.withColumn("user.text", frame["`user.text`"].cast("string"))
    with pytest.warns(StreamscWarning) as heard:
        drain(frame, tmp_path, n_clusters=3, hints="hint", time="day", keep="id")
    words = " ".join(str(warning.message) for warning in heard)
    assert all(each in words for each in ("until some show", "'typo'", "describes no cluster"))
    found = pq.read_table(tmp_path / "out").sort_by("id")["name"].to_pylist()
    assert found == [None] * 101 + [f"kind {label}" for label in TRUTH[101:1000]]
    days = SubspaceClusterer.load(tmp_path / "state").trends("1d").group_by("start")
    assert sorted(days.aggregate([("rows", "sum")])["rows_sum"].to_pylist()) == [300, 300, 400]


@pytest.mark.parametrize("background", [False, True])
def test_a_birth_in_a_large_batch_is_no_growth_of_an_old_cluster(spark, tmp_path, background):
    rng = np.random.default_rng(2)
    truth = np.r_[rng.integers(3, size=60_000), rng.integers(5, size=60_000).clip(0, 3)]
    table = numbered(pa.table({"v": list(draw(random_bases(4, 16, 2, rng), truth, rng))}))
    run(spark, tmp_path, table, [20_000] * 6, keep="id", background=background)
    changes = [(e["kind"], e["cluster"]) for e in events(tmp_path) if e["cluster"] is not None]
    assert [change for change in changes if change[0] != "shrinking"] == [("born", 3)]
    assert ("shrinking", 3) not in changes
    trends = SubspaceClusterer.load(tmp_path / "state").trends(60_000).to_pydict()
    newborn = np.array(trends["rows"])[np.equal(trends["cluster"], 3)]
    assert newborn.tolist() == pytest.approx([0, 24_000], rel=0.05)


def test_rows_that_were_committed_appear_whatever_the_replay_holds(spark, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Folder, "publish", lambda *_: 1 / 0)
        with pytest.raises(Exception, match="division by zero"):
            run(spark, tmp_path, TABLE, [300])
    with pytest.warns(StreamscWarning, match="repeats batch 0 with 7 rows"):
        drain(files_stream(spark, tmp_path / "in").where("id < 7"), tmp_path)
    assert pq.read_table(tmp_path / "out")["id"].to_pylist() == list(range(300))


def test_an_edit_before_the_first_batch_and_a_lost_column(spark, tmp_path):
    table, _ = tickets()
    add_files(tmp_path / "in", table, [600])
    frame, model = files_stream(spark, tmp_path / "in"), streamsc.fit(table, 3)
    drain(frame.where("false"), tmp_path, init=model)
    assert invoke(["edit", str(tmp_path / "state"), "--rename", "0=early"]) == 0
    with pytest.raises(InputError, match="lacks the column body"):
        drain(frame.withColumnRenamed("body", "message"), tmp_path, init=model)
    drain(frame, tmp_path, init=model)
    assert streamsc.Model.load(tmp_path / "state").describe()["name"][0].as_py() == "early"


def test_each_text_is_embedded_once(spark, tmp_path):
    def embed(texts):
        with open(tmp_path / "asked", "ab", buffering=0) as file:
            file.write("".join(f"{text}\n" for text in texts).encode())
        bins = [[zlib.crc32(word.encode()) % 64 for word in text.split()] for text in texts]
        return [np.bincount(own, minlength=64) for own in bins]

    table, truth = tickets(6000)
    settings = {"n_clusters": 3, "embed": embed, "sample_size": 300, "refresh": 1000}
    found = run(spark, tmp_path, numbered(table.select(["body"])), [1500] * 4, 2, **settings)
    assert accuracy(truth, found["cluster"].to_numpy()) > 0.95
    asked, texts = Counter((tmp_path / "asked").read_text().splitlines()), table["body"].to_pylist()
    assert [asked[text] for text, n in Counter(texts).items() if n == 1 and asked[text] != 1] == []


def test_a_retried_task_counts_once(spark, tmp_path):
    def embed(texts):
        """Fails once, after its task has summarised other rows."""
        if "fail" in texts and not (tmp_path / "failed").exists():
            (tmp_path / "failed").touch()
            raise OSError("the encoder is down")
        return [[text.count(letter) for letter in "aeiou"] for text in texts]

    table = numbered(pa.table({"text": [*tickets(2999)[0]["body"].to_pylist(), "fail"]}))
    found = run(spark, tmp_path, table, [1500] * 2, n_clusters=2, embed=embed, sample_size=300)
    assert (tmp_path / "failed").exists()
    assert found["id"].to_pylist() == list(range(3000))
    assert (
        sum(SubspaceClusterer.load(tmp_path / "state").trends(10_000)["rows"].to_pylist()) == 3000
    )


def test_sparse_vectors_and_a_model_to_start_from(spark, tmp_path):
    from pyspark.ml.linalg import Vectors

    rows = [(i, Vectors.sparse(16, dict(enumerate(row)))) for i, row in enumerate(X[:900].tolist())]
    frame = spark.createDataFrame(rows, ["id", "features"]).coalesce(1)
    frame.write.parquet(str(tmp_path / "in"))
    model = streamsc.spark.fit(frame, 3).rename({0: "007"})
    drain(spark.readStream.schema(frame.schema).parquet(str(tmp_path / "in")), tmp_path, init=model)
    found = pq.read_table(tmp_path / "out").sort_by("id")
    assert found["name"].equals(model.assign(tmp_path / "in")["name"])


@pytest.mark.parametrize(
    ("given", "error", "words"),
    [
        ({"n_cluster": 3}, SettingError, "unknown setting"),
        ({"solver": "nope"}, SettingError, "nope"),
        ({"features": "w"}, SettingError, "'w'"),
        ({"text": "body"}, SettingError, "'body'"),
        ({"keep": "w"}, SettingError, "'w'"),
        ({"time": "when"}, InputError, "lacks the column when"),
        ({"hints": "tag"}, InputError, "lacks the column tag"),
        ({"hints": "v"}, SettingError, "needs one value"),
        ({"embed": True}, SettingError, "no strings"),
        ({"init": "none.ssc"}, InputError, "Cannot open"),
        ({"trigger": {"processingTime": "soon"}}, SettingError, "trigger="),
        ({"checkpoint": "s3://bucket/state"}, OutputError, "folder on the driver"),
        ({"checkpoint": "out/state"}, OutputError, "lies in the output folder"),
        ({"output": "in"}, OutputError, "already holds 00000.parquet"),
        ({"output": 3}, SettingError, "a folder or a function"),
        ({"events": "no/events.jsonl"}, OutputError, "events.jsonl"),
    ],
)
def test_a_mistake_is_raised_before_the_start(spark, tmp_path, monkeypatch, given, error, words):
    monkeypatch.chdir(tmp_path)
    given = {"output": "out", "checkpoint": "state"} | given
    if isinstance(given["output"], str):  # Java keeps the working folder that it started in.
        given["output"] = tmp_path / given["output"]
    add_files(tmp_path / "in", TABLE, [10])
    frame = files_stream(spark, tmp_path / "in")
    with pytest.raises(error, match=words):
        streamsc.spark.stream(frame, **given)
    assert not spark.streams.active


def test_a_checkpoint_that_does_not_fit_is_refused(spark, tmp_path):
    run(spark, tmp_path, TABLE, [500])
    with pytest.raises(InputError, match="made with n_clusters=None"):
        run(spark, tmp_path, TABLE, [], n_clusters=2)
    (tmp_path / "state/state.ssc").rename(tmp_path / "aside")
    with pytest.raises(InputError, match=r"has lost its state\.ssc"):
        run(spark, tmp_path, TABLE, [])
    (tmp_path / "aside").rename(tmp_path / "state/state.ssc")
    shutil.rmtree(tmp_path / "state/spark")
    with pytest.raises(InputError, match="has lost Spark's progress"):
        run(spark, tmp_path, TABLE, [])
