"""What a reader does with a page, in Chromium."""

import itertools
import re

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from scipy.spatial.distance import pdist

import streamsc
from dated import TOPICS, dated
from streamsc.report.drawing import colour
from streamsc.report.facts import model_facts
from streamsc.report.page import write_report
from streamsc_cli.app import invoke


@pytest.fixture(scope="module")
def story(tmp_path_factory):
    """Topic 4 begins on day 20, topic 3 triples on day 30, and topic 2 then nearly ends."""
    folder = tmp_path_factory.mktemp("story")
    table, truth = dated(lambda d: [5, 4, 4 - 3 * (d >= 30), 1 + 2 * (d >= 30), 2 * (d >= 20)], 36)
    clusterer = streamsc.SubspaceClusterer(time="time")
    clusterer.learn_many(table)
    clusterer.save(folder / "my job")
    write_report(folder / "my job", folder / "r.html")
    ids = np.array(clusterer.predict_many(table))
    return folder, [str(ids[truth == topic][0]) for topic in range(5)], np.bincount(ids)


@pytest.fixture
def page(visit, story):
    return visit(story[0] / "r.html")


def listed(page):
    return page.locator("#clusters tbody tr:visible .chip").all_inner_texts()


def test_a_stream_s_page_leads_with_the_answers(page, story):
    _, ids, sizes = story
    for kind, topic, date in (("new", 4, "03-22"), ("growing", 3, "0"), ("shrinking", 2, "0")):
        assert page.locator(f"#{kind} .chip").all_inner_texts() == [ids[topic]]
        assert set(page.inner_text(f"#{kind} b").split(", ")) == set(TOPICS[topic])
        assert f"since 2026-{date}" in page.inner_text(f"#{kind}")
        assert page.locator(f"#{kind} .chart").bounding_box()["y"] < 400
    assert page.locator("#clusters .chart").count() == 5
    for cluster, size in enumerate(sizes):
        figures = f"{size:,}", f"{size / sizes.sum():.1%}"
        for place in (f"#clusters tr[data-cluster='{cluster}']", f"#cluster-{cluster} h3"):
            assert all(figure in page.inner_text(place) for figure in figures)


def test_the_command_to_merge_works(page, story, monkeypatch):
    monkeypatch.chdir(story[0])
    command = page.locator("#merge code").first.inner_text()
    a, b = re.fullmatch(r"streamsc edit 'my job' --merge (\d),(\d)", command).groups()
    assert invoke(["edit", "my job", "--merge", f"{a},{b}", "-o", "merged"]) == 0
    assert streamsc.Model.load("merged").successors == {int(b): int(a)}


def test_the_tree_has_a_line_for_each_count_in_its_caption(page):
    counts = page.inner_text("#counts").split(", ")
    assert "5" in counts
    assert page.locator("#tree .levels text").all_text_contents() == counts
    assert page.locator("#tree .level").count() == len(counts)
    assert page.locator("#tree svg a").count() == 5


def test_search_takes_an_id_or_the_words_of_rows(page, story):
    ids = story[1]
    for wanted, found in (("3", "3"), ("Cluster 0", "0"), ("LATE with parcel", ids[2])):
        page.fill("#search", wanted)
        assert listed(page) == [found]
    page.fill("#search", "parcel refund")
    assert listed(page) == []
    assert "No cluster" in page.inner_text("#found")
    page.fill("#search", "jacket")
    dimmed = page.evaluate("getComputedStyle(document.querySelector('circle.dim')).fill")
    assert dimmed == "rgb(233, 237, 241)"
    page.goto("about:blank")
    page.go_back()
    page.wait_for_selector("#found:visible")
    assert listed(page) == [ids[3]]


def test_share_sorts(page, story):
    page.click("#clusters th >> text=Share")
    page.click("#clusters th >> text=Share")
    assert list(map(int, listed(page))) == np.argsort(story[2]).tolist()


def test_a_card_leads_to_its_cluster_on_the_map(page):
    page.click("#cluster-3 [data-locate]")
    assert 0 <= page.locator("#map").bounding_box()["y"] + 1 < 100
    assert page.locator("#map circle:not(.dim):not([data-cluster='3'])").count() == 0
    assert float(page.get_attribute("#map svg", "viewBox").split()[2]) < 1000
    page.click("#map >> text=Whole map")
    assert page.get_attribute("#map svg", "viewBox") == "0 0 1000 1000"
    places = page.evaluate("dots.map((dot) => Object.values(place(dot)))")
    assert pdist(places).min() > 1.4 * float(page.get_attribute("#map circle", "r"))


def test_the_keyboard_reaches_the_map_and_a_card(page):
    page.focus("#map [data-zoom='0']")
    for key in ("Tab", "ArrowRight", "ArrowRight", "ArrowDown"):
        page.keyboard.press(key)
    assert page.evaluate("getComputedStyle(document.activeElement).outlineStyle") == "solid"
    assert page.inner_text("#tip b") == "Cluster 1"
    page.keyboard.press("Enter")
    assert page.inner_text("article:target h3").startswith("Cluster 1")


def test_the_header_never_hides_the_focus(page):
    page.add_style_tag(content="#clusters .scroll { max-height: 150px }")
    page.locator("#clusters tbody .chip").last.focus()
    for _ in range(4):
        page.keyboard.press("Shift+Tab")
        header = page.locator("#clusters th").first.bounding_box()
        assert page.locator(":focus").bounding_box()["y"] >= header["y"] + header["height"]


@pytest.mark.parametrize("width", [900, 400])
def test_type_stays_legible_in_a_narrow_window(page, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.wait_for_timeout(200)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert min(tag.bounding_box()["height"] for tag in page.locator("#map text:visible").all()) > 11
    # Figures have 170 pixels to the inch and type of 9 points, which is then 9 pixels or more.
    scales = page.evaluate("[...document.images].map((own) => own.width / own.naturalWidth)")
    assert min(scales) * 170 * 9 / 72 > 9


@pytest.mark.parametrize(("media", "width"), [("print", 700), ("screen", 1280)])
def test_nothing_is_cut_off(page, media, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.emulate_media(media=media)
    cut = "all('.scroll, .broad, figure').filter((own) => own.scrollWidth > own.clientWidth + 1)"
    assert page.evaluate(f"{cut}.map((own) => own.outerHTML.slice(0, 80))") == []


def test_colours_differ():
    colours = [to_rgb(colour(cluster)) for cluster in range(64)]
    assert (
        min(np.abs(np.subtract(*pair)).sum() for pair in itertools.combinations(colours, 2)) > 0.1
    )


def test_the_nearest_cluster_is_the_one_that_rows_are_lost_to():
    rng, truth = np.random.default_rng(0), np.arange(1200) % 4
    X = np.array([[0, 0], [2.5, 0], [20, 3], [20, 5.5]])[truth] + rng.normal(size=(1200, 2))
    model = streamsc.fit(X, 4)
    for own in model_facts(model._fitted, model._labeller.features)["clusters"]:
        assert own["nearest"]["cluster"] == own["loses_most_to"]["cluster"]


def test_a_merged_cluster_has_examples_of_both_parts(visit, tmp_path):
    table, _ = dated(lambda day: [6, 1, 3], days=4)
    streamsc.fit(table, 3).merge(0, 2).report(tmp_path / "r.html", table)
    shown = " ".join(visit(tmp_path / "r.html").locator("#cluster-0 .examples").all_inner_texts())
    assert all(any(word in shown for word in TOPICS[topic]) for topic in (0, 1))
