import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from netsim.core.errors import InputError
from tests.observations.feeds import CLOCK, long, read, traffic

HOURLY = traffic({"007": 900, "A 1": 300}, days=2, slot_min=60)


def by_day(labels, dates="%d/%m/%Y"):
    """A row for each detector and day, and a column for each hour."""
    frame = long(HOURLY).assign(date=lambda f: f["time"].dt.strftime(dates))
    frame = frame.pivot_table("count", ["sensor_id", "date"], frame["time"].dt.hour)
    return frame.set_axis(labels, axis=1).reset_index()


LAYOUTS = {
    "long": long(HOURLY),
    "shuffled": long(HOURLY).sample(frac=1, random_state=0),
    "other names": long(HOURLY).set_axis(["Timestamp", "Detector ID", "Volume"], axis=1),
    "date and hour": long(HOURLY).assign(
        date=lambda f: f["time"].dt.date, time=lambda f: f["time"].dt.hour
    ),
    "spreadsheet's day and hour": long(HOURLY).assign(
        date=lambda f: 46160 + f["time"].dt.day - 18, time=lambda f: f["time"].dt.hour
    ),
    "two spellings of an id": long(HOURLY).assign(
        sensor_id=lambda f: f["sensor_id"].mask(f.index == 3, "A\xa01")
    ),
    "stamped late": long(HOURLY).assign(
        time=lambda f: f["time"] + pd.to_timedelta(f.index % 7, "s")
    ),
    "column per detector": HOURLY.assign(Total=HOURLY.sum(axis=1)).reset_index(),
    "column per instant": HOURLY.T.rename_axis("site").reset_index(),
    "column per start": by_day([f"{hour}:00" for hour in range(24)]),
    "column per end": by_day([f"{hour}:00" for hour in range(1, 25)]),
    "column per range": by_day([f"{hour:02}:00-{hour + 1:02}:00" for hour in range(24)]),
    "column per hour": by_day([f"H{hour:02}" for hour in range(24)], "%Y%m%d"),
}


def assert_hourly(counts):
    assert counts.sensor_id.tolist() == ["007", "A 1"]
    assert (counts.start_s, counts.slot_s) == (CLOCK.instant("2026-05-18T00:00"), 3600)
    assert_array_equal(counts.count, HOURLY)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_counts(tmp_path, layout):
    LAYOUTS[layout].to_csv(tmp_path / "a.csv", index=False)
    assert_hourly(read(tmp_path / "a.csv")[0])
    assert_hourly(read(LAYOUTS[layout])[0])


@pytest.mark.parametrize("date_in", ["header", "title", "name"])
def test_a_file_a_day(tmp_path, date_in):
    for number, (date, day) in enumerate(LAYOUTS["column per start"].groupby("date")):
        date = date.replace("/", ".")
        corner = f"Name / Date: {date}" if date_in == "header" else "Zählstelle"
        text = day.drop(columns="date").rename(columns={"sensor_id": corner}).to_csv(index=False)
        title = f"Counts of {date}\n" if date_in == "title" else ""
        (tmp_path / f"{date if date_in == 'name' else number}.csv").write_text(
            title + text, "utf-8"
        )
    assert_hourly(read(tmp_path / "*.csv")[0])


def test_times_in_a_row_above_the_header(tmp_path):
    above = ",Start time," + ",".join(f"{hour}:00" for hour in range(24)) + "\n"
    table = by_day([f"V{hour:02}" for hour in range(24)])
    (tmp_path / "a.csv").write_text(above + table.to_csv(index=False))
    assert_hourly(read(tmp_path / "a.csv")[0])


@pytest.mark.parametrize("minutes", [1, 5, 15, 60])
def test_the_interval_is_found_and_a_gap_is_never_a_zero(minutes):
    wide = traffic({"a": 600, "b": 60}, slot_min=minutes)
    wide.iloc[3:6, 0] = wide.iloc[8] = np.nan
    counts, _ = read(long(wide).dropna())
    assert counts.slot_s == 60 * minutes
    assert_array_equal(counts.count, wide)


def test_times_that_mark_the_end_and_counts_that_are_rates():
    wide = traffic({"a": 600}, slot_min=15)
    late = long(4 * wide.shift(freq="15min"))
    counts, _ = read(late, counts_format={"time_marks": "end", "per_hour": True})
    assert counts.start_s == CLOCK.instant("2026-05-18T00:00")
    assert_array_equal(counts.count, wide)


