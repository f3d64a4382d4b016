import contextlib
import io
import json
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import streamsc
from streamsc import limits
from synthetic import subspaces

X = subspaces(700, width=8, dim=2, noise=0.1)[0]
seeded = settings(derandomize=True, deadline=None, max_examples=150, database=None)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    streamsc.fit(X[:90], 3, n_components=6).save(folder / "model.ssc")
    clusterer = streamsc.SubspaceClusterer(3, sample_size=90)
    clusterer.learn_many(X)
    clusterer.save(folder / "checkpoint.ssc")
    return folder


def rewritten(source, change):
    """A copy of a stored file after `change(manifest, members)`."""
    with zipfile.ZipFile(source) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(members["manifest.json"])
    change(manifest, members)
    with zipfile.ZipFile(target := source.with_suffix(".changed"), "w") as archive:
        for name, content in (members | {"manifest.json": json.dumps(manifest)}).items():
            archive.writestr(name, content)
    return target


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


@pytest.mark.parametrize("coder", ["crc", "crc-plain", "src", "subspace"])
@pytest.mark.parametrize("wide", [False, True])
def test_round_trip(tmp_path, coder, wide):
    rows = sparse.hstack([X[:120], sparse.csr_array((120, 900))]).tocsr() if wide else X[:120]
    model = streamsc.fit(rows, 3, coder=coder)
    model.save(tmp_path / "a.ssc")
    loaded = streamsc.Model.load(tmp_path / "a.ssc")
    loaded.save(tmp_path / "b.ssc")
    assert loaded.assign(rows).equals(model.assign(rows))
    assert loaded.choices == model.choices
    assert (tmp_path / "a.ssc").read_bytes() == (tmp_path / "b.ssc").read_bytes()


@seeded
@given(place=st.floats(0, 1, exclude_max=True), bit=st.integers(0, 7), cut=st.booleans())
def test_damage_is_refused_or_harmless(saved, place, bit, cut):
    content = bytearray((saved / "model.ssc").read_bytes())
    at = int(place * len(content))
    content[at] ^= 1 << bit
    (saved / "damaged.ssc").write_bytes(content[:at] if cut else content)
    with contextlib.suppress(streamsc.StreamscError):
        found = streamsc.Model.load(saved / "damaged.ssc").assign(X)
        assert not cut
        assert found.equals(streamsc.Model.load(saved / "model.ssc").assign(X))


@pytest.mark.parametrize("name", ["model.ssc", "checkpoint.ssc"])
def test_every_array_is_checked(saved, name):
    load = (streamsc.Model if name == "model.ssc" else streamsc.SubspaceClusterer).load
    with np.load(saved / name) as archive:
        arrays = {key: archive[key] for key in archive if key != "manifest.json"}
    for key, array in arrays.items():
        for wrong in (array[None], array.astype(object), array.astype(np.int8)):
            path = rewritten(
                saved / name, lambda _, m, k=key, w=wrong: m.update({f"{k}.npy": npy(w)})
            )
            with pytest.raises(streamsc.StreamscError, match="damaged"):
                load(path)


@pytest.mark.parametrize(
    ("member", "change"),
    [
        ("model/labels", lambda a: a + 1),
        ("model/tables/bounds", lambda a: a * 2),
        ("model/tables/weights", lambda a: a[:-1]),
        ("model/projection/basis", lambda a: a * np.nan),
    ],
)
def test_tables_that_disagree_are_refused(saved, member, change):
    def alter(_, members):
        members[f"{member}.npy"] = npy(change(np.load(io.BytesIO(members[f"{member}.npy"]))))

    with pytest.raises(streamsc.StreamscError, match="does not fit"):
        streamsc.Model.load(rewritten(saved / "model.ssc", alter))


def test_a_newer_format_is_refused(saved):
    path = rewritten(saved / "model.ssc", lambda manifest, _: manifest.update(version=99))
    with pytest.raises(streamsc.StreamscError, match=r"version 99.*Upgrade"):
        streamsc.Model.load(path)


def test_sizes_are_refused_before_allocating(saved, monkeypatch):
    def inflate(_, members):
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**9, 10**6)}
        np.lib.format.write_array_header_1_0(buffer := io.BytesIO(), header)
        members["model/sample.npy"] = buffer.getvalue()

    with pytest.raises(streamsc.StreamscError, match="header says"):
        streamsc.Model.load(rewritten(saved / "model.ssc", inflate))
    monkeypatch.setattr(limits, "MAX_STORED_BYTES", 1000)
    with pytest.raises(streamsc.StreamscError, match="limit"):
        streamsc.Model.load(saved / "model.ssc")


def test_the_wrong_kind_of_file_is_named(saved):
    streamsc.SubspaceClusterer().save(saved / "early.ssc")
    with pytest.raises(streamsc.StreamscError, match="before its first model"):
        streamsc.Model.load(saved / "early.ssc")
    with pytest.raises(streamsc.StreamscError, match=r"Model\.load"):
        streamsc.SubspaceClusterer.load(saved / "model.ssc")
    with pytest.raises(streamsc.StreamscError, match="No such file"):
        streamsc.Model.load(saved / "absent.ssc")
    (saved / "rows.csv").write_text("a,b\n1,2\n")
    with pytest.raises(streamsc.StreamscError, match="If it holds data, fit a Model"):
        streamsc.Model.load(saved / "rows.csv")
