"""What a day will look like, from the days before it.

Each day's counts are split into waves over the time of day and patterns over the series. Within a
band of waves and a tier of patterns, days covary because they are of one type, fall on one weekday,
or are close in time. The rest is noise. Those variances are fitted by maximum likelihood, and a day
is forecast by kriging. So slow waves that all series share get a profile for each weekday, and fast
waves of a single thin series are smoothed away.
"""

from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import Self

import numpy as np
from scipy import fft, ndimage

from predictors.arrays import Floats, Ints, filled, known_mean, leading_patterns, ratio
from predictors.timeline import DAY_TYPE

KEPT_DAYS = 42
_PATTERNS = 31
_BANDS = 14
_MEMORY_DAYS = 4.0
_OUTLIER = 4.0
"""A count enters a profile at most this many standard deviations from what was expected."""
_ITERATIONS = 30
_PLAIN_REASONS = [0, 1, 2, -1]
"""Those that a profile by type of day has: all days, days of rest, each type, and the noise."""
_PLAIN_SAMPLES = 6.0
"""A lone series is taken to have shown so many samples of a plain profile. Many need fewer."""


@dataclass(frozen=True, eq=False)
class Basis:
    """Between counts [day, slot, series] and their coefficients [day, wave, column].

    The first columns are the shared patterns. The others are what is left of each series.
    """

    centre: Floats
    scale: Floats
    patterns: Floats
    """[series, pattern], orthonormal."""

    @classmethod
    def fit(cls, table: Floats) -> Self:
        """From days without gaps. The scale makes counting noise about equal everywhere."""
        slots, series = table.shape[1:]
        mean = table.mean(0)
        smooth = ndimage.gaussian_filter1d(mean, slots / 48, axis=0, mode="wrap")
        centre = ratio(smooth.sum(1, keepdims=True), mean.mean(0).sum()) * mean.mean(0)
        scale = np.sqrt(smooth + 0.5)
        rows = ((table - centre) / scale).reshape(-1, series)
        noise = np.sqrt(np.abs(rows - np.roll(rows, 1, 0)).mean(0) ** 2 + 0.05)
        patterns = leading_patterns(rows / noise, min(_PATTERNS, series // 2))
        return cls(centre, scale * noise, patterns)

    def split(self, table: Floats) -> Floats:
        waves = fft.dct((table - self.centre) / self.scale, axis=1, norm="ortho")
        shared = waves @ self.patterns
        return np.concatenate([shared, waves - shared @ self.patterns.T], axis=2)

    def join(self, coefficients: Floats) -> Floats:
        shared, own = np.split(coefficients, [self.patterns.shape[1]], axis=2)
        waves = fft.idct(own + shared @ self.patterns.T, axis=1, norm="ortho")
        return np.asarray(np.maximum(self.centre + self.scale * waves, 0.1 * self.centre.min(0)))

    def blocks(self) -> list[tuple[slice, slice, slice]]:
        """Indexes of the coefficients that behave alike: all days, a band and a tier."""
        slots, (series, patterns) = len(self.centre), self.patterns.shape
        bands = {0, slots, *np.geomspace(min(2, slots), slots, _BANDS).round().astype(int).tolist()}
        tiers = {min(2**k - 1, patterns) for k in range(6)} | {patterns, patterns + series}
        return [
            (slice(None), slice(*band), slice(*tier))
            for band, tier in product(pairwise(sorted(bands)), pairwise(sorted(tiers)))
        ]


@dataclass(frozen=True, eq=False)
class Profiles:
    """The latest days, and how to weigh them."""

    basis: Basis
    variances: Floats
    """[block, reason]: one for each of `_kinship`'s reasons, and then the noise."""
    spread: Floats
    """By series: the standard deviation about the profile, over that of a Poisson count."""
    days: Ints
    weekdays: Ints
    coefficients: Floats

    @classmethod
    def fit(cls, table: Floats, guess: Floats, days: Ints, weekdays: Ints) -> tuple[Self, Floats]:
        """Fit to counts [day, slot, series], whose gaps start from `guess`.

        Also returns each day's profile as the other days give it, which errs as a forecast would.
        """
        whole = filled(table, guess)
        basis = Basis.fit(whole)
        for _ in range(2):  # The second pass has better values in the gaps, and no outliers.
            coefficients = basis.split(whole)
            variances = _fit_variances(coefficients, basis, _kinship(days, weekdays))
            fitted = cls(basis, variances, np.empty(0), days, weekdays, coefficients)
            precision = np.linalg.inv(fitted._covariance())
            left_out = np.eye(len(days)) - precision / np.einsum("bdd->bd", precision)[:, :, None]
            expected = fitted._weigh(left_out)
            misses = np.abs(table - expected) / np.sqrt(expected + 1)
            spread = np.sqrt(np.pi / 2) * known_mean(misses.reshape(-1, misses.shape[2]))
            fitted = replace(fitted, spread=np.maximum(spread, 0.3))
            whole = fitted._tamed(table, expected)
        return fitted, expected

    def expect(self, days: Ints, weekdays: Ints) -> Floats:
        """The mean count [day, slot, series] on days that are yet to come."""
        known = len(self.days)
        kinship = _kinship(np.r_[self.days, days], np.r_[self.weekdays, weekdays])
        across = np.tensordot(self.variances[:, :-1], kinship[:, :known, known:], 1)
        return self._weigh(np.linalg.solve(self._covariance(), across).transpose(0, 2, 1))

    def with_day(self, counts: Floats, expected: Floats, day: int, weekday: int) -> Self:
        """With a day [slot, series] added or replaced, and the oldest dropped if need be."""
        new = self.basis.split(self._tamed(counts, expected)[None])
        kept = np.flatnonzero(self.days != day)[1 - KEPT_DAYS :]
        return replace(
            self,
            days=np.r_[self.days[kept], day],
            weekdays=np.r_[self.weekdays[kept], weekday],
            coefficients=np.concatenate([self.coefficients[kept], new]),
        )

    def _covariance(self) -> Floats:
        """[block, day, day]."""
        return np.tensordot(self.variances, _with_noise(_kinship(self.days, self.weekdays)), 1)

    def _weigh(self, weights: Floats) -> Floats:
        """The days that weights [block, new day, kept day] make."""
        made = np.empty((weights.shape[1], *self.coefficients.shape[1:]), np.float32)
        for block, weight in zip(self.basis.blocks(), weights.astype(np.float32), strict=True):
            made[block] = (weight @ self.coefficients[block].swapaxes(0, 1)).swapaxes(0, 1)
        return self.basis.join(made)

    def _tamed(self, counts: Floats, expected: Floats) -> Floats:
        reach = _OUTLIER * self.spread * np.sqrt(expected + 1)
        return np.asarray(expected + np.clip(filled(counts - expected), -reach, reach))


def _kinship(days: Ints, weekdays: Ints) -> Floats:
    """[reason, day, day]: the correlation that each reason for being alike would give alone."""
    kind = DAY_TYPE[weekdays]
    working = np.outer(kind == 0, kind == 0)
    apart = np.abs(weekdays[:, None] - weekdays)
    return np.array(
        [
            np.ones_like(working),
            (kind > 0)[:, None] == (kind > 0),
            kind[:, None] == kind,
            apart == 0,
            working * np.exp(-apart / 2),
            np.exp(-np.abs(days[:, None] - days) / _MEMORY_DAYS),
        ]
    )


def _with_noise(kinship: Floats) -> Floats:
    return np.concatenate([kinship, np.eye(kinship.shape[1])[None]])


def _fit_variances(coefficients: Floats, basis: Basis, kinship: Floats) -> Floats:
    """[block, reason]. Where samples are few, chance would pass for a weekday or a trend."""
    reasons = _with_noise(kinship)
    samples = [coefficients[block].reshape(len(coefficients), -1) for block in basis.blocks()]
    sizes = np.array([rows.shape[1] for rows in samples])[:, None, None]
    observed = np.array([rows @ rows.T for rows in samples], np.float64) / sizes
    plain = reasons[_PLAIN_REASONS]
    prior = np.tensordot(_most_likely(observed, plain), plain, 1)
    doubt = _PLAIN_SAMPLES / np.sqrt(len(basis.patterns))
    return _most_likely((sizes * observed + doubt * prior) / (sizes + doubt), reasons)


def _most_likely(observed: Floats, reasons: Floats) -> Floats:
    """The variances behind covariances [block, day, day], by steps that keep them positive."""
    total = np.einsum("bdd->b", observed)[:, None] / observed.shape[1] + 1e-6
    variances = np.tile(total / len(reasons), len(reasons))
    for _ in range(_ITERATIONS):
        precision = np.linalg.inv(np.tensordot(variances, reasons, 1))
        seen, expected = (
            np.tensordot(matrix, reasons, ((1, 2), (1, 2)))
            for matrix in (precision @ observed @ precision, precision)
        )
        variances = variances * np.maximum(ratio(seen, expected), 0) ** 0.8 + 1e-6 * total
    return np.asarray(variances)
