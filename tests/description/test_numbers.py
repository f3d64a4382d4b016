"""How clusters of plain numbers are described."""

import numpy as np

import streamsc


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