def test_hours_that_start_on_the_half_in_utc():
    counts, _ = read(long(HOURLY.tz_localize("Asia/Kolkata")))
    assert counts.start_s % 3600 == 1800
    assert_array_equal(counts.count, HOURLY)


def test_detectors_with_other_intervals_join_the_commonest():
    fine, coarse = traffic({"c": 600}, slot_min=1), traffic({"d": 600}, slot_min=15)
    table = pd.concat([long(traffic({"a": 600, "b": 60})), long(fine), long(coarse)])
    counts, _ = read(table)
    assert_array_equal(counts.count[:, 2], fine["c"].resample("5min").sum())
    assert_allclose(counts.count[:, 3], np.repeat(coarse["d"], 3) / 3, rtol=1e-6)
    live, notes = read(table, causal=True)
    assert live.sensor_id.tolist() == ["a", "b", "c"]
    assert "does not divide" in notes


def test_a_detector_that_changes_its_interval_is_not_misread():
    later = traffic({"a": 600}, slot_min=15, start="2026-05-19")
    counts, notes = read(pd.concat([long(traffic({"a": 600})), long(later)]))
    assert np.isnan(counts.count[289:]).all()
    assert "changed its interval" in notes


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 23), ("2026-10-25", 25)])
def test_both_clock_changes(day, hours):
    wide = traffic({"a": 600, "b": 200}, days=2, slot_min=15)[: 4 * hours]
    wide.index = pd.date_range(day, periods=len(wide), freq="15min", tz=CLOCK.timezone, name="time")
    assert_array_equal(read(long(wide.tz_localize(None)))[0].count, wide)
    assert_array_equal(read(wide.tz_localize(None))[0].count, wide)


def test_speeds_come_in_metres_a_second():
    table = long(HOURLY)
    for column, form in (("Speed (mph)", {}), ("speed", {"speed_unit": "mph"})):
        counts, _ = read(table.assign(**{column: 50}), counts_format=form)
        assert_allclose(counts.speed_ms[counts.count > 0], 22.352, rtol=1e-6)
    counts, notes = read(table.assign(speed=np.where(table.index == 30, 999, 36)))
    assert (counts.speed_ms[14, 0], np.isnan(counts.speed_ms[15, 0])) == (10, True)
    assert "speeds are in km/h" in notes


@pytest.mark.parametrize("table", [long(HOURLY), HOURLY])
def test_a_live_table_may_be_empty(table):
    assert read(table[:0], causal=True)[0].count.size == 0


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (long(HOURLY)[:0], "no usable count"),
        (long(HOURLY).rename(columns={"count": "kfz"}), "no column count"),
        (long(HOURLY).rename(columns={"count": "kfz", "sensor_id": "mq"}), "no column count"),
        (long(HOURLY).drop(columns="sensor_id"), "which detector"),
        (long(HOURLY).assign(sensor_id="both"), "differ by lane, direction"),
        (long(HOURLY[::24]), "an hour or less"),
        (LAYOUTS["column per start"].drop(columns="date"), "but no date"),
    ],
)
def test_a_message_names_the_cause(table, message):
    with pytest.raises(InputError, match=message):
        read(table)


@settings(max_examples=150)
@given(
    layout=st.sampled_from(sorted(LAYOUTS)),
    kept=st.floats(0, 2),
    edits=st.lists(st.tuples(st.floats(0, 1), st.text('019-:,."\ne', max_size=4)), max_size=5),
    causal=st.booleans(),
)
def test_cut_and_scrambled_counts_are_valid_or_refused(
    tmp_path_factory, layout, kept, edits, causal
):
    text = LAYOUTS[layout].to_csv(index=False)
    for place, noise in edits:
        at = int(place * len(text))
        text = text[:at] + noise + text[at + 1 :]
    path = tmp_path_factory.getbasetemp() / "scrambled.csv"
    path.write_text(text[: int(kept * len(text))])
    try:
        counts, _ = read(path, causal=causal)
    except InputError as error:
        assert "scrambled.csv" in str(error)
    else:
        assert counts.count.shape[1] == len(set(counts.sensor_id))
        assert not ((counts.count < 0) | np.isinf(counts.count)).any()
