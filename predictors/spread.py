"""The variance of a forecast's error, learned from errors that it made."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from predictors.arrays import Floats, filled, ratio

_FLOOR = 0.25
"""Vehicles added to a forecast, since one of zero can still be wrong."""
_PRIOR_ERRORS = 20.0
"""How many errors of its own a series needs to outweigh the pool."""


@dataclass(frozen=True, eq=False)
class Spread:
    """Variance = by_series × (linear × mean + quadratic × mean²), the last two by step."""

    linear: Floats
    quadratic: Floats
    by_series: Floats

    @classmethod
    def assumed(cls, series: int) -> Self:
        """Counting noise and a fifth of the mean, for forecasts that have no record yet."""
        return cls(np.ones(1), np.full(1, 0.2**2), np.ones(series))

    @classmethod
    def fit(cls, mean: Floats, observed: Floats) -> Self:
        """From forecasts and what was then observed, both [issue, step, series]."""
        size = mean.astype(np.float64) + _FLOOR
        squares = (observed - mean).astype(np.float64) ** 2
        known = ~np.isnan(squares)
        if known.sum((0, 2)).min() < _PRIOR_ERRORS:
            return cls.assumed(mean.shape[2])
        steps = range(mean.shape[1])
        linear, quadratic = np.transpose(
            [_fit_line(size[:, k][known[:, k]], squares[:, k][known[:, k]]) for k in steps]
        )
        pooled = size * (linear[:, None] + quadratic[:, None] * size)
        # An outage would widen a series' intervals for good, so an error counts up to 4 σ.
        own = ratio(filled(np.minimum(squares / pooled, 16)).sum((0, 1)), known.sum((0, 1)), 1.0)
        errors = known[:, 0].sum(0)
        return cls(linear, quadratic, (errors * own + _PRIOR_ERRORS) / (errors + _PRIOR_ERRORS))

    def variance(self, mean: Floats) -> Floats:
        """For a forecast [step, series]. Steps beyond those fitted are like the last."""
        step = np.minimum(np.arange(len(mean)), len(self.linear) - 1)[:, None]
        size = mean + _FLOOR
        return np.asarray(self.by_series * size * (self.linear[step] + self.quadratic[step] * size))


def _fit_line(size: Floats, squares: Floats) -> tuple[float, float]:
    """Fit squares / size = linear + quadratic × size, with neither below zero."""
    dispersion = squares / size
    weight = np.ones_like(size)
    for _ in range(3):
        centre = np.average(size, weights=weight)
        level = max(np.average(dispersion, weights=weight), 1e-3)
        slope = ratio(weight * (size - centre) @ dispersion, weight @ (size - centre) ** 2)
        quadratic = float(np.clip(slope, 0, 0.9 * level / centre))
        linear = float(level - quadratic * centre)
        weight = (linear + quadratic * size) ** -2
    return linear, quadratic
