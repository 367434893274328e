"""Factors on expected times, by group, shrunk toward one where a group has little data."""

from dataclasses import dataclass, field

import numpy as np

from netsim.core.arrays import Bools, Floats, Ints

_STRENGTHS_S = 100 * 3.0 ** np.arange(-2, 10)
_UNTESTED_STRENGTH_S = 10_000.0
"""For a level whose cells have no samples in both halves, such as weekdays in a single week."""


def sums(group: Ints, values: Floats | Bools, groups: int = 0) -> Floats:
    """By group: the sum of its values."""
    return np.asarray(np.bincount(group, values, groups), np.float64)


@dataclass(eq=False)
class Level:
    """One factor for each cell: (seconds seen + strength) / (seconds expected + strength).

    That is the posterior mean under a gamma prior. The strength is the one with which each half
    of the samples best predicts the other half, so a level that explains nothing stays at one.
    """

    cell: Ints
    """By sample: its position in the flattened `shape`."""
    shape: tuple[int, ...]
    blur: Floats | None = None
    """[knot, knot]: the weight of other times of day, for a shape [day, knot, group]."""
    strength_s: float | None = None
    factor: Floats = field(init=False)

    def __post_init__(self) -> None:
        self.factor = np.ones(self.shape)

    def refit(self, seconds: Floats, expected_s: Floats, vehicles: Floats, half: Ints) -> Floats:
        """Fit the factors again, and return the expected times with the new ones for the old."""
        without_s = expected_s / self.factor.ravel()[self.cell]
        if self.strength_s is None:
            self.strength_s = self._validate(vehicles * seconds, vehicles * without_s, half)
        seen_s, due_s = (self.pooled(vehicles * s) for s in (seconds, without_s))
        self.factor = (seen_s + self.strength_s) / (due_s + self.strength_s)
        return without_s * self.factor.ravel()[self.cell]

    def pooled(self, values: Floats) -> Floats:
        """By cell: the sum of its samples' values, with those of the times around it."""
        return self._blurred(self._sums(values))

    def _validate(self, seconds: Floats, expected_s: Floats, half: Ints) -> float:
        seen_s, due_s = (
            np.stack([self._sums(s * (half == h)) for h in (0, 1)]) for s in (seconds, expected_s)
        )
        tested = due_s[::-1] > 0
        seen_other_s, due_other_s = seen_s[::-1][tested], due_s[::-1][tested]
        seen_s, due_s = self._blurred(seen_s)[tested], self._blurred(due_s)[tested]
        best_s, least = _UNTESTED_STRENGTH_S, np.inf
        for strength_s in _STRENGTHS_S[::-1] if due_s.any() else ():
            factor = (seen_s + strength_s) / (due_s + strength_s)
            deviance = due_other_s @ factor - seen_other_s @ np.log(factor)
            if deviance < least:
                best_s, least = strength_s, deviance
        return float(best_s)

    def _sums(self, values: Floats) -> Floats:
        return sums(self.cell, values, self.factor.size).reshape(self.shape)

    def _blurred(self, cells: Floats) -> Floats:
        return cells if self.blur is None else self.blur @ cells
