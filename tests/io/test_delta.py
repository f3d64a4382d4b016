"""Tables that `deltalake` wrote. Only what it cannot write is added to their logs by hand."""

import datetime
import decimal
import json
import multiprocessing
import os
import shutil

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

import streamsc
from streamsc.errors import InputError
from streamsc.io.sources.opener import open_source


def rows_in(source, columns=None):
    rows = (row for batch in open_source(source).batches(columns) for row in batch.to_pylist())
    return sorted(rows, key=lambda row: row["id"])


def ids_in(source):
    return [row["id"] for row in rows_in(source)]


def append(table, *ids, **options):
    rows = pa.table({"id": ids, "day": ["a b"] * len(ids)})
    write_deltalake(table, rows, partition_by=["day"], **{"mode": "append"} | options)


def actions(table, version, kind):
    lines = (table / f"_delta_log/{version:020}.json").read_text().splitlines()
    return [action[kind] for action in map(json.loads, lines) if kind in action]


def commit(table, *entries, skip=0):
    version = DeltaTable(table).version() + 1 + skip
    lines = [entry if isinstance(entry, str) else json.dumps(entry) for entry in entries]
    (table / f"_delta_log/{version:020}.json").write_text("\n".join(lines))


def needing(feature):
    features = {"readerFeatures": [feature], "writerFeatures": [feature]}
    return {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **features}}


@pytest.fixture
def table(tmp_path):
    """An overwrite, a checkpoint, an append and a delete leave the rows 2 and 3."""
    table = tmp_path / "lake" / "t"
    append(table, 0)
    append(table, 1, 2, mode="overwrite")
    DeltaTable(table).create_checkpoint()
    append(table, 3)
    DeltaTable(table).delete("id = 1")
    return table


@pytest.mark.parametrize(
    "place", ["", "..", "day=a%20b", "day=a%20b/..", "./day=a%20b/", "*/*.parquet", "../*", "**"]
)
def test_only_live_files_are_read(table, place, monkeypatch):
    expected = [{"id": 2, "day": "a b"}, {"id": 3, "day": "a b"}]
    assert rows_in(f"{table}/{place}") == expected
    monkeypatch.chdir(table)
    assert rows_in(place or ".") == expected


@pytest.mark.parametrize("name", ["env=prod", "100%20", "a#b?"])
def test_any_name_for_the_folder(table, name):
    assert ids_in(table.rename(table.parent / name)) == [2, 3]


@pytest.mark.parametrize("target", ["", "day=a%20b", "*/*.parquet"])
def test_links_lead_to_the_log(table, tmp_path, target):
    (links := tmp_path / "links").mkdir()
    for i, path in enumerate(table.glob(target) if target else [table]):
        (links / f"{i}{path.suffix}").symlink_to(path)
    assert rows_in(links) == rows_in(table)


def test_a_table_may_be_made_of_links(table, tmp_path):
    for path in table.glob("*/*.parquet"):
        if path.parent.name != "_delta_log":
            path.symlink_to(path.rename(tmp_path / path.name))
    (table / "alias").symlink_to("day=a%20b")
    assert ids_in(table) == [2, 3]


def test_each_file_alone_keeps_its_partition(table):
    sources = open_source(table).each_file()
    assert [source.name for source in sources] == list(open_source(table).files)
    assert sorted((row for one in sources for row in rows_in(one)), key=str) == rows_in(table)


def test_a_pattern_that_the_shell_has_expanded(table):
    files = sorted(table.glob("day=*/*.parquet"))
    with pytest.warns(streamsc.StreamscWarning, match="log does not list"):
        assert rows_in(files) == rows_in(table)
    assert sorted(i for file in files for i in ids_in(file)) == [0, 1, 2, 2, 3]


def test_a_log_that_begins_with_a_checkpoint_in_parts(table):
    log = table / "_delta_log"
    whole = pq.read_table(single := log / f"{1:020}.checkpoint.parquet")
    for path in (single, log / "_last_checkpoint", log / f"{0:020}.json"):
        path.unlink()
    for version, part, rows in ((1, 1, whole[:2]), (1, 2, whole[2:]), (3, 1, whole[:1])):
        pq.write_table(rows, log / f"{version:020}.checkpoint.{part:010}.{2:010}.parquet")
    assert ids_in(table) == [2, 3]


@pytest.mark.parametrize(
    "value",
    [
        "007",
        "a/b=c %é",
        -3,
        1.5,
        True,
        datetime.date(2024, 2, 29),
        datetime.datetime(2024, 2, 29, 1, 2, 3, 4),
        datetime.datetime(2024, 2, 29, 1, 2, 3, 4, datetime.UTC),
        decimal.Decimal("1.50"),
    ],
    ids=repr,
)
def test_partition_values_keep_their_types(tmp_path, value):
    rows = pa.table({"_key": [value, None], "id": [0, 1]})
    write_deltalake(tmp_path, rows, partition_by=["_key"])
    assert pa.Table.from_batches(open_source(tmp_path).batches()).sort_by("id") == rows
    assert rows_in(tmp_path, ["id", "_key"]) == rows.to_pylist()


