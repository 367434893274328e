"""All of the paper's methods, fitted together since the later ones combine the earlier."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from predictors.arrays import Floats, Ints, filled, ratio
from predictors.speeds.arima import Arima, accelerations
from predictors.speeds.network import TanhNetwork
from predictors.speeds.reports import Reports
from predictors.speeds.smoothing import Smoothing

_UP, _OWN, _DOWN = range(3)
_NOW = ((_OWN, 0), (_UP, 0), (_DOWN, 0))
_VIEWS = {
    "network": _NOW[:1],
    "m1": _NOW[:1],
    "m3-d0": _NOW,
    **{f"m3-d{lag}": (*_NOW, (_OWN, lag), (_UP, lag), (_DOWN, lag)) for lag in (1, 5, 10, 20)},
    "m3-d20-1-5": (*_NOW, (_OWN, 1), (_UP, 5), (_DOWN, 20)),
}
"""What each network looks at: pairs of a segment and the seconds before the issue time."""
_SIMPLE = ("naive", "smoothing", "holt")
SPEED_METHODS = ("segment-mean", *_SIMPLE, "extrapolation", *_VIEWS)
"""`segment-mean` is not the paper's. It shows what the others gain from recent reports."""
BUSY_REPORTS = 50
"""A segment with so many reports in the history has a usual speed that can be trusted."""
_NETWORK_ROWS = 15_000
_FITTED_REPORTS = 100_000
"""The few weights of smoothing and ARIMA are fitted on whole segments with about so many."""


@dataclass(frozen=True, eq=False)
class SpeedForecaster:
    """Forecasts a segment's speed `horizon_s` after an issue time. Segments share all weights."""

    horizon_s: float
    adjacent: Ints
    """[upstream, itself or downstream, segment]; -1 where there is none."""
    usual: Floats
    """By segment: its mean speed, or that of all segments if it had no report."""
    top_speed: float
    smoothing: Smoothing
    holt: Smoothing
    arima: Arima
    networks: dict[str, TanhNetwork] = field(default_factory=dict)

    @classmethod
    def fit(
        cls,
        reports: Reports,
        *,
        horizon_s: float,
        upstream: ArrayLike,
        downstream: ArrayLike,
        methods: Sequence[str] = SPEED_METHODS,
        seed: int = 0,
    ) -> Self:
        """Fit to a history. `upstream` and `downstream` give each segment's neighbour, or -1."""
        for method in methods:
            _require(method, SPEED_METHODS)
        if not horizon_s > 0 or not len(reports):
            raise ValueError("A fit needs at least one report, and a horizon above zero.")
        segments = np.size(upstream)
        adjacent = np.array([upstream, np.arange(segments), downstream], np.int64)
        if max(reports.segment.max(), adjacent.max(initial=0)) >= segments:
            raise ValueError("upstream and downstream need one entry for every segment.")
        total, seen = (np.bincount(reports.segment, w, segments) for w in (reports.speed, None))
        random = np.random.default_rng(seed)
        drawn = random.permutation(segments)
        drawn = drawn[np.cumsum(seen[drawn]) - seen[drawn] < _FITTED_REPORTS]
        sample = reports.take(np.isin(reports.segment, drawn))
        latest = sample.latest(sample.segment, sample.time_s - horizon_s)
        fitted = cls(
            horizon_s,
            adjacent,
            ratio(total, seen, float(reports.speed.mean())),
            float(reports.speed.max()),
            Smoothing.fit(sample, latest, slope=False),
            Smoothing.fit(sample, latest, slope=True),
            Arima.choose(accelerations(sample)),
        )
        # A quiet segment's usual speed gives away the few reports that it is the mean of.
        rows = random.permutation(len(reports))
        rows = rows[np.argsort(seen[reports.segment[rows]] < BUSY_REPORTS, kind="stable")]
        rows = random.permutation(rows[:_NETWORK_ROWS])
        segment = reports.segment[rows]
        known = _Known(fitted, reports, segment, reports.time_s[rows] - horizon_s)
        targets = ratio(reports.speed[rows], fitted.usual[segment], 1.0)
        networks = {
            method: TanhNetwork.fit(known.inputs(method), targets, seed=seed)
            for method in methods
            if method in _VIEWS
        }
        return replace(fitted, networks=networks)

    def predict(
        self, reports: Reports, segment: ArrayLike, issued_s: ArrayLike, methods: Sequence[str]
    ) -> dict[str, Floats]:
        """Each method's speed for each segment and issue time, from the reports up to that time.

        A segment without any report by then gets its usual speed from the simple methods.
        """
        where, when = np.broadcast_arrays(np.atleast_1d(segment), np.asarray(issued_s, np.float64))
        if ((where < 0) | (where >= len(self.usual))).any():
            raise ValueError(f"Segments are numbered from 0 to {len(self.usual) - 1}.")
        known, usual = _Known(self, reports, where, when), self.usual[where]
        *speeds, acceleration, ahead_s = known.view(_OWN, 0)
        made = dict(zip(_SIMPLE, speeds, strict=True))
        made |= {"segment-mean": usual, "extrapolation": speeds[0] + ahead_s * acceleration}
        for method in methods:
            _require(method, [*made, *self.networks])
            if method in self.networks:
                made[method] = usual * self.networks[method](known.inputs(method))
        return {m: np.clip(filled(made[m], usual), 0, self.top_speed) for m in methods}


class _Known:
    """What the simple methods make of the reports, as of each query's issue time."""

    def __init__(
        self, fitted: SpeedForecaster, reports: Reports, segment: Ints, issued_s: Floats
    ) -> None:
        self._fitted, self._reports = fitted, reports
        self._segment, self._issued_s = segment, issued_s
        gaps_s = reports.gaps_s()
        by_report = [
            reports.time_s,
            reports.speed,
            fitted.smoothing.run(gaps_s, reports.speed)[0],
            *fitted.holt.run(gaps_s, reports.speed),
            fitted.arima.next_values(accelerations(reports)),
        ]
        self._by_report = np.pad(by_report, ((0, 0), (0, 1)), constant_values=np.nan)

    def view(self, side: int, lag_s: int) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """The three simple forecasts, the acceleration, and how far ahead they reach; or NaN."""
        segment = self._fitted.adjacent[side, self._segment]
        row = self._reports.latest(segment, self._issued_s - lag_s)
        time_s, naive, smoothed, level, slope, acceleration = self._by_report[:, row]
        ahead_s = self._issued_s - lag_s + self._fitted.horizon_s - time_s
        holt = np.clip(level + ahead_s * slope, 0, self._fitted.top_speed)
        return naive, smoothed, holt, acceleration, ahead_s

    def inputs(self, method: str) -> Floats:
        """[query, input], relative to each segment's usual speed so that one network fits all."""
        columns = []
        for side, lag_s in _VIEWS[method]:
            usual = self._fitted.usual[self._fitted.adjacent[side, self._segment]]
            *speeds, acceleration, _ = self.view(side, lag_s)
            columns += [filled(ratio(speed, usual, 1.0), 1.0) for speed in speeds]
            if method != "network":
                columns.append(filled(ratio(acceleration, usual)))
        return np.column_stack(columns)


def _require(method: str, known: Sequence[str]) -> None:
    if method not in known:
        raise ValueError(f"No fitted method is named {method!r}. Use one of {', '.join(known)}.")
