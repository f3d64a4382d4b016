"""The verdict on samples that are too small for an eigengap."""

import numpy as np
import pytest

import streamsc
from streamsc.report.facts import model_facts


def separation(rows, k):
    labeller = streamsc.fit(rows, k)._labeller
    return model_facts(labeller.fitted, labeller.features)["separation"]


def test_two_small_groups_far_apart_are_well_separated():
    rows = np.random.default_rng(0).normal(size=(60, 3)) + 50 * (np.arange(60) % 2)[:, None]
    found = separation(rows, 2)
    assert (found["verdict"], found["eigengap"]) == ("well separated", None)


@pytest.mark.filterwarnings("ignore::streamsc.StreamscWarning")
def test_single_rows_are_not():
    assert separation(np.random.default_rng(0).normal(size=(3, 3)), 3)["verdict"] == "touching"
