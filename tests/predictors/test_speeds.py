import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.holtwinters import Holt, SimpleExpSmoothing

from predictors import SPEED_METHODS, Reports, SpeedForecaster
from predictors.speeds.arima import Arima, accelerations
from predictors.speeds.network import TanhNetwork
from predictors.speeds.smoothing import Smoothing

SPEEDS = 40 + np.random.default_rng(0).normal(size=300).cumsum()
ROAD = {"upstream": [-1, 0, 1], "downstream": [1, 2, -1]}


def on_one_segment(time_s, speed):
    return Reports.of(np.zeros(len(speed)), time_s, speed)


def evenly(gap_s):
    return on_one_segment(gap_s * np.arange(len(SPEEDS)), SPEEDS)


@pytest.mark.parametrize("gap_s", [1, 30])
def test_on_even_gaps_smoothing_is_the_regular_one(gap_s):
    levels, _ = Smoothing(1 - 0.7 ** (1 / gap_s)).run(evenly(gap_s).gaps_s(), SPEEDS)
    regular = SimpleExpSmoothing(SPEEDS, "known", initial_level=SPEEDS[0]).fit(0.3, optimized=False)
    assert_allclose(levels[80:], regular.level[80:])  # The two start differently.


@pytest.mark.parametrize("gap_s", [1, 30])
def test_on_even_gaps_holt_is_the_regular_one(gap_s):
    smoothing = Smoothing(1 - 0.5 ** (1 / gap_s), 1 - 0.8 ** (1 / gap_s))
    levels, slopes = smoothing.run(evenly(gap_s).gaps_s(), SPEEDS)
    model = Holt(SPEEDS, initialization_method="known", initial_level=SPEEDS[0], initial_trend=0)
    regular = model.fit(0.5, 0.2, optimized=False)
    assert_allclose(levels[150:], regular.level[150:])
    assert_allclose(gap_s * slopes[150:], regular.trend[150:], atol=1e-8)


def test_on_even_gaps_extrapolation_is_arima_on_the_speeds():
    reports, model = evenly(10), Arima(0.0, np.array([0.5]), 0, np.array([-0.3]))
    ours = SPEEDS + 10 * model.next_values(accelerations(reports))
    regular = ARIMA(SPEEDS, order=(1, 1, 1)).filter([0.5, -0.3, 1.0]).predict()
    assert_allclose(ours[50:-1], regular[51:])


def test_on_uneven_gaps_smoothing_is_a_mean_weighted_by_age():
    time_s = np.random.default_rng(0).integers(1, 90, len(SPEEDS)).cumsum()
    levels, _ = Smoothing(0.004).run(on_one_segment(time_s, SPEEDS).gaps_s(), SPEEDS)
    assert levels[-1] == pytest.approx(np.average(SPEEDS, weights=0.996 ** (time_s[-1] - time_s)))


def test_reports_in_one_second_merge_and_a_long_gap_forgets():
    reports = on_one_segment([9e8, 4.2, 5, 1, 2], [50, 10, 20, np.nan, -1])
    assert (reports.time_s.tolist(), reports.speed.tolist()) == ([5, 9e8], [15, 50])
    assert Smoothing(0.1, 0.1).run(reports.gaps_s(), reports.speed)[0].tolist() == [15, 50]


def test_arima_finds_the_order_and_the_weights_that_statsmodels_does():
    values = signal.lfilter([1, 0.4], [1, -0.6], np.random.default_rng(0).normal(size=3000))
    ours, theirs = Arima.choose(np.r_[np.nan, values]), ARIMA(values, order=(1, 0, 1)).fit()
    assert [*ours.ar, *ours.ma] == pytest.approx([0.6, 0.4], abs=0.04)
    assert [*ours.ar, *ours.ma] == pytest.approx(theirs.params[1:3], abs=0.005)


def test_the_network_learns_what_no_line_can():
    inputs = np.random.default_rng(0).uniform(-1, 1, (1200, 2))
    targets = np.sin(3 * inputs[:, 0]) * inputs[:, 1]
    made = TanhNetwork.fit(inputs[:1000], targets[:1000])(inputs[1000:])
    assert np.abs(made - targets[1000:]).mean() < 0.02


@pytest.fixture(scope="module")
def wave():
    """Reports of a wave that takes 5 s over each segment, and a forecaster fitted to half."""
    rng = np.random.default_rng(0)
    segment, time_s = rng.integers(3, size=3000), rng.integers(3000, size=3000)
    shape = signal.lfilter([1], [1, -0.85], rng.normal(0, 3, 3020))
    reports = Reports.of(segment, time_s, 40 + shape[time_s + 10 - 5 * segment])
    return reports, SpeedForecaster.fit(reports.take(reports.time_s < 1500), horizon_s=5, **ROAD)


def test_adjacent_segments_help_where_a_wave_comes_from_upstream(wave):
    reports, fitted = wave
    test = reports.take((reports.time_s > 1500) & (reports.segment > 0))
    made = fitted.predict(reports, test.segment, test.time_s - 5, SPEED_METHODS)
    error = {method: np.abs(speeds - test.speed).mean() for method, speeds in made.items()}
    assert error["m3-d0"] < 0.85 * min(error["m1"], error["naive"], error["segment-mean"])


@settings(max_examples=10)
@given(st.floats(-10, 3010))
def test_later_reports_change_no_forecast(wave, issued_s):
    reports, fitted = wave
    whole, cut = (
        fitted.predict(known, [0, 1, 2], issued_s, SPEED_METHODS)
        for known in (reports, reports.take(reports.time_s <= issued_s))
    )
    assert np.isfinite(list(whole.values())).all()
    assert_array_equal(list(whole.values()), list(cut.values()))


def test_misuse_is_explained(wave):
    reports, fitted = wave
    with pytest.raises(ValueError, match="Use one of naive"):
        fitted.predict(reports, 0, 0, ["m2"])
    with pytest.raises(ValueError, match="from 0 to 2"):
        fitted.predict(reports, 3, 0, ["naive"])
    with pytest.raises(ValueError, match="one entry for every segment"):
        SpeedForecaster.fit(reports, horizon_s=5, upstream=[-1], downstream=[-1])
