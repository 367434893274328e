"""Intervals for counts from a mean and a variance."""

import math
from statistics import NormalDist

import numpy as np

from predictors.arrays import Floats, kernel

_LARGEST_SUMMED = 40.0
"""Below this mean and standard deviation, probabilities are summed. Above, a gamma curve serves."""


def count_interval(mean: Floats, variance: Floats, level: float = 0.9) -> tuple[Floats, Floats]:
    """Bounds, both included, that hold a count with probability as near `level` as they can.

    The count is negative binomial where the variance exceeds the mean, Poisson where they are
    equal, and binomial below. The bounds are whole numbers, except that they widen to hold the
    mean. They are float32, in the shape of the arguments.
    """
    if not 0 < level < 1:
        raise ValueError(f"level is {level}; give a probability between 0 and 1, such as 0.9.")
    mean, variance = np.broadcast_arrays(mean, variance)
    low, high = np.empty((2, mean.size), np.float32)
    tail = (1 - level) / 2
    means, variances = (np.array(values, np.float32).ravel() for values in (mean, variance))
    _bounds(means, variances, tail, -NormalDist().inv_cdf(tail), low, high)
    return low.reshape(mean.shape), high.reshape(mean.shape)


@kernel
def _bounds(
    means: Floats, variances: Floats, tail: float, z: float, lows: Floats, highs: Floats
) -> None:
    for cell in range(len(means)):
        mean, variance = float(means[cell]), float(variances[cell])
        if math.isnan(mean + variance):
            low = high = math.nan
        elif mean <= 0 or variance <= 0:
            low = high = max(mean, 0.0)
        elif mean < _LARGEST_SUMMED and 0.5 * mean < variance < _LARGEST_SUMMED**2:
            low, high = _summed(mean, variance, tail)
        else:
            low, high = _curved(mean, variance, -z), _curved(mean, variance, z)
            low, high = max(np.ceil(low), 0.0), np.floor(high)
        lows[cell] = mean if 0 < mean < low else low
        highs[cell] = mean if mean > high else high


@kernel
def _summed(mean: float, variance: float, tail: float) -> tuple[float, float]:
    # Katz's recursion covers all three distributions. A count is inside when the middle of its
    # step in the distribution function is, so that coverage errs to neither side.
    excess = 1 - mean / variance
    base = mean * mean / variance
    chance = math.exp(base * math.log1p(-excess) / excess if abs(excess) > 1e-9 else -mean)
    count, below, low = 0.0, 0.0, 0.0
    while below + chance / 2 <= 1 - tail and chance > 0:
        if below + chance / 2 < tail:
            low = count + 1
        below += chance
        chance *= (base + excess * count) / (count + 1)
        count += 1
    return low, max(count - 1, low)


@kernel
def _curved(mean: float, variance: float, z: float) -> float:
    # Wilson and Hilferty's cube, given the distribution's own skewness.
    spread = math.sqrt(variance)
    skew = min(max((2 * variance / mean - 1) / spread, 1e-6), 3.0)
    root = max(1 + skew * z / 6 - skew * skew / 36, 0.0)
    return mean + spread * 2 / skew * (root * root * root - 1)
