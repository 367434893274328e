"""Multiplicative Holt-Winters, with one season or two, as Daraghmi and Daadoo use it.

    mean   = (level + trend) × daily × weekly
    level  ← α × count / (daily × weekly)           + (1 − α) × (level + trend)
    trend  ← β × (the change in level)              + (1 − β) × trend
    daily  ← γ × count / ((level + trend) × weekly) + (1 − γ) × daily
    weekly ← ω × count / ((level + trend) × daily)  + (1 − ω) × weekly

The indices follow the wall clock. A gap changes nothing.
"""

from collections.abc import Callable
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import ndimage

from predictors.arrays import Floats, Ints, filled, kernel, known_mean, ratio
from predictors.dispersion import fit_dispersion
from predictors.history import by_day, historical_mean
from predictors.predictor import Predictor
from predictors.timeline import DAY_TYPE, Dates

_LEAST_INDEX = 0.01
_LEAST_LEVEL = 0.01
_RECOVERY = 3.0
"""A level that grows so many times in one slot is back from an outage, which is no season."""
_SMOOTHING_S = 600
"""The width of the Gaussian that smooths the first daily indices. Weekly ones get thrice that."""
_START = (0.1, 0.0, 0.01, 0.01)
_TUNING_SHARE = 0.4
"""The weights are fitted on this last share of the history, with indices from the rest."""
_NUDGE = 1e-7
_TOLERANCE = 1e-5
"""A fit ends when a step would gain less than this share of the deviance."""


class Components(NamedTuple):
    """The first axis of each array is the series."""

    level: Floats
    trend: Floats
    daily: Floats
    """[series, slot of day]."""
    weekly: Floats
    """[series, slot of week], or a single column of ones."""

    def copied(self, series: slice = slice(None)) -> "Components":
        return Components(*(part[series].copy() for part in self))


class HoltWinters(Predictor):
    """A daily season, with the smoothing weights of least squared error one step ahead.

    Attributes:
        smoothing: α, β, γ and ω for each series.
    """

    weekly_season: ClassVar[bool] = False
    smoothing: Floats
    level: Floats
    trend: Floats
    daily: Floats
    weekly: Floats

    def learn(self, counts: Floats) -> None:
        # Indices taken from the very days being forecast would make all smoothing look useless.
        cut = max(round(len(counts) * (1 - _TUNING_SHARE)), 1)
        start = self.components_after(counts[:cut])
        rows = np.ascontiguousarray(counts.T, np.float64)
        later = self._positions(self.timeline.dates(cut, len(counts) - cut))
        self.smoothing = np.zeros((len(rows), 4))
        for series, row in enumerate(rows[:, cut:]):
            self._fit_series(series, row, partial(_means, row, later, start, series))
        start = self._first_components(counts)
        _smooth(rows, *self._positions(self.timeline.dates(0, len(counts))), self.smoothing, *start)
        self.level, self.trend, self.daily, self.weekly = start

    def observe(self, counts: Floats) -> None:
        parts = Components(self.level, self.trend, self.daily, self.weekly).copied()
        rows = np.ascontiguousarray(counts.T, np.float64)
        _smooth(rows, *self._positions(self.dates(0, len(counts))), self.smoothing, *parts)
        self.level, self.trend, self.daily, self.weekly = parts

    def forecast(self, steps: int) -> Floats:
        in_day, in_week = self._positions(self.dates(0, steps))
        base = self.level + np.arange(1, steps + 1)[:, None] * self.trend
        return np.asarray(base * (self.daily[:, in_day] * self.weekly[:, in_week]).T)

    def components_after(self, counts: Floats) -> Components:
        """Where the weights' trials start: the first indices, and the level at the counts' end."""
        parts = self._first_components(counts)
        level_only = np.tile([_START[0], 0.0, 0.0, 0.0], (counts.shape[1], 1))
        rows = np.ascontiguousarray(counts.T, np.float64)
        _smooth(rows, *self._positions(self.timeline.dates(0, len(counts))), level_only, *parts)
        return parts

    def _first_components(self, counts: Floats) -> Components:
        """Where the recursion starts: smoothed means of these counts, and no trend."""
        table, days = by_day(counts, self.timeline)
        profile = historical_mean(counts, self.timeline)
        width = _SMOOTHING_S / self.timeline.slot_s
        blur = partial(ndimage.gaussian_filter1d, axis=-2, mode="nearest", output=np.float64)
        any_day = known_mean(table, otherwise=profile[0])
        level = np.maximum(any_day.mean(0, np.float64), _LEAST_LEVEL)
        daily = np.maximum(blur(any_day, width) / level, _LEAST_INDEX)
        weekly = np.ones((1, len(level)))
        if self.weekly_season:
            weekdays = self.timeline.weekdays(days)
            week = [
                known_mean(table[weekdays == weekday], otherwise=profile[day_type])
                for weekday, day_type in enumerate(DAY_TYPE)
            ]
            # What is left of a weekday after the daily shape, which must not count twice.
            left = ratio(blur(np.array(week), 3 * width), blur(any_day, 3 * width), 1.0)
            weekly = np.maximum(left, _LEAST_INDEX).reshape(-1, len(level))
        return Components(level, np.zeros_like(level), daily.T.copy(), weekly.T.copy())

    def _fit_series(self, series: int, counts: Floats, means: Callable[[Floats], Floats]) -> None:
        start = np.array(_START[: 3 + self.weekly_season])
        self.smoothing[series, : len(start)] = _descend(counts, means, start, None)

    def _positions(self, dates: Dates) -> tuple[Ints, Ints]:
        in_week = dates.weekday * self.timeline.slots_per_day + dates.slot_of_day
        return dates.slot_of_day, in_week * self.weekly_season


