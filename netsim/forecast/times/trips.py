"""Learn a `Spread` by answering probe trips from their ends, as a router would."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from netsim.core.arrays import Floats, Ints
from netsim.core.clock import Clock, DayType
from netsim.core.job import Job, blocks
from netsim.forecast.times.profile import KNOT_S, KNOTS, Profile, WeekTime
from netsim.forecast.times.spread import Habits, Spread
from netsim.forecast.times.surroundings import squares
from netsim.network.connectivity import main_component
from netsim.network.geometry import Plane, link_midpoints
from netsim.network.locate import Locator
from netsim.network.network import Network
from netsim.observations.matching.matched import Matched
from netsim.paths.pathfinder import Pathfinder, Spots
from netsim.paths.travel_times import TravelTimes

_SHORTEST_TRIP_S = 60.0
_FEWEST_TRIPS, _MOST_TRIPS, _HELD_SHARE = 100, 3000, 0.1
_FARTHEST_M, _PLAUSIBLE_M = 300.0, 10.0
_Z_90 = 1.6449
_SEED = 0

_ROUNDS, _FEWEST_A_ROUND, _MOST_A_ROUND = 5, 1_200, 40_000
_LINK_PRIOR, _AREA_PRIOR, _HOUR_PRIOR = 0.6, 0.3, 0.3
"""How far each is expected to move a link's time, against a factor on all links."""
_RIDGE = 0.12


class _Answers(NamedTuple):
    """By trip."""

    real_s: Floats
    route_s: Floats
    usual_s: Floats
    """What its route takes at the usual times, without any habits."""
    metres: Floats
    hour: Ints
    link_s: sparse.csr_array
    """[trip, link]: the usual seconds on its route."""

    @classmethod
    def join(cls, parts: list["_Answers"]) -> "_Answers":
        *columns, link_s = zip(*parts, strict=True)
        return cls._make([*map(np.concatenate, columns), sparse.vstack(link_s, "csr")])

    def line(self) -> tuple[Floats, Floats]:
        """Seconds to add and a scale, with the least mean relative error; and the times made."""
        from scipy.optimize import nnls

        terms = np.column_stack([np.ones(len(self.real_s)), self.route_s])
        relative, weight = terms / self.real_s[:, None], np.ones(len(terms))
        for _ in range(30):
            line = nnls(relative * weight[:, None], weight)[0]
            weight = np.maximum(np.abs(relative @ line - 1), 1e-3) ** -0.5
        return line, terms @ line

    def error(self) -> float:
        return float(np.mean(np.abs(self.line()[1] / self.real_s - 1)))


class Rides(NamedTuple):
    """The probe trips that are long enough to learn from, by their ends alone."""

    trip: Ints
    depart_s: Floats
    real_s: Floats
    origin: Floats
    destination: Floats
    """[ride, 2]: longitude and latitude."""

    @classmethod
    def of(cls, trips: Matched) -> "Rides":
        """In random order."""
        (first, last), probes = trips.end_fixes(), trips.probes
        rides = cls(
            np.unique(trips.trip),
            probes.time_s[first],
            probes.time_s[last] - probes.time_s[first],
            *(np.column_stack([probes.lon[at], probes.lat[at]]) for at in (first, last)),
        )
        long = np.flatnonzero(rides.real_s > _SHORTEST_TRIP_S)
        return rides.take(np.random.default_rng(_SEED).permutation(long))

    def take(self, rows: Ints | slice) -> "Rides":
        return Rides._make(column[rows] for column in self)

    def split(self) -> tuple["Rides", "Rides"]:
        """Those to learn from, and those held back to judge by: none, if there are few."""
        count = min(int(_HELD_SHARE * len(self.trip)), _MOST_TRIPS)
        count *= count >= _FEWEST_TRIPS
        return self.take(slice(count, None)), self.take(slice(count))


