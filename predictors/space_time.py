"""Daraghmi's negative-binomial regression on the last counts of a road and its neighbours."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from predictors.arrays import Bools, Floats, Ints, filled
from predictors.dispersion import DispersionFit
from predictors.history import traffic_level
from predictors.predictor import Predictor
from predictors.relations import Relations

_ROWS_PER_TERM = 10
_TOLERANCE = 1e-2
"""Newton's method ends at a step of this many standard errors. What it leaves is far less."""


class Regression(NamedTuple):
    coefficients: Floats
    """Zero for a term that was dropped."""
    covariance: Floats
    phi: float


class SpaceTime(Predictor):
    """log mean = intercept + Σ coefficient × log(1 + count), over roads and lags.

    Each series has one regression for low traffic, one for average and one for high. Terms are
    dropped, least significant first, until every p-value is below `significance`.

    Attributes:
        roads: [series, road]: the series itself, and then its candidate neighbours or -1.
        coefficients: [traffic, series, term]: the intercept, and then by road and lag.
        dispersion: [traffic, series]: φ in the variance μ + φμ².
    """

    roads: Ints
    coefficients: Floats
    dispersion: Floats
    _ceiling: Floats
    """By series: no count beyond it is forecast, or believed as a lag."""

    def __init__(self, *, lags: int = 3, max_neighbours: int = 5, significance: float = 0.05):
        self.lags, self.max_neighbours, self.significance = lags, max_neighbours, significance

    def learn(self, counts: Floats) -> None:
        series, lags = counts.shape[1], self.lags
        usual = self.usual(-len(counts), len(counts))
        self._ceiling = 2 * np.quantile(filled(counts, usual), 0.99, axis=0, method="lower") + 1
        counts = np.minimum(counts, self._ceiling)
        self.roads = self._candidates(counts, usual)
        self.coefficients = np.full((3, series, 1 + self.roads.shape[1] * lags), np.nan)
        self.dispersion = np.zeros((3, series))
        logs = np.log1p(filled(counts, usual).T, dtype=np.float64, order="C")
        traffic = traffic_level(usual, self.profile)
        for column, roads in enumerate(self.roads):
            rows = lags + np.flatnonzero(~np.isnan(counts[lags:, column]))
            near = logs[roads[roads >= 0]]
            enough = _ROWS_PER_TERM * (1 + len(near) * lags)
            for kind in range(3 if len(rows) >= enough else 0):
                chosen = rows[traffic[rows, column] == kind]
                chosen = chosen if len(chosen) >= enough else rows
                lagged = near.take(chosen - np.arange(1, lags + 1)[:, None], axis=1)
                terms = np.vstack([np.ones(len(chosen)), *lagged])
                fit = select_terms(terms, counts[chosen, column], self.significance)
                self.coefficients[kind, column] = 0
                self.coefficients[kind, column, : len(terms)] = fit.coefficients
                self.dispersion[kind, column] = fit.phi

    def forecast(self, steps: int) -> Floats:
        lags, every = self.lags, np.arange(len(self.roads))
        made = self.usual(-lags, lags + steps).astype(np.float64)
        traffic = traffic_level(made, self.profile)
        made[:lags] = np.minimum(filled(self.recent[-lags:], made[:lags]), self._ceiling)
        for row in range(lags, len(made)):
            terms = np.log1p(made[row - lags : row][::-1].T)[self.roads].reshape(len(every), -1)
            weights = self.coefficients[traffic[row], every]
            linear = weights[:, 0] + (weights[:, 1:] * terms).sum(1)
            made[row] = filled(np.exp(np.minimum(linear, np.log(self._ceiling))), made[row])
        return np.where(np.isnan(self.coefficients[0, :, 0]), np.nan, made[lags:])

    def _candidates(self, counts: Floats, usual: Floats) -> Ints:
        """Known neighbours, those that the data agrees with first. Without any, the data's own."""
        deviations = filled(counts - usual) / np.sqrt(usual + 1)
        found = Relations.find(
            deviations / (deviations.std(0) + 0.1), usual.mean(0), self.neighbours
        )
        roads = np.full((counts.shape[1], 1 + self.max_neighbours), -1)
        for column, row in enumerate(roads):
            known = self.neighbours[self.neighbours[:, 0] == column, 1].tolist()
            peers = found.peers[column][found.peer_weights[column] > 0]
            likely = [road for road in [*found.leaders[column], *peers] if road >= 0]
            ranked = [road for road in likely if road in known] + known if known else likely
            chosen = list(dict.fromkeys([column, *ranked]))[: len(row)]
            row[: len(chosen)] = chosen
        return roads


def select_terms(terms: Floats, counts: Floats, significance: float) -> Regression:
    """Backward elimination by Wald's test, on terms [term, row] whose first is the intercept.

    Between refits, dropping a term updates the others by the likelihood's quadratic form.
    """
    threshold = NormalDist().inv_cdf(significance / 2) ** 2
    counts = counts.astype(np.float64)
    dispersion = DispersionFit(counts)
    kept: Bools = np.ones(len(terms), np.bool_)
    start = None
    while True:
        fit = _fit(terms[kept], counts, dispersion, start)
        weights, covariance = fit.coefficients.copy(), fit.covariance.copy()
        stays = np.ones(len(weights), np.bool_)
        while True:
            wald = np.where(stays, weights**2 / np.where(stays, covariance.diagonal(), 1), np.inf)
            wald[0] = np.inf
            weakest = wald.argmin()
            if not wald[weakest] < threshold:
                break
            share = covariance[weakest] / covariance[weakest, weakest]
            weights -= share * weights[weakest]
            covariance -= share[:, None] * covariance[weakest]
            stays[weakest] = False
        if stays.all():
            coefficients = np.zeros(len(terms))
            coefficients[kept] = fit.coefficients
            return fit._replace(coefficients=coefficients)
        kept[kept], start = stays, weights[stays]


def _fit(
    terms: Floats, counts: Floats, dispersion: DispersionFit, weights: Floats | None
) -> Regression:
    """Maximum likelihood, by Newton's steps in the coefficients and in φ by turns."""
    if weights is None:
        weighted = terms * np.sqrt(counts + 0.5)
        weights = _inverse(weighted @ terms.T) @ (weighted @ np.log(counts + 0.5))
    for _ in range(50):
        mean = np.exp((weights @ terms).clip(-15, 15))
        moved = dispersion.step(mean)
        damping = 1 / (1 + dispersion.phi * mean)
        score = terms @ ((counts - mean) * damping)
        weighted = terms * (mean * (1 + dispersion.phi * counts) * damping**2)
        covariance = _inverse(weighted @ terms.T)
        step = covariance @ score
        weights = weights + step / max(np.abs(step @ terms).max(), 1)
        if step @ score < _TOLERANCE**2 and moved < _TOLERANCE:
            break
    return Regression(weights, covariance, dispersion.phi)


def _inverse(information: Floats) -> Floats:
    """With a ridge that matters only when terms are constant or repeat each other."""
    identity = np.eye(len(information))
    ridge = (1e-10 * information.trace() + 1e-9) * identity
    return np.asarray(lapack.dposv(information + ridge, identity)[1])
