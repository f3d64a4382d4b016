import json
import os
import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

from streamsc.errors import InputError
from streamsc.io.sources import formats
from streamsc.io.sources.growing_tables import GrowingTables
from streamsc.io.sources.locations import walk
from streamsc.io.sources.options import ReadOptions


class Job:
    """The least that a folder's feed does. Each run starts from the stored position."""

    def __init__(self, root):
        self.root, self.position, self.done = str(root), None, set()
        self.rows, self.refused = [], []

    def run(self):
        position = json.loads(json.dumps(self.position))
        tables = GrowingTables(self.root, lambda p: "all" if p in self.done else "none", position)
        for path in sorted(set(walk(self.root)[0]) - self.done):
            try:
                if (file := tables.file(path)) is None:
                    continue
                for batch in formats.read_file(file, ReadOptions(), None):
                    self.rows += file.with_partitions(batch).to_pylist()
            except InputError as error:
                self.refused.append(str(error))
            self.done.add(path)
        self.position = tables.position
        return sorted(row["id"] for row in self.rows)


@pytest.fixture
def table(tmp_path):
    append(tmp_path / "t", 0, 1)
    return tmp_path / "t"


def append(table, *ids, day="07", key="day"):
    rows = pa.table({"id": ids, key: [day] * len(ids)})
    write_deltalake(table, rows, mode="append", partition_by=[key])


@pytest.mark.parametrize("place", ["", "day=07", ".."])
def test_appends_come_once_and_earlier_deletes_never(table, place):
    DeltaTable(table).delete("id = 0")
    job = Job(table / place)
    assert job.run() == [1]
    append(table, 2)
    pq.write_table(pa.table({"id": [9]}), table / "day=07" / "uncommitted.parquet")
    assert job.run() == job.run() == [1, 2]
    assert {row["day"] for row in job.rows} == {"07"}


def test_compactions_double_nothing_and_lose_nothing(table):
    job = Job(table)
    job.run()
    for new in (2, 3):
        append(table, new)
        DeltaTable(table).optimize.compact()
    assert job.run() == [0, 1, 2, 3]
    DeltaTable(table).vacuum(0, dry_run=False, enforce_retention_duration=False)
    append(table, 4)
    assert job.run() == [0, 1, 2, 3, 4]
    DeltaTable(table).optimize.compact()
    assert (job.run(), job.refused) == ([0, 1, 2, 3, 4], [])
    assert {row["day"] for row in job.rows} == {"07"}


@pytest.mark.parametrize("change", ["delete", "vacuum", "made again", "log cleaned", "no position"])
def test_a_rewrite_of_rows_that_were_read_is_refused_and_appends_go_on(table, change):
    job = Job(table)
    job.run()
    DeltaTable(table).delete("id = 0")
    if change == "vacuum":
        DeltaTable(table).vacuum(0, dry_run=False, enforce_retention_duration=False)
    elif change == "made again":
        shutil.rmtree(table)
        append(table, 1)
    elif change == "log cleaned":
        DeltaTable(table).alter.set_table_description("later")
        DeltaTable(table).create_checkpoint()
        for version in (0, 1):
            os.remove(table / f"_delta_log/{version:020}.json")
    elif change == "no position":
        job.position = None
    job.run()
    append(table, 2)
    assert job.run() == [0, 1, 2]
    assert ["may repeat rows" in reason for reason in job.refused] == [True]


def test_a_rewrite_of_rows_that_were_not_read_is_no_matter(table):
    job = Job(table)
    job.run()
    append(table, 2, 3, day="08")
    DeltaTable(table).delete("id = 2")
    assert (job.run(), job.refused) == ([0, 1, 3], [])


def test_a_file_that_the_log_lists_and_the_disk_lacks_is_an_error(table):
    append(table, 2, day="08")
    [missing] = (table / "day=08").iterdir()
    missing.rename(aside := table.parent / "aside")
    assert Job(table / "day=07").run() == [0, 1]
    with pytest.raises(InputError, match=f"{missing.name}, which is missing"):
        (job := Job(table)).run()
    aside.rename(missing)
    assert job.run() == [0, 1, 2]


def test_a_table_whose_folders_are_not_watched_is_refused(tmp_path):
    append(tmp_path, 0, key="_day")
    with pytest.raises(InputError, match="not watched"):
        GrowingTables(str(tmp_path), lambda _: "none")
