"""The variance of a forecast's error, learned from errors that it made."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from predictors.arrays import Floats, Ints, filled, ratio

_FLOOR = 0.25
"""Vehicles added to a forecast, since one of zero can still be wrong."""
_PRIOR_ERRORS = 20.0
"""How many errors of its own a series or a type of day needs to outweigh the pool."""
_LARGEST_SQUARE = 16.0
"""An error counts up to 4 σ, or one outage would widen the intervals for good."""


@dataclass(frozen=True, eq=False)
class Spread:
    """Variance = by_step × by_day_type × by_series × (linear × mean + quadratic × mean²)."""

    linear: float
    quadratic: float
    by_step: Floats
    by_day_type: Floats
    by_series: Floats

    @classmethod
    def assumed(cls) -> Self:
        """Counting noise and a fifth of the mean, for forecasts that have no record yet."""
        return cls(1.0, 0.2**2, np.ones(1), np.ones(3), np.ones(1))

    @classmethod
    def fit(cls, mean: Floats, observed: Floats, day_type: Ints) -> Self:
        """From forecasts and what followed [issue, step, series], on these days [issue, step]."""
        size = mean.astype(np.float64) + _FLOOR
        squares = (observed - mean).astype(np.float64) ** 2
        known = ~np.isnan(squares)
        if known.sum((0, 2)).min() < _PRIOR_ERRORS:
            return cls.assumed()
        linear, quadratic = _fit_line(size[known], squares[known])
        relative = np.minimum(
            filled(squares) / (size * (linear + quadratic * size)), _LARGEST_SQUARE
        )
        by_step = np.maximum.accumulate(relative.sum((0, 2)) / known.sum((0, 2))) + 1e-3
        relative /= by_step[:, None]
        total, seen = (
            np.bincount(day_type.ravel(), x.sum(2).ravel(), 3) for x in (relative, known)
        )
        by_day_type = (total + _PRIOR_ERRORS) / (seen + _PRIOR_ERRORS)
        own = ratio((relative / by_day_type[day_type, None]).sum((0, 1)), known.sum((0, 1)))
        errors = known[:, 0].sum(0)
        by_series = (errors * own + _PRIOR_ERRORS) / (errors + _PRIOR_ERRORS)
        return cls(linear, quadratic, by_step, by_day_type, by_series)

    def variance(self, mean: Floats, day_type: Ints) -> Floats:
        """For a forecast [step, series]. Steps beyond those fitted are like the last."""
        step = np.minimum(np.arange(len(mean)), len(self.by_step) - 1)
        factor = self.by_step[step] * self.by_day_type[day_type]
        size = mean + _FLOOR
        shape = size * (self.linear + self.quadratic * size)
        return np.asarray(factor[:, None] * self.by_series * shape)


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
        fitted = linear + quadratic * size
        weight, dispersion = fitted**-2, np.minimum(squares / size, _LARGEST_SQUARE * fitted)
    return linear, quadratic
