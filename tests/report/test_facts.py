import dataclasses
import json
import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import subspace_angles

import streamsc
from streamsc.errors import InputError
from streamsc.model import restoring
from streamsc.report import graph, wording
from streamsc.report.facts import describe
from streamsc.report.subject import Subject
from streamsc.storage.archive import read_archive, write_archive
from synthetic import draw, random_bases, subspaces, with_ids

pytestmark = pytest.mark.filterwarnings("ignore::streamsc.StreamscWarning")


def facts_of(model):
    return json.loads(json.dumps(describe(Subject(model._labeller, None)), allow_nan=False))


def test_clusters_have_their_size_dimension_and_own_columns(model, table):
    facts = facts_of(model)
    assert facts["summary"]["headline"] == "3 clusters, well separated"
    clusters, names = facts["model"]["clusters"], table.column_names
    assert [c["size"] for c in clusters] == np.bincount(model.sample_labels).tolist()
    for plane, cluster in enumerate(model.predict(table)[:3]):
        assert clusters[cluster]["dimension"] == 2
        defining = {feature["name"] for feature in clusters[cluster]["features"][:2]}
        assert defining == set(names[2 * plane : 2 * plane + 2])
        assert set(model.sample_labels[clusters[cluster]["typical_sample_rows"]]) == {cluster}


def test_nearest_matches_scipy_when_ids_have_gaps():
    rng = np.random.default_rng(1)
    bases = random_bases(4, 30, 3, rng)
    bases[3] = np.linalg.qr((bases[0] + 0.8 * bases[3]).T)[0].T
    model = streamsc.fit(draw(bases, np.arange(400) % 4, rng), 4, solver="trr", center=False)
    ids = np.array([2, 5, 11, 40], np.int32)
    model = with_ids(model, ids)

    def moment(cluster):
        basis = model.basis(cluster)
        rows = model.sample[model.sample_labels == cluster] @ basis.T @ basis
        return rows.T @ rows / np.linalg.norm(rows.T @ rows)

    for cluster in facts_of(model)["model"]["clusters"]:
        axes = model.basis(cluster["id"]).T
        angles = {j: subspace_angles(axes, model.basis(j).T) for j in ids if j != cluster["id"]}
        means = {j: np.arccos(np.sqrt(np.mean(np.cos(a) ** 2))) for j, a in angles.items()}
        best, nearest = min(means, key=means.get), cluster["nearest"]
        assert nearest["cluster"] == best
        assert nearest["angle"] == pytest.approx(np.degrees(means[best]), abs=2)
        a, b = moment(cluster["id"]), moment(best)
        assert np.cos(np.radians(nearest["angle"])) ** 2 == pytest.approx(np.vdot(a, b), rel=1e-3)
        assert nearest["smallest_angle"] == pytest.approx(np.degrees(angles[best].min()))


def test_separate_groups_in_few_columns_are_at_the_angle_of_their_centres():
    truth = np.arange(300) % 3
    centres = np.array([[0, 0], [20, 40], [90, 100]])
    rows = centres[truth] + np.random.default_rng(0).normal(size=(300, 2))
    model = streamsc.fit(rows, 3)
    ids, directions = model.predict(centres), model.project(centres)
    angles = np.degrees(np.arccos(np.abs(directions @ directions.T) * (1 - np.eye(3))))
    clusters = facts_of(model)["model"]["clusters"]
    for cluster, apart in zip(ids, angles, strict=True):
        nearest = clusters[cluster]["nearest"]
        assert nearest["cluster"] == ids[apart.argmin()]
        assert nearest["angle"] == pytest.approx(apart.min(), abs=2)
        assert nearest["angle"] > 10


@pytest.mark.parametrize(("spread", "k"), [([1] * 30, 5), ([1, 1], 3), ([8, 1], 2)])
def test_one_even_cloud_is_never_well_separated(spread, k):
    rows = np.random.default_rng(0).uniform(size=(600, len(spread))) * spread
    verdict = facts_of(streamsc.fit(rows, k))["model"]["separation"]["verdict"]
    assert verdict in ("touching", "overlapping")


