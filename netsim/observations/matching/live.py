"""Match a live feed batch by batch, remembering only the last few fixes of each vehicle."""

from dataclasses import fields, replace

import numpy as np
import pandas as pd

from netsim.core.arrays import Bools, Floats, Ints
from netsim.core.job import Job
from netsim.observations.matching.matched import Matched, run_ends
from netsim.observations.matching.matcher import LEAST_SAMPLE, Matcher
from netsim.observations.matching.receiver import Receiver
from netsim.observations.records import Probes

_LAG_FIXES, _LAG_S = 2, 45.0
"""A fix's link is settled once its trip has this many later fixes, over at least this time."""


class Tracker:
    """Fixed-lag decoding: each traversal is given once, when later fixes have confirmed it.

    A vehicle's last settled fix stays pinned to its link, so what follows continues the route.
    """

    def __init__(self, matcher: Matcher, noise_m: float | None = None) -> None:
        self._matcher, self._noise_m = matcher, noise_m
        self._receiver: Receiver | None = None
        self._waiting = _no_fixes()
        self._pinned: Ints = np.empty(0, np.int32)
        self._entered_s: Floats = np.empty(0)
        """With `_pinned`, by waiting fix: its settled link or -1, and when that was entered."""

    @property
    def waiting(self) -> int:
        """How many fixes are held."""
        return len(self._pinned)

    def update(self, probes: Probes | None, job: Job) -> Matched:
        """The traversals that a batch settles.

        Without a batch the feed has ended, and everything is settled.
        """
        fixes, pinned, entered_s = self._merge(probes or _no_fixes())
        receiver = self._receiver or self._matcher.measure(fixes, self._noise_m)
        if len(pinned) >= LEAST_SAMPLE:
            self._receiver = receiver
        trips = self._matcher.match(fixes, receiver, pinned=pinned, job=job)
        probe, row = trips.fixes.probe, trips.fixes.row
        resumed = pinned[probe] >= 0
        trips.enter_s[row[resumed]] = entered_s[probe[resumed]]

        now_s = probes.time_s.max(initial=-np.inf) if probes else np.inf
        settled, anchor = _settle(trips, now_s - self._matcher.max_gap_s)
        pinned[probe[anchor]] = trips.link[row[anchor]]
        entered_s[probe[anchor]] = trips.enter_s[row[anchor]]

        # Fixes on no trip wait for as long as it takes to tell a stop from parking.
        kept = fixes.time_s > now_s - self._matcher.parked_s - self._matcher.max_gap_s
        kept[probe] = True
        done_s = np.full(len(fixes.vehicle_id), -np.inf)
        np.maximum.at(done_s, trips.vehicle[row][settled[row]], trips.fixes.time_s[settled[row]])
        kept &= fixes.time_s > done_s[fixes.vehicle]
        self._waiting = fixes.take(np.flatnonzero(kept))
        self._pinned, self._entered_s = pinned[kept], entered_s[kept]
        return trips.take(settled)

    def _merge(self, batch: Probes) -> tuple[Probes, Ints, Floats]:
        """The waiting fixes and the new, in order. Repeats, and those before a pin, are dropped."""
        parts, fresh = (self._waiting, batch), len(batch.time_s)
        vehicle, ids = pd.factorize(np.concatenate([p.vehicle_id[p.vehicle] for p in parts]))
        names = [field.name for field in fields(Probes) if not field.name.startswith("vehicle")]
        columns = {name: np.concatenate([getattr(p, name) for p in parts]) for name in names}
        both = replace(batch, vehicle_id=ids, vehicle=vehicle.astype(np.int32), **columns)
        pinned = np.concatenate([self._pinned, np.full(fresh, -1, np.int32)])
        entered_s = np.concatenate([self._entered_s, np.zeros(fresh)])

        pin_s = np.full(len(ids), -np.inf)
        pin_s[vehicle[pinned >= 0]] = both.time_s[pinned >= 0]
        rows = np.lexsort((both.time_s, vehicle))
        rows = rows[run_ends(vehicle[rows])[0] | (np.diff(both.time_s[rows], prepend=0) != 0)]
        rows = rows[both.time_s[rows] >= pin_s[vehicle[rows]]]
        return both.take(rows), pinned[rows], entered_s[rows]


def _settle(trips: Matched, silent_since_s: float) -> tuple[Bools, Ints]:
    """Which rows are settled, and the fixes from which the trips that go on will resume."""
    row, time_s = trips.fixes.row, trips.fixes.time_s
    first, last = map(np.flatnonzero, run_ends(trips.trip[row]))
    goes_on = run_ends(trips.vehicle[row[last]])[1] & (time_s[last] >= silent_since_s)
    end = np.repeat(last, last - first + 1)
    old = (np.arange(len(row)) <= end - _LAG_FIXES) & (time_s <= time_s[end] - _LAG_S)
    newest = first + np.maximum(np.add.reduceat(old, first, dtype=np.int64) - 1, 0)
    # The first fix on that link is kept, so that a long stop on it is still seen to be parking.
    anchor = np.searchsorted(row, row[newest])
    open_from = np.where(goes_on, row[anchor], row[last] + 1)
    settled = np.arange(len(trips.link)) < np.repeat(open_from, row[last] - row[first] + 1)
    return settled, anchor[goes_on & (anchor > first)]


def _no_fixes() -> Probes:
    ids, vehicle, none = np.empty(0, object), np.empty(0, np.int32), np.empty(0)
    return Probes(ids, vehicle, none, none, none, none, none, np.empty(0, np.bool_))