def fit_spread(
    network: Network,
    profile: Profile,
    turn_s: Floats,
    spread: Spread,
    rides: Rides | None,
    held_back: Rides,
    *,
    clock: Clock,
    job: Job,
) -> Spread:
    """Keep the pattern of `spread.link`, and learn the rest so that 90% of new trips are held.

    With `rides`, it gets habits too, if those do better on the held-back trips.
    """
    from scipy.optimize import nnls

    guide, habits = _Guide(network, profile, turn_s, clock, job), None
    answers = guide.answer(held_back, None)
    if len(answers.real_s) < _FEWEST_TRIPS / 2:
        return spread
    if rides is not None and (tried := _learn_habits(network, guide, rides)) is not None:
        better = guide.answer(held_back, tried)
        if better.error() < answers.error():
            answers, habits = better, tried
    job.note(
        "given",
        "travel times",
        f"From their ends alone, {len(answers.real_s):,} held-back probe trips are timed with a "
        f"mean error of {answers.error():.1%}.",
    )
    (extra_s, scale), made_s = answers.line()
    miss = np.log(answers.real_s / made_s)
    late = float(np.quantile(miss, [0.05, 0.95]).mean())
    miss = np.abs(miss - late)

    # The links' own scatter was measured directly; what it leaves is shared.
    driving = (1 - extra_s / made_s) / np.maximum(answers.link_s.sum(axis=1), 1)
    shares = sparse.csr_array(sparse.diags_array(driving) @ answers.link_s)
    own = shares.power(2) @ spread.link**2
    squared = np.minimum(miss, np.quantile(miss, 0.95)) ** 2
    parts = np.column_stack([_closeness(network, shares, spread.range_m), np.ones(len(miss))])
    shared = nnls(parts, squared - own)[0]
    deviation = np.sqrt(own + parts @ shared)
    widen = float(np.quantile(miss / np.maximum(deviation, 1e-3), 0.9) / _Z_90)
    area, trip = (widen * np.sqrt(shared)).tolist()
    return replace(
        spread,
        link=widen * spread.link,
        area=area,
        trip=trip,
        scale=float(scale),
        extra_s=float(extra_s),
        late=late,
        habits=habits,
    )


def _closeness(network: Network, shares: sparse.csr_array, range_m: float) -> Floats:
    """By trip: the variance of a unit field, summed over its links by their shares of its time."""
    middles = np.column_stack(Plane.around(network).metres(*link_midpoints(network))) / range_m
    closeness = np.empty(shares.shape[0])
    for trip, row in enumerate(map(slice, shares.indptr[:-1], shares.indptr[1:])):
        at, share = middles[shares.indices[row]], shares.data[row]
        closeness[trip] = share @ np.exp(-((at[:, None] - at) ** 2).sum(axis=2) / 2) @ share
    return closeness


