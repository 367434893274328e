"""How the next hour will depart from the usual, given how the last hours did.

Three learners each correct the one before: a regression that all series share, a ridge regression
for each series on its leaders too, and one neural network for what is not linear, such as the
rebound after a jam. The network sees the ridge's forecasts only for days that the ridge has not
seen, so it learns how far to trust them. A second network learns the variance of what is left.
"""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from predictors.arrays import Floats, Ints, filled, known_mean, ratio
from predictors.auto.perceptron import Perceptron
from predictors.auto.signals import FLOOR, Signals, read_signals, spans
from predictors.relations import Relations
from predictors.timeline import Dates, Timeline

_FOLDS = 4
_RIDGE = 400.0
"""A series' own coefficients start from the shared ones with the weight of this many slots."""
_CELLS_AT_ONCE = 100_000
_EXAMPLES = 250_000
_FEWEST_ISSUES = 1000
"""The examples come from at least so many issue times, however many series there are."""
_STEPS = 1500


@dataclass(frozen=True, eq=False)
class Scales:
    """What is fixed about each series before any regression."""

    noise: Floats
    """The standard deviation about the usual count, over that of a Poisson count."""
    peak: Floats
    """The count that one slot in a hundred exceeds, which stands in for capacity."""
    relations: Relations
    spans: Floats
    horizon: int

    @classmethod
    def fit(
        cls, counts: Floats, usual: Floats, neighbours: Ints, timeline: Timeline, horizon: int
    ) -> Self:
        deviations = (counts - usual) / np.sqrt(usual + FLOOR)
        noise = np.maximum(np.sqrt(known_mean(deviations**2, otherwise=1.0)), 0.2)
        relations = Relations.find(filled(deviations) / noise, usual.mean(0), neighbours)
        peak = np.quantile(filled(counts, usual), 0.99, axis=0) + FLOOR
        return cls(noise, peak, relations, spans(timeline), horizon)

    def signals(self, counts: Floats, usual: Floats, issues: Ints) -> Signals:
        return read_signals(
            counts,
            usual,
            issues,
            noise=self.noise,
            relations=self.relations,
            weights=self.spans,
            horizon=self.horizon,
        )

    def spread(self, signals: Signals) -> Floats:
        """[series, issue, step]: the vehicles in one standard deviation."""
        return np.asarray(np.sqrt(signals.coming) * self.noise[:, None, None])

    def outcomes(self, counts: Floats, signals: Signals, issues: Ints) -> Floats:
        """[series, issue, step]: the deviations that followed; NaN for gaps."""
        later = counts[issues[:, None] + np.arange(self.horizon)].transpose(2, 0, 1)
        return np.asarray((later + FLOOR - signals.coming) / self.spread(signals))

    def inputs(self, signals: Signals, linear: Floats, clock: Floats, rows: Ints) -> Floats:
        """[row, issue, input] for the networks, given the series' rows and the linear forecast."""
        own, past, coming = signals.own[rows], signals.past[rows], signals.coming[rows]
        noise, peak = self.noise[rows, None, None], self.peak[rows, None, None]
        now = coming[..., :1]
        ahead = np.unique(np.geomspace(1, self.horizon, 5).round().astype(int)) - 1
        heard = signals.loud[self.relations.leaders[rows]]
        lately = heard[..., :2].mean(3, keepdims=True)
        deviations = [own, signals.peers[rows], signals.shared[rows], linear[..., ahead]]
        deviations += [heard[:, 0], lately.min(1), lately.max(1)]
        rough = signals.roughness[rows]
        sizes = [now, coming[..., ahead[1:]] / now, past[..., ::2] / now]
        sizes += [part.mean(2, keepdims=True) + 0.2 for part in (rough[..., :3], rough[..., -3:])]
        sizes += [np.broadcast_to(constant, now.shape) for constant in (noise, peak)]
        counted = past[..., :2] * (1 + own[..., :2] * noise / np.sqrt(now))
        return np.concatenate(
            [
                np.arcsinh(np.concatenate(deviations, axis=2) / 3),
                np.log(np.concatenate(sizes, axis=2)),
                np.concatenate([counted, now, coming[..., -1:]], axis=2) / peak,
                np.broadcast_to(clock, (len(rows), *clock.shape)),
            ],
            axis=2,
        )


