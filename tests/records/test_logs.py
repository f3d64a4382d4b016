"""Log lines and their templates."""

import json
import re

import numpy as np
import pyarrow as pa
import pytest

import streamsc
from raw_records import log
from streamsc.preprocess.tokens import masked, template_of
from streamsc_cli.app import invoke
from synthetic import accuracy

pytestmark = pytest.mark.filterwarnings("error::streamsc.StreamscWarning")
TABLE, TRUTH = log()
RARE = {"level": "FATAL", "pid": 7, "message": "Kernel panic, unable to mount root"}


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("Served block blk_-12 to /10.0.0.1:50010", "Served block <*> to <*>"),
        ("user=ann@example.org opened /var/log/messages", "user=<*> opened <*>"),
        ("Sun Dec  4 04:47:44 2005 worker 0x7fa3 ready", "<*> worker <*> ready"),
        ("\x1b[1;31mDisk full\x1b[0m", "Disk full"),
        ("connect to db.example.org failed (code 111)", "connect to <*> failed (code <*>)"),
    ],
)
def test_masks(line, expected):
    assert masked(line) == expected


def test_a_template_is_what_its_lines_share():
    lines = ["user ann logged in from <*>", "user bob logged in from <*>"]
    assert template_of(lines) == "user <*> logged in from <*>"


def test_a_single_line_among_many_is_a_cluster_with_a_template():
    table = pa.concat_tables([log(30_000)[0], pa.Table.from_pylist([RARE]), TABLE])
    model = streamsc.fit(table)
    said = model.describe()
    assert sorted(said["template"].to_pylist()) == [
        "Connection from <*> closed after <*> ms",
        "Kernel panic, unable to mount root",
        "Served block <*> to <*>",
        "Slow write to <*> took too long",
        "User <*> logged in with session <*>",
    ]
    assert np.bincount(model.predict(table)).min() == 1


def test_a_file_of_lines(tmp_path):
    lines = (
        f"2024-03-01 10:{i % 60:02}:07,{i} {row['level']} [{row['pid']}] {row['message']}"
        for i, row in enumerate(TABLE.to_pylist())
    )
    (path := tmp_path / "server.log").write_text("\n".join(lines))
    assert accuracy(TRUTH, streamsc.fit(path).predict(path)) == 1


def test_a_new_template_is_flagged_once_and_born_at_once():
    stream = streamsc.SubspaceClusterer()
    stream.learn_many(TABLE)
    before = stream.predict_many(TABLE)
    assert stream.score_one(RARE) > 1
    stream.learn_one(RARE)
    born = stream.events[-1]
    assert (born.kind, born.novel, born.first_seen) == ("born", True, 600)
    assert (stream.predict_one(RARE), stream.score_one(RARE) < 1) == (born.cluster, True)
    stream.learn_many(log(20_000, seed=1)[0])
    stream.recluster()
    assert stream.predict_one(RARE) == born.cluster
    assert stream.predict_many(TABLE).equals(before)


def test_a_given_count_holds():
    stream = streamsc.SubspaceClusterer(4)
    stream.learn_many(pa.concat_tables([TABLE, pa.Table.from_pylist([RARE])]))
    assert len(stream.model.cluster_ids) == 4
    assert len(streamsc.fit(TABLE, 2).cluster_ids) == 2


def test_ever_new_lines_end_at_the_most_clusters():
    rng = np.random.default_rng(0)
    noise = [" ".join("".join(w) for w in rng.choice(list("abcdefgh"), (4, 6))) for _ in range(200)]
    stream = streamsc.SubspaceClusterer(max_clusters=30)
    stream.learn_many(TABLE.select(["message"]))
    stream.learn_many(pa.table({"message": noise}))
    assert len(stream.model.cluster_ids) == 30
    assert accuracy(TRUTH, stream.predict_many(TABLE)) == 1


def test_inspect_and_the_report_speak_of_no_graph_or_solver(tmp_path, capfd):
    streamsc.fit(TABLE).save(path := str(tmp_path / "log.ssc"))
    assert invoke(["inspect", path, "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["model"]["separation"] == {
        "verdict": "templates",
        "kept": 1,
        "links_inside": None,
        "eigengap": None,
    }
    assert invoke(["inspect", path]) == invoke(["report", path, "-o", f"{path}.html"]) == 0
    page = re.sub(
        r"(?s)<(script|style)>.*?</\1>", "", (tmp_path / "log.ssc.html").read_text("utf-8")
    )
    for text in (" ".join(capfd.readouterr().out.split()), page):
        assert "4 clusters of log lines" in text
        assert "joined by average linkage, with no solver" in text
        assert re.findall(r"trr\(|the links|[Hh]eld.out|Eigenvalues|Affinity", text) == []


def words(n, seed):
    return ["".join(w) for w in np.random.default_rng(seed).choice(list("abcdefgh"), (n, 7))]


def package_log(names):
    states = ("unpacked", "installed", "removed")
    return [
        f"10:{i % 60} status {state} {name}:amd64"
        for i, name in enumerate(names)
        for state in states
    ]


def test_a_word_with_many_values_is_a_variable_also_in_a_stored_model(tmp_path):
    streamsc.fit(package_log(words(100, 0) * 2)).save(tmp_path / "m")
    model = streamsc.Model.load(tmp_path / "m")
    assert sorted(model.describe()["template"].to_pylist()) == [
        f"<*> status {state} <*>" for state in ("installed", "removed", "unpacked")
    ]
    result = model.assign([*package_log(words(20, 1)), "10:5 status corrupt abc:amd64"])
    assert accuracy(np.arange(60) % 3, result["cluster"][:60]) == 1
    assert result["outlier"].to_pylist() == [False] * 60 + [True]


def test_many_kinds_of_one_word_that_repeat_are_no_variable():
    lines = [f"10:{i} INFO {kind} {i}" for i in range(20) for kind in words(60, 0)]
    clusterer = streamsc.SubspaceClusterer()
    clusterer.learn_many(lines)
    assert len(streamsc.fit(lines).cluster_ids) == len(clusterer.model.cluster_ids) == 60


def test_lines_that_have_names_stay_apart_when_their_word_turns_out_to_vary():
    clusterer, known = streamsc.SubspaceClusterer(), package_log(words(2, 1))
    clusterer.learn_many(known * 50)
    first, second = clusterer.predict_many(known)[::3].tolist()
    clusterer.rename({first: "first", second: "second"})
    clusterer.learn_many(package_log(words(100, 0)))
    clusterer.recluster()
    assert clusterer.assign(known)["name"].to_pylist()[::3] == ["first", "second"]
    assert len(set(clusterer.predict_many(known)[1::3].tolist())) == 1


def test_a_stream_remembers_a_variable_word_when_its_values_stop_varying():
    clusterer = streamsc.SubspaceClusterer(sample_size=300)
    clusterer.learn_many(package_log(words(100, 0) * 2 + words(3, 1) * 1000))
    clusterer.recluster()
    assert len(clusterer.model.cluster_ids) == 3
