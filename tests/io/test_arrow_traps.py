"""Each way in which pyarrow can silently misread, hold too much or hold back."""

import decimal
import subprocess
import sys

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

from streamsc.errors import InputError
from streamsc.io.features.choice import select_features
from streamsc.io.features.matrices import read_matrices
from streamsc.io.features.tables import matrix_of
from streamsc.io.sources.opener import open_source

NAN = np.nan
LISTS = [pa.list_, pa.large_list, pa.list_view, pa.large_list_view, lambda t: pa.list_(t, 2)]


def matrix(column):
    batch = pa.record_batch({"v": column})
    return matrix_of(select_features(batch), batch)


def rows(source):
    return np.concatenate([part for _, part in read_matrices(source)])


@pytest.mark.parametrize("kind", LISTS)
def test_slices_are_honoured_without_a_copy(kind):
    column = pa.array([[1, 2], [3, 4], [5, 6], [7, 8]], kind(pa.float32()))
    result = matrix(column.slice(1, 2))
    assert_array_equal(result, [[3, 4], [5, 6]])
    assert np.shares_memory(result, column.values.to_numpy())


@pytest.mark.parametrize("kind", LISTS)
def test_null_rows_and_elements_keep_their_place(kind):
    column = pa.array([[0, 0], None, [1, 2], None, [3, None]], kind(pa.int32())).slice(1)
    assert_array_equal(matrix(column), [[NAN, NAN], [1, 2], [NAN, NAN], [3, NAN]])


def test_a_null_row_that_covers_values_does_not_shift_the_rest():
    mask = pa.array([False, True, False])
    column = pa.ListArray.from_arrays([0, 2, 5, 7], pa.array(range(7)), mask=mask)
    assert_array_equal(matrix(column), [[0, 1], [NAN, NAN], [5, 6]])


def test_a_null_in_a_tensor_is_not_zero():
    storage = pa.array([[1, 2, None, 4], None], pa.list_(pa.float32(), 4))
    column = pa.ExtensionArray.from_storage(pa.fixed_shape_tensor(pa.float32(), [2, 2]), storage)
    assert_array_equal(matrix(column), [[1, 2, NAN, 4], [NAN] * 4])


def test_a_permuted_tensor_is_read_in_logical_order():
    images = np.arange(12.0).reshape(2, 2, 3).transpose(0, 2, 1)
    column = pa.FixedShapeTensorArray.from_numpy_ndarray(images)
    assert_array_equal(matrix(column), column.to_numpy_ndarray().reshape(2, 6))


@pytest.mark.parametrize(
    "cells", [[[1, 2], [3], [4, 5, 6]], [[1, 2], []], [[[1, 2], [3, 4]], [[1], [2, 3, 4]]]]
)
def test_ragged_lists_are_refused_even_if_they_would_reshape(cells):
    with pytest.raises(InputError, match=r"vector of [01] numbers .* where 2 are expected"):
        matrix(pa.array(cells))


def test_one_big_row_group_is_not_held_whole(tmp_path):
    values = np.random.default_rng(0).random(12_000_000, np.float32)
    table = pa.table({"v": pa.FixedSizeListArray.from_arrays(values, 60)})
    pq.write_table(table, tmp_path / "a.parquet", use_dictionary=False, compression="none")
    before = pa.total_allocated_bytes()
    held = [pa.total_allocated_bytes() for _ in open_source(tmp_path / "a.parquet").batches()]
    assert max(held) - before < values.nbytes / 2


@pytest.mark.parametrize(
    ("name", "head", "line", "last"),
    [
        ("a.csv", "a,b,note\n", "1,2,%s\n", "0.5,oops,x\n"),
        ("a.jsonl", "", '{"a": 1, "b": 2, "note": "%s"}\n', '{"a": 0.5, "b": "oops"}\n'),
    ],
)
def test_types_are_not_fixed_by_the_first_block(tmp_path, name, head, line, last):
    (tmp_path / name).write_text(head + line % ("x" * 500) * 5000 + last)
    result = rows(tmp_path / name)
    assert result.shape == (5001, 2)
    assert_array_equal(result[-2:], [[1, 2], [0.5, NAN]])


def test_one_huge_polars_batch_is_cut_up():
    frame = pl.DataFrame({"a": np.arange(1_500_000.0), "b": np.ones(1_500_000)})
    batches = list(open_source(frame).batches())
    assert max(batch.nbytes for batch in batches) <= 4 << 20
    assert_array_equal(rows(frame), frame.to_numpy())


@pytest.mark.parametrize("index", [None, "position"])
def test_a_pandas_index_is_no_feature(index):
    frame = pd.DataFrame({"a": [1.0, 2, 3, 4], "b": [5, 6, 7, 8]}).iloc[[0, 1, 3]]
    frame = frame.rename_axis(index)
    assert pa.table(frame).num_columns == 3
    for source in (frame, pa.table(frame)):
        assert_array_equal(rows(source), [[1, 5], [2, 6], [4, 8]])


def test_duckdb_decimals():
    with duckdb.connect() as connection:
        relation = connection.sql("select 0.1 as a, 123456.789 as b, 2::hugeint as c")
        assert_array_equal(rows(relation), [[0.1, 123456.789, 2]])
    assert_array_equal(matrix(pa.array([[decimal.Decimal("0.3"), None]])), [[0.3, NAN]])


def test_files_are_read_and_written_without_heavy_imports(tmp_path):
    vectors = pa.array([[1.0, 2.0], [3.0, None]], pa.list_(pa.float32(), 2))
    pq.write_table(pa.table({"id": ["a", "b"], "v": vectors}), tmp_path / "a.parquet")
    script = """
import sys, numpy
import streamsc.io.atomic
from streamsc.io.features.matrices import read_matrices
next(read_matrices(numpy.ones((2, 2))))
assert "pyarrow" not in sys.modules
from streamsc.io.sinks import results
from streamsc.io.sinks import opener as sinks
from streamsc.io.sources import opener as sources
names = ["a.parquet", "b.csv", "c.jsonl", "d.parquet"]
for old, new in zip(names, names[1:]):
    with sinks.open_sink(new) as sink:
        for batch in sources.open_source(old).batches():
            sink.write(batch)
    assert next(read_matrices(new))[1].shape == (2, 2)
print([name for name in ("pandas", "polars", "scipy", "pyarrow.dataset") if name in sys.modules])
"""
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).strip() == b"[]"
