"""The setting `embed`. The tests of a real encoder download it, and need STREAMSC_EMBED=1."""

import os
import pickle
import shutil
import subprocess
import sys
import zlib

import numpy as np
import pyarrow.parquet as pq
import pytest

import streamsc
from raw_records import tickets
from streamsc import SettingError
from streamsc.preprocess.sentences import DEFAULT
from streamsc_cli.app import invoke
from synthetic import accuracy

TABLE, TRUTH = tickets()
real = pytest.mark.skipif(
    os.environ.get("STREAMSC_EMBED") != "1", reason="set STREAMSC_EMBED=1 to download an encoder"
)


class Hashing:
    """An encoder that counts the words in 64 bins, and notes what it is asked."""

    def __init__(self, salt=0):
        self.salt, self.asked = salt, []

    def __call__(self, texts):
        self.asked += texts
        bins = [[zlib.crc32(w.encode()) // 64**self.salt % 64 for w in t.split()] for t in texts]
        return [np.bincount(own, minlength=64) for own in bins]


def test_a_function_embeds_each_text_once():
    texts = TABLE["body"].to_pylist() * 3
    model = streamsc.fit(texts, 3, embed=(encoder := Hashing()))
    assert accuracy(np.tile(TRUTH, 3), model.predict(texts)) > 0.95
    assert len(encoder.asked) == len(set(encoder.asked))


def test_a_stored_model_wants_its_own_encoder(tmp_path):
    model, path = streamsc.fit(TABLE, 3, embed=Hashing()), tmp_path / "model.ssc"
    model.save(path)
    with pytest.raises(SettingError, match="function Hashing, which no file can hold"):
        streamsc.Model.load(path).predict(TABLE)
    with pytest.raises(SettingError, match="other vectors"):
        streamsc.Model.load(path, embed=Hashing(1)).predict(TABLE)
    opened = streamsc.Model.load(path, embed=(same := Hashing()))
    assert len(opened.describe()) == 3
    assert not same.asked
    for copy in opened, pickle.loads(pickle.dumps(model)):
        assert copy.assign(TABLE).equals(model.assign(TABLE))


def test_a_stream_goes_on_with_its_encoder(tmp_path):
    stream, more = streamsc.SubspaceClusterer(embed=Hashing()), tickets(seed=1)[0]
    stream.learn_many(TABLE)
    stream.save(tmp_path / "stream.ssc")
    loaded = streamsc.SubspaceClusterer.load(tmp_path / "stream.ssc", embed=Hashing())
    for own in (copies := [loaded, pickle.loads(pickle.dumps(stream)), stream]):
        own.learn_many(more)
        own.recluster()
    assert all(own.assign(TABLE).equals(stream.assign(TABLE)) for own in copies)


def test_a_job_goes_on_with_its_function(tmp_path):
    (tmp_path / "in").mkdir()
    for i in range(2):
        pq.write_table(tickets(seed=i)[0], tmp_path / "in" / f"{i}.parquet")
        places = f"{tmp_path}/in/", f"{tmp_path}/out/"
        streamsc.run(*places, checkpoint=tmp_path / "job.ssc", embed=Hashing())
    assert pq.read_table(tmp_path / "out").num_rows == 1200


@pytest.mark.parametrize("answer", [np.ones(3), np.ones((2, 3)), np.full((1, 3), np.nan)])
def test_a_function_that_gives_no_vectors_is_refused(answer):
    with pytest.raises(SettingError, match="a row of finite numbers for each"):
        streamsc.fit(TABLE, embed=lambda texts: answer)


def test_a_folder_without_a_model_is_refused(tmp_path):
    with pytest.raises(SettingError, match=r"model\.onnx|`embed` extra"):
        streamsc.fit(TABLE, embed=tmp_path)


@real
def test_the_default_encoder_knows_words_that_the_rows_never_had(tmp_path):
    from huggingface_hub import hf_hub_download

    model = streamsc.fit(TABLE, embed="all-MiniLM-L6-v2")
    ids = model.predict(TABLE)
    assert accuracy(TRUTH, ids) > 0.97
    others = ["I want my money back", "cannot sign in", "the postman never came"]
    found = model.predict({"body": others, "channel": ["mail"] * 3})
    assert found.tolist() == [np.bincount(ids[own == TRUTH]).argmax() for own in range(3)]
    assert model.assign(TABLE[5:6]).equals(model.assign(TABLE)[5:6])

    model.save(path := tmp_path / "model.ssc")
    script = f"import streamsc, sys; streamsc.Model.load({str(path)!r}).describe(); "
    script += "sys.exit(bool({'onnxruntime', 'huggingface_hub', 'torch'} & sys.modules.keys()))"
    subprocess.run([sys.executable, "-c", script], check=True)

    (folder := tmp_path / "encoder").mkdir()
    for name in "onnx/model.onnx", "tokenizer.json":
        shutil.copy(hf_hub_download(DEFAULT, name), folder)
    pq.write_table(TABLE, tmp_path / "rows.parquet")
    command = "assign", path, tmp_path / "rows.parquet", "-o", tmp_path / "out.parquet"
    assert invoke([*map(str, command), "--embed", str(folder)]) == 0
    assert pq.read_table(tmp_path / "out.parquet")["cluster"].to_pylist() == ids.tolist()
