"""What holds for every registered predictor."""

import copy
import io
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import predictors
from predictors import Predictor, Timeline
from tests.predictors.series import DAY, HALF_HOURS, roll, traffic, usual_means

every_predictor = pytest.mark.parametrize("name", predictors.names())
HISTORY = 15 * DAY + 7
COUNTS = traffic(days=22)
COUNTS[np.random.default_rng(1).random(COUNTS.shape) < 0.03] = np.nan


@cache
def _fitted(name):
    blank = predictors.make(name)
    return blank.fit(COUNTS[:HISTORY], HALF_HOURS, neighbours=[(0, 1), (1, 0)], horizon=4)


def fitted(name):
    return copy.deepcopy(_fitted(name))


def assert_alike(one, other, steps=6):
    for ours, theirs in zip(*(vars(p.predict(steps)).values() for p in (one, other)), strict=True):
        assert_array_equal(ours, theirs)


def assert_sound(prediction):
    low, high = prediction.interval()
    assert np.isfinite([prediction.mean, prediction.variance, low, high]).all()
    assert ((low >= 0) & (low <= prediction.mean) & (prediction.mean <= high)).all()


@every_predictor
@settings(max_examples=8)
@given(st.lists(st.integers(0, DAY + 9), min_size=1, max_size=3))
def test_updating_slot_by_slot_equals_updating_at_once(name, sizes):
    new = COUNTS[HISTORY:][: sum(sizes)]
    singly, in_pieces, at_once = fitted(name), fitted(name), fitted(name).update(new)
    for row in new:
        singly.update(row)
    for piece in np.split(new, np.cumsum(sizes)):
        in_pieces.update(piece).predict(2)
    assert_alike(singly, at_once)
    assert_alike(in_pieces, at_once)


@every_predictor
def test_a_saved_state_carries_on_where_it_stopped(name):
    original, file = fitted(name).update(COUNTS[HISTORY : HISTORY + 5]), io.BytesIO()
    np.savez(file, **original.state())
    file.seek(0)
    restored = predictors.make(name).restore(dict(np.load(file, allow_pickle=False)))
    later = COUNTS[HISTORY + 5 :][: 2 * DAY]
    assert_alike(restored.update(later), original.update(later))


@every_predictor
def test_a_shallow_copy_leaves_the_original_alone(name):
    original = fitted(name)
    copy.copy(original).update(3 * COUNTS[HISTORY:][: 2 * DAY]).skip(5).predict(3)
    assert_alike(original, fitted(name))


@every_predictor
def test_skipping_equals_updating_with_gaps(name):
    gaps = np.full((3 * DAY + 5, 4), np.nan)
    assert_alike(fitted(name).skip(len(gaps)), fitted(name).update(gaps))
    assert_sound(fitted(name).skip(3650 * DAY).predict(3 * DAY))


@every_predictor
def test_intervals_hold_about_their_level(name):
    mean, variance = roll(fitted(name), COUNTS, step=1)
    true = COUNTS[HISTORY + 1 :]
    for level in 0.6, 0.9:
        low, high = predictors.count_interval(mean, variance, level)
        inside = ((low <= true) & (true <= high))[~np.isnan(true)]
        assert inside.mean() == pytest.approx(level, abs=0.1)


@every_predictor
def test_awkward_detectors_get_finite_forecasts_and_flags(name):
    counts = traffic(days=9, series=9)[: 8 * DAY + 20]
    healthy, zeros, sparse, stuck, new, empty, regular, wild, outage = range(9)
    counts[:, zeros] = 0
    counts[:, sparse] = counts[:, sparse] > 70
    counts[-DAY:, stuck] = 17
    counts[:-5, new] = counts[:, empty] = counts[-8:, outage] = np.nan
    counts[:, regular] = usual_means(9, 1)[: len(counts), 0].round()
    counts[[3, 90, 200, -1], wild] = [-4, np.inf, 1e6, 1e6]
    made = predictors.make(name).fit(counts, HALF_HOURS, horizon=2).predict(DAY + 3)
    assert_sound(made)
    assert np.flatnonzero(made.fallback).tolist() == [new, empty]
    assert made.silent[[stuck, empty, outage]].all()
    assert not made.silent[[healthy, zeros, new]].any()
    assert made.mean[:, zeros].max() < 1
    assert 0.5 < made.mean[0, healthy] / usual_means(9, 9)[len(counts), healthy] < 2


@every_predictor
@pytest.mark.parametrize(("slots", "slot_s"), [(1, 300), (DAY + 1, 1800), (9, 86_400)])
def test_the_shortest_histories_and_longest_slots_serve(name, slots, slot_s):
    made = predictors.make(name).fit(np.full((slots, 1), 9.0), Timeline(0, slot_s), horizon=2)
    assert made.update([9.0]).predict(3).mean == pytest.approx(9, rel=0.15)


@pytest.mark.parametrize("name", ["auto", "historical-mean", "autoregression", "hwt"])
@pytest.mark.parametrize("first_day", ["2026-03-16", "2026-10-12"])
def test_profiles_follow_the_wall_clock_across_a_clock_change(name, first_day):
    start = pd.Timestamp(first_day, tz="Europe/Dublin")
    timeline = Timeline(int(start.timestamp()), 1800, "Europe/Dublin")
    means = usual_means(16, 2, timeline, level=300)
    counts = np.random.default_rng(0).poisson(means)
    predictor = predictors.make(name).fit(counts[: 12 * DAY], timeline, horizon=2)
    monday = predictor.update(counts[12 * DAY : 14 * DAY + 6]).predict(DAY).mean
    assert np.abs(monday - means[14 * DAY + 6 :][:DAY]).sum() < 0.08 * monday.sum()


def test_a_series_without_an_answer_falls_back_alone():
    class Partial(Predictor):
        def learn(self, counts):
            pass

        def forecast(self, steps):
            return np.tile([7, np.nan, np.inf, -3], (steps, 1))

    means = usual_means(10, 4)
    predictor = Partial().fit(means[: 8 * DAY], HALF_HOURS).update(2 * means[8 * DAY :][:20])
    made = predictor.predict(2)
    assert made.fallback.tolist() == [False, True, True, False]
    assert made.mean[0] == pytest.approx([7, *2 * means[8 * DAY + 20, 1:3], 0], rel=0.01)


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda: predictors.make("arima"), "Use one of auto, "),
        (lambda: predictors.make().predict(1), "Call fit"),
        (lambda: predictors.make().fit(np.ones(5), HALF_HOURS), r"\[slot, series\]"),
        (lambda: predictors.make().fit(np.ones((0, 2)), HALF_HOURS), "at least one slot"),
        (lambda: predictors.make().fit(COUNTS, HALF_HOURS, neighbours=[(0, 4)]), "below 4"),
        (lambda: fitted("auto").update([1, 2]), "Got 2 series"),
        (lambda: fitted("auto").predict(0), "1 or more"),
        (lambda: fitted("auto").skip(-1), "forward"),
        (lambda: fitted("auto").predict(1).interval(90), "between 0 and 1"),
        (lambda: Timeline(0, 420), "does not divide a day"),
    ],
)
def test_misuse_is_explained(misuse, message):
    with pytest.raises(ValueError, match=message):
        misuse()