def test_columns_and_members_that_were_added_are_null_in_older_files(tmp_path):
    write_deltalake(tmp_path, pa.table({"id": [0], "s": [{"a": 1}], "old": ["x"]}))
    newer = pa.table({"new": [[0.5]], "s": [{"a": 2, "b": "y"}], "id": [1]})
    write_deltalake(tmp_path, newer, mode="append", schema_mode="merge")
    assert rows_in(tmp_path) == [
        {"id": 0, "s": {"a": 1, "b": None}, "old": "x", "new": None},
        {"id": 1, "s": {"a": 2, "b": "y"}, "old": None, "new": [0.5]},
    ]
    assert rows_in(tmp_path, ["new", "id"]) == [{"new": None, "id": 0}, {"new": [0.5], "id": 1}]


def test_the_log_decides_on_names_and_types(table):
    [metadata] = actions(table, 0, "metaData")
    text = metadata["schemaString"].replace('"id","type":"long"', '"ID","type":"double"')
    commit(table, {"metaData": metadata | {"schemaString": text}})
    found = pa.Table.from_batches(open_source(table).batches())
    assert (found.schema.field(0), sorted(found["ID"].to_pylist())) == (
        pa.field("ID", "f8"),
        [2, 3],
    )


@pytest.mark.parametrize("checkpoint", [False, True])
def test_spark_ml_vectors(tmp_path, checkpoint):
    X = np.random.default_rng(0).normal(size=(60, 4))
    cells = [{"type": 1, "size": 4, "indices": [0, 1, 2, 3], "values": x} for x in X.tolist()]
    write_deltalake(tmp_path, pa.table({"v": cells}))
    [metadata] = actions(tmp_path, 0, "metaData")
    schema = json.loads(metadata["schemaString"])
    [field] = schema["fields"]
    field["type"] = {"type": "udt", "class": "VectorUDT", "sqlType": field["type"]}
    metadata["schemaString"] = json.dumps(schema)
    if checkpoint:
        DeltaTable(tmp_path).create_checkpoint()
        saved = pq.read_table(path := tmp_path / f"_delta_log/{0:020}.checkpoint.parquet")
        rows = saved.to_pylist()
        for row in filter(lambda row: row["metaData"], rows):
            row["metaData"]["schemaString"] = metadata["schemaString"]
        pq.write_table(pa.Table.from_pylist(rows, saved.schema), path)
    else:
        commit(tmp_path, {"metaData": metadata})
    assert pa.Table.from_batches(open_source(tmp_path).batches())["v"].to_pylist() == cells


def test_deletion_vectors_are_refused_once_they_are_used(tmp_path):
    append(tmp_path, 0, 1, configuration={"delta.enableDeletionVectors": "true"})
    assert ids_in(tmp_path) == [0, 1]
    [entry] = actions(tmp_path, 0, "add")
    vector = {"storageType": "u", "pathOrInlineDv": "a" * 20, "sizeInBytes": 34, "cardinality": 1}
    commit(tmp_path, {"remove": entry}, {"add": entry | {"deletionVector": vector}})
    with pytest.raises(InputError, match="deletion vectors"):
        ids_in(tmp_path)


def test_column_mapping_is_refused(tmp_path):
    append(tmp_path, 0, configuration={"delta.columnMapping.mode": "name"})
    with pytest.raises(InputError, match="column mapping"):
        ids_in(tmp_path)


def added(path):
    entry = {"partitionValues": {"day": "a"}, "size": 1, "modificationTime": 0, "dataChange": True}
    return {"add": {"path": path, **entry}}


@pytest.mark.parametrize(
    ("entry", "skip", "words"),
    [
        (needing("timeMachine"), 0, "timeMachine"),
        (added("gone.parquet"), 0, "gone.parquet, which is missing"),
        (added("file:///elsewhere.parquet"), 0, "outside its folder"),
        (added("../elsewhere.parquet"), 0, "outside its folder"),
        ("{cut", 0, "Delta log"),
        ({"commitInfo": {}}, 1, "version 4 is missing"),
    ],
)
@pytest.mark.parametrize("place", ["", ".."])
def test_what_cannot_be_read_rightly_is_refused(table, entry, skip, words, place):
    commit(table, entry, skip=skip)
    with pytest.raises(InputError, match=words):
        ids_in(table / place)


@pytest.mark.parametrize("pattern", ["t/*/*.parquet", "*/day=*/part*", "**/*.parquet"])
def test_a_missing_file_is_missed_if_a_pattern_matches_it(table, pattern, monkeypatch):
    monkeypatch.chdir(table.parent)
    commit(table, added("other/gone.bin"))
    assert ids_in("t/day=*/*.parquet") == [2, 3]
    commit(table, added("day=b/part.parquet"))
    with pytest.raises(InputError, match=r"part\.parquet, which is missing"):
        ids_in(pattern)


def test_a_table_without_its_files_is_missed_beside_others(table):
    append(table.parent / "other", 7)
    shutil.rmtree(table / "day=a%20b")
    with pytest.raises(InputError, match="which is missing"):
        ids_in(table.parent)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_reads_too(table):
    def child():
        os._exit(0 if rows_in(table) == expected else 1)

    expected = rows_in(table)
    process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
    process.start()
    process.join(60)
    assert process.exitcode == 0
