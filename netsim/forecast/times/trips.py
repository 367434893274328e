"""Learn a `Spread` by answering probe trips from their ends, as a router would."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from netsim.core.arrays import Floats, Ints, offsets
from netsim.core.clock import Clock
from netsim.core.job import Job, blocks
from netsim.forecast.times.profile import KNOT_S, Profile
from netsim.forecast.times.spread import Spread
from netsim.forecast.times.surroundings import squares
from netsim.network.connectivity import main_component
from netsim.network.geometry import Plane, link_midpoints
from netsim.network.locate import Locator
from netsim.network.network import Network
from netsim.observations.matching.matched import Matched
from netsim.paths.dijkstra import empty_tree, path_to, search
from netsim.paths.graph import turn_graph

_SHORTEST_TRIP_S = 60.0
_FEWEST_TRIPS, _MOST_TRIPS, _HELD_SHARE = 100, 3000, 0.1
_FARTHEST_M, _PLAUSIBLE_M = 300.0, 10.0
_Z_90 = 1.6449
_SEED = 0

_ROUNDS, _FEWEST_A_ROUND, _MOST_A_ROUND = 3, 2_000, 15_000
_SEARCHED_LINKS = 3e8
"""A round's trips times the map's links stay under this, which bounds its time."""
_RIDGE = 0.12


class _Answers(NamedTuple):
    """By trip."""

    real_s: Floats
    route_s: Floats
    link_s: sparse.csr_array
    """[trip, link]: the usual seconds on its route."""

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

    With `rides`, links get scales of their own, if those do better on the held-back trips.
    """
    from scipy.optimize import nnls

    guide, link_scale = _Guide(network, profile, turn_s, clock, job), None
    answers = guide.answer(held_back, 1.0)
    if len(answers.real_s) < _FEWEST_TRIPS / 2:
        return spread
    if rides is not None and (tried := _link_scales(network, guide, rides)) is not None:
        better = guide.answer(held_back, tried)
        if better.error() < answers.error():
            answers, link_scale = better, tried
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
        link_scale=link_scale,
    )


def _closeness(network: Network, shares: sparse.csr_array, range_m: float) -> Floats:
    """By trip: the variance of a unit field, summed over its links by their shares of its time."""
    middles = np.column_stack(Plane.around(network).metres(*link_midpoints(network))) / range_m
    closeness = np.empty(shares.shape[0])
    for trip, row in enumerate(map(slice, shares.indptr[:-1], shares.indptr[1:])):
        at, share = middles[shares.indices[row]], shares.data[row]
        closeness[trip] = share @ np.exp(-((at[:, None] - at) ** 2).sum(axis=2) / 2) @ share
    return closeness


def _link_scales(network: Network, guide: "_Guide", rides: Rides) -> Floats | None:
    """By link: a factor on its time with which fastest routes best predict real trips.

    Drivers miss short cuts, and take some that the map lacks. New factors change the routes, so
    each round routes fresh trips with the last ones, and refits on all so far.
    """
    from scipy.sparse.linalg import lsqr

    links = len(network.links)
    size = min(len(rides.trip) // _ROUNDS, _MOST_A_ROUND, int(_SEARCHED_LINKS / links))
    if size < _FEWEST_A_ROUND:
        return None
    levels = (network.links.original, 1.0), (squares(network, 500), 0.3)
    groups = sparse.hstack(
        [sparse.csr_array((np.full(links, prior), (np.arange(links), g))) for g, prior in levels],
        format="csr",
    )
    scale, effect, seen = np.ones(links), np.zeros(groups.shape[1]), []
    for some in blocks(_ROUNDS * size, size):
        new = guide.answer(rides.take(some), scale)
        seen.append(new._replace(route_s=new.route_s - new.link_s @ (scale - 1)))
        real_s, route_s, link_s = zip(*seen, strict=True)
        every = _Answers(np.concatenate(real_s), np.concatenate(route_s), sparse.vstack(link_s))
        (_, slope), made_s = every.line()
        terms = sparse.diags_array(slope / every.real_s) @ every.link_s @ groups
        miss = 1 - made_s / every.real_s
        for _ in range(3):  # Reweighted ridge regression, toward the least relative error.
            weight = np.maximum(10 * np.abs(miss - terms @ effect), 1) ** -0.5
            weighted = sparse.diags_array(weight) @ terms
            effect = lsqr(weighted, weight * miss, damp=_RIDGE**0.5, iter_lim=30)[0]
        scale = np.clip(1 + groups @ effect, 0.5, 2)
    return scale.astype(np.float32)


class _Guide:
    """Finds the fastest routes between trips' ends, at the usual times of their half hour."""

    def __init__(
        self, network: Network, profile: Profile, turn_s: Floats, clock: Clock, job: Job
    ) -> None:
        self._profile, self._turn_s, self._clock, self._job = profile, turn_s, clock, job
        main = main_component(network)
        self._locator = Locator(network, among=main if main.mean() > 0.5 else None)
        self._graph, self._before = turn_graph(network), network.turns.from_link

    def answer(self, rides: Rides, scale: Floats | float) -> _Answers:
        """Those without a route are left out. `scale` is on each link's time."""
        origins, ends = (
            self._locator.within(lon, lat, _FARTHEST_M, slack_m=_PLAUSIBLE_M)
            for lon, lat in (rides.origin.T, rides.destination.T)
        )
        real_s = rides.real_s
        knot = ((rides.depart_s + real_s / 2) // KNOT_S).astype(np.int64)

        def route(at: int) -> list[tuple[float, float, Ints, Floats]]:
            usual_s = self._profile.at(np.array([(at + 0.5) * KNOT_S]), self._clock)[0]
            seconds, tree, found = usual_s.astype(np.float64) * scale, empty_tree(self._graph), []
            weight = np.maximum(seconds[self._before] + self._turn_s, 0)
            for trip in np.flatnonzero(knot == at):
                start, end = (slice(c.first[trip], c.first[trip + 1]) for c in (origins, ends))
                sources, targets = origins.link[start], ends.link[end]
                if not len(targets):
                    continue
                # A link's cost is taken at its start, which lies behind the trip's.
                behind_s = -origins.fraction[start] * seconds[sources]
                search(self._graph, weight, sources, behind_s, targets, np.inf, tree)
                reached_s = tree.cost[targets] + ends.fraction[end] * seconds[targets]
                if 1 < (route_s := reached_s.min(initial=np.inf)) < np.inf:
                    best = reached_s.argmin()
                    path = path_to(tree, int(targets[best]))
                    driven = np.ones(len(path))
                    driven[-1] = ends.fraction[end][best]
                    driven[0] += tree.cost[path[0]] / seconds[path[0]]
                    found.append((real_s[trip], route_s, path, driven * usual_s[path]))
            return found

        parts = self._job.map(route, np.unique(knot).tolist(), "probe trips from their ends")
        found = [each for part in parts for each in part]
        links = np.concatenate([np.empty(0, np.int32), *(each[2] for each in found)])
        link_s = np.concatenate([np.empty(0), *(each[3] for each in found)])
        table = link_s, links, offsets(np.array([len(each[2]) for each in found], np.int64))
        shape = len(found), len(self._profile.base_s)
        times_s = np.array([each[:2] for each in found]).reshape(-1, 2)
        return _Answers(times_s[:, 0], times_s[:, 1], sparse.csr_array(table, shape))
