"""Wright's exponential smoothing and Holt's method for uneven gaps."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from predictors.arrays import Floats, Ints, kernel
from predictors.speeds.reports import Reports

_LOG_WEIGHTS = np.arange(-8.0, 0.0)
"""The powers of ten from which the search for a weight starts."""


@dataclass(frozen=True)
class Smoothing:
    """Weights per second: a report's influence falls by the factor 1 − weight each second."""

    alpha: float
    beta: float = 0.0
    """Of the slope. Zero means simple smoothing, without a slope."""

    @classmethod
    def fit(cls, reports: Reports, latest: Ints, *, slope: bool) -> Self:
        """The weights of least MAE, when each report is forecast from its row in `latest`.

        MARE would let a few crawling vehicles choose them, and it rewards a forecast of zero.
        """
        from scipy.optimize import minimize

        rows = np.flatnonzero(latest >= 0)
        source, true = latest[rows], reports.speed[rows]
        ahead_s = reports.time_s[rows] - reports.time_s[source]
        gaps_s, top = reports.gaps_s(), reports.speed.max()

        def error(powers: Floats) -> float:
            level, trend = cls(*10.0**powers).run(gaps_s, reports.speed)
            made = np.clip(level[source] + ahead_s * trend[source], 0, top)
            return float(np.abs(made - true).sum() / (true.sum() or 1))

        start = np.empty(0)
        for _ in range(1 + slope):
            start = min((np.r_[start, power] for power in _LOG_WEIGHTS), key=error)
        found = minimize(
            error,
            start,
            method="Nelder-Mead",
            bounds=[(-9.0, -1e-3)] * len(start),
            options={"xatol": 0.05, "fatol": 1e-4, "maxfev": 40},
        )
        return cls(*(10.0**found.x).tolist())

    def run(self, gaps_s: Floats, speed: Floats) -> tuple[Floats, Floats]:
        """By report: the level, and the slope per second, once it has been taken in."""
        level, slope = np.empty((2, len(speed)))
        _smooth(gaps_s, speed, float(self.alpha), float(self.beta), level, slope)
        return level, slope


@kernel
def _smooth(
    gaps_s: Floats, speed: Floats, alpha: float, beta: float, levels: Floats, slopes: Floats
) -> None:
    level_decay, slope_decay = math.log1p(-alpha), math.log1p(-beta)
    level = slope = level_gain = slope_gain = 0.0
    for row in range(len(speed)):
        gap_s = gaps_s[row]
        if gap_s == math.inf:
            # The level starts from the first report, and the slope from a long past without one.
            level, slope, level_gain, slope_gain = speed[row], 0.0, 1.0, beta
        else:
            # After a long gap the power underflows to zero, the gain is one, and the past is gone.
            level_gain /= math.exp(level_decay * gap_s) + level_gain
            slope_gain /= math.exp(slope_decay * gap_s) + slope_gain
            before = level
            level = (1 - level_gain) * (level + gap_s * slope) + level_gain * speed[row]
            slope += slope_gain * ((level - before) / gap_s - slope)
        levels[row], slopes[row] = level, slope
