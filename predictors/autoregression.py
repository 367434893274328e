"""Abadi, Rajabioun and Ioannou's autoregression on deviations from the historical mean."""

import numpy as np

from predictors.arrays import Floats, Ints, filled, ratio
from predictors.predictor import Predictor

_BRIDGED_SLOTS = 12
"""A deviation is carried through a gap of up to so many slots."""


class Autoregression(Predictor):
    """Yule-Walker coefficients for each series, of the order with the lowest AIC.

    Attributes:
        coefficients: [lag - 1, series]; zero beyond a series' order.
        order: By series.
    """

    coefficients: Floats
    order: Ints

    def __init__(self, *, max_order: int = 12) -> None:
        self.max_order = max_order

    def learn(self, counts: Floats) -> None:
        deviations = counts - self.usual(-len(counts), len(counts))
        self.coefficients, self.order = yule_walker(
            deviations, min(self.max_order, len(self.recent))
        )

    def forecast(self, steps: int) -> Floats:
        lags = len(self.coefficients)
        past = self.recent[-lags - _BRIDGED_SLOTS :]
        usual = self.usual(-len(past), len(past) + steps)
        deviations = np.pad(past - usual[:-steps], ((lags, steps), (0, 0)))
        deviations[-steps:] = np.nan
        # One recursion fills the gaps in the recent past and then the future.
        for row in np.flatnonzero(np.isnan(deviations).any(1)):
            expected = np.einsum("ls,ls->s", self.coefficients[::-1], deviations[row - lags : row])
            deviations[row] = filled(deviations[row], expected)
        return np.asarray(usual[-steps:] + deviations[-steps:])


def yule_walker(deviations: Floats, max_order: int) -> tuple[Floats, Ints]:
    """Coefficients [lag - 1, series] and orders, by the Levinson-Durbin recursion and AIC.

    A gap counts as no deviation, which keeps every fitted process stationary.
    """
    records = (~np.isnan(deviations)).sum(0)
    values = filled(deviations).astype(np.float64)
    covariance = np.array(
        [
            np.einsum("ts,ts->s", values[lag:], values[: max(len(values) - lag, 0)])
            for lag in range(max_order + 1)
        ]
    )
    current, best = np.zeros((2, max_order, len(records)))
    order, best_aic = np.zeros(len(records), np.int64), np.zeros(len(records))
    unexplained = np.ones(len(records))
    for k in range(max_order):
        left = covariance[k + 1] - (current[:k] * covariance[k:0:-1]).sum(0)
        reflection = ratio(left, unexplained * covariance[0])
        current[:k] -= reflection * current[:k][::-1]
        current[k] = reflection
        unexplained = np.maximum(unexplained * (1 - reflection**2), 1e-12)
        aic = records * np.log(unexplained) + 2 * (k + 1)
        better = aic < best_aic
        best[:, better], order[better], best_aic[better] = current[:, better], k + 1, aic[better]
    return best, order
