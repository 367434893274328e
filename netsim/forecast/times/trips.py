"""Learn a `Spread` by answering held-back probe trips from their ends, as a router would."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netsim.core.arrays import Bools, Floats, Ints
from netsim.core.clock import Clock
from netsim.core.job import Job
from netsim.forecast.times.profile import KNOT_S, Profile
from netsim.forecast.times.spread import Spread
from netsim.network.geometry import Plane, Shapes, link_midpoints
from netsim.network.locate import Locator
from netsim.network.network import Network
from netsim.observations.matching.matched import run_ends
from netsim.observations.records import Traversals
from netsim.paths.dijkstra import empty_tree, path_to, search
from netsim.paths.graph import turn_graph

_SHORTEST_TRIP_S = 60.0
_FEWEST_TRIPS, _MOST_TRIPS, _HELD_SHARE = 100, 3000, 0.1
_SNAP_M = 5.0
_Z_90 = 1.6449
_SEED = 0


class _Answers(NamedTuple):
    """By trip."""

    real_s: Floats
    route_s: Floats
    own: Floats
    """The variance of log time that comes from its links' own scatter."""
    closeness: Floats
    """The mean correlation between its links."""


def hold_back(traversals: Traversals) -> Bools:
    """By row: whether its trip is kept out of the fit to judge it. None are, if there are few."""
    first, last = run_ends(traversals.trip)
    long = np.flatnonzero(traversals.leave_s[last] - traversals.enter_s[first] > _SHORTEST_TRIP_S)
    count = min(int(_HELD_SHARE * len(long)), _MOST_TRIPS)
    held = np.zeros(first.sum(), np.bool_)
    if count >= _FEWEST_TRIPS:
        held[np.random.default_rng(_SEED).choice(long, count, replace=False)] = True
    return held[np.cumsum(first) - 1]


def fit_spread(
    network: Network,
    profile: Profile,
    turn_s: Floats,
    spread: Spread,
    trips: Traversals,
    *,
    clock: Clock,
    job: Job,
) -> Spread:
    """Keep the pattern of `spread.link`, and learn the rest so that 90% of these trips are held."""
    from scipy.optimize import nnls

    real_s, route_s, own, closeness = _answer(network, profile, turn_s, spread, trips, clock, job)
    if len(real_s) < _FEWEST_TRIPS / 2:
        return spread
    # Reweighted least squares, toward the least mean absolute error relative to the real time.
    terms, weight = np.column_stack([np.ones(len(real_s)), route_s]), np.ones(len(real_s))
    for _ in range(30):
        line = nnls(terms * (weight / real_s)[:, None], weight)[0]
        weight = np.maximum(np.abs(terms @ line / real_s - 1), 1e-3) ** -0.5
    miss = np.abs(np.log(real_s / (terms @ line)))

    # The links' own scatter was measured directly; what it leaves is shared.
    squared = np.minimum(miss, np.quantile(miss, 0.95)) ** 2
    parts = np.column_stack([closeness, np.ones(len(miss))])
    shared = nnls(parts, squared - own)[0]
    widen = float(np.quantile(miss / np.sqrt(own + parts @ shared), 0.9) / _Z_90)
    area, trip = (widen * np.sqrt(shared)).tolist()
    extra_s, scale = line.tolist()
    job.note(
        "given",
        "travel times",
        f"From their ends alone, {len(miss):,} held-back probe trips are timed with a mean error "
        f"of {np.mean(np.abs(terms @ line / real_s - 1)):.1%}.",
    )
    return replace(
        spread, link=widen * spread.link, area=area, trip=trip, scale=scale, extra_s=extra_s
    )


def _answer(
    network: Network,
    profile: Profile,
    turn_s: Floats,
    spread: Spread,
    trips: Traversals,
    clock: Clock,
    job: Job,
) -> _Answers:
    first, last = map(np.flatnonzero, run_ends(trips.trip))
    first, last = first[first < last], last[first < last]
    locator, shapes = Locator(network), Shapes.of(network)
    origins, ends = (
        locator.within(*shapes.points_at(trips.link[rows], along), _SNAP_M)
        for rows, along in ((first, 1 - trips.share[first]), (last, trips.share[last]))
    )
    graph, before = turn_graph(network), network.turns.from_link
    tree, middles = (
        empty_tree(graph),
        np.column_stack(Plane.around(network).metres(*link_midpoints(network))),
    )
    real_s = trips.leave_s[last] - trips.enter_s[first]
    knot: Ints = ((trips.enter_s[first] + real_s / 2) // KNOT_S).astype(np.int64)
    answers = []
    for at in job.track(np.unique(knot).tolist(), "held-back trips"):
        seconds = profile.at(np.array([(at + 0.5) * KNOT_S]), clock)[0].astype(np.float64)
        weight = np.maximum(seconds[before] + turn_s, 0)
        for trip in np.flatnonzero(knot == at):
            start, end = (slice(c.first[trip], c.first[trip + 1]) for c in (origins, ends))
            sources, targets = origins.link[start], ends.link[end]
            # A link's cost is taken at its start, which lies behind the trip's.
            search(
                graph,
                weight,
                sources,
                -origins.fraction[start] * seconds[sources],
                targets,
                np.inf,
                tree,
            )
            reached_s = tree.cost[targets] + ends.fraction[end] * seconds[targets]
            if 1 < (route_s := reached_s.min(initial=np.inf)) < np.inf:
                path = path_to(tree, int(targets[reached_s.argmin()]))
                share = seconds[path] / seconds[path].sum()
                apart = ((middles[path, None] - middles[path]) ** 2).sum(axis=2) / spread.range_m**2
                own = np.sum((spread.link[path] * share) ** 2)
                answers.append((real_s[trip], route_s, own, share @ np.exp(-apart / 2) @ share))
    return _Answers(*np.array(answers).reshape(-1, 4).T)
