"""Which unconnected families are heard alone, with a stand-in for the judge."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

from streamsc.fitting import families
from synthetic import accuracy


def hearing(sizes, bridge=0.0, width=60):
    """A cluster for each size. Its rows are a chain, whose end has a `bridge` to the next."""
    labels = np.repeat(np.arange(len(sizes)), sizes)
    chain = sparse.diags_array(np.where(np.diff(labels), bridge, 1.0), offsets=1)
    points = np.random.default_rng(0).normal(size=(len(labels), width))
    embedded = SimpleNamespace(graph=sparse.csr_array(chain + chain.T), points=points)
    return SimpleNamespace(may_be_sealed=True, embedded=embedded, labels=labels, least=1.5)


def alone(heard, count, monkeypatch):
    """The cut if every family falls into `count` clusters, by its rows' places."""
    monkeypatch.setattr(
        families.Hearing, "of", lambda members, *_: SimpleNamespace(labels=members % count)
    )
    return families.heard_alone(heard, lambda members: members)


def test_only_families_of_a_middling_size_get_their_own_clusters(monkeypatch):
    heard = hearing([1500, 500, 450, 50])
    inner = np.where(np.isin(heard.labels, [1, 2]), np.arange(2500) % 12, 0)
    found = alone(heard, 12, monkeypatch)
    assert accuracy(12 * heard.labels + inner, found) == 1
    assert np.unique(found).tolist() == list(range(26))


@pytest.mark.parametrize(
    ("count", "shape"),
    [(families.MANY - 1, {}), (12, {"width": 3}), (12, {"bridge": 20.0})],
    ids=["few clusters", "few dimensions", "linked"],
)
def test_other_cuts_stand(count, shape, monkeypatch):
    assert alone(hearing([500] * 3, **shape), count, monkeypatch) is None


def test_a_faint_link_joins_no_families(monkeypatch):
    assert alone(hearing([500] * 3, bridge=1.0), 12, monkeypatch).max() + 1 == 36
