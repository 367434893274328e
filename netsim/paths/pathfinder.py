"""Runs A* for a network: holds its hierarchy and workspaces, and picks each search's bounds."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from netsim.core.arrays import Floats, Ints, offsets, ranges
from netsim.network.network import Network
from netsim.paths.astar import (
    Goals,
    Labels,
    Roads,
    Starts,
    Trips,
    empty_labels,
    new_goals,
    search_spots,
    search_trips,
    time_path,
    trace,
)
from netsim.paths.hierarchy import Bounds, Hierarchy, contract, customise, no_bounds
from netsim.paths.travel_times import TravelTimes

NO_STRETCH = np.empty(0, np.float32)

_WINDOWS = (4, 12)
"""Slots ahead that bounds cover. Short ones are tight; a trip that outlasts one takes the next."""
_SEARCHES_WORTH_A_HIERARCHY = 200
_TRIPS_WORTH_A_WINDOW = 16
_BOUNDS_KEPT = 8
_LINKS_A_TRIP = 256
"""The room set aside for a path. Trips that do not fit are searched in another round."""


class Spots(NamedTuple):
    """Place p may be any of the spots `first[p]:first[p + 1]`. int64, int32 and float64."""

    first: Ints
    link: Ints
    fraction: Floats

    def take(self, places: Ints) -> "Spots":
        sizes = self.first[places + 1] - self.first[places]
        rows = ranges(self.first[places], sizes)
        return Spots(offsets(sizes), self.link[rows], self.fraction[rows])


class Path(NamedTuple):
    """From `from_fraction` of the way along the first link to `to_fraction` along the last."""

    links: Ints
    link_s: Floats
    """The seconds on each link, the turn off it included."""
    from_fraction: float
    to_fraction: float
    metres: float
    start: int
    """Which of the search's starts it sets off from."""


class Timetable:
    """Travel times, with the bounds that searches through them have needed. See `Pathfinder`."""

    def __init__(self, times: TravelTimes, quickest_turn_s: Floats, original: Ints) -> None:
        if (times.seconds == times.seconds[0]).all():
            times = TravelTimes(times.start_s, times.slot_s, times.seconds[0])
        self.times = times
        self._quickest_turn_s, self._original = quickest_turn_s, original
        self._bounds: dict[tuple[int, int], Bounds] = {}

    def slot(self, depart_s: float) -> int:
        """The first row that a trip leaving then can touch."""
        start_s, slot_s, seconds = self.times
        return int(min(max((depart_s - start_s) / slot_s - 0.5, 0), len(seconds) - 1))

    def bounds(self, hierarchy: Hierarchy, slot: int, slots: int) -> Bounds:
        """Bounds from the middle of `slot` for as many slots more, or for ever."""
        start_s, slot_s, seconds = self.times
        lasts = slot + slots >= len(seconds) - 1
        key = (0, -1) if lasts else (slot, slots)
        if (bounds := self._bounds.get(key)) is None:
            least_s = (seconds if lasts else seconds[slot : slot + slots + 1]).min(axis=0)
            least_s *= np.float32(1 - 1e-6)  # Against rounding.
            link_s = np.maximum(least_s + self._quickest_turn_s, 0) * (1 - 1e-6)
            np.minimum.at(least_s, self._original, least_s.copy())
            until_s = np.inf if lasts else start_s + (slot + slots + 0.5) * slot_s
            bounds = customise(hierarchy, link_s, least_s, until_s)
            self._bounds = dict([*self._bounds.items(), (key, bounds)][-_BOUNDS_KEPT:])
        return bounds


