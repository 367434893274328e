"""Counts that scatter more than Poisson's: the test for it, and the negative binomial's φ.

Throughout, a count of mean μ has variance μ + φμ².
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from predictors.arrays import Floats, as_counts, filled, known_mean, ratio
from predictors.history import by_day
from predictors.timeline import DAY_TYPE, Timeline

_LARGEST = 100.0
_SMALLEST = 1e-7
_NUDGE = 1e-6
"""For a slope by differences. Its terms nearly cancel, so a longer one slows Newton badly."""


class Overdispersion(NamedTuple):
    """By series; NaN where no time of day has two records on one type of day."""

    ratio: Floats
    """Pearson's χ² over its degrees of freedom: one for Poisson counts, more if overdispersed."""
    p_value: Floats
    """The chance of so high a ratio from Poisson counts."""


def overdispersion(counts: ArrayLike, timeline: Timeline) -> Overdispersion:
    """Test counts [slot, series] against Poisson noise about their historical mean."""
    table, days = by_day(as_counts(counts), timeline)
    day_type = DAY_TYPE[timeline.weekdays(days)]
    statistic, freedom = np.zeros((2, table.shape[2]))
    for kind in np.unique(day_type):
        alike = table[day_type == kind].astype(np.float64)
        mean = known_mean(alike)
        statistic += ratio((filled(alike - mean) ** 2).sum(0), mean).sum(0)
        freedom += (((~np.isnan(alike)).sum(0) - 1) * (mean > 0)).sum(0)
    p_value = np.where(freedom > 0, special.chdtrc(freedom, statistic), np.nan)
    return Overdispersion(ratio(statistic, freedom, np.nan), p_value)


class DispersionFit:
    """The maximum-likelihood φ of one series without gaps, as its means are improved in turn."""

    def __init__(self, counts: Floats) -> None:
        self._counts = counts
        self._values, self._repeats = np.unique(counts, return_counts=True)
        self.phi = 0.0

    def step(self, mean: Floats) -> float:
        """Take one of Newton's steps in log φ, and return how long it was."""
        miss = self._counts - mean
        excess = miss @ miss - self._counts.sum()
        if excess <= 0:  # The likelihood is highest at Poisson's edge.
            self.phi = 0.0
            return 0.0
        size = 1 / min(max(self.phi or excess / (mean @ mean), _SMALLEST), _LARGEST)
        here, beyond = (self._digammas(size * factor) for factor in (1, 1 + _NUDGE))
        relative = miss / (size + mean)
        slope = here - np.log1p(mean / size).sum() - relative.sum()
        bend = (beyond - here) / (_NUDGE * size) + ((mean / size + relative) / (size + mean)).sum()
        curvature = size * bend + slope
        change = min(max(-slope / curvature, -1), 1) if curvature < 0 else np.sign(slope)
        self.phi = float(min(max(np.exp(-change) / size, _SMALLEST), _LARGEST))
        return float(abs(np.log(self.phi * size)))

    def _digammas(self, size: float) -> float:
        return float(self._repeats @ (special.digamma(self._values + size) - special.digamma(size)))


def fit_dispersion(counts: Floats, mean: Floats) -> float:
    """The maximum-likelihood φ of one series, given its means. Gaps are left out."""
    known = ~np.isnan(counts)
    fit, mean = DispersionFit(counts[known].astype(np.float64)), mean[known]
    for _ in range(30):
        if fit.step(mean) < 1e-3:
            break
    return fit.phi
