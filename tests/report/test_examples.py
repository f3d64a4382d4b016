import numpy as np
import pyarrow as pa
import pyarrow.csv
import pytest
from scipy import sparse

import streamsc
from streamsc.errors import InputError
from streamsc.report.pictures import ImageShape
from streamsc.report.texts import Texts
from synthetic import subspaces, topics


def test_examples_are_the_real_rows_with_their_own_cells(model, table):
    found, assigned = model.rename({1: "b"}).examples(table), model.assign(table)
    assert found.column_names[:5] == ["cluster", "name", "kind", "row", "score"]
    assert found["kind"].to_pylist() == (["typical"] * 5 + ["worst"] * 3) * 3
    assert {100, 200} <= set(found["row"].to_pylist())
    assert found.select(table.column_names) == table.take(found["row"])
    assert found["cluster"] == assigned["cluster"].take(found["row"])
    assert found["score"] == pa.chunked_array(
        [model.score(table).take(found["row"].combine_chunks())]
    )


def test_batches_copies_and_invalid_rows_do_not_change_the_examples(model, table):
    blank = table.slice(0, 2).set_column(1, "c1", pa.array([None, np.nan], pa.float64()))
    longer = pa.concat_tables([table, blank, table])
    assert model.examples(iter(longer.to_batches(max_chunksize=50))) == model.examples(table)


def test_examples_from_every_kind_of_input(tmp_path):
    X, _ = subspaces(300, width=8)
    table = pa.table({"row": np.arange(300)} | {f"x{j}": column for j, column in enumerate(X.T)})
    pyarrow.csv.write_csv(table, tmp_path / "rows.csv")
    model = streamsc.fit(X, 3)
    found = [
        model.examples(own, 2, 0)
        for own in (X, sparse.csr_array(X), table.to_pylist(), tmp_path / "rows.csv")
    ]
    assert found[0].column_names == ["cluster", "kind", "row", "score"]
    assert all(own["row"] == found[0]["row"] for own in found)
    assert found[3]["input_row"] == found[3]["row"]


@pytest.mark.parametrize(
    ("cell", "text"),
    [(None, ""), ([1, 2], "[1, 2]"), (b"\xff", r"b'\xff'"), ("a\n" * 999, "a " * 119 + "a…")],
    ids=["null", "list", "bytes", "long"],
)
def test_any_cell_can_be_shown(cell, text):
    assert Texts("Other", None).cells(pa.record_batch({"other": [cell]}), np.zeros(1, int)) == [
        text
    ]


def test_an_input_without_rows_is_refused(model, table):
    with pytest.raises(InputError, match="has no rows"):
        model.examples(table.slice(0, 0))


@pytest.mark.parametrize(
    "rows", [topics(np.arange(900) % 6), subspaces(900, 6, dim=5)[0]], ids=["topics", "subspaces"]
)
def test_new_rows_land_among_their_cluster_on_the_map(rows):
    model = streamsc.fit(rows[:600], 6)
    places, ids = model.map(rows), model.predict(rows)
    nearest = np.linalg.norm(places[600:, None] - places[:600], axis=2).argmin(axis=1)
    assert np.mean(ids[nearest] == ids[600:]) > 0.98
    few = model.map(np.vstack([rows[700], np.full(rows.shape[1], np.nan)]))
    np.testing.assert_allclose(few, [places[700], [np.nan] * 2], atol=1e-6)


def test_pixels_stored_by_column_give_the_same_picture():
    image = np.arange(6.0).reshape(2, 3)
    by_row, by_column = (ImageShape.parse("2x3", flag, 6) for flag in (False, True))
    assert by_row.row(image.ravel()) == by_column.row(image.T.ravel())
    assert by_row.row(image.ravel()) != by_column.row(image.ravel())
