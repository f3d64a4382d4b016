"""The waits and limits that docs/service.md gives are the code's. tests/feeds/ shortens them."""

from pathlib import Path

import pytest

from streamsc.feeds import folder
from streamsc.jobs import election, faults, health, outputs
from streamsc_cli import console

PAGE = " ".join((Path(__file__).parents[1] / "docs" / "service.md").read_text("utf-8").split())


@pytest.mark.parametrize(
    "words",
    [
        f"wait {outputs.FEED_SECONDS:g} seconds for their part",
        f"up to {24 * 3600 / outputs.FEED_SECONDS:,.0f} parts a day",
        f"changed in the last {folder.REST:g} seconds",
        f"rested for {folder.LONG_REST:g} or {folder.PATIENCE:g} seconds",
        f"each with up to {faults.MOST_FROM_ONE} rows",
        f"lead by {election.DECIDED} votes",
        f"over {health.NEARLY_ALL:.0%} of the latest {health.LATEST_RECORDS:,} records",
        f"a plain line every {console.LINE_SECONDS:g} seconds",
    ],
)
def test_a_figure_of_the_page_is_that_of_the_code(words):
    assert words in PAGE
