"""Speeds reported on road segments at irregular times."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from predictors.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Reports:
    """Rows sorted by segment and then time, with no two at one time on a segment."""

    segment: Ints
    time_s: Floats
    speed: Floats
    """In any one unit."""

    @classmethod
    def of(cls, segment: ArrayLike, time_s: ArrayLike, speed: ArrayLike) -> Self:
        """From rows in any order. Segments are numbers from zero.

        Times are rounded up to whole seconds, and reports in one second become their mean. A row
        with a missing or negative speed is left out.
        """
        where, when = np.asarray(segment, np.int64), np.ceil(np.asarray(time_s, np.float64))
        speeds = np.asarray(speed, np.float64)
        if not (where.ndim == 1 and where.shape == when.shape == speeds.shape) or (where < 0).any():
            raise ValueError("Give three columns of one length, with segments numbered from zero.")
        order = np.lexsort((when, where))
        order = order[(np.isfinite(when + speeds) & (speeds >= 0))[order]]
        where, when = where[order], when[order]
        new = (np.diff(where, prepend=-1) != 0) | (np.diff(when, prepend=-np.inf) != 0)
        merged = np.cumsum(new) - 1
        mean = np.bincount(merged, speeds[order]) / np.bincount(merged)
        return cls(where[new], when[new], mean)

    def __len__(self) -> int:
        return len(self.segment)

    def take(self, kept: Bools) -> Self:
        return type(self)(self.segment[kept], self.time_s[kept], self.speed[kept])

    def gaps_s(self) -> Floats:
        """By row: the time since the segment's report before; infinite for its first."""
        first = np.diff(self.segment, prepend=-1) != 0
        return np.where(first, np.inf, np.diff(self.time_s, prepend=0))

    def latest(self, segment: Ints, time_s: Floats) -> Ints:
        """The row of each segment's last report at or before each time, or -1."""
        if not len(self):
            return np.full(len(segment), -1)
        start_s = self.time_s.min()
        span_s = self.time_s.max() - start_s + 2
        keys = self.segment * span_s + (self.time_s - start_s)
        wanted = segment * span_s + np.clip(np.floor(time_s) - start_s, -1, span_s - 1)
        row = np.searchsorted(keys, wanted, "right") - 1
        return np.where((row >= 0) & (self.segment[row] == segment), row, -1)
