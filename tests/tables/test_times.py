import datetime as dt

import numpy as np
import pandas as pd
import pytest

from netsim.core.clock import Clock
from netsim.core.errors import InputError
from netsim.tables.read import Column, read_table
from netsim.tables.settings import TableSettings

BERLIN = Clock("Europe/Berlin")
INSTANT_S = dt.datetime(2026, 5, 20, 15, 30, tzinfo=dt.UTC).timestamp()


def times(cells, ids=None, **form):
    frame = pd.DataFrame({"time": cells, "id": "a" if ids is None else ids})
    columns = Column("time", "time"), Column("id", "text")
    return read_table(frame, columns, clock=BERLIN, settings=TableSettings(**form))["time"]


@pytest.mark.parametrize(
    "cell",
    [
        "2026-05-20T17:30",
        "2026-05-20 17:30:00.000",
        "2026-05-20T15:30:00Z",
        "2026-05-20 15:30:00 UTC",
        "2026-05-20T08:30:00-07:00",
        "2026-05-20 21:00 +0530",
        "2026-05-20 17:30:00+02",
        "2026/5/20 17:30",
        "2026年5月20日 17:30",
        "20/05/2026 17:30",
        "20.5.26 17.30",
        "5/20/2026 5:30:00 PM",
        "20-May-26 17:30",
        "20. Mai 2026, 17:30",
        "May 20th, 2026 at 5:30pm",
        "Wed, 20 May 2026 15:30:00 GMT",
        "20260520T173000",
        "202605201730",
        20260520173000,
        INSTANT_S,
        str(int(INSTANT_S)),
        int(INSTANT_S * 1e3),
        int(INSTANT_S) * 10**9,
        46162.72916667,
        dt.datetime(2026, 5, 20, 17, 30),
        pd.Timestamp("2026-05-21 00:30", tz="Asia/Tokyo"),
    ],
    ids=str,
)
def test_every_spelling_gives_the_instant(cell):
    np.testing.assert_array_equal(times([cell, None]), [INSTANT_S, np.nan])


def test_spellings_may_mix_and_midnight_may_be_24():
    cells = ["2026-05-20 24:00", "2026-05-21", "21/05/2026 12:00 AM", "2026-05-20T22:00Z"]
    assert set(times(cells)) == {INSTANT_S + 6.5 * 3600}


def test_settings_read_what_is_not_recognised():
    assert times(["17h30 140/2026"], time_format="%Hh%M %j/%Y")[0] == INSTANT_S
    with pytest.raises(InputError, match="`epoch_unit`"):
        times([0, 300])
    assert times([0, 300], epoch_unit="s").tolist() == [0, 300]


@pytest.mark.parametrize(
    "cell", ["31/02/2026", "2026-05-20 17:75", "17:30", "0001-01-01", "9" * 30]
)
def test_what_is_no_time_is_named(cell):
    with pytest.raises(InputError, match="row 2, column time"):
        times(["2026-05-20 17:30", cell])


def test_day_or_month_first_comes_from_the_data_or_is_asked():
    april = BERLIN.instant("2026-04-03T00:00")
    assert times(["03/04/2026", "13/04/2026"])[0] == april
    assert times(["04/03/2026", "04/13/2026"])[0] == april
    assert times(["03.04.2026"])[0] == april
    assert times(["04/03/2026"], day_first=False)[0] == april
    hours = pd.date_range("2026-04-03", periods=48, freq="h")
    for spelling in ("%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"):
        assert times(hours.strftime(spelling))[0] == april
    with pytest.raises(InputError, match=r"row 1, column time: '03/04/2026'.*`day_first`"):
        times(["03/04/2026", "03/05/2026"])
    with pytest.raises(InputError, match="is not a date"):
        times(["13/04/2026", "14/04/2026", "04/15/2026"])


def test_a_date_and_a_time_in_two_columns_are_joined():
    frame = pd.DataFrame({"Date": pd.to_datetime(["2026-05-20"]), "Time": [dt.time(17, 30)]})
    assert read_table(frame, [Column("time", "time")], clock=BERLIN)["time"][0] == INSTANT_S


def test_a_skipped_hour_is_refused():
    with pytest.raises(InputError, match="clocks in Europe/Berlin skip"):
        times(["2026-03-29 02:30"])


@pytest.mark.parametrize("order", ["by time", "by id", "by the clock", "newest first", "gaps"])
def test_a_repeated_hour_is_told_apart_by_the_order_of_rows(order):
    true = pd.date_range("2026-10-25 00:00", periods=20, freq="15min", tz="Europe/Berlin")
    frame = pd.DataFrame({"true": true.repeat(2), "id": ["a", "b"] * 20})
    frame["wall"] = frame["true"].dt.tz_localize(None)
    frame = {
        "by time": frame,
        "by id": frame.sort_values("id", kind="stable"),
        "by the clock": frame.sort_values("wall", kind="stable"),
        "newest first": frame[::-1],
        "gaps": frame.drop([16, 18, 29]),
    }[order]
    expected = [time.timestamp() for time in frame["true"]]
    assert times(frame["wall"], frame["id"]).tolist() == expected


def test_times_of_day():
    frame = pd.DataFrame({"start": ["08:30", "8:30 pm", "0830", "25:00:30", ""]})
    seconds = read_table(frame, [Column("start", "time_of_day")])["start"]
    np.testing.assert_array_equal(seconds, [30_600, 73_800, 30_600, 90_030, np.nan])
    with pytest.raises(InputError, match="not a time of day"):
        read_table(pd.DataFrame({"start": [8.25]}), [Column("start", "time_of_day")])
