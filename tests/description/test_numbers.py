"""How clusters of plain numbers are described."""

import numpy as np

import streamsc
from streamsc.description.clusters import Describer
from streamsc.model.restoring import sample_rows


def test_keys_in_any_order_are_told_as_high_or_low():
    states = np.array([(20, 1.0, 0.1), (60, 4.0, 0.5)])
    rows = np.random.default_rng(0).normal(states[np.arange(300) % 2], (2, 0.1, 0.05))
    clusterer = streamsc.SubspaceClusterer(n_clusters=2)
    for row in rows:
        clusterer.learn_one(dict(zip(("temperature", "pressure", "vibration"), row, strict=True)))
    said = clusterer.model.describe()
    assert {frozenset(words.split(", ")) for words in said["description"].to_pylist()} == {
        frozenset(f"{name} {way}" for name in ("temperature", "pressure", "vibration"))
        for way in ("high", "low")
    }
    assert said["terms"].to_pylist() == [[], []]


def test_a_redrawn_zero_is_shown_as_zero_and_a_small_value_as_it_is():
    rng, truth = np.random.default_rng(0), np.arange(200) % 2
    rows = rng.normal(size=(200, 3)) + 10 * truth[:, None]
    rows[::5, 0], rows[1, 0] = 0, 0.002
    fitted = streamsc.fit(rows, 2)._fitted
    describer, redrawn = Describer(fitted, str), sample_rows(fitted, np.arange(200))[:, 0]
    assert redrawn[::5].any()
    assert {describer._cell(row, 0) for row in range(0, 200, 5)} == {"0"}
    assert describer._cell(1, 0) == "0.002"