class DoubleSeasonal(HoltWinters):
    """Taylor's daily and weekly seasons, by least squares."""

    weekly_season = True


class HoltWintersTaylor(DoubleSeasonal):
    """Both seasons, with the weights of highest negative-binomial likelihood.

    Attributes:
        dispersion: φ for each series, whose variance one step ahead is μ + φμ².
    """

    dispersion: Floats

    def learn(self, counts: Floats) -> None:
        self.dispersion = np.zeros(counts.shape[1])
        super().learn(counts)

    def _fit_series(self, series: int, counts: Floats, means: Callable[[Floats], Floats]) -> None:
        # The weights and φ are nearly orthogonal, so two turns each are enough.
        weights = np.array(_START)
        for _ in range(2):
            self.dispersion[series] = fit_dispersion(counts, means(weights))
            weights = _descend(counts, means, weights, self.dispersion[series])
        self.smoothing[series] = weights


def _means(
    counts: Floats, positions: tuple[Ints, Ints], start: Components, series: int, weights: Floats
) -> Floats:
    """One series' forecasts one step ahead, under trial weights."""
    smoothing = np.zeros((1, 4))
    smoothing[0, : len(weights)] = weights
    parts = start.copied(slice(series, series + 1))
    return np.asarray(_smooth(counts[None], *positions, smoothing, *parts)[0])


def _descend(
    counts: Floats, means: Callable[[Floats], Floats], weights: Floats, phi: float | None
) -> Floats:
    """Fisher scoring within [0, 1], for squared error or, given φ, the negative binomial."""
    known, observed = ~np.isnan(counts), filled(counts)

    def deviance(mean: Floats) -> float:
        if phi is None:
            return float(known @ (observed - mean) ** 2)
        size = 1 / max(phi, 1e-6)
        fit = observed * np.log(np.maximum(observed, 1e-9) / mean)
        return float(
            2 * known @ (fit - (observed + size) * np.log1p((observed - mean) / (mean + size)))
        )

    mean = means(weights)
    loss = deviance(mean)
    for _ in range(40):
        slopes = np.array([means(w) - mean for w in weights + _NUDGE * np.eye(len(weights))])
        slopes /= _NUDGE
        weighted = slopes * (known if phi is None else known / (mean + phi * mean**2))
        score, information = weighted @ (observed - mean), weighted @ slopes.T
        step = _bounded_step(weights, score, information)
        if not step @ score > _TOLERANCE * loss:
            break
        for length in 0.3 ** np.arange(8):
            trial = np.clip(weights + length * step, 0, 1)
            trial_mean = means(trial)
            if (trial_loss := deviance(trial_mean)) < loss:
                weights, mean, loss = trial, trial_mean, trial_loss
                break
        else:
            break
    return weights


def _bounded_step(weights: Floats, score: Floats, information: Floats) -> Floats:
    """Newton's step, without the weights that stand on a bound and would leave it."""
    free = information.diagonal() > 0
    direction = score
    for _ in weights:
        free &= np.where(direction < 0, weights > 0, weights < 1)
        matrix = np.where(np.outer(free, free), information, 0)
        direction = np.linalg.solve(
            matrix + np.diag(1e-9 * matrix.diagonal() + ~free), score * free
        )
        if not (free & np.where(direction < 0, weights <= 0, weights >= 1)).any():
            break
    return direction


@kernel
def _smooth(
    counts: Floats,
    in_day: Ints,
    in_week: Ints,
    smoothing: Floats,
    levels: Floats,
    trends: Floats,
    daily: Floats,
    weekly: Floats,
) -> Floats:
    """Run the recursion over counts [series, slot] in place; return its means one step ahead."""
    means = np.empty(counts.shape)
    for series in range(len(counts)):
        alpha, beta = smoothing[series, 0], smoothing[series, 1]
        gamma, omega = smoothing[series, 2], smoothing[series, 3]
        level, trend = levels[series], trends[series]
        for slot in range(counts.shape[1]):
            day, week = daily[series, in_day[slot]], weekly[series, in_week[slot]]
            base = max(level + trend, _LEAST_LEVEL)
            means[series, slot] = base * day * week
            count = counts[series, slot]
            if np.isnan(count):
                continue
            deseasoned = count / (day * week)
            trend += beta * (base + alpha * (deseasoned - base) - level - trend)
            level = base + alpha * (deseasoned - base)
            if level > _RECOVERY * base:
                continue
            surprise = deseasoned / base - 1
            daily[series, in_day[slot]] = max(day * (1 + gamma * surprise), _LEAST_INDEX)
            weekly[series, in_week[slot]] = max(week * (1 + omega * surprise), _LEAST_INDEX)
        levels[series], trends[series] = level, trend
    return means
