"""Matched trips, with the fixes that say when each link was entered and left."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from netsim.core.arrays import Bools, Floats, Ints
from netsim.observations.matching.receiver import Receiver
from netsim.observations.records import Probes, Traversals

_LOOSE_FIXES, _LOOSE_S = 4, 300.0
_COLUMNS = "vehicle", "trip", "link", "enter_s", "leave_s", "share"


class Fixes(NamedTuple):
    """The fixes that lie on a trip, in driving order."""

    probe: Ints
    """The fix's row in the probes."""
    row: Ints
    """The row of the traversal that it lies on."""
    fraction: Floats
    """How far along that link."""
    progress: Floats
    """How much of its time on that link the vehicle has likely spent."""
    time_s: Floats
    speed_ms: Floats
    """As reported, or NaN."""


@dataclass(frozen=True, eq=False)
class Matched(Traversals):
    """Traversals that keep their fixes, so that their times can be shared out again."""

    fixes: Fixes
    receiver: Receiver
    probes: Probes
    """All the fixes that were offered, matched or not."""

    def take(self, kept: Bools) -> "Matched":
        """Some of the rows, with the fixes that lie on them."""
        on = kept[self.fixes.row]
        fixes = Fixes._make(column[on] for column in self.fixes)
        fixes = fixes._replace(row=np.cumsum(kept, dtype=np.int32)[fixes.row] - 1)
        return replace(self, **{name: getattr(self, name)[kept] for name in _COLUMNS}, fixes=fixes)

    def end_fixes(self) -> tuple[Ints, Ints]:
        """By trip: the rows in `probes` where it began and ended.

        A few unmatched fixes at either end of a vehicle's trace count as part of the trip.
        """
        first, last = (self.fixes.probe[at] for at in run_ends(self.trip[self.fixes.row]))
        probes = self.probes
        apart = (np.diff(probes.vehicle) != 0) | (np.diff(probes.time_s) > _LOOSE_S)
        cuts = np.flatnonzero(np.r_[True, apart | (np.diff(probes.occupied) != 0), True])
        trace = np.searchsorted(cuts, first, "right") - 1
        begins, ends = cuts[trace], cuts[np.searchsorted(cuts, last, "right")] - 1
        opens, closes = run_ends(trace)
        return (
            np.where(opens & (first - begins <= _LOOSE_FIXES), begins, first),
            np.where(closes & (ends - last <= _LOOSE_FIXES), ends, last),
        )

    @staticmethod
    def join(parts: Iterable["Matched"]) -> "Matched":
        """The rows of one or more parts end to end, with their trips numbered anew."""
        columns: list[NDArray[Any]] = []
        rows = trips = 0
        for part in parts:
            starts = run_ends(part.trip)[0]
            moved = replace(part, trip=np.cumsum(starts, dtype=np.int32) + (trips - 1))
            more = [getattr(moved, name) for name in _COLUMNS]
            more += part.fixes._replace(row=part.fixes.row + rows)
            columns = columns or [np.empty(0, values.dtype) for values in more]
            for column, values in zip(columns, more, strict=True):
                # Growing in place spares a second copy of everything.
                column.resize(len(column) + len(values), refcheck=False)
                column[len(column) - len(values) :] = values
            rows, trips = rows + len(starts), trips + int(starts.sum())
        by_row: dict[str, Any] = dict(zip(_COLUMNS, columns, strict=False))
        return replace(part, **by_row, fixes=Fixes(*columns[len(_COLUMNS) :]))


def run_ends(keys: Ints) -> tuple[Bools, Bools]:
    """Whether each row is the first, and whether the last, of a run of equal keys."""
    changes = np.ones(len(keys) + 1, np.bool_)
    changes[1:-1] = keys[1:] != keys[:-1]
    return changes[:-1], changes[1:]


def share_time(trip: Ints, fixes: Fixes, expected_s: Floats) -> tuple[Floats, Floats]:
    """By row: when it was entered and left.

    The time between two fixes is shared among the stretches between them in proportion to
    `expected_s`, which is by row, for the whole link, and positive.
    """
    if not len(trip):
        return np.empty(0), np.empty(0)
    expected_by_s = np.concatenate([[0.0], np.cumsum(expected_s, dtype=np.float64)])
    at_fix_s = expected_by_s[fixes.row] + fixes.progress * expected_s[fixes.row]
    crossed_s = np.interp(expected_by_s, at_fix_s, fixes.time_s)
    enter_s, leave_s = crossed_s[:-1].copy(), crossed_s[1:]
    first, last = run_ends(trip[fixes.row])
    enter_s[fixes.row[first]] = fixes.time_s[first]
    leave_s[fixes.row[last]] = fixes.time_s[last]
    return enter_s, leave_s
