"""ARIMA on accelerations, which are evenly spaced when counted by interval and not by time."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from predictors.arrays import Floats, filled, kernel
from predictors.speeds.reports import Reports

ORDERS = ((0, 0, 0), (1, 0, 0), (0, 0, 1), (1, 0, 1), (0, 0, 2), (3, 0, 0), (2, 0, 1), (0, 1, 1))
"""The (p, d, q) that are tried: the paper's four, their simpler kin, and one that differences."""


def accelerations(reports: Reports) -> Floats:
    """By report: the mean acceleration since the one before; NaN for a segment's first."""
    gaps_s = reports.gaps_s()
    return np.where(gaps_s < np.inf, np.diff(reports.speed, prepend=0) / gaps_s, np.nan)


@dataclass(frozen=True, eq=False)
class Arima:
    """φ(B) (1 − B)^d (x − mean) = θ(B) ε, with φ(B) = 1 − Σ φ_i B^i and θ(B) = 1 + Σ θ_j B^j.

    One model serves many series, laid end to end with a NaN before each.
    """

    mean: float
    ar: Floats
    differences: int
    ma: Floats
    bic: float = np.nan

    @classmethod
    def choose(cls, values: Floats) -> Self:
        """The fit with the lowest Bayesian information criterion."""
        return min((cls.fit(values, order) for order in ORDERS), key=lambda model: model.bic)

    @classmethod
    def fit(cls, values: Floats, order: tuple[int, int, int]) -> Self:
        """By conditional least squares."""
        from scipy.optimize import least_squares

        (p, d, q), known = order, ~np.isnan(values)
        count = max(int(known.sum()), 1)
        mean = float(filled(values).sum() / count)

        def innovations(weights: Floats) -> Floats:
            model = cls(mean, _stable(weights[:p]), d, -_stable(weights[p:]))
            return np.asarray((values - np.roll(model.next_values(values), 1))[known])

        weights = np.zeros(p + q)
        if 0 < p + q < count:
            weights = least_squares(innovations, weights, bounds=(-0.999, 0.999), ftol=1e-6).x
        variance = (innovations(weights) ** 2).sum() / count + 1e-300
        bic = count * np.log(variance) + (p + q) * np.log(count)
        return cls(mean, _stable(weights[:p]), d, -_stable(weights[p:]), float(bic))

    def next_values(self, values: Floats) -> Floats:
        """By row: the forecast of the value after it, from it and those before in its series."""
        polynomial = np.r_[1.0, -self.ar]
        for _ in range(self.differences):
            polynomial = np.convolve(polynomial, [1.0, -1.0])
        return self.mean + _next_values(values - self.mean, -polynomial[1:], self.ma)


def _stable(partials: Floats) -> Floats:
    """The coefficients with these partial autocorrelations. Within ±1 they never explode."""
    weights = np.empty(0)
    for partial in partials:
        weights = np.r_[weights - partial * weights[::-1], partial]
    return weights


@kernel
def _next_values(values: Floats, ar: Floats, ma: Floats) -> Floats:
    made = np.zeros(len(values))
    seen = 0
    for row in range(len(values)):
        seen = 0 if np.isnan(values[row]) else seen + 1
        for lag in range(min(len(ar), seen)):
            made[row] += ar[lag] * values[row - lag]
        for lag in range(min(len(ma), seen)):
            before = made[row - lag - 1] if row > lag else 0.0
            made[row] += ma[lag] * (values[row - lag] - before)
    return made
