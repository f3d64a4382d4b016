import pickle

import numpy as np
import pandas as pd
import pytest
from river.feature_extraction import TFIDF, BagOfWords

from streamsc import StreamscWarning, SubspaceClusterer
from streamsc.labelling import words
from synthetic import accuracy

pytestmark = pytest.mark.filterwarnings("error::streamsc.StreamscWarning")


def texts_of(truth, seed=0):
    rng = np.random.default_rng(seed)
    return [
        " ".join([*(f"t{j}w{w}" for w in rng.integers(30, size=10)), f"rare{rng.integers(10**9)}"])
        for j in truth
    ]


def test_words_that_come_late_make_a_cluster_and_name_it(tmp_path):
    truth = np.concatenate([np.arange(900) % 3, np.arange(1500) % 4])
    pipeline = TFIDF(ngram_range=(1, 1)) | (clusterer := SubspaceClusterer())
    for text in ["", *(texts := texts_of(truth))]:
        pipeline.learn_one(text)
    assert accuracy(truth[-400:], list(map(pipeline.predict_one, texts[-400:]))) == 1
    [birth] = [event for event in clusterer.events if event.kind == "born"]
    assert any(word.startswith("t3w") for word in birth.features)
    clusterer.save(tmp_path / "c")
    model = SubspaceClusterer.load(tmp_path / "c").model
    centre = model.centers[birth.cluster]
    assert max(centre, key=centre.get).startswith("t3w")
    assert "t3w0" in model.feature_names
    records = [pipeline["TFIDF"].transform_one(text) for text in texts[-50:]]
    assert model.predict(records).tolist() == list(map(clusterer.predict_one, records))
    assert model.predict(pd.DataFrame(records)).tolist() == model.predict(records).tolist()
    assert len(model.examples(records, 1, 0)) == 4


def test_the_vocabulary_is_bounded_and_the_state_is_one(monkeypatch):
    monkeypatch.setattr(words, "SPARE", 300)
    bags = BagOfWords(ngram_range=(1, 2))
    records = [bags.transform_one(text) for text in texts_of(np.arange(5000) % 3)]
    single, many = (SubspaceClusterer(3, sample_size=200, refresh="never") for _ in range(2))
    for record in records:
        single.learn_one(record)
    many.learn_many(records[:100])
    (many := pickle.loads(pickle.dumps(many))).learn_many(records[100:])
    assert single.assign(records) == many.assign(records)
    assert len(single._learner.words.known) < 0.6 * len({word for x in records for word in x})


def test_frames_from_transform_many_bring_new_columns():
    truth = np.concatenate([np.arange(600) % 2, np.arange(1200) % 3])
    texts, pipeline = pd.Series(texts_of(truth)), BagOfWords() | SubspaceClusterer()
    for start in range(0, len(texts), 300):
        pipeline.learn_many(texts[start : start + 300])
    assert accuracy(truth[-300:], pipeline.predict_many(texts[-300:])) == 1


def test_an_id_and_the_text_itself_are_no_words():
    texts, bags = texts_of(np.arange(300) % 3), BagOfWords()
    clusterer = SubspaceClusterer(3, exclude="t0w0")
    with pytest.warns(StreamscWarning, match=r"id \(id\), text \(text\)"):
        clusterer.learn_many(
            [bags.transform_one(text) | {"id": i, "text": text} for i, text in enumerate(texts)]
        )
    assert {"id", "text", "t0w0", "t0w1"} & set(clusterer.model.feature_names) == {"t0w1"}
