import numpy as np
import pyarrow as pa
import pytest

from streamsc.errors import InputError
from streamsc.io.sources.opener import open_source
from streamsc.report.examples import survey
from streamsc.report.pictures import ImageShape


def surveyed(model, source, show="note"):
    kept = dict.fromkeys(model.cluster_ids.tolist(), slice(None))
    return survey(model._fitted, model._labeller.features, open_source(source), show, kept)


def chosen(result):
    return {j: [e.row for e in (*c.typical, *c.worst)] for j, c in result.clusters.items()}


def test_examples_are_the_real_rows_with_their_own_text(model, table):
    result, assigned = surveyed(model, table), model.assign(table).to_pydict()
    assert {100, 200} <= {e.row for c in result.clusters.values() for e in c.worst}
    for cluster, found in result.clusters.items():
        assert found.size == assigned["cluster"].count(cluster)
        assert len(found.typical) == 6
        for example in (*found.typical, *found.worst):
            row = list(table.slice(example.row, 1).to_pylist()[0].values())
            assert [*example.values, example.text] == row
            assert assigned["cluster"][example.row] == cluster
            assert assigned["outlier"][example.row] == (example.score > 1)


def test_batches_copies_and_invalid_rows_do_not_change_the_examples(model, table):
    blank = table.slice(0, 2).set_column(1, "c1", pa.array([None, np.nan], pa.float64()))
    longer = pa.concat_tables([table, blank, table])
    result = surveyed(model, iter(longer.to_batches(max_chunksize=50)))
    assert chosen(result) == chosen(surveyed(model, table))
    assert (result.n_rows, result.n_invalid) == (722, 2)


@pytest.mark.parametrize(
    ("cell", "text"),
    [(None, ""), ([1, 2], "[1, 2]"), (b"\xff", r"b'\xff'"), ("a\n" * 999, "a " * 119 + "a…")],
    ids=["null", "list", "bytes", "long"],
)
def test_any_cell_can_be_shown(model, table, cell, text):
    result = surveyed(model, table.append_column("other", pa.array([cell] * 360)), "other")
    assert result.clusters[0].typical[0].text == text


def test_a_feature_can_be_shown_too(model, table):
    example = surveyed(model, table, "C1").clusters[0].typical[0]
    assert float(example.text) == example.values[1]


def test_an_input_without_rows_is_refused(model, table):
    with pytest.raises(InputError, match="has no rows"):
        surveyed(model, table.slice(0, 0))


def test_pixels_stored_by_column_give_the_same_picture():
    image = np.arange(6.0).reshape(2, 3)
    by_row, by_column = (ImageShape.parse("2x3", flag, 6) for flag in (False, True))
    assert by_row.row(image.ravel()) == by_column.row(image.T.ravel())
    assert by_row.row(image.ravel()) != by_column.row(image.ravel())
