"""Categories beside numbers."""

import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamsc
from raw_records import sales
from streamsc import InputError, SettingError, StreamscWarning
from streamsc.preprocess.table import VALUES
from synthetic import accuracy

pytestmark = pytest.mark.filterwarnings("error::streamsc.StreamscWarning")
TABLE, TRUTH = sales()
CATEGORIES = ["roof", "wall", "door", "zone", "style", "garden", "shop"]


@pytest.fixture(scope="module")
def model():
    return streamsc.fit(TABLE, 3)


def replaced(table, name, cells):
    return table.set_column(table.column_names.index(name), name, pa.array(cells))


def test_the_summary_says_how_each_column_was_read(model):
    assert accuracy(TRUTH, model.predict(TABLE)) > 0.98
    assert f"Numbers: price, area. Categories: {', '.join(CATEGORIES)}." in str(model)
    assert "unrelated to the other columns: shop" in str(model)


def test_ids_labels_times_and_hints_stay_out():
    extra = {
        "order_id": [f"A{i % 300}" for i in range(600)],
        "label": TRUTH.astype(str),
        "sold": [f"2024-03-{i % 28 + 1:02}" for i in range(600)],
        "known": ["cheap" if own == 0 and i < 30 else None for i, own in enumerate(TRUTH)],
    }
    table = pa.table(TABLE.to_pydict() | extra)
    assert (
        streamsc.fit(table, 3, hints="known").feature_names == streamsc.fit(TABLE, 3).feature_names
    )


def test_codes_are_categories_where_they_are_named():
    codes = {name: pa.array(TABLE[name].to_pylist()).dictionary_encode() for name in CATEGORIES[:5]}
    table = pa.table({f"code_{name}": own.indices for name, own in codes.items()})
    model = streamsc.fit(table, 3, categorical="code_*")
    assert "Categories: code_roof" in str(model)
    assert accuracy(TRUTH, model.predict(table)) > 0.97
    array = table.to_pandas().to_numpy()
    assert (model.predict(array) == model.predict(table)).all()
    assert accuracy(TRUTH, streamsc.fit(array, 3, categorical="0-4").predict(array)) > 0.97


def test_false_leaves_strings_out():
    with pytest.warns(StreamscWarning, match="Left out: roof"):
        model = streamsc.fit(TABLE, 3, categorical=False)
    assert list(model.feature_names) == ["price", "area", "garden"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"categorical": "roof", "text": "roof"}, "the same column"),
        ({"categorical": "rooof"}, "rooof"),
        ({"text": 1.5}, "columns by name"),
        ({"embed": True}, "needs a column of text"),
    ],
)
def test_mistaken_settings_are_refused(settings, message):
    with pytest.raises(SettingError, match=message):
        streamsc.fit(TABLE, 3, **settings)


def test_a_missing_cell_is_a_value_however_it_is_spelled():
    cells = np.where(TRUTH == 0, None, TABLE["roof"].to_pylist())
    model = streamsc.fit(table := replaced(TABLE, "roof", cells), 3)
    answers = model.assign(table)
    assert accuracy(TRUTH, answers["cluster"].to_numpy()) > 0.98
    for spelling in "", "NA", " null ":
        spelled = [spelling if cell is None else cell for cell in cells]
        assert model.assign(replaced(TABLE, "roof", spelled)).equals(answers)


def test_case_blanks_and_composed_accents_make_no_other_value(model):
    cells = [f" {c.swapcase()}".replace("É", "E\u0301") for c in TABLE["roof"].to_pylist()]
    assert model.assign(replaced(TABLE, "roof", cells)).equals(model.assign(TABLE))


def test_a_row_with_no_numbers_is_filled_from_its_categories():
    holed = replaced(TABLE, "price", [None] * 20 + TABLE["price"].to_pylist()[20:])
    holed = replaced(holed, "area", [None] * 10 + TABLE["area"].to_pylist()[10:])
    found = streamsc.fit(holed, 3, on_invalid="fill").predict(holed)
    assert found.min() == 0
    assert accuracy(TRUTH, found) > 0.97


def test_a_value_that_comes_late_counts_from_the_next_refit():
    stream, (late, _) = streamsc.SubspaceClusterer(3, refresh="never"), sales(seed=1)
    stream.learn_many(TABLE)
    stream.recluster()
    new, other = (replaced(late, "roof", [cell] * 600) for cell in ("thatch", "slate"))
    assert stream.assign(new).equals(stream.assign(other))
    stream.learn_many(new)
    stream.recluster()
    assert not stream.assign(new).equals(stream.assign(other))


