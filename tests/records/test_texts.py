"""Raw text, with no encoder to download."""

import json

import numpy as np
import pyarrow as pa
import pytest

import streamsc
from raw_records import SUBJECTS, tickets
from streamsc import InputError
from streamsc.limits import MAX_TEXT_CHARS
from streamsc.preprocess.tokens import words_of
from streamsc_cli import demo_tickets
from synthetic import accuracy

pytestmark = pytest.mark.filterwarnings("error::streamsc.StreamscWarning")
TABLE, TRUTH = tickets()
TEXTS = TABLE["body"].to_pylist()


@pytest.fixture(scope="module")
def model():
    return streamsc.fit(TEXTS)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Straße, CAFÉ!", ["strasse", "café"]),
        ("cafe\u0301 ｗｉｄｅ", ["café", "wide"]),
        ("北京大 ok", ["北", "京", "大", "北京", "京大", "ok"]),
        ("हिन्दी भाषा", ["हिन्दी", "भाषा"]),
    ],
)
def test_words(text, words):
    assert words_of(text) == words


def test_a_list_of_strings_is_an_input(model, tmp_path):
    assert accuracy(TRUTH, model.predict(TEXTS)) > 0.98
    (tmp_path / "texts.txt").write_text("\n".join(TEXTS))
    for same in np.array(TEXTS), TABLE.to_pandas()["body"], tmp_path / "texts.txt":
        assert model.assign(same).equals(model.assign(TEXTS))


def test_a_script_without_spaces():
    rng = np.random.default_rng(0)
    letters = np.array([chr(0x4E00 + i) for i in range(60)])
    picks = (np.append(rng.integers(15, size=8) + 15 * t, rng.integers(45, 60, 4)) for t in TRUTH)
    texts = ["".join(letters[rng.permutation(own)]) for own in picks]
    assert accuracy(TRUTH, streamsc.fit(texts).predict(texts)) > 0.98


def test_text_leads_a_few_other_columns():
    rng = np.random.default_rng(1)
    table = TABLE.append_column("pid", pa.array(rng.choice([100, 9000], 600)))
    assert accuracy(TRUTH, streamsc.fit(table).predict(table)) > 0.98


def test_an_empty_text_is_an_invalid_row_and_unknown_words_are_an_outlier(model):
    answers = model.assign(pa.table({"text": [TEXTS[0], "", None, "  ", "zebra quantum"]}))
    assert (answers["cluster"].to_numpy() < 0).tolist() == [False, True, True, True, False]
    assert answers["outlier"].to_pylist()[::4] == [False, True]
    with pytest.raises(InputError, match=r"[Rr]ow 1"):
        streamsc.fit([TEXTS[0], "", *TEXTS], on_invalid="raise")


def test_overlong_text_is_cut_at_the_limit(model):
    head = (TEXTS[0] + " ") * MAX_TEXT_CHARS
    other = next(text for text, own in zip(TEXTS, TRUTH, strict=True) if own != TRUTH[0])
    answers = model.assign([head[:MAX_TEXT_CHARS], head[:MAX_TEXT_CHARS] + (other + " ") * 50_000])
    assert answers[:1].equals(answers[1:])


def test_the_terms_are_those_of_the_subject(model):
    clusters = {row["cluster"]: row for row in model.describe().to_pylist()}
    for subject in range(3):
        said = clusters[model.predict([SUBJECTS[subject]])[0]]
        assert len(said["terms"]) == 8
        assert set(said["terms"]) <= set(SUBJECTS[subject].split())
        assert said["description"] == ", ".join(said["terms"][:4])
        assert {TRUTH[TEXTS.index(text)] for text in said["examples"]} == {subject}


def test_a_map_and_a_json_object_of_weights_are_one_sparse_vector(tmp_path):
    rng = np.random.default_rng(0)
    bags = [{f"w{t}_{j}": round(rng.uniform(0.1, 1), 2) for j in rng.choice(80, 12)} for t in TRUTH]
    maps = pa.array([list(bag.items()) for bag in bags], pa.map_(pa.string(), pa.float64()))
    (path := tmp_path / "rows.jsonl").write_text("\n".join(json.dumps({"w": b}) for b in bags))
    model = streamsc.fit(table := pa.table({"w": maps}))
    assert accuracy(TRUTH, model.predict(table)) > 0.98
    assert (model.predict(path) == model.predict(table)).all()
    assert (model.predict([{"w": bag} for bag in bags]) == model.predict(table)).all()


def test_a_message_in_other_words_than_the_stock_phrases_finds_its_topic():
    model = streamsc.fit({"message": demo_tickets.tickets()["message"]}, 6)
    asked = {
        "parcel": "The courier has not delivered my parcel",
        "refund": "You charged my card twice",
        "error": "The app crashes on start",
        "size": "The shirt is too large",
    }
    terms = model.describe()["terms"].to_pylist()
    for word, message in asked.items():
        assert word in terms[model.predict_one({"message": message})]
