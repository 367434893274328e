"""How the next hour will depart from the usual, given how the last hours did.

Three learners each correct the one before: a regression that all series share, a ridge regression
for each series on its leaders too, and one neural network for what is not linear, such as the
rebound after a jam. The network sees the ridge's forecasts only for days that the ridge has not
seen, so it learns how far to trust them. A second network learns the variance of what is left.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from predictors.arrays import Floats, Ints, filled, ratio
from predictors.auto.perceptron import Perceptron
from predictors.auto.ridges import Ridges, runs
from predictors.auto.signals import LEADER_SPANS, Scales, Signals
from predictors.timeline import Dates, Timeline

_FOLDS = 4
_EXAMPLES = 250_000
_STEPS = 1500
"""Examples and steps of training at full effort."""
_LEAST_EFFORT = 0.15
_LARGE_FIT = 5_000_000
"""Beside the regressions on so many records, even full effort costs little."""
_UNSEEN = 1.08
"""Errors in training run low: their profiles knew the days after too, and a forecast's does not."""
_FEWEST_ISSUES = 1000
"""The examples come from at least so many issue times, however many series there are."""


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
        effort, window = _effort(counts, usual), scales.window
        issues = window + np.flatnonzero(~np.isnan(counts).all(1))
        issues = issues if len(issues) else np.array([window])
        margins = (window, horizon), (0, 0)
        counts = np.pad(counts, margins, constant_values=np.nan)
        usual = np.pad(usual, margins, mode="edge")
        clock = np.pad(clock_inputs(dates, timeline), margins)
        folds = [issues[dates.day[issues - window] % _FOLDS == fold] for fold in range(_FOLDS)]

        ridges = Ridges.fit(scales, counts, usual, folds)
        examples = _draw(scales, counts, usual, clock, folds, ridges, round(effort * _EXAMPLES))
        inputs, misses, spread = map(np.concatenate, zip(*examples, strict=True))
        return cls(scales, ridges.whole, *_train(inputs, misses, spread, round(effort * _STEPS)))

    def forecast(self, counts: Floats, usual: Floats, clock: Floats) -> tuple[Floats, Floats]:
        """The deviation and its variance [step, series], in standard deviations.

        `counts` holds the window before the issue time, and `usual` runs on to the horizon.
        """
        signals = Signals(self.scales, counts, usual, np.array([len(counts)]))
        every = np.arange(counts.shape[1])
        linear, inputs = _read(self.scales, signals, self.coefficients, clock, every)
        variance = _UNSEEN * np.exp(np.clip(self.log_variance(inputs), -6, 6))
        # Without recent records the error is at least that of the profile alone.
        variance = np.maximum(variance, signals.missing[:, 0, :3].mean(1, keepdims=True))
        return (linear + self.correction(inputs)).T, variance.T


def clock_inputs(dates: Dates, timeline: Timeline) -> Floats:
    """[slot, input]: the time of day as waves, and whether it is a day of rest."""
    angle = 2 * np.pi * dates.slot_of_day / timeline.slots_per_day
    waves = [wave(turns * angle) for wave in (np.sin, np.cos) for turns in (1, 2)]
    return np.array([*waves, dates.day_type > 0], np.float32).T


def _effort(counts: Floats, usual: Floats) -> float:
    """How long to train, up to one. Deviations that are all counting noise teach nothing."""
    noise = usual.sum(where=~np.isnan(counts), dtype=np.float64)
    beyond_noise = 1 - float(ratio(noise, np.nansum((counts - usual) ** 2, dtype=np.float64), 1.0))
    return min(max(5 * beyond_noise - 0.5, counts.size / _LARGE_FIT, _LEAST_EFFORT), 1.0)


def _read(
    scales: Scales, signals: Signals, coefficients: Floats, clock: Floats, rows: Ints
) -> tuple[Floats, Floats]:
    """The linear forecast and the networks' inputs, with a row for each series and issue."""
    regressors, coming, past = signals.regressors(rows), signals.coming(rows), signals.past[rows]
    linear, now = regressors @ coefficients, coming[..., :1]
    noise, peak = scales.noise[rows, None, None], scales.peak[rows, None, None]
    ahead = sorted({round(scales.horizon ** (k / 4)) - 1 for k in range(5)})
    # A copy with the leaders first, since reducing over a short last axis is slow.
    heard = np.moveaxis(regressors[..., scales.common :], 2, 0)
    lately = np.ascontiguousarray(heard[::LEADER_SPANS] + heard[1::LEADER_SPANS])[..., None] / 2
    deviations = [regressors[..., : scales.common + LEADER_SPANS], linear[..., ahead]]
    deviations += [lately.min(0), lately.max(0)]
    rough, third = signals.roughness[rows], np.full((3, 1), 1 / 3, np.float32)
    sizes = [now, coming[..., ahead[1:]] / now, past[..., ::2] / now]
    sizes += [part @ third + 0.2 for part in (rough[..., :3], rough[..., -3:])]
    sizes += [np.broadcast_to(constant, now.shape) for constant in (noise, peak)]
    counted = past[..., :2] * (1 + regressors[..., :2] * noise / np.sqrt(now))
    inputs = [
        np.arcsinh(np.concatenate(deviations, axis=2) / 3),
        np.log(np.concatenate(sizes, axis=2)),
        np.concatenate([counted, now, coming[..., -1:]], axis=2) / peak,
        np.broadcast_to(clock, (len(rows), *clock.shape)),
    ]
    return _flat(linear), _flat(np.concatenate(inputs, axis=2))


def _flat(values: Floats) -> Floats:
    return values.reshape(-1, values.shape[2])


def _draw(
    scales: Scales,
    counts: Floats,
    usual: Floats,
    clock: Floats,
    folds: list[Ints],
    ridges: Ridges,
    wanted: int,
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Batches of examples: inputs, what the linear forecast missed, and its unit in vehicles."""
    random, series = np.random.default_rng(0), counts.shape[1]
    issues = sum(map(len, folds))
    stride = max(round(issues / max(wanted / series, _FEWEST_ISSUES)), 1)
    for fold, coefficients in zip(folds, ridges.held_out, strict=True):
        for run in runs(fold, scales.window):
            run = run[random.integers(min(stride, len(run))) :: stride]
            rows = random.permutation(series)[: wanted * stride // issues + 1]
            signals = Signals(scales, counts, usual, run)
            linear, inputs = _read(scales, signals, coefficients[rows], clock[run], rows)
            yield inputs, _flat(signals.outcomes(rows)) - linear, _flat(signals.spread(rows))


def _train(
    inputs: Floats, misses: Floats, spread: Floats, steps: int
) -> tuple[Perceptron, Perceptron]:
    """The networks of the correction and of the log variance. A miss is NaN for a gap."""
    known, misses = ~np.isnan(misses), filled(misses)
    weight = spread * known / spread.mean()
    most = len(misses) // 100  # Longer, and a few examples would be learned by heart.
    fit = partial(Perceptron.fit, inputs, outputs=misses.shape[1])
    correction = fit(
        lambda made, rows: (made - misses[rows]) * weight[rows], units=128, steps=min(steps, most)
    )
    squares = (misses - correction(inputs)) ** 2

    def deviance(made: Floats, rows: Ints) -> Floats:
        # An error counts up to 4 σ: rare disasters would otherwise widen every interval.
        return np.asarray((1 - np.minimum(squares[rows] * np.exp(-made), 16)) * known[rows])

    return correction, fit(deviance, units=32, steps=min(steps, most, _STEPS // 3))