def _learn_habits(network: Network, guide: "_Guide", rides: Rides) -> Habits | None:
    """The habits with which fastest routes best predict real trips, by ridge regression.

    New habits change the routes, so each round routes fresh trips with the last ones, and refits
    on all so far.
    """
    from scipy.sparse.linalg import lsqr

    size = min(len(rides.trip) // _ROUNDS, _MOST_A_ROUND)
    if size < _FEWEST_A_ROUND:
        return None
    links = np.arange(len(network.links))
    levels = (
        (network.links.original, _LINK_PRIOR),
        (squares(network, 500), _AREA_PRIOR),
        (0 * links, 1.0),
    )
    groups = sparse.hstack(
        [sparse.csr_array((np.full(len(links), prior), (links, g))) for g, prior in levels], "csr"
    )
    hours = len(DayType) * 24
    habits, seen = None, []
    effect = np.zeros(groups.shape[1] + hours + 2)
    for some in blocks(_ROUNDS * size, size):
        seen.append(guide.answer(rides.take(some), habits))
        every = _Answers.join(seen)
        driving_s, trips = every.link_s.sum(axis=1), np.arange(len(every.real_s))
        mean_s, mean_pace = driving_s.mean(), driving_s.sum() / every.metres.sum()
        by_hour = sparse.csr_array(
            (_HOUR_PRIOR * driving_s, (trips, every.hour)), (len(trips), hours)
        )
        whole = np.column_stack([mean_pace * every.metres, np.full(len(trips), mean_s)])
        terms = sparse.hstack([every.link_s @ groups, by_hour, whole], "csr")
        terms, miss = sparse.diags_array(1 / every.real_s) @ terms, 1 - every.usual_s / every.real_s
        for _ in range(3):  # Reweighted, toward the least relative error.
            weight = np.maximum(10 * np.abs(miss - terms @ effect), 1) ** -0.5
            weighted = sparse.diags_array(weight) @ terms
            effect = lsqr(weighted, weight * miss, damp=_RIDGE**0.5, iter_lim=60)[0]
        by_link, by_time, (pace, _) = np.split(effect, [groups.shape[1], -2])
        habits = Habits(
            link=np.clip(1 + groups @ by_link, 0.4, 2).astype(np.float32),
            hour=np.clip(_HOUR_PRIOR * by_time, -0.3, 0.3).astype(np.float32),
            pace_s_per_m=max(float(pace * mean_pace), 0.0),
        )
    return habits


class _Guide:
    """Finds the fastest routes between trips' ends, at the usual times of their half hour."""

    def __init__(
        self, network: Network, profile: Profile, turn_s: Floats, clock: Clock, job: Job
    ) -> None:
        self._profile, self._clock, self._job = profile, clock, job
        self._length_m = network.links.length_m
        main = main_component(network)
        self._locator = Locator(network, among=main if main.mean() > 0.5 else None)
        self._pathfinder = Pathfinder(network, turn_s)
        self._pathfinder.prepare()

    def answer(self, rides: Rides, habits: Habits | None) -> _Answers:
        """Those without a route are left out."""
        origins, destinations = map(self._spots, (rides.origin, rides.destination))
        placed = (np.diff(origins.first) > 0) & (np.diff(destinations.first) > 0)
        middle_s = (np.floor((rides.depart_s + rides.real_s / 2) / KNOT_S) + 0.5) * KNOT_S
        when, hour = WeekTime.of(middle_s, self._clock), Habits.hours(middle_s, self._clock)
        knot = when.weekday * KNOTS + when.second // KNOT_S

        def route(at: float) -> list[_Answers]:
            rows, found = np.flatnonzero(placed & (knot == at)), []
            seconds = usual = self._profile.at(middle_s[rows[:1]], self._clock)
            if habits is not None:
                seconds = habits.applied(usual, hour[rows[:1]], self._length_m)
            timetable = self._pathfinder.timetable(TravelTimes(0, KNOT_S, seconds))
            ends = origins.take(rows), destinations.take(rows)
            for some, trips in self._pathfinder.trips(timetable, np.zeros(len(rows)), *ends):
                shape = len(some), len(self._length_m)
                driven = sparse.csr_array((trips.link_s, trips.links, trips.first), shape)
                route_s = driven.sum(axis=1)
                # A link's seconds include the turn off it, and at a trip's ends cover only a part.
                driven.data = np.minimum(driven.data / seconds[0, driven.indices], 1)
                usual_s, link_s = route_s - driven @ (seconds - usual)[0], driven * usual
                columns = rides.real_s[rows[some]], route_s, usual_s, trips.metres, hour[rows[some]]
                kept = np.isfinite(trips.metres) & (route_s > 1)
                found.append(_Answers._make(each[kept] for each in (*columns, link_s.tocsr())))
            return found

        parts = self._job.map(route, np.unique(knot[placed]).tolist(), "trips from their ends")
        none = *np.empty((4, 0)), hour[:0], sparse.csr_array((0, len(self._length_m)))
        return _Answers.join([_Answers._make(none), *(each for part in parts for each in part)])

    def _spots(self, places: Floats) -> Spots:
        lon, lat = places.T
        found = self._locator.within(lon, lat, _FARTHEST_M, slack_m=_PLAUSIBLE_M)
        return Spots(found.first, found.link, found.fraction)