class Pathfinder:
    """Exact earliest arrivals through any `Timetable` of one network. Threads may share one.

    The first few searches run without bounds, since contracting would cost more than it saves.
    `prepare` contracts at once.
    """

    def __init__(self, network: Network, turn_s: Floats) -> None:
        links, turns = network.links, network.turns
        self._network = network
        self._roads = Roads(
            offsets(np.bincount(turns.from_link, minlength=len(links))).astype(np.int32),
            np.array(turns.to_link, np.int32),
            np.array(turn_s, np.float64),
            np.array(links.original, np.int32),
            np.array(links.length_m, np.float64),
        )
        quickest_s = np.full(len(links), np.inf)
        np.minimum.at(quickest_s, turns.from_link, self._roads.turn_s)
        self._quickest_turn_s = np.where(np.isfinite(quickest_s), quickest_s, 0)
        self._hierarchy: Hierarchy | None = None
        self._contracting = threading.Lock()
        self._searches = 0
        self._idle: list[Labels] = []

    def timetable(self, times: TravelTimes) -> Timetable:
        return Timetable(times, self._quickest_turn_s, self._roads.original)

    def prepare(self) -> None:
        """Contract the network, unless that is done."""
        with self._contracting:
            if self._hierarchy is None:
                self._hierarchy = contract(self._network)

    def expect(self, searches: int) -> None:
        """Contract the network if these searches and those before them make it worthwhile."""
        self._searches += searches
        if self._hierarchy is None and self._searches >= _SEARCHES_WORTH_A_HIERARCHY:
            self.prepare()

    def paths(
        self,
        timetable: Timetable,
        depart_s: float,
        starts: Starts,
        goals: Goals,
        every_goal: bool,
        stretch: Floats = NO_STRETCH,
    ) -> list[Path]:
        """The path to the goal that is reached first, or to every one that can be reached."""
        self.expect(1)
        roads, times, found = self._roads, timetable.times, []
        with self._workspace() as labels:
            for bounds in self._ladder(timetable, timetable.slot(depart_s), _WINDOWS):
                if search_spots(
                    roads,
                    times,
                    bounds,
                    stretch,
                    depart_s,
                    starts,
                    goals,
                    every_goal,
                    np.inf,
                    labels,
                ):
                    break
            room = len(roads.original) + 1
            links, link_s = np.empty(room, np.int32), np.empty(room)
            for g in range(len(goals.link)) if every_goal else [int(goals.seconds.argmin())]:
                if goals.seconds[g] < np.inf:
                    n, start = trace(
                        roads, times, depart_s, starts, goals, g, labels, links, link_s
                    )
                    ends = float(starts.fraction[start]), float(goals.fraction[g])
                    metres = float(goals.metres[g])
                    found.append(Path(links[:n].copy(), link_s[:n].copy(), *ends, metres, start))
        return found

    def trips(
        self,
        timetable: Timetable,
        depart_s: Floats,
        origins: Spots,
        destinations: Spots,
        stretch: Floats = NO_STRETCH,
    ) -> Iterator[tuple[Ints, Trips]]:
        """Paths for trips that leave at about one time, in rounds: some rows and their paths.

        A row whose `metres` are NaN comes again in a later round.
        """
        rows = np.arange(len(depart_s))
        first, last = timetable.slot(depart_s.min()), timetable.slot(depart_s.max())
        windows = [last - first + slots for slots in _WINDOWS if len(rows) >= _TRIPS_WORTH_A_WINDOW]
        ladder, links = self._ladder(timetable, first, windows), 0
        bounds = next(ladder)
        while len(rows):
            here, there = origins.take(rows), destinations.take(rows)
            room = len(self._roads.original) + 1 + max(_LINKS_A_TRIP * len(rows), 2 * links)
            out = Trips(
                np.zeros(len(rows) + 1, np.int64),
                np.empty(room, np.int32),
                np.empty(room),
                np.full(len(rows), np.nan),
            )
            starts = Starts(here.link, here.fraction, np.zeros(len(here.link)))
            ends = here.first, starts, there.first, new_goals(there.link, there.fraction)
            with self._workspace() as labels:
                search_trips(
                    self._roads,
                    timetable.times,
                    bounds,
                    stretch,
                    depart_s[rows],
                    *ends,
                    labels,
                    out,
                )
            links = out.first[-1]
            yield rows, out._replace(links=out.links[:links], link_s=out.link_s[:links])
            rows = rows[np.isnan(out.metres)]
            if len(rows):
                bounds = next(ladder, bounds)

    def flood(
        self,
        timetable: Timetable,
        depart_s: float,
        starts: Starts,
        goals: Goals,
        limit_s: float,
        stretch: Floats = NO_STRETCH,
    ) -> Floats:
        """Search in all directions until every goal is reached or `limit_s` has passed.

        Fills in `goals`, and returns by link the seconds to its start, infinite if not reached.
        """
        search = self._roads, timetable.times, no_bounds(), stretch, depart_s
        with self._workspace() as labels:
            search_spots(*search, starts, goals, True, limit_s, labels)
            return labels.enter_s.copy()

    def along(
        self, timetable: Timetable, depart_s: float, links: Ints, fractions: tuple[float, float]
    ) -> Path:
        """Time given links, from one fraction of the first to another of the last.

        A closed link takes infinite time, and so does one that no turn leads from to the next.
        """
        links, link_s = np.array(links, np.int32), np.empty(len(links))
        share = np.ones(len(links))
        share[-1] = fractions[1]
        share[0] -= fractions[0]
        time_path(self._roads, timetable.times, depart_s, links, share, link_s)
        return Path(links, link_s, *fractions, float(share @ self._roads.length_m[links]), 0)

    def _ladder(self, timetable: Timetable, slot: int, windows: Sequence[int]) -> Iterator[Bounds]:
        """Ever looser bounds, the last of which never expire."""
        if self._hierarchy is None:
            yield no_bounds()
            return
        for slots in (*windows, len(timetable.times.seconds)):
            yield timetable.bounds(self._hierarchy, slot, slots)

    @contextmanager
    def _workspace(self) -> Iterator[Labels]:
        try:
            labels = self._idle.pop()
        except IndexError:
            labels = empty_labels(self._roads, len(self._network.nodes))
        yield labels
        self._idle.append(labels)