@dataclass(frozen=True, eq=False)
class Deviations:
    """The fitted learners."""

    scales: Scales
    coefficients: Floats
    """[series, input, step]."""
    correction: Perceptron
    log_variance: Perceptron

    @classmethod
    def fit(
        cls,
        counts: Floats,
        usual: Floats,
        dates: Dates,
        *,
        neighbours: Ints,
        timeline: Timeline,
        horizon: int,
    ) -> Self:
        """From the history and what was expected of it, both [slot, series]."""
        scales = Scales.fit(counts, usual, neighbours, timeline, horizon)
        window = scales.spans.shape[1]
        issues = window + np.flatnonzero(~np.isnan(counts).all(1))
        issues = issues if len(issues) else np.array([window])
        margins = (window, horizon), (0, 0)
        counts = np.pad(counts, margins, constant_values=np.nan)
        usual = np.pad(usual, margins, mode="edge")
        clock = np.pad(clock_inputs(dates, timeline), margins)
        folds = [issues[dates.day[issues - window] % _FOLDS == fold] for fold in range(_FOLDS)]

        shared, own, held_out = _fit_ridges(scales, counts, usual, folds)
        examples = _Examples.draw(scales, counts, usual, clock, folds, shared, held_out)
        return cls(scales, shared + examples.trust * own, *examples.train())

    def forecast(self, counts: Floats, usual: Floats, clock: Floats) -> tuple[Floats, Floats]:
        """The deviation and its variance [step, series], in standard deviations.

        `counts` holds the window before the issue time, and `usual` runs on to the horizon.
        """
        scales = self.scales
        signals = scales.signals(counts, usual, np.array([len(counts)]))
        linear = signals.regressors(scales.relations.leaders) @ self.coefficients
        inputs = scales.inputs(signals, linear, clock, np.arange(len(linear)))[:, 0]
        variance = np.exp(np.clip(self.log_variance(inputs), -6, 6))
        # Without recent records the error is at least that of the profile alone.
        variance = np.maximum(variance, signals.missing[:, 0, :3].mean(1, keepdims=True))
        return (linear[:, 0] + self.correction(inputs)).T, variance.T


def clock_inputs(dates: Dates, timeline: Timeline) -> Floats:
    """[slot, input]: the time of day as waves, and whether it is a day of rest."""
    angle = 2 * np.pi * dates.slot_of_day / timeline.slots_per_day
    waves = [wave(turns * angle) for wave in (np.sin, np.cos) for turns in (1, 2)]
    return np.array([*waves, dates.day_type > 0], np.float32).T


