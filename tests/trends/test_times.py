import datetime
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from streamsc import SettingError, StreamscWarning
from streamsc.io.features.times import TimeReader
from streamsc.settings import Settings
from streamsc.summary.periods import UNDATED

MOMENT = datetime.datetime(2026, 3, 14, 9, 30, tzinfo=datetime.UTC)
SECONDS = int(MOMENT.timestamp())


def read(cells, pattern=None, reader=None):
    batch = pa.record_batch({"When": cells})
    settings = Settings(time="when", time_format=pattern)
    return (reader or TimeReader()).of_batch(batch, settings).tolist()


@pytest.mark.parametrize(
    "cell",
    [
        "2026-03-14 09:30",
        " 2026-03-14T09:30:00Z ",
        "2026-03-14T10:30:00.123456789+01:00",
        "2026-03-14 09:30:00,250",
        "2026-03-14 01:30:00 -0800",
        "2026-03-14 09:30:00 UTC",
        "2026-03-14T10:30+01:00[Europe/Paris]",
        "2026/03/14 09:30",
        "14.03.2026 09:30",
        "14/03/2026 09:30",
        "3/14/2026 9:30 AM",
        "14 Mar 2026 09:30",
        "March 14, 2026 9:30am",
        "Sat, 14 Mar 2026 09:30:00 GMT",
        "Sat Mar 14 2026 10:30:00 GMT+0100 (Central European Time)",
        "[14/Mar/2026:11:30:00 +0200]",
        "20260314093000",
        "202603140930",
        SECONDS,
        SECONDS + 0.5,
        SECONDS * 10**3,
        str(SECONDS * 10**6),
        SECONDS * 10**9,
        MOMENT,
        MOMENT.replace(tzinfo=None),
        MOMENT.astimezone(datetime.timezone(datetime.timedelta(hours=9))),
        pd.Timestamp(MOMENT).tz_convert("America/New_York"),
        np.datetime64("2026-03-14T09:30", "ns"),
    ],
)
def test_the_usual_spellings_in_a_table_and_in_a_record(cell):
    assert read([cell]) == [SECONDS]
    assert TimeReader().of_records([{"t": cell}], Settings(time="t")).tolist() == [SECONDS]


@pytest.mark.parametrize("cell", ["2026-03-14", 20260314, MOMENT.date()])
def test_a_date_is_its_midnight(cell):
    assert read([cell]) == [SECONDS - 9 * 3600 - 1800]


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("03/04/2026", "whether the day or the month"),
        ("17/06/09 20:10:40", "no year of four digits"),
        ("Jun 14 15:16:01", "no year of four digits"),
        ("09:30", "no year of four digits"),
        ("2026-03-14 09:30 CST", "several time zones"),
        (17, "too small"),
        ("1970-01-01", "start of 1970"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(cell, cause):
    with pytest.raises(SettingError, match=cause):
        read([cell] * 40)


def test_the_order_of_day_and_month_is_learned_once_or_given():
    reader = TimeReader()
    fourth_of_march = read(["2026-03-04"])
    assert read(["04/03/2026", "14/03/2026"], reader=reader)[:1] == fourth_of_march
    assert read(["04/03/2026"], reader=reader) == fourth_of_march
    with pytest.warns(StreamscWarning, match="03/14/2026"):
        assert read(["03/14/2026"], reader=reader) == [UNDATED]
    assert read(["26/03/04"], "%y/%m/%d") == fourth_of_march


def test_stray_cells_are_undated_with_one_warning():
    cells = ["2026-03-14 09:30", None, "n/a", "soon", "9999-12-31", "0001-01-01", "1e999", "0"]
    with warnings.catch_warnings(record=True, action="always") as heard:
        assert read(cells * 9, reader=(reader := TimeReader())) == [SECONDS, *[UNDATED] * 7] * 9
        assert read(["soon"] * 40, reader=reader) == [UNDATED] * 40
    assert len(heard) == 1


def test_a_wrong_column_is_refused_with_those_there_are():
    with pytest.raises(SettingError, match="no such column; the input has created"):
        TimeReader().of_batch(pa.record_batch({"created": [1] * 40}), Settings(time="when"))
