import dataclasses
import inspect

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer
from sklearn.utils.estimator_checks import check_estimator

import streamsc
from streamsc.settings import Settings
from streamsc.sklearn import SubspaceClustering
from synthetic import accuracy, draw, random_bases, subspaces

X, Y = subspaces(1200, noise=0.1)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("n_clusters", [None, 2])
def test_estimator_checks(n_clusters):
    results = check_estimator(SubspaceClustering(n_clusters))
    assert sum(result["status"] == "passed" for result in results) > 40


@pytest.mark.parametrize("front", [streamsc.SubspaceClusterer, SubspaceClustering])
def test_fronts_have_the_same_settings(front):
    defaults = {
        name.replace("random_state", "seed"): parameter.default
        for name, parameter in inspect.signature(front).parameters.items()
    }
    assert defaults == dataclasses.asdict(Settings())


@pytest.mark.parametrize("coder", ["subspace", "crc", "src"])
def test_transform_explains_predict(coder):
    pipeline = make_pipeline(Normalizer(), SubspaceClustering(3, coder=coder)).fit(X[:300])
    assert accuracy(Y, pipeline.predict(X)) == 1
    assert (pipeline.transform(X).argmin(axis=1) == pipeline.predict(X)).all()


def test_partial_fit_labels_every_batch():
    estimator, labels = SubspaceClustering(3), []
    assert (
        estimator.partial_fit(X[:2]).labels_.tolist()
        == estimator.predict(X[:2]).tolist()
        == [-1, -1]
    )
    for start in range(0, 1200, 100):
        assert estimator.partial_fit(X[start : start + 100]) is estimator
        labels.append(estimator.labels_)
    assert accuracy(Y, np.concatenate(labels)) > 0.99


def test_partial_fit_goes_on_from_fit():
    frame = pd.DataFrame(X).add_prefix("c")
    estimator = SubspaceClustering(3, sample_size=300, refresh=256).fit(frame[:400])
    before, model = estimator.predict(frame), estimator.model_
    estimator.partial_fit(frame[400:][frame.columns[::-1]])
    assert estimator.model_ is not model
    assert (estimator.labels_ == before[400:]).all()
    assert estimator.feature_names_in_.tolist() == list(frame)


@pytest.mark.parametrize(("start", "seed"), [("fit", 2), ("fit", 26), ("partial_fit", 27)])
def test_a_small_sample_sees_a_newcomer_and_keeps_its_ids(start, seed):
    rng = np.random.default_rng(seed)
    bases = random_bases(4, 10, 2, rng)

    def rows(n, k):
        labels = rng.permutation(np.arange(n) % k)
        return draw(bases, labels, rng).astype(np.float32), labels

    estimator = SubspaceClustering(3, max_clusters=6, sample_size=150)
    getattr(estimator, start)(rows(600, 3)[0])
    probes, truth = rows(200, 4)
    before = estimator.predict(probes)
    after = estimator.partial_fit(rows(1500, 4)[0]).predict(probes)
    assert accuracy(truth, after) > 0.98
    assert (after == before)[truth < 3].mean() > 0.98
