import collections
import datetime
import json
import pickle

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamsc
from dated import START, TOPICS, dated
from streamsc import SettingError, StreamscWarning, SubspaceClusterer
from streamsc_cli.app import invoke


def learned(table, **settings):
    clusterer = SubspaceClusterer(time="time", **settings)
    clusterer.learn_many(table)
    return clusterer


def cells(table):
    rows = table.to_pylist()
    return {(own["start"], own["cluster"]): own["rows"] for own in rows if own["rows"]}


def counted(table, ids):
    days = [t and t.replace(hour=0, minute=0, second=0) for t in table["time"].to_pylist()]
    return collections.Counter(zip(days, np.asarray(ids).tolist(), strict=True))


def shifts(clusterer):
    return [event for event in clusterer.events if event.kind in ("growing", "shrinking")]


@pytest.fixture(scope="module")
def story():
    """On day 20 topic 4 begins, and on day 30 topic 3 triples."""
    table, truth = dated(lambda day: [5, 4, 4, 1 + 2 * (day >= 30), 2 * (day >= 20)], days=36)
    return table, truth, learned(table)


def test_events_are_dated_and_say_in_words_what_is_new_and_what_grows(story):
    table, truth, clusterer = story
    [born], [grown] = [event for event in clusterer.events if event.novel], shifts(clusterer)
    assert (born.since - START).days == 20
    assert 20 <= (born.time - START).days <= 23
    assert f"since {born.since:%Y-%m-%d}" in born.explanation
    assert born.headline.startswith(f"cluster {born.cluster} born on 2026-03-2")
    assert (grown.kind, (grown.time - START).days // 3) == ("growing", 10)
    assert grown.share > 2 * grown.usual_share
    said = {own["cluster"]: own for own in clusterer.model.describe().to_pylist()}
    for event, topic in ((born, 4), (grown, 3)):
        assert set(clusterer.predict_many(table.filter(truth == topic)).to_pylist()) == {
            event.cluster
        }
        for words in (event.description, said[event.cluster]["description"]):
            assert set(words.split(", ")) == set(TOPICS[topic])
        assert said[event.cluster]["examples"][0] in table["text"].to_pylist()
        assert "vector[" not in event.explanation


def test_trends_count_every_row_and_give_a_new_cluster_its_first_rows(story):
    table, _, clusterer = story
    trends = clusterer.trends()
    assert trends.column_names == ["start", "cluster", "name", "rows", "share", "description"]
    assert (
        trends["description"][:5].to_pylist()
        == clusterer.model.describe()["description"].to_pylist()
    )
    assert cells(trends) == counted(table, clusterer.predict_many(table))
    assert trends["share"].to_numpy().reshape(36, 5).sum(axis=1) == pytest.approx(1)
    assert len(set(clusterer.trends("1w")["start"].to_pylist())) == 6
    for period in (100, "fortnight", "0d"):
        with pytest.raises(SettingError, match="such as"):
            clusterer.trends(period)


def test_batches_records_and_a_restart_give_the_same(story, tmp_path):
    table, _, whole = story
    records, clusterer = table.to_pylist(), SubspaceClusterer(time="time")
    for record in records[:100]:
        clusterer.learn_one(record)
    assert cells(clusterer.trends()) == {(START, -1): 100}
    clusterer = pickle.loads(pickle.dumps(clusterer))
    clusterer.learn_many(records[100:700])
    for start in range(700, len(table), 1111):
        clusterer.learn_many(table[start : start + 1111])
        clusterer.save(tmp_path / "state")
        clusterer = SubspaceClusterer.load(tmp_path / "state")
    assert clusterer.events == whole.events
    assert clusterer.trends("1h") == whole.trends("1h")
    assert clusterer.model.describe() == whole.model.describe()


def test_a_merge_adds_histories_up_and_a_split_is_no_growth():
    table, _ = dated(lambda day: [3, 2, 2, 1], days=40)
    clusterer = learned(table[:3010], n_clusters=4)
    ids = np.array(clusterer.predict_many(table))
    clusterer.merge(1, 2)
    clusterer.merge(3, 1)
    assert clusterer.model.successors == {2: 3, 1: 3}
    clusterer.learn_many(table[3010:5010])
    assert cells(clusterer.trends()) == counted(table[:5010], np.where(ids, 3, 0)[:5010])
    clusterer.split(3, into=3)
    clusterer.split(0)
    clusterer.learn_many(table[5010:])
    assert shifts(clusterer) == []
    trends = clusterer.trends("1w").to_pandas().pivot(index="start", columns="cluster")
    assert trends["rows"].sum().sum() == len(table)
    assert (trends["share"].max() < 1.5 * trends["share"].min()).all()
    assert clusterer.model.successors == {}


def test_a_small_topic_that_triples_within_a_large_cluster_is_named():
    table, truth = dated(lambda day: [30, 30, 38, 2 + 5 * (day >= 30)], days=34, each_day=300)
    clusterer = learned(table[:1000], n_clusters=4)
    clusterer.merge(*{*clusterer.predict_many(table.filter(truth >= 2)).to_pylist()})
    clusterer.learn_many(table[1000:])
    [event] = shifts(clusterer)
    assert (event.kind, event.share < 1.3 * event.usual_share) == ("growing", True)
    assert "jacket" in event.detail


def test_late_missing_and_absurd_times_lose_no_row(story):
    table, _, clean = story
    times = table["time"].to_pylist()
    times[::41] = [None] * len(times[::41])
    times[5::301] = [START.replace(year=2150)] * len(times[5::301])
    times[3000:3300] = times[:300]
    odd = table.set_column(0, "time", pa.array(times))
    ids = (clusterer := learned(odd)).predict_many(odd)
    assert cells(clusterer.trends()) == counted(odd, ids)
    assert [event.cluster for event in shifts(clusterer)] == [shifts(clean)[0].cluster]
    assert all(event.time.year == 2026 for event in clusterer.events)


def test_without_times_a_period_is_a_number_of_rows(story):
    clusterer = SubspaceClusterer()
    clusterer.learn_many(story[0].drop_columns("time"))
    totals = clusterer.trends(1000).group_by("start").aggregate([("rows", "sum")]).to_pydict()
    assert totals == {"start": list(range(0, 8000, 1000)), "rows_sum": [1000] * 7 + [200]}
    assert [(event.kind, event.time) for event in shifts(clusterer)] == [("growing", None)]
    with pytest.raises(SettingError, match="no times"):
        clusterer.trends("1d")


def test_a_time_is_no_feature_and_an_array_has_none():
    rows = np.random.default_rng(0).normal(size=(300, 2))
    clusterer = SubspaceClusterer(2, time="t")
    clusterer.learn_many({"t": 1.7e9 + np.arange(300), "a": rows[:, 0], "b": rows[:, 1]})
    assert clusterer.model.feature_names == ("a", "b")
    with pytest.raises(SettingError, match="bare array"):
        clusterer.learn_many(rows)
    with pytest.warns(StreamscWarning, match="undated"):
        clusterer.learn_one({"a": 1, "b": 2})
    assert sum(clusterer.trends()["rows"].to_pylist()) == clusterer.n_seen == 301


def test_the_commands_tell_the_same(story, tmp_path, capsys, monkeypatch):
    table, _, clusterer = story
    monkeypatch.chdir(tmp_path)
    pq.write_table(table, "in.parquet")
    job = "stream in.parquet -o out/ --checkpoint job --events events.jsonl --time"
    assert invoke(f"{job} tme".split()) == 2
    assert "the input has time, vector, text" in capsys.readouterr().err
    assert invoke(f"{job} time".split()) == invoke(["trends", "job", "-o", "t.parquet"]) == 0
    assert cells(pq.read_table("t.parquet")) == cells(clusterer.trends())
    events = [json.loads(line) for line in (tmp_path / "events.jsonl").read_text().splitlines()]
    times = [datetime.datetime.fromisoformat(event["time"]) for event in events]
    assert times == [event.time for event in clusterer.events]
    capsys.readouterr()
    assert invoke(["inspect", "job", "--json"]) == 0
    stream = json.loads(capsys.readouterr().out)["stream"]
    assert [len(stream[kind]) for kind in ("new", "growing", "shrinking")] == [1, 1, 0]
    assert set(stream["growing"][0]["description"].split(", ")) == set(TOPICS[3])
    clusterer.model.save("model")
    assert invoke(["trends", "model"]) == 2
    assert "no history" in capsys.readouterr().err


def test_captions_are_kept_unless_the_text_is_excluded(story, tmp_path):
    table = story[0][:1000]
    streamsc.fit(table).save(tmp_path / "model")
    model = streamsc.Model.load(tmp_path / "model")
    assert set(model.recut(2).describe()["terms"][0].as_py()) <= set(np.ravel(TOPICS))
    assert model.predict_one({"vector": table["vector"][7].as_py()}) == model.predict(table)[7]
    for settings in ({"exclude": "text"}, {"text": False}):
        assert b"refund" not in pickle.dumps(streamsc.fit(table, **settings))


def test_a_stream_s_model_has_the_stream_s_shares():
    table, truth = dated(lambda day: [20, 2, 1], days=40)
    clusterer = learned(table, n_clusters=3, sample_size=600)
    clusterer.recluster()
    shares = sorted(clusterer.model.describe()["share"].to_pylist(), reverse=True)
    assert shares == pytest.approx(np.bincount(truth) / len(truth), abs=0.02)