def test_a_very_wide_sparse_model_costs_only_its_used_columns():
    rng = np.random.default_rng(0)
    rows = sparse.csr_array(np.kron(np.eye(2), np.ones((60, 3))) * rng.uniform(1, 2, (120, 6)))
    used = np.array([7, 8, 9, 5_000_000, 5_000_001, 9_999_999])
    wide = sparse.csr_array((rows.data, used[rows.indices], rows.indptr), (120, 10_000_000))
    model = streamsc.fit(wide, 2, solver="trr", center=False)
    tracemalloc.start()
    clusters = facts_of(model)["model"]["clusters"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5_000_000
    names = {frozenset(feature["name"] for feature in c["features"]) for c in clusters}
    assert names == {frozenset(f"x{i}" for i in part) for part in (used[:3], used[3:])}
    assert {feature["tendency"] for c in clusters for feature in c["features"]} == {"high"}


@pytest.mark.parametrize("center", [False, True, "auto"])
def test_redrawn_rows_project_back_and_are_exact_where_the_basis_holds_them(center):
    rows = (subspaces(60, width=12, noise=0)[0] + 3) * np.arange(1, 13)
    fitted = streamsc.fit(rows, 3, center=center, scale=True, n_components=10)._fitted
    redrawn = restoring.sample_rows(fitted, np.arange(60))
    np.testing.assert_allclose(fitted.projection.apply(redrawn), fitted.sample, atol=1e-8)
    if center:  # The paper's view puts uncentred rows on a basis that lacks their mean.
        np.testing.assert_allclose(redrawn, rows, atol=1e-4)


def test_the_map_and_the_matrix_show_the_groups_in_the_links(model):
    atlas = graph.Atlas(model._fitted)
    rows, links, places = atlas.rows, atlas.links, atlas.positions
    labels = model.sample_labels[rows]
    distances = np.linalg.norm(places[:, None] - places, axis=2) + np.diag([np.inf] * len(rows))
    assert (labels[distances.argmin(axis=1)] == labels).mean() > 0.98
    cells = graph.sorted_affinity(links, labels)
    third = len(cells) // 3
    assert cells.sum() == pytest.approx(links.sum())
    assert cells.reshape(3, third, 3, third).sum(axis=(1, 3)).trace() > 0.95 * cells.sum()


def test_a_checkpoint_tells_its_stream_without_its_solver(folder, tmp_path):
    clusterer = streamsc.SubspaceClusterer.load(folder / "checkpoint")
    with read_archive(folder / "checkpoint") as tree:
        tree["settings"]["solver"] = "uninstalled"
    write_archive(tmp_path / "checkpoint", tree)
    facts = describe(Subject.load(tmp_path / "checkpoint"))
    stream = facts["stream"]
    assert stream["n_seen"] == 8192
    assert stream["events"] == [dataclasses.asdict(event) for event in clusterer.events]
    assert "1 birth" in facts["summary"]["topics"]["Stream"]
    first, last = stream["windows"][0]["shares"], stream["windows"][-1]["shares"]
    assert (len(first), len(last), sum(last.values())) == (3, 4, pytest.approx(1))


def test_a_damaged_history_is_a_clear_error(folder, tmp_path):
    with read_archive(folder / "checkpoint") as tree:
        tree["engine"]["history"]["events"][0]["row"] = "soon"
    write_archive(tmp_path / "checkpoint", tree)
    with pytest.raises(InputError, match="damaged"):
        Subject.load(tmp_path / "checkpoint")


def test_the_notebook_summary_keeps_names_as_text(model):
    html = model._repr_html_()
    assert "3 clusters, well separated" in html
    assert html.count("<tr>") == 4
    assert "&lt;img src=x onerror=alert(1)&gt;{{7*7}}<span>$</span>" in html
    assert "<img" not in html


@pytest.mark.parametrize(
    ("share", "text"),
    [(0, "0%"), (1e-5, "<0.1%"), (0.25, "25.0%"), (0.9999, ">99.9%"), (1, "100%")],
)
def test_a_share_is_never_rounded_to_none_or_all(share, text):
    assert wording.percent(share) == text


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_constant_column_describes_nothing():
    X = np.c_[np.zeros(200), np.random.default_rng(0).normal(size=(200, 3))]
    X[::2, 1] += 20
    profiles = streamsc.fit(X, 2).describe()["profile"].to_pylist()
    assert {trait["column"] for profile in profiles for trait in profile} == {"x1"}
