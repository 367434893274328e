import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from tests.observations.feeds import long, read, traffic

WEEK = traffic({"busy": 1500, "side": 200, "quiet": 6, "dead end": 0.2}, days=7)
NOON = 3 * 288 + 144


def gaps(wide, **options):
    counts, notes = read(long(wide), **options)
    column = counts.sensor_id.tolist().index("busy")
    assert np.isnan(counts.count).sum() == np.isnan(counts.count[:, column]).sum()
    return np.flatnonzero(np.isnan(counts.count[:, column])).tolist(), notes


def planted(value, slots):
    wide = WEEK.copy()
    wide.iloc[NOON : NOON + slots, 0] = value
    return wide


@pytest.mark.parametrize("causal", [False, True])
def test_true_records_are_all_kept(causal):
    wide = planted(0, 12)  # A road that is blocked for an hour.
    wide.iloc[NOON : NOON + 30, 2] = np.arange(60, 90)  # A crowd in a quiet street.
    assert gaps(wide, causal=causal)[0] == []


@pytest.mark.parametrize("causal", [False, True])
def test_a_made_up_constant_feed_is_not_stuck(causal):
    assert gaps(WEEK * 0 + 20, causal=causal)[0] == []


@pytest.mark.parametrize(
    ("value", "slots", "problem"),
    [
        (-1, 1, "negative"),
        (9999, 1, "impossibly high"),
        (77, 24, "stuck at one count"),
        (0, 60, "stuck at zero"),
    ],
)
def test_faults_are_found_counted_and_kept_out(value, slots, problem):
    found, notes = gaps(planted(value, slots))
    assert found == list(range(NOON, NOON + slots))
    assert any(
        problem in line and f" {4 * NOON + 1}" in line and f"; {slots} kept out" in line
        for line in notes.splitlines()
    )


def test_live_a_run_is_condemned_only_once_it_is_proven():
    earlier = WEEK["busy"][:NOON]
    repeats = (earlier.diff() == 0)[earlier > 0].mean()
    for value, doubted in ((77, int(np.ceil(25 / -np.log(repeats)))), (0, 2 * 12 - 1)):
        assert gaps(planted(value, 60), causal=True)[0] == list(range(NOON + doubted, NOON + 60))


def test_a_spike_is_judged_by_the_detector_itself():
    wide = WEEK.copy()
    wide.iloc[NOON, 2] = 255
    assert np.isnan(read(long(wide))[0].count).sum() == 1


def test_a_zero_with_a_speed_is_false_unless_the_feed_always_fills_one_in():
    table = long(planted(0, 1))
    table["speed_kmh"] = np.where((table["count"] > 0) | (table.index == 4 * NOON), 40, np.nan)
    counts, notes = read(table)
    assert np.argwhere(np.isnan(counts.count)).tolist() == [[NOON, 0]]
    assert "zero, yet there is a speed" in notes
    counts, _ = read(table.assign(speed_kmh=40))
    assert not np.isnan(counts.count).any()
    assert np.isnan(counts.speed_ms[counts.count == 0]).all()


def test_the_first_of_two_records_stands_and_a_stray_time_is_dropped():
    table = long(WEEK)
    stray = table[:1].assign(time=pd.Timestamp("2000-01-01"))
    counts, notes = read(pd.concat([table, table[:3], table[5:6].assign(count=500), stray]))
    assert_array_equal(counts.count, read(table)[0].count)
    for problem in ("earlier one; 3 kept", "for this time; 1 kept", "all others; 1 kept"):
        assert problem in notes


@given(seed=st.integers(0, 10_000), share=st.floats(0.02, 1))
def test_live_no_later_record_changes_an_earlier_one(seed, share):
    random = np.random.default_rng(seed)
    wide = traffic({"a1": 900, "a2": 600, "b1": 300, "c1": 10}, days=3, slot_min=15, seed=seed)
    for value in (0, 0, 33, -1, 9999, np.nan):
        first = random.integers(len(wide))
        wide.iloc[first : first + random.integers(1, 60), random.integers(4)] = value
    wide.iloc[: random.integers(100), 1] = np.nan
    table = long(wide).dropna()
    table = table.assign(lane=table["sensor_id"].str[1], sensor_id=table["sensor_id"].str[0])
    table["speed_kmh"] = np.where(random.random(len(table)) < random.random(), 40, np.nan)
    table = pd.concat([table, table.sample(9, random_state=seed).assign(count=5)])
    table = table.sort_values("time", kind="stable")

    early, _ = read(table[table["time"] <= wide.index[int(share * (len(wide) - 1))]], causal=True)
    whole, _ = read(table, causal=True)
    whole = whole.for_sensors(early.sensor_id).between(early.start_s, early.end_s)
    assert_array_equal(whole.count, early.count)
    np.testing.assert_allclose(whole.speed_ms, early.speed_ms, rtol=1e-6)
