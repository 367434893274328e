"""Whether one forecast's losses are really lower than another's."""

from typing import NamedTuple

import numpy as np
from scipy import special

from predictors.arrays import Floats


class PairedTest(NamedTuple):
    statistic: float
    """Positive where the first loss of each pair is the higher. NaN without any variation."""
    p_value: float
    """Two-sided."""


def paired_test(differences: Floats, lags: int = 0) -> PairedTest:
    """Student's paired t-test on differences in loss.

    For differences in time order, `lags` allows for their autocorrelation with Newey and West's
    variance, which makes this Diebold and Mariano's test.
    """
    pairs = len(differences)
    if pairs < 2 or not np.ptp(differences):
        return PairedTest(np.nan, np.nan)
    mean = differences.mean(dtype=np.float64)
    centred = differences - mean
    lags = min(lags, pairs - 1)
    variance = centred @ centred + 2 * sum(
        (1 - lag / (lags + 1)) * (centred[lag:] @ centred[:-lag]) for lag in range(1, lags + 1)
    )
    statistic = float(mean / np.sqrt(variance / (pairs - 1) / pairs))
    return PairedTest(statistic, float(2 * special.stdtr(pairs - 1, -abs(statistic))))
