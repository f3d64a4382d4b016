import numpy as np
import pyarrow as pa
import pytest

import streamsc
from streamsc.io.sources.opener import open_source
from streamsc.report.page import write_report
from streamsc.storage.archive import read_archive, write_archive
from synthetic import topics

pytestmark = pytest.mark.filterwarnings("ignore::streamsc.StreamscWarning")


def test_names_and_cells_stay_text_in_a_browser(visit, folder, tmp_path, hostile):
    source = open_source(folder / "rows.parquet")
    write_report(folder / "model", tmp_path / "r.html", source, show="note")
    page, shown = visit(tmp_path / "r.html"), hostile.replace("\x1b", "\\x1b")
    assert page.inner_text("h1") == "3 clusters, well separated"
    assert (page.locator("img").count(), page.locator("article svg").count()) == (2, 3)
    assert any(shown in words for words in page.locator(".apart bdi").all_inner_texts())
    assert f"#100 of 1 {shown}" in page.locator(".examples bdi").all_inner_texts()
    page.click("table a[href='#cluster-2']")
    assert page.inner_text("article:target h3").startswith("Cluster 2")


def test_sorting_searching_and_pointing_among_300_clusters(visit, tmp_path, hostile):
    truth = np.repeat(np.arange(300), 4 + np.arange(300) % 3)
    rows = topics(truth, spread=0.2)
    texts = [f"all about topic{j} in row {i} </script>" for i, j in enumerate(truth)]
    table = pa.table({"vector": list(rows), "text": texts})
    model = streamsc.fit(table, 300).rename({7: hostile, 250: "apples"})
    model.report(tmp_path / "r.html", table)
    page, ids = visit(tmp_path / "r.html"), model.predict(rows)
    assert page.evaluate("[...document.querySelectorAll('section')].map(s => s.id)") == [
        "clusters",
        "overview",
        "cards",
        "method",
    ]

    def column(place):
        return page.locator(f"#clusters tbody tr:visible td:nth-child({place})").all_inner_texts()

    page.click("#clusters th >> text=Name")
    assert column(2)[:3] == [hostile.replace("\x1b", "\\x1b"), "apples", ""]
    for descending in (True, False):
        page.click("#clusters th >> text=Rows")
        assert list(map(int, column(3))) == sorted(np.bincount(ids), reverse=descending)
    page.fill("#search", "APPLES")
    assert column(1) == ["250"]
    assert column(6) == [f"topic{truth[ids == 250][0]}"]
    assert page.locator("#map circle:not(.dim)").count() == np.sum(ids == 250)
    page.locator("#map circle:not(.dim)").first.hover(force=True)
    row = int(page.inner_text("#tip span").split()[1].rstrip(","))
    assert (page.inner_text("#tip b"), page.inner_text("#tip bdi")) == (
        "Cluster 250: apples",
        texts[row],
    )
    assert page.locator("#tree a").count() >= 300
    assert "300" in page.locator("#tree .levels text").all_text_contents()


def test_a_report_from_python_never_replaces_its_input(folder, model):
    with pytest.raises(streamsc.StreamscError, match="would be lost"):
        model.report(folder / "rows.parquet", folder / "rows.parquet")


def test_a_stream_with_pictures_in_a_browser(visit, folder, tmp_path):
    streamsc.SubspaceClusterer.load(folder / "checkpoint").report(
        tmp_path / "r.html", image_shape="4x5"
    )
    page = visit(tmp_path / "r.html")
    assert page.locator("#stream img").count() == 1
    assert "cluster 3 born" in page.text_content("#stream table")
    assert page.locator("#cluster-3 img[alt^=Direction]").count() == 3
    assert page.locator("#cluster-3 img[alt^=Row]").count() >= 6


def test_a_long_history_of_many_clusters(folder, tmp_path):
    with read_archive(folder / "checkpoint") as tree:
        history = tree["engine"]["history"]
    history["n_events"] = 5000
    history["events"] = [{"kind": "born", "row": 8 * i, "cluster": i} for i in range(1000)]
    for i, window in enumerate(history["windows"]):
        window[4] = [[cluster, 2] for cluster in range(i, i + 100)]
    write_archive(tmp_path / "checkpoint", tree)
    write_report(tmp_path / "checkpoint", tmp_path / "r.html")
    html = (tmp_path / "r.html").read_text()
    assert "The latest 1,000 of 5,000 events: 1,000 births." in html
    assert "cluster 999 born" in html


@pytest.mark.parametrize(
    ("rows", "k"),
    [(np.ones((5, 4)), 1), (np.eye(4)[:3], 3), (np.random.default_rng(0).normal(size=(40, 1)), 1)],
    ids=["one distinct row", "a row each", "one column"],
)
def test_the_smallest_models(rows, k, tmp_path):
    streamsc.fit(rows, k).save(tmp_path / "model")
    shape = f"1x{rows.shape[1]}"
    write_report(tmp_path / "model", tmp_path / "r.html", open_source(rows), image_shape=shape)
    assert (tmp_path / "r.html").read_text().count("<article") == k


def test_warnings_come_before_the_figures(tmp_path):
    model = streamsc.fit(np.random.default_rng(0).normal(size=(300, 30)), 5, solver="trr")
    model.save(tmp_path / "model")
    write_report(tmp_path / "model", tmp_path / "r.html")
    header = (tmp_path / "r.html").read_text().partition("</header>")[0]
    assert "5 clusters that overlap" in header
    assert model.choices["warnings"][0] in header
