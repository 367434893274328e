"""Each thing that `auto` claims to learn, on counts made to hold just that."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import predictors
from predictors import Timeline
from predictors.auto.signals import Scales, Signals
from predictors.relations import Relations
from tests.predictors.series import DAY, HALF_HOURS, MONDAY_S, drift, rmse, roll, usual_means

HISTORY = 14 * DAY
NO_PAIRS = np.empty((0, 2), int)


def fit(counts, name="auto", timeline=HALF_HOURS):
    return predictors.make(name).fit(counts[:HISTORY], timeline, horizon=2)


def test_pooled_profiles_have_far_less_noise_than_the_historical_mean():
    means = usual_means(21, 20, level=10)
    counts = np.random.default_rng(0).poisson(means)
    ours, plain = (fit(counts, name).usual(0, 7 * DAY) for name in ("auto", "historical-mean"))
    assert rmse(ours, means[HISTORY:]) < 0.5 * rmse(plain, means[HISTORY:])


def test_a_busier_city_lifts_a_detector_that_is_out():
    rng, means = np.random.default_rng(0), usual_means(15, 20)
    predictor = fit(rng.poisson(means * drift((len(means), 1), rng, memory=0.97, spread=0.1)))
    morning = 1.2 * predictor.usual(0, 17)
    morning[:, 0] = np.nan
    lift = predictor.update(morning).predict(1).mean[0] / predictor.usual(0, 1)[0]
    assert lift[0] > 1.08
    assert lift[1:].mean() == pytest.approx(1.2, abs=0.05)


def test_vehicles_seen_upstream_are_forecast_below_the_counting_noise():
    means = usual_means(17, 6)
    counts = np.random.default_rng(0).poisson(means)
    counts[:, 3] = np.roll(counts[:, 0], 2)
    made, true = roll(fit(counts), counts, step=1)[0, :, 3], counts[HISTORY + 1 :, 3]
    assert rmse(made, true) < 0.6 * np.sqrt(true.mean())


def test_leaders_are_found_at_their_lags_and_noise_has_none():
    values = np.random.default_rng(0).normal(size=(2000, 30)).astype(np.float32)
    values[:, 7] += 0.3 * np.roll(values[:, 2], 4)
    values[:, 9] += values[:, 5]
    found = Relations.find(values, np.ones(30), NO_PAIRS)
    assert np.argwhere(found.leaders >= 0).tolist() == [[7, 0]]
    assert (found.leaders[7, 0], found.peers[9, 0]) == (2, 5)


def test_a_holiday_is_followed_at_once_if_given_and_by_the_morning_if_not():
    holiday = Timeline(MONDAY_S, 1800, holidays=("2026-05-18",))
    means = usual_means(15, 8, holiday, level=200)
    counts = np.random.default_rng(0).poisson(means)
    assert fit(counts, timeline=holiday).predict(DAY).mean.sum() == pytest.approx(
        means[HISTORY:].sum(), rel=0.05
    )
    evening = fit(counts).update(counts[HISTORY : HISTORY + 20]).predict(16).mean[-1]
    assert evening.sum() == pytest.approx(means[HISTORY + 35].sum(), rel=0.2)


def test_profiles_learn_a_lasting_change_without_a_refit():
    rng, means = np.random.default_rng(0), usual_means(26, 6, level=200)
    means *= drift((26, 6), rng, spread=0.05).repeat(DAY, 0)
    means[HISTORY:, 0] *= 1.3
    counts = rng.poisson(means)
    usual = fit(counts).update(counts[HISTORY:-DAY]).usual(0, DAY)
    assert usual[:, 0].sum() == pytest.approx(means[-DAY:, 0].sum(), rel=0.1)


def test_training_reads_the_same_signals_as_a_live_forecast_and_no_later_count():
    rng, usual = np.random.default_rng(0), usual_means(4, 5).astype(np.float32)
    counts = np.where(rng.random(usual.shape) < 0.2, np.nan, rng.poisson(usual)).astype(np.float32)
    scales, rows = Scales.fit(counts, usual, NO_PAIRS, HALF_HOURS, 2), np.arange(5)
    trained = Signals(scales, counts, usual, np.arange(20, 150)).regressors(rows)
    for issue in 20, 77, 149:
        live = Signals(scales, counts[:issue], usual, np.array([issue])).regressors(rows)
        assert_allclose(live[:, 0], trained[:, issue - 20], atol=1e-4)
