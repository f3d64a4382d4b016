import os
import shutil
import warnings

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamsc
from synthetic import draw, random_bases


@pytest.fixture(scope="session")
def hostile():
    """Text that would act in HTML, in a template, in mathtext and in a terminal."""
    return "<img src=x onerror=alert(1)>{{7*7}}$\\x$\x1b[2J"


@pytest.fixture(scope="session")
def table(hostile):
    """Three planes, each in two columns of its own, with a text column and two far rows."""
    rng = np.random.default_rng(0)
    truth = np.arange(360) % 3
    rows = draw(np.eye(12)[:6].reshape(3, 2, 12), truth, rng)
    rows[[100, 200]] = rng.standard_normal((2, 12))
    columns = {hostile if i == 0 else f"c{i}": rows[:, i] for i in range(12)}
    return pa.table(columns | {"note": [f"#{i} of {j} {hostile}" for i, j in enumerate(truth)]})


@pytest.fixture(scope="session")
def model(table):
    return streamsc.fit(table, 3, solver="trr", center=False, text=False)


@pytest.fixture(scope="session")
def folder(tmp_path_factory, table, model):
    """rows.parquet, its model, and the checkpoint of a stream in which a cluster is born."""
    folder = tmp_path_factory.mktemp("report")
    pq.write_table(table, folder / "rows.parquet")
    model.save(folder / "model")
    rng = np.random.default_rng(0)
    bases = random_bases(4, 20, 3, rng)
    clusterer = streamsc.SubspaceClusterer(3, max_clusters=5, sample_size=400, solver="trr")
    with warnings.catch_warnings(action="ignore", category=streamsc.StreamscWarning):
        for k in (3, 4):
            clusterer.learn_many(draw(bases, rng.integers(k, size=4096), rng))
    clusterer.save(folder / "checkpoint")
    return folder


QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def visit():
    """Opens a file, and checks that it is quiet, offline and whole."""
    if (chromium := shutil.which("chromium")) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    def visit(path):
        page, noise, requests = browser.new_page(), [], []
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: noise.append(what))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        assert noise == []
        assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        return page

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        yield visit
        browser.close()