def test_a_model_knows_a_bounded_number_of_values():
    table, truth = sales(3000)
    many = {f"tag{j}": [f"{own}-{(i * j) % 307}" for i, own in enumerate(truth)] for j in (1, 2, 3)}
    model = streamsc.fit(pa.table(table.to_pydict() | many), 3, categorical="tag*")
    [factors] = model._fitted.encoder.blocks
    assert sum(map(len, factors.values)) <= VALUES


def test_one_column_that_alone_explains_the_clusters_is_named():
    table = TABLE.append_column("tier", pa.array(np.array(["low", "mid", "top"])[TRUTH]))
    with pytest.warns(StreamscWarning, match="'tier' alone explains"):
        streamsc.fit(table, 3)


def test_columns_that_are_all_unrelated_get_a_warning():
    rng = np.random.default_rng(0)
    table = pa.table({name: rng.choice(list("abcd"), 900) for name in CATEGORIES})
    with pytest.warns(StreamscWarning, match="No column says anything about another"):
        streamsc.fit(table, 3)


def test_classes_that_overlap_without_a_gap_are_found():
    rng = np.random.default_rng(0)
    usual, truth = rng.integers(4, size=(3, 50)), rng.integers(3, size=2000)
    cells = np.where(rng.random((2000, 50)) < 0.3, usual[truth], rng.integers(4, size=(2000, 50)))
    table = pa.table({f"p{j}": np.array(list("ACGT"))[cells[:, j]] for j in range(50)})
    assert accuracy(truth, streamsc.fit(table).predict(table)) > 0.9


def test_indicators_are_not_taken_for_word_counts():
    frame = TABLE.select(CATEGORIES).to_pandas()
    indicators = pd.get_dummies(frame).astype(int)
    model = streamsc.fit(indicators, 3)
    assert model.choices["scale"] != "counts"
    assert accuracy(TRUTH, model.predict(indicators)) > 0.97


def test_a_vector_is_still_the_only_feature():
    vectors = pa.array(
        (np.eye(3)[TRUTH] + np.random.default_rng(0).normal(0, 0.05, (600, 3))).tolist()
    )
    table = TABLE.select(["roof", "wall"]).append_column("v", vectors)
    assert list(streamsc.fit(table, 3).feature_names) == ["v[0]", "v[1]", "v[2]"]


@pytest.mark.parametrize("form", ["table", "array", "dictionaries"])
def test_input_that_has_only_the_numbers_is_labelled_with_one_warning(model, form):
    numbers = TABLE.select(["price", "area"])
    given = {
        "table": pa.Table.from_batches(numbers.to_batches(100)),
        "array": numbers.to_pandas().to_numpy(),
        "dictionaries": numbers.to_pylist(),
    }[form]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = model.predict(given)
    assert ["lacks" in str(warning.message) for warning in caught] == [True]
    assert np.mean(found == model.predict(TABLE)) > 0.95


def test_input_with_none_of_the_features_is_refused(model):
    with pytest.raises(InputError, match="price"):
        model.predict(pa.table({"other": ["a", "b"]}))
    with pytest.raises(InputError, match="roof"):
        streamsc.fit(TABLE.select(CATEGORIES), 3).predict(pa.table({"other": ["a", "b"]}))


@pytest.mark.parametrize("route", ["fit", "job", "resumed job"])
def test_a_column_that_only_later_files_have_is_named(route, tmp_path):
    (folder := tmp_path / "in").mkdir()
    pq.write_table(TABLE, folder / "1.parquet")

    def job():
        out, checkpoint = f"{tmp_path}/out/", tmp_path / "job.ssc"
        streamsc.run(f"{folder}/", out, checkpoint=checkpoint, n_clusters=3)

    if route == "resumed job":
        job()
    pq.write_table(TABLE.append_column("floor", TABLE["roof"]), folder / "2.parquet")
    with pytest.warns(StreamscWarning, match="Left out: floor, which the first rows did not"):
        streamsc.fit(folder, 3) if route == "fit" else job()


def test_prices_that_repeat_are_not_taken_for_categories_but_a_few_rates_are():
    rows = range(len(TABLE))
    table = TABLE.append_column("paid", [[f"${i % 50 + 100},000" for i in rows]])
    table = table.append_column("tax", [[f"{i % 3 * 7}%" for i in rows]])
    with pytest.warns(StreamscWarning, match=r"Categories: .*tax.* paid \(numbers with a currency"):
        streamsc.fit(table, 3)
