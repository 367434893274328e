import numpy as np
import pytest
from scipy import stats
from statsmodels.regression.linear_model import OLS

from predictors import count_interval, overdispersion
from predictors.comparison import paired_test
from tests.predictors.series import HALF_HOURS, drift, negative_binomial, usual_means


@pytest.mark.parametrize("level", [0.5, 0.9, 0.99])
@pytest.mark.parametrize(
    "law",
    [
        *(stats.poisson(mean) for mean in (0.3, 6, 35, 400)),
        *(stats.nbinom(size, size / (size + mean)) for size, mean in [(2, 5), (8, 90), (50, 900)]),
        *(stats.binom(trials, share) for trials, share in [(40, 0.3), (100, 0.8)]),
    ],
)
def test_intervals_are_within_a_vehicle_of_the_exact_quantiles(law, level):
    bounds = count_interval(np.array(law.mean()), np.array(law.var()), level)
    assert bounds == pytest.approx(law.interval(level), abs=1)


def test_intervals_of_small_counts_cover_their_level_on_average():
    means = np.linspace(2, 30, 300)
    low, high = count_interval(means, means)
    held = stats.poisson.cdf(high, means) - stats.poisson.cdf(low - 1, means)
    assert held.mean() == pytest.approx(0.9, abs=0.01)


def test_intervals_widen_with_dispersion_and_stay_above_zero():
    low, high = count_interval(np.array(20.0), np.array([0, 5, 20, 80, 900]))
    assert (np.diff(high - low) > 0).all()
    assert low.min() == 0


def test_overdispersion_is_found_where_it_is_and_only_by_chance_elsewhere():
    rng, means = np.random.default_rng(0), usual_means(14, 400)
    poisson = overdispersion(rng.poisson(means), HALF_HOURS)
    assert poisson.ratio.mean() == pytest.approx(1, abs=0.01)
    assert (poisson.p_value < 0.05).mean() == pytest.approx(0.05, abs=0.03)
    assert overdispersion(negative_binomial(means, 0.05, rng), HALF_HOURS).p_value.max() < 1e-6
    assert np.isnan(overdispersion(means[:5], HALF_HOURS).p_value).all()


def test_paired_tests_agree_with_scipy_and_statsmodels():
    differences = drift(300, np.random.default_rng(0), memory=0.7) - 0.99
    assert paired_test(differences) == pytest.approx(stats.ttest_1samp(differences, 0)[:2])
    options = {"maxlags": 6, "use_correction": True}
    fit = OLS(differences, np.ones(300)).fit(cov_type="HAC", cov_kwds=options, use_t=True)
    assert paired_test(differences, 6) == pytest.approx((fit.tvalues[0], fit.pvalues[0]))
    assert np.isnan(paired_test(np.zeros(9)).p_value)