def _batches(issues: Ints, series: int) -> list[Ints]:
    """Runs of nearby issues that are small enough to work on at once."""
    size = max(_CELLS_AT_ONCE // series, 16)
    runs = np.split(issues, np.flatnonzero(np.diff(issues) > 48) + 1)
    return [run[first : first + size] for run in runs for first in range(0, len(run), size)]


def _fit_ridges(
    scales: Scales, counts: Floats, usual: Floats, folds: list[Ints]
) -> tuple[Floats, Floats, list[Floats]]:
    """The shared coefficients [input, step], and what each series adds [series, input, step].

    What each adds is fitted to all days, and also without each fold of days.
    """
    leaders, common = scales.relations.leaders, 3 * len(scales.spans)
    typical = np.sqrt(usual + FLOOR).mean(0)[:, None, None]
    first = np.concatenate(folds)[:1]
    width = scales.signals(counts, usual, first).regressors(leaders).shape[2]
    gram = np.zeros((len(folds), len(leaders), width, width), np.float32)
    moment = np.zeros((len(folds), len(leaders), width, scales.horizon), np.float32)
    for fold, issues in enumerate(folds):
        for batch in _batches(issues, len(leaders)):
            signals = scales.signals(counts, usual, batch)
            inputs, outcomes = signals.regressors(leaders), scales.outcomes(counts, signals, batch)
            # Busy slots matter most to an error in vehicles, and deviations last longest in them.
            weight = np.sqrt(signals.coming[..., :1]) / typical
            weight *= ~np.isnan(outcomes[..., :1] + outcomes[..., -1:])
            weighted = (inputs * weight).swapaxes(1, 2)
            gram[fold] += weighted @ inputs
            moment[fold] += weighted @ filled(outcomes)

    ridge = _RIDGE * np.eye(width)
    shared = np.zeros((width, scales.horizon), np.float32)
    shared[:common] = np.linalg.solve(
        (gram.sum((0, 1), np.float64) + ridge)[:common, :common],
        moment.sum((0, 1), np.float64)[:common],
    )
    moment -= gram @ shared
    all_gram, all_moment = gram.sum(0, np.float64) + ridge, moment.sum(0)
    own, *held_out = (
        np.linalg.solve(all_gram - less_gram, all_moment - less_moment).astype(np.float32)
        for less_gram, less_moment in [(0, 0), *zip(gram, moment, strict=True)]
    )
    return shared, own, held_out


@dataclass(frozen=True, eq=False)
class _Examples:
    """A sample of series and issue times, as rows."""

    inputs: Floats
    misses: Floats
    """[row, step]: what the linear forecast left; NaN for gaps."""
    spread: Floats
    trust: Floats
    """By step: the share of each series' own coefficients that held up on unseen days."""
    explained: float
    """The share of the next slot's variance that the linear forecast removes."""

    @classmethod
    def draw(
        cls,
        scales: Scales,
        counts: Floats,
        usual: Floats,
        clock: Floats,
        folds: list[Ints],
        shared: Floats,
        held_out: list[Floats],
    ) -> Self:
        random, series = np.random.default_rng(0), counts.shape[1]
        issues = sum(map(len, folds))
        stride = max(round(issues / max(_EXAMPLES / series, _FEWEST_ISSUES)), 1)
        drawn = min(series, _EXAMPLES * stride // issues + 1)
        parts = []
        for fold, own in zip(folds, held_out, strict=True):
            for batch in _batches(fold[::stride], series):
                rows = random.permutation(series)[:drawn]
                signals = scales.signals(counts, usual, batch)
                regressors = signals.regressors(scales.relations.leaders)[rows]
                base, extra = regressors @ shared, regressors @ own[rows]
                outcomes = scales.outcomes(counts, signals, batch)[rows]
                inputs = scales.inputs(signals, base + extra, clock[batch], rows)
                part = inputs, outcomes, base, extra, scales.spread(signals)[rows]
                parts.append([array.reshape(-1, array.shape[2]) for array in part])
        inputs, outcomes, base, extra, spread = map(np.concatenate, zip(*parts, strict=True))
        weighted = extra * spread * ~np.isnan(outcomes)
        gain = (weighted * filled(outcomes - base)).sum(0)
        trust = np.clip(ratio(gain, (weighted * extra).sum(0)), 0, 1)
        misses = outcomes - base - trust * extra
        left, total = (np.nansum((values * spread)[:, 0] ** 2) for values in (misses, outcomes))
        return cls(inputs, misses, spread, trust, 1 - float(ratio(left, total, 1.0)))

    def train(self) -> tuple[Perceptron, Perceptron]:
        """The networks of the correction and of the log variance."""
        known, misses = ~np.isnan(self.misses), filled(self.misses)
        weight = self.spread * known / self.spread.mean()
        # Few examples, or deviations that are nearly all noise, would only be learned by heart.
        steps = min(len(misses) // 100, round(_STEPS * min(0.25 + 5 * max(self.explained, 0), 1)))
        fit = partial(Perceptron.fit, self.inputs, outputs=misses.shape[1])
        correction = fit(
            lambda made, rows: (made - misses[rows]) * weight[rows], units=128, steps=steps
        )
        squares = (misses - correction(self.inputs)) ** 2

        def deviance(made: Floats, rows: Ints) -> Floats:
            # An error counts up to 4 σ: rare disasters would otherwise widen every interval.
            return np.asarray((1 - np.minimum(squares[rows] * np.exp(-made), 16)) * known[rows])

        return correction, fit(deviance, units=32, steps=min(len(misses) // 100, _STEPS // 3))
