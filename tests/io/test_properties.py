"""Seeded properties of the input layer."""

import contextlib
import csv
import io
import warnings
from unittest import mock

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

import fuzzing
from streamsc.errors import InputError, StreamscWarning
from streamsc.io.features.matrices import read_matrices
from streamsc.io.sinks.opener import open_sink
from streamsc.io.sources.opener import open_source

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=40)
SHAPES = st.tuples(st.integers(1, 20), st.integers(2, 5))
MATRICES = arrays(float, SHAPES, elements=st.floats(allow_nan=False, allow_infinity=False))
TEXTS = st.text(st.sampled_from("ab é€,;\"'\n\r\t\\=0"), max_size=8)
NAMES = ["a.parquet", "a.arrow", "a.arrows", "a.csv", "a.tsv.gz", "a.jsonl"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


def rows(source, **choice):
    return np.concatenate([part for _, part in read_matrices(source, **choice)])


def save(path, batch, step):
    with open_sink(path) as sink:
        for start in range(0, batch.num_rows, step):
            sink.write(batch.slice(start, step))
    return path


@seeded
@given(MATRICES, st.sampled_from(NAMES), st.booleans(), st.integers(1, 9))
def test_any_matrix_survives_any_format(folder, X, name, as_vectors, step):
    columns = {"v": X.tolist()} if as_vectors else {f"f{i}": c for i, c in enumerate(X.T)}
    assert_array_equal(rows(save(folder / name, pa.record_batch(columns), step)), X)


@seeded
@given(
    st.lists(TEXTS, min_size=1, max_size=30),
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.integers(1, 60),
)
def test_text_survives_any_dialect_and_chunking(folder, texts, delimiter, encoding, quoting, size):
    records = [["a", "note", "b"], *([str(i + 5), text, "0.5"] for i, text in enumerate(texts))]
    with open(folder / "in.csv", "w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=delimiter, quoting=quoting).writerows(records)
    with (
        mock.patch("streamsc.io.sources.decoding.CHUNK_BYTES", size),
        open_sink(folder / "out.csv") as sink,
    ):
        for batch in open_source(folder / "in.csv").batches():
            sink.write(batch)
    with open(folder / "out.csv", encoding="utf-8", newline="") as file:
        assert list(csv.reader(file)) == records


@pytest.mark.parametrize("name", [*NAMES, "a.npy"])
def test_damage_gives_rows_or_an_input_error(folder, name):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(6, 3))
    if name == "a.npy":
        np.save(folder / name, X)
    else:
        save(folder / name, pa.record_batch({"note": list("abcdef"), "v": X.tolist()}), 3)
    whole, refused = np.frombuffer((folder / name).read_bytes(), np.uint8), 0
    for _ in range(60):
        damaged = whole.copy()
        damaged[rng.integers(len(whole), size=2)] = rng.integers(256, size=2)
        (folder / name).write_bytes(damaged.tobytes())
        refused += 1
        with contextlib.suppress(InputError), warnings.catch_warnings():
            warnings.simplefilter("ignore", StreamscWarning)
            assert rows(folder / name).ndim == 2
            refused -= 1
    assert refused


@settings(seeded, max_examples=150)
@given(st.lists(st.sampled_from([*'10.,;"[]{}: #a\n\n\t\r', "é", '"a"', "NA"])).map("".join))
def test_any_text_gives_rows_or_an_input_error(content):
    with contextlib.suppress(InputError):
        assert len(rows(io.BytesIO(content.encode()))) <= len(content.splitlines())


def test_no_row_of_a_text_file_is_lost_in_silence():
    # The last has quoted cells whose line break halves the row.
    for seed in [*range(200), 229262423]:
        fuzzing.check(seed)
