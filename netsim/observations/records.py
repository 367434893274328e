"""Clean observations as columns. Times are instants: seconds since 1970, UTC."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
import pandas as pd

from netsim.core.arrays import Bools, Floats, Ints, Texts


@dataclass(frozen=True, eq=False)
class Counts:
    """Detectors' records on one regular grid of slots. A gap is NaN, never zero."""

    sensor_id: Texts
    """By detector. On a network, it is the id of the detector's link."""
    link: Ints
    """By detector: its link's row, or -1 without a network. Lanes are summed: one per link."""
    lane_share: Floats
    """By detector: the share of its link's lanes that it covers."""
    start_s: int
    slot_s: int
    count: Floats
    """[slot, detector], float32: vehicles that left the link in the slot."""
    speed_ms: Floats | None = None
    """[slot, detector], float32: their mean speed, where detectors report one."""

    @property
    def end_s(self) -> int:
        """When the last slot ends."""
        return self.start_s + len(self.count) * self.slot_s

    def between(self, start_s: float, end_s: float) -> Self:
        """The slots that lie wholly within these instants. Those beyond the records are gaps."""
        first = math.ceil((start_s - self.start_s) / self.slot_s)
        return self._slots(first, max(first, int((end_s - self.start_s) // self.slot_s)))

    def resample(self, slot_s: int, phase_s: int | None = None) -> Self:
        """The same records in slots that start `phase_s` after a multiple of `slot_s`.

        A sum with a gap in it is a gap. A longer slot is spread evenly over the shorter ones, which
        are thus not known until it has ended: for live use, cut with `between` first.
        """
        if phase_s is None:
            phase_s = self.start_s % math.gcd(slot_s, self.slot_s)
        before_s = (self.start_s - phase_s) % slot_s
        if slot_s == self.slot_s and not before_s:
            return self
        fine_s = math.gcd(slot_s, self.slot_s, before_s)
        parts, merged = self.slot_s // fine_s, slot_s // fine_s
        fine = replace(self._map(lambda grid: np.repeat(grid, parts, axis=0)), slot_s=fine_s)
        fine = fine.between(self.start_s - before_s, self.end_s + (phase_s - self.end_s) % slot_s)

        def add(grid: Floats) -> Floats:
            return np.asarray(grid.reshape(len(grid) // merged, merged, grid.shape[1]).sum(axis=1))

        speed_ms = None if fine.speed_ms is None else mean_speed(fine.count, fine.speed_ms, add)
        return replace(fine, slot_s=slot_s, count=add(fine.count) / parts, speed_ms=speed_ms)

    def for_sensors(self, sensor_id: Texts) -> Self:
        """These detectors, in this order. One that is absent has only gaps, and no link."""
        column = pd.Index(self.sensor_id, dtype=object).get_indexer(sensor_id)

        def take(grid: Floats) -> Floats:
            taken = np.full((len(grid), len(column)), np.nan, np.float32)
            taken[:, column >= 0] = grid[:, column[column >= 0]]
            return taken

        return replace(
            self._map(take),
            sensor_id=np.asarray(sensor_id, object),
            link=np.append(self.link, np.int32(-1))[column],
            lane_share=np.append(self.lane_share, 1.0)[column],
        )

    def _slots(self, first: int, last: int) -> Self:
        def cut(grid: Floats) -> Floats:
            if first >= 0 and last <= len(grid):
                return grid[first:last]
            padded = np.full((last - first, grid.shape[1]), np.nan, np.float32)
            known = np.arange(max(first, 0), min(last, len(grid)))
            padded[known - first] = grid[known]
            return padded

        return replace(self._map(cut), start_s=self.start_s + first * self.slot_s)

    def _map(self, change: Callable[[Floats], Floats]) -> Self:
        speed_ms = None if self.speed_ms is None else change(self.speed_ms)
        return replace(self, count=change(self.count), speed_ms=speed_ms)


def mean_speed(count: Floats, speed_ms: Floats, add: Callable[[Floats], Floats]) -> Floats:
    """The mean speed of the vehicles in records that `add` sums. NaN where none was measured."""
    timed = count * ~np.isnan(speed_ms)
    with np.errstate(invalid="ignore"):
        return add(timed * np.nan_to_num(speed_ms)) / add(timed)


@dataclass(frozen=True, eq=False)
class Probes:
    """GPS fixes, sorted by vehicle and then time."""

    vehicle_id: Texts
    """By vehicle."""
    vehicle: Ints
    """By fix, like every column below: the row of its vehicle."""
    time_s: Floats
    lon: Floats
    lat: Floats
    speed_ms: Floats
    """NaN where not reported."""
    heading_deg: Floats
    """Clockwise from north; NaN where not reported."""
    occupied: Bools
    """False only where the feed says that a taxi was empty."""

    def between(self, start_s: float, end_s: float) -> Self:
        """The fixes from the first instant to the last, both included. Vehicles keep their rows."""
        return self.take((self.time_s >= start_s) & (self.time_s <= end_s))

    def take(self, rows: Ints | Bools | slice) -> Self:
        """Some of the fixes, with the same list of vehicles."""
        by_fix = (field.name for field in fields(self) if field.name != "vehicle_id")
        return replace(self, **{name: getattr(self, name)[rows] for name in by_fix})


def newest_record_s(counts: Counts | None, probes: Probes | None, by_s: float) -> float | None:
    """When the last count or fix ended, of those that had by this instant."""
    ends_s = [np.empty(0) if probes is None else probes.time_s]
    if counts is not None:
        slots = np.flatnonzero(~np.isnan(counts.count).all(axis=1))
        ends_s.append(counts.start_s + counts.slot_s * (slots + 1.0))
    every_s = np.concatenate(ends_s)
    return float(every_s[every_s <= by_s].max()) if (every_s <= by_s).any() else None


@dataclass(frozen=True, eq=False)
class Traversals:
    """Probes matched to the map: a row for each link driven, in driving order."""

    vehicle: Ints
    trip: Ints
    """Rises by one at each break. Within a trip, consecutive links are joined by a turn."""
    link: Ints
    enter_s: Floats
    leave_s: Floats
    share: Floats
    """The share of the link's length driven; below one only at a trip's ends."""
