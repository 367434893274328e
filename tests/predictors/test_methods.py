"""The papers' count methods against statsmodels, and against series with known parameters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from statsmodels.discrete.discrete_model import NegativeBinomial
from statsmodels.regression.linear_model import yule_walker as their_yule_walker
from statsmodels.tsa.holtwinters import ExponentialSmoothing

import predictors
from predictors import Timeline
from predictors.autoregression import yule_walker
from predictors.dispersion import fit_dispersion
from predictors.space_time import select_terms
from tests.predictors.series import (
    DAY,
    HALF_HOURS,
    MONDAY_S,
    drift,
    negative_binomial,
    rmse,
    roll,
    traffic,
    usual_means,
)


def test_last_value_looks_back_past_gaps():
    counts = np.arange(2.0 * DAY).reshape(DAY, 2)
    counts[-3:, 1] = np.nan
    made = predictors.make("last-value").fit(counts, HALF_HOURS).predict(2)
    assert made.mean.tolist() == [[counts[-1, 0], counts[-4, 1]]] * 2


def test_the_historical_mean_takes_a_holiday_for_a_sunday():
    counts, timeline = traffic(days=14), Timeline(MONDAY_S, 1800, holidays=("2026-05-18",))
    days = counts.reshape(2, 7, DAY, -1)
    made = predictors.make("historical-mean").fit(counts, timeline).predict(2 * DAY).mean
    assert_allclose(made[:DAY], days[:, 6].mean(0), rtol=1e-5)
    assert_allclose(made[DAY:], days[:, :5].mean((0, 1)), rtol=1e-5)


def test_yule_walker_agrees_with_statsmodels_and_finds_the_order():
    shocks = np.random.default_rng(0).normal(size=(6000, 15))
    values = signal.lfilter([1], [1, -0.5, -0.3], shocks, axis=0)
    coefficients, orders = yule_walker(values, 8)
    assert orders.min() == np.bincount(orders).argmax() == 2
    assert coefficients.mean(1) == pytest.approx([0.5, 0.3, *[0] * 6], abs=0.015)
    for ours, order, series in zip(coefficients.T, orders, values.T, strict=True):
        fits = [
            their_yule_walker(series, k, "mle", demean=False, result_object=False)
            for k in range(1, 9)
        ]
        aic = [len(series) * np.log(sigma**2) + 2 * len(weights) for weights, sigma in fits]
        assert_allclose(ours[:order], fits[np.argmin(aic)][0])


def test_autoregression_lets_a_deviation_fade_through_a_gap_and_the_future():
    means = usual_means(70, 1, level=500) + 200
    shocks = np.random.default_rng(0).normal(0, 5, means.shape)
    counts = means + signal.lfilter([1], [1, -0.8], shocks, axis=0)
    predictor = predictors.make("autoregression", max_order=1).fit(counts, HALF_HOURS, horizon=1)
    [[weight]] = predictor.coefficients
    assert weight == pytest.approx(0.8, abs=0.03)
    predictor.update(predictor.usual(0, 1) + 100).update([np.nan])
    deviations = predictor.predict(3).mean - predictor.usual(0, 3)
    assert_allclose(deviations[:, 0], 100 * weight ** np.arange(2, 5), rtol=1e-4)


def _statsmodels_from(start, counts):
    return ExponentialSmoothing(
        counts.astype(float),
        trend="add",
        seasonal="mul",
        seasonal_periods=DAY,
        initialization_method="known",
        initial_level=start.level[0],
        initial_trend=start.trend[0],
        initial_seasonal=start.daily[0],
    )


def test_holt_winters_smooths_and_forecasts_as_statsmodels_does():
    counts = traffic(days=12, series=1) + 20
    ours = predictors.make("holt-winters").fit(counts[: 8 * DAY], HALF_HOURS)
    ours.smoothing = np.array([[0.3, 0.02, 0.1, 0.0]])
    theirs = _statsmodels_from(ours, counts[8 * DAY :, 0]).fit(0.3, 0.02, 0.1, optimized=False)
    assert_allclose(roll(ours, counts)[0, :, 0], theirs.fittedvalues, rtol=1e-5)
    assert_allclose(ours.predict(10).mean[:, 0], theirs.forecast(10), rtol=1e-5)


def _smoothed_process(alpha, days, series, draw):
    """Counts whose level really follows exponential smoothing, the same on every day."""
    season, level, rows = 1 + 0.5 * np.sin(2 * np.pi * np.arange(DAY) / DAY), 500.0, []
    for slot in range(days * DAY):
        rows.append(draw(np.broadcast_to(level * season[slot % DAY], series)))
        level += alpha * (rows[-1] / season[slot % DAY] - level)
    return np.array(rows)


def test_holt_winters_finds_the_weights_that_statsmodels_does_and_the_true_ones():
    counts = _smoothed_process(0.3, 30, 6, np.random.default_rng(0).poisson)
    ours = predictors.make("holt-winters").fit(counts, HALF_HOURS, horizon=1)
    assert ours.smoothing.mean(0) == pytest.approx([0.3, 0, 0, 0], abs=0.05)
    start = ours.components_after(counts[: 18 * DAY].astype(np.float32))
    model = _statsmodels_from(start, counts[18 * DAY :, 0])
    theirs = model.fit()
    weights = [theirs.params[f"smoothing_{part}"] for part in ("level", "trend", "seasonal")]
    assert ours.smoothing[0, :3] == pytest.approx(weights, abs=0.02)
    assert model.fit(*ours.smoothing[0, :3], optimized=False).sse <= theirs.sse * 1.001


def test_hwt_recovers_its_weight_and_dispersion():
    rng = np.random.default_rng(0)
    counts = _smoothed_process(0.1, 42, 8, lambda mean: negative_binomial(mean, 0.01, rng))
    fitted = predictors.make("hwt").fit(counts, HALF_HOURS, horizon=1)
    assert fitted.smoothing[:, 0].mean() == pytest.approx(0.1, abs=0.04)
    assert fitted.dispersion.mean() == pytest.approx(0.01, rel=0.25)


def test_the_weekly_season_learns_weekends_without_counting_the_day_twice():
    means = usual_means(28, 2, level=300)
    counts = np.random.default_rng(0).poisson(means)
    errors = {
        name: rmse(
            predictors.make(name).fit(counts[: 21 * DAY], HALF_HOURS).predict(7 * DAY).mean,
            means[21 * DAY :],
        )
        for name in ("holt-winters", "double-seasonal")
    }
    assert errors["double-seasonal"] < min(0.12 * means.mean(), errors["holt-winters"] / 3)


def _regression(rows=3000):
    rng = np.random.default_rng(0)
    terms = np.vstack([np.ones(rows), rng.normal(size=(5, rows))])
    truth = np.array([2.5, 0.4, 0, -0.2, 0, 0])
    return terms, negative_binomial(np.exp(truth @ terms), 0.1, rng), truth


def test_the_regression_agrees_with_statsmodels():
    terms, counts, _ = _regression()
    ours = select_terms(terms, counts, significance=1.0)
    theirs = NegativeBinomial(counts, terms.T).fit(method="newton", disp=0)
    assert_allclose([*ours.coefficients, ours.phi], theirs.params, atol=1e-4)
    assert_allclose(np.sqrt(ours.covariance.diagonal()), theirs.bse[:-1], rtol=0.01)
    assert fit_dispersion(counts, theirs.predict()) == pytest.approx(theirs.params[-1], rel=1e-3)


def test_the_regression_keeps_the_true_terms_alone():
    terms, counts, truth = _regression()
    fit = select_terms(terms, counts, significance=0.01)
    assert (fit.coefficients != 0).tolist() == (truth != 0).tolist()
    assert [*fit.coefficients, fit.phi] == pytest.approx([*truth, 0.1], abs=0.02)


@pytest.mark.parametrize("neighbours", [None, [(1, 0), (1, 2)]])
def test_space_time_finds_the_road_upstream_at_each_level_of_traffic(neighbours):
    rng, means = np.random.default_rng(0), usual_means(28, 3, level=200)
    counts = rng.poisson(means * drift(means.shape, rng, memory=0.0, spread=0.3))
    counts[:, 1] = rng.poisson(np.exp(0.5 + 0.9 * np.log1p(np.roll(counts[:, 0], 2))))
    blank = predictors.make("space-time", significance=0.001)
    fitted = blank.fit(counts, HALF_HOURS, neighbours=neighbours, horizon=2)
    weights = fitted.coefficients[:, 1, 1:].reshape(3, -1, 3)
    expected = np.zeros_like(weights)
    expected[:, fitted.roads[1].tolist().index(0), 1] = 0.9
    assert_allclose(weights, expected, atol=0.05)
    assert fitted.predict(7 * DAY).mean.max() < 2 * counts.max() + 2
