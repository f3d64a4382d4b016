"""Text files as people save them."""

import bz2
import gzip
import lzma

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

from streamsc import limits
from streamsc.errors import InputError, SettingError, StreamscWarning
from streamsc.io.features.matrices import read_matrices
from streamsc.io.sources.opener import ReadOptions, open_source

CLEAN = "name,a,b,c\nZoë,0.5,-2,1250.25\nAl,3,4.5,6\nBo,7,8,0.001\n"
BODY = CLEAN.split("\n", 1)[1]
EXPECTED = [[0.5, -2, 1250.25], [3, 4.5, 6], [7, 8, 0.001]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def save(tmp_path):
    def save(content, name="data.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def rows(path, **options):
    source = open_source(path, ReadOptions(**options))
    return np.concatenate([m for _, m in read_matrices(source)])


def cells(path, name):
    return [cell for batch in open_source(path).batches() for cell in batch[name].to_pylist()]


def vectors(*texts):
    return "id,v\n" + "".join(f'{i},"{text}"\n' for i, text in enumerate(texts))


SAVED = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "thousands": EUROPEAN.replace("1250", "1.250"),
    "spaced thousands": EUROPEAN.replace("1250", "1\u202f250"),
    "quoted thousands": CLEAN.replace("1250.25", '"1,250.25"'),
    "quoted decimal commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "blanks": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " ,  "),
    "padded quotes": 'a, b, c, name\n0.5, -2, 1250.25, "x, y"\n3, 4.5, 6, "z"\n7, 8, 1e-3, ""',
    "no header": BODY,
    "no header, decimal commas": EUROPEAN.split("\n", 1)[1],
    "title": "Results of run 3\n\n" + CLEAN,
    "title in cells": "Results,,,\nExported,2024,,\n,,,\n" + CLEAN,
    "title with a comma": "Site 3, north\n" + EUROPEAN,
    "title and no header": "# made by a logger\n" + BODY,
    "sep line": "sep=;\n" + EUROPEAN,
    "savetxt": "# a b c\n5e-01 -2 1250.25\n3 4.5 6\n7 8 1e-3\n",
    "row names of R": '"a" "b" "c"\n"1" 0.5 -2 1250.25\n"2" 3 4.5 6\n"3" 7 8 0.001\n',
    "pandas index and labels": ",0,1,2\n0,0.5,-2,1250.25\n1,3,4.5,6\n2,7,8,0.001\n",
    "empty rows": "\n" + CLEAN.replace("\nAl", "\n\n,,,\n  \nAl") + ",,,\n\n",
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "trailing commas in rows": "name,a,b,c\n" + BODY.replace("\n", ",\n"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last break": CLEAN.strip(),
    "minus sign": CLEAN.replace("-", "−"),
    "minus in brackets": CLEAN.replace("-2", "(2)"),
    "trailing minus": CLEAN.replace("-2", "2-"),
    "full-width digits": CLEAN.replace("4.5", "４．５"),
    "a vector a line": "v\n" + "".join(f"{row}\n" for row in EXPECTED),
    "vectors": vectors(*EXPECTED),
    "numpy vectors": vectors("[ 0.5 -2.\n 1250.25]", "[3.  4.5 6. ]", "[7.e+00 8 1.e-03]"),
    "numpy scalars": vectors(*([np.float64(v) for v in row] for row in EXPECTED)),
    "unquoted vectors": "id;v\n" + "".join(f"a;{row}\n" for row in EXPECTED),
    "json arrays": "".join(f"{row}\n" for row in EXPECTED),
    "json objects": "".join(f'{{"id": 1, "v": {row}}}\r\n\n' for row in EXPECTED),
    "gzip": gzip.compress(CLEAN.encode()),
    "bz2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
}


@pytest.mark.parametrize("form", SAVED)
def test_saved_forms_give_the_same_rows(save, form):
    assert_array_equal(rows(save(SAVED[form], "data.txt")), EXPECTED)


@pytest.mark.parametrize("form", ["clean", "title", "savetxt", "row names of R"])
def test_confirming_the_header_costs_no_row(save, form):
    assert_array_equal(rows(save(SAVED[form], "data.txt"), header=True), EXPECTED)


def test_a_confirmed_header_of_numbers_below_a_title(save):
    path = save("# sales\n2019,2021,2020\n1,2,3\n4,5,6\n")
    assert_array_equal(rows(path, header=True), [[1, 2, 3], [4, 5, 6]])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(save, encoding):
    path = save(CLEAN.encode(encoding))
    assert cells(path, "name") == ["Zoë", "Al", "Bo"]
    assert_array_equal(rows(path), EXPECTED)


@pytest.mark.parametrize("cell", ["", "NA", "n/a", "NULL", "?", "-", "#N/A", "nan", "oops", "1.2x"])
def test_a_bad_cell_costs_only_its_row(save, cell):
    assert_array_equal(rows(save(f"a,b\n{cell},1\n2,3\n")), [[np.nan, 1], [2, 3]])


def test_a_bad_vector_costs_only_its_row(save):
    path = save(vectors("oops", "[1, 2]", "[3, None]", "", "[5, 6"))
    assert np.isnan(rows(path)).sum(axis=1).tolist() == [2, 0, 1, 2, 2]


def test_a_late_decimal_comma(save):
    path = save("a;b;note\n" + f"1;2;{'x' * 500}\n" * 5000 + "0,5;2;x\n")
    assert rows(path)[-1].tolist() == [0.5, 2]


def test_text_and_codes_are_kept_and_are_no_features(save):
    path = save('zip,note,a\n007,5" disk,1\n010,"two\nlines, ""q""",2\n123, NA ,3\n')
    assert cells(path, "zip") == ["007", "010", "123"]
    assert cells(path, "note") == ['5" disk', 'two\nlines, "q"', " NA "]
    assert_array_equal(rows(path), [[1], [2], [3]])


@pytest.mark.parametrize(
    ("content", "flag", "options", "expected"),
    [
        ("a;b\n1,234;5\n", "--decimal", {"decimal": ","}, [[1.234, 5]]),
        ("a;b\n1.234;5\n", "--decimal", {"decimal": ","}, [[1234, 5]]),
        ('a,b\n"1,234",5\n', "--decimal", {"decimal": "."}, [[1234, 5]]),
        ("0,1,2\n4,4,4\n", "--header", {"header": True}, [[4, 4, 4]]),
        ("x,1,5\n4,4,4\n", "--no-header", {"header": False}, [[np.nan, 1, 5], [4, 4, 4]]),
        ("a:b\n1:2\n", "--delimiter", {"delimiter": ":"}, [[1, 2]]),
        ("a,、\n1,2\n".encode("shift-jis"), "--encoding", {"encoding": "shift-jis"}, [[1, 2]]),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(save, content, flag, options, expected):
    with pytest.raises(InputError, match=flag):
        rows(save(content))
    assert_array_equal(rows(save(content), **options), expected)


def test_a_total_row_is_pointed_out(save):
    with pytest.warns(StreamscWarning, match="'Total', is read as data"):
        assert len(rows(save(CLEAN + "Total,10.5,10.5,1256.251\n"))) == 4


def test_wavelengths_as_a_header(save):
    header = "name," + ",".join(str(400 + 10 * i) for i in range(8))
    assert rows(save(f"{header}\nleaf{',2,1' * 4}\n")).shape == (1, 8)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "Cy,1\n", "Line 5 has 2 cells where 4"),
        ("Title\n" + CLEAN + "Cy,1,2,3,4\n", "Line 6 has 5 cells where 4"),
        ("1,2\n1,2,3\n1,2,3\n", "Line 1 has 2 cells where 3"),
        ("a,b,c\n1,2,3,4\n1,2,3,4\n", "Line 2 has 4 cells, but the line above it has 3"),
        (CLEAN + 'Cy,1,2,"3\n', "quote that opens on line 5"),
        (CLEAN + '"Cy and\n', "quote that opens on line 5"),
        ("id,v\n1,[1, 2]\n2,[3, 4]\n", "Quote them"),
        (vectors("[1. 2. ... 9.]"), "saved with '...'"),
        (vectors("[1, 2]", "[1, 2, 3]"), "3 numbers .* 2 are expected"),
        (CLEAN + "\0\0\0", "Line 5 has a NUL"),
        (CLEAN.encode() + b"\xe9,1,2,3\n", "Line 5 is not valid UTF-8"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-6], "truncated"),
        (b"PK\x03\x04rest", "spreadsheet"),
        ("", "empty"),
        ("a,b\n", "no rows"),
        ('{"a": 1}\n{"a": ', "Line 2 is cut short"),
        ('{"a": 1, "a": 2}\n', "'a' appears twice"),
        ('[{"a": 1}, {"a": 2}]', "one object on each line"),
        ('{"a": "\\ud800"}\n', "Line 1"),
        ('{"a": ' + "[" * 5000, "limit of 64 levels"),
        ("1," * 200_001, "limit of 200,000 cells"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_broken_text_is_refused_with_its_place(save, content, message):
    with pytest.raises(InputError, match=message):
        rows(save(content))


@pytest.mark.parametrize("closing", ["Bo", 'Bo"', '"Bo'])
def test_a_stray_quote_joins_no_rows(save, closing):
    with pytest.warns(StreamscWarning, match="quote on line 3 would join"):
        found = rows(save(CLEAN.replace("Al", '"Al').replace("Bo", closing)))
    np.testing.assert_array_equal(found, rows(save(CLEAN)))


def test_word2vec_counts_its_rows(save):
    with pytest.warns(StreamscWarning, match="announces 3 vectors, but 2 follow"):
        np.testing.assert_array_equal(rows(save('3 2\n" 1 2\nb 3 4\n')), [[1, 2], [3, 4]])


@pytest.mark.parametrize("tail", ["x" * 3000, '"' + "x\n" * 1500], ids=["line", "quote"])
def test_an_endless_record_is_refused(save, monkeypatch, tail):
    monkeypatch.setattr(limits, "MAX_LINE_BYTES", 1000)
    monkeypatch.setattr("streamsc.io.sources.decoding.CHUNK_BYTES", 256)
    with pytest.raises(InputError, match="line 22 is longer than the limit"):
        rows(save("a,b\n" + "1,2\n" * 20 + tail))


def test_json_values_are_not_reinterpreted(save):
    lines = '{"t": "2024-01-02", "n": 9007199254740993, "a": 1}\n{"a": "2.5", "t": "007"}\n'
    path = save(lines, "data.jsonl")
    assert cells(path, "t") == ["2024-01-02", "007"]
    assert cells(path, "n") == [9007199254740993, None]
    assert rows(path)[:, -1].tolist() == [1, 2.5]


@pytest.mark.parametrize(
    "option", [{"format": "xls"}, {"delimiter": ";;"}, {"decimal": ";"}, {"encoding": "hex"}]
)
def test_impossible_options(option):
    with pytest.raises(SettingError, match=next(iter(option))):
        ReadOptions(**option)


def test_pendigits_as_published(real_data):
    path = real_data / "pendigits.tes"
    [(spec, whole)] = read_matrices(path)
    assert "17 features: all columns. The input has no header" in spec.describe()
    assert_array_equal(whole, np.loadtxt(path, delimiter=","))
    [(spec, chosen)] = read_matrices(path, features="0-15")
    assert_array_equal(chosen, whole[:, :16])
    other = pq.read_table(real_data / "pendigits.parquet")
    assert next(read_matrices(other, spec))[1].shape == (10_992, 16)
