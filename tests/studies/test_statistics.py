from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from netsim.studies.statistics import Moments, quantile, ratio_of_means, share

VALUES = st.floats(-1e3, 1e3) | st.sampled_from([np.nan, np.inf])


@given(arrays(float, st.tuples(st.integers(0, 20), st.just(3)), elements=VALUES))
def test_running_sums_agree_with_numpy_and_skip_what_is_not_finite(samples):
    for moments in (reduce(Moments.add, samples, Moments.empty((3,))), Moments.of(samples)):
        for column, mean, sd in zip(
            samples.T, moments.mean().value, moments.sd().value, strict=True
        ):
            known = column[np.isfinite(column)]
            assert mean == pytest.approx(
                known.mean() if len(known) else np.nan, nan_ok=True, abs=1e-9
            )
            expected = known.std(ddof=1) if len(known) > 1 else np.nan
            assert sd == pytest.approx(expected, nan_ok=True, abs=1e-6)


def test_a_large_offset_costs_no_digits():
    noise = np.random.default_rng(0).normal(size=500)
    assert Moments.of(1e9 + noise).sd().value == pytest.approx(noise.std(ddof=1), rel=1e-6)


@pytest.mark.parametrize(
    ("estimate", "truth"),
    [
        (lambda x: Moments.of(x).mean(), 1.0),
        (lambda x: Moments.of(x).sd(), 1.0),
        (lambda x: quantile(x, 0.95), -np.log(0.05)),
        (lambda x: share(x > 1), np.exp(-1)),
        (lambda x: ratio_of_means(x**2, x), 2.0),
    ],
    ids=["mean", "sd", "quantile", "share", "ratio"],
)
def test_the_stated_error_is_the_real_one_for_skewed_samples(estimate, truth):
    studies = np.random.default_rng(1).exponential(size=(400, 1000))
    value, error = np.array([estimate(samples) for samples in studies]).T
    assert error.mean() == pytest.approx(value.std(), rel=0.12)
    assert 0.89 < np.mean(np.abs(value - truth) < 1.96 * error) < 0.98
