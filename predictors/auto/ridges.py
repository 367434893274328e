"""The linear part of the forecast: a regression that all series share, and a ridge for each."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from predictors.arrays import Floats, Ints, filled, ratio
from predictors.auto.signals import FLOOR, Scales, Signals

_RIDGE = 400.0
"""A series' own coefficients start from the shared ones with the weight of this many slots."""
_CELLS_AT_ONCE = 10_000
"""Series × issue times whose regressors fit in a processor's cache."""


@dataclass(frozen=True, eq=False)
class Ridges:
    """Coefficients [series, input, step]."""

    whole: Floats
    """Fitted to all days."""
    held_out: list[Floats]
    """Fitted without each fold of days."""

    @classmethod
    def fit(cls, scales: Scales, counts: Floats, usual: Floats, folds: list[Ints]) -> Self:
        """From the history and what was expected of it [slot, series], at each fold's issues."""
        gram, moment = _products(scales, counts, usual, folds)
        ridge, common = _RIDGE * np.eye(scales.regressors, dtype=np.float32), scales.common
        shared = np.zeros(moment.shape[2:], np.float32)
        shared[:common] = np.linalg.solve(
            (gram.sum((0, 1), np.float64) + ridge)[:common, :common],
            moment.sum((0, 1), np.float64)[:common],
        )
        moment -= gram @ shared
        all_gram, all_moment = gram.sum(0) + ridge, moment.sum(0)
        own, *held_out = (
            np.linalg.solve(all_gram - less_gram, all_moment - less_moment)
            for less_gram, less_moment in [(0, 0), *zip(gram, moment, strict=True)]
        )
        # By step: the share of the series' own coefficients that held up on unseen days.
        weight = scales.noise * np.sqrt(usual.mean(0) + FLOOR)
        gain = sum(weight @ (b * m).sum(1) for b, m in zip(held_out, moment, strict=True))
        size = sum(weight @ (b * (g @ b)).sum(1) for b, g in zip(held_out, gram, strict=True))
        trust = np.clip(ratio(gain, size), 0, 1)
        return cls(shared + trust * own, [shared + trust * fold for fold in held_out])


def runs(issues: Ints, window: int) -> Iterator[Ints]:
    """The issues, cut wherever their windows no longer overlap."""
    return filter(len, np.split(issues, np.flatnonzero(np.diff(issues) > window) + 1))


def _products(
    scales: Scales, counts: Floats, usual: Floats, folds: list[Ints]
) -> tuple[Floats, Floats]:
    """[fold, series, input, ...]: the regressors times themselves, and times the outcomes."""
    series, width = counts.shape[1], scales.regressors
    typical = np.sqrt(usual + FLOOR).mean(0) * scales.noise
    gram = np.zeros((len(folds), series, width, width), np.float32)
    moment = np.zeros((len(folds), series, width, scales.horizon), np.float32)
    for fold, issues in enumerate(folds):
        for run in runs(issues, scales.window):
            signals, size = Signals(scales, counts, usual, run), _CELLS_AT_ONCE // len(run) + 1
            for first in range(0, series, size):
                rows = np.arange(first, min(first + size, series))
                inputs, outcomes = signals.regressors(rows), signals.outcomes(rows)
                # Busy slots matter most to an error in vehicles, and deviations last longest then.
                weight = signals.spread(rows)[..., :1] / typical[rows, None, None]
                weight *= ~np.isnan(outcomes[..., :1] + outcomes[..., -1:])
                inputs *= (root := np.sqrt(weight))
                across = inputs.swapaxes(1, 2)
                gram[fold, first : first + size] += across @ inputs
                moment[fold, first : first + size] += across @ (root * filled(outcomes))
    return gram, moment
