"""Learn from the counts how drivers choose routes, and where their trips start and end.

A few hundred parameters explain most of what a gravity model on quickest routes gets wrong. Each
round draws rival routes for a sample of trips, takes Gauss-Newton steps on a model that only
reweights those routes, and then draws again under the new costs.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from netsim.core.arrays import Floats, Ints
from netsim.core.job import Job
from netsim.demand.demand import Zones
from netsim.estimation.districts import cluster_zones, detector_districts
from netsim.estimation.passages import incidence, shared_flow, watchers
from netsim.estimation.sample import Sample, sample_routes
from netsim.estimation.tastes import Tastes
from netsim.network.network import Network, RoadClass
from netsim.paths.routes import Routes

_LOGIT_PER_S = 0.15
"""The logit that responds to a change of costs as the sampled drivers do."""
_CAUTION = 0.6
"""The charge, for each count, on moving the trips' choices one nat away from those drawn."""
_TRIP_KNOTS_S = 60.0 * 2.0 ** np.arange(7)
_DISTRICTS, _REGIONS, _LARGEST_PAIRS = 96, 20, 200
_SHARED = 0.9
"""The part of a count's error that it shares with the other counts of the same vehicles."""
_DRIVERS, _DESTINATIONS = 3, 30


def end_features(network: Network, zones: Zones, sample: Sample) -> list[sparse.csr_array]:
    """Groups of columns, by route, on which the logarithm of its trips may depend.

    The first group is the overall level. Each other has one variance, which is learned too. Over
    a day most trips come back, so most columns treat the two ends alike.
    """
    links, routes = network.links, sample.routes
    first, last = routes.links[routes.first[:-1]], routes.links[routes.first[1:] - 1]
    rows = np.arange(len(routes))

    def marks(column: Ints, columns: int, value: Floats | float = 1.0) -> sparse.csr_array:
        values = np.broadcast_to(value, len(rows))
        return sparse.csr_array((values, (rows, column)), shape=(len(rows), columns))

    district, region = cluster_zones(zones, _DISTRICTS), cluster_zones(zones, _REGIONS)
    leaves = marks(district[sample.origin], district.max() + 1)
    arrives = marks(district[sample.destination], district.max() + 1)
    low, high = np.sort([region[sample.origin], region[sample.destination]], axis=0)
    regions = region.max() + 1
    # The quickest of a trip's rivals gives its length, so that they all get one factor.
    free_s = routes.totals(links.free_time_s)
    trip_s = np.minimum.reduceat(free_s, np.flatnonzero(np.diff(sample.trip, prepend=-1)))
    knots = len(_TRIP_KNOTS_S)
    knot, beyond = np.divmod(np.interp(trip_s[sample.trip], _TRIP_KNOTS_S, np.arange(knots)), 1)
    knot = knot.astype(np.int64)
    spread = zones.node < 0
    return [
        marks(0 * rows, 1),
        marks(knot, knots + 1, 1 - beyond) + marks(knot + 1, knots + 1, beyond),
        marks(links.road_class[first], len(RoadClass), 1.0 * spread[sample.origin])
        + marks(links.road_class[last], len(RoadClass), 1.0 * spread[sample.destination]),
        leaves + arrives,
        (leaves - arrives) / 3,
        marks(high * (high + 1) // 2 + low, regions * (regions + 1) // 2, 0.5),
    ]


def trip_features(
    network: Network, zones: Zones, trips: Floats, sample: Sample
) -> list[sparse.csr_array]:
    """`end_features`, and the largest cells of `trips`, each of which may be wrong by itself."""
    largest = np.argsort(-trips.ravel(), kind="stable")[:_LARGEST_PAIRS]
    column = np.full(trips.size, -1, np.int32)
    column[largest] = np.arange(len(largest))
    column = column[sample.origin.astype(np.int64) * len(trips) + sample.destination]
    row = np.flatnonzero(column >= 0)
    pairs = sparse.csr_array((np.ones(len(row)), (row, column[row])), (len(column), len(largest)))
    return [*end_features(network, zones, sample), pairs]


@dataclass(frozen=True, eq=False)
class Totals:
    """Counts over a mean day, to learn from."""

    link: Ints
    count: Floats
    variance: Floats

    def passes(self, network: Network, routes: Routes) -> sparse.csr_array:
        """[route, count]: how often the route adds to it."""
        return incidence(routes, watchers(network, self.link)[routes.links], len(self.link))


@dataclass(frozen=True, eq=False)
class Behaviour:
    weights: Floats
    """By taste."""
    ends: Floats | None = None
    """By column of `trip_features`."""
    doubts: Floats | None = None
    """By group of `end_features`: the standard deviation of its parameters."""

    def factor(self, features: list[sparse.csr_array]) -> Floats:
        """By route: what its prior trips are multiplied by."""
        if self.ends is None:
            return np.ones(features[0].shape[0])
        return np.asarray(np.exp(sparse.hstack(features) @ self.ends))


def learn_behaviour(
    network: Network,
    zones: Zones,
    trips: Floats,
    tastes: Tastes,
    totals: Totals,
    *,
    peak_per_s: float,
    rounds: int,
    origins: int,
    seed: int,
    job: Job,
) -> tuple[Behaviour, list[Tastes]]:
    """The behaviour under which `trips[origin, destination]` best explain the totals.

    The tastes come back for each round, with the delays of the flows so far. Routes that are
    drawn under all of them spread out as in an equilibrium, where those of one would crowd the
    roads that were quiet. `peak_per_s` turns a day's flow into the rate that a driver typically
    meets.
    """
    behaviour, daily = Behaviour(tastes.assumed), np.zeros(len(network.links))
    by_round = []
    for round_ in job.track(range(rounds), "route choice"):
        sample = sample_routes(
            network,
            zones,
            trips,
            [tastes.costs(behaviour.weights)],
            origins=origins,
            destinations=_DESTINATIONS,
            drivers=_DRIVERS,
            seed=(seed, 1, round_),
            job=job,
        )
        flow = sample.share * trips[sample.origin, sample.destination]
        features = trip_features(network, zones, trips, sample)
        choice = tastes, tastes.along(network, sample)
        behaviour = refit(network, sample, flow, features, totals, behaviour, choice, steps=2)
        passes = incidence(sample.routes, sample.routes.links, len(daily))
        daily += (passes.T @ (flow * behaviour.factor(features)) - daily) / (round_ + 1)
        tastes = tastes.congested(network, peak_per_s * daily)
        by_round.append(tastes)
    return behaviour, by_round


def refit(
    network: Network,
    sample: Sample,
    flow: Floats,
    features: list[sparse.csr_array],
    totals: Totals,
    start: Behaviour,
    choice: tuple[Tastes, Floats] | None = None,
    *,
    steps: int,
) -> Behaviour:
    """Fit the trip ends, and with `choice` (tastes and their amounts by route) the tastes too."""
    passes = totals.passes(network, sample.routes).T.tocsr()
    design = sparse.hstack(features, format="csr")
    group = np.repeat(np.arange(len(features)), [part.shape[1] for part in features])
    ends, doubts, weights = start.ends, start.doubts, start.weights
    if ends is None or doubts is None:
        ends, doubts = np.zeros(len(group)), np.array([10.0] + [0.3] * (len(features) - 1))
        ends[0] = np.log((totals.count.sum() + 1e-6) / ((passes @ flow).sum() + 1e-6))
    trip, floor = sample.trip, 0.02 * totals.count.mean() + 1e-9
    trips = np.bincount(trip, flow)
    whiten = _whitener(network, totals.link, passes, flow * np.exp(design @ ends))

    for _ in range(steps):
        driven = flow * np.exp(design @ ends)
        if choice is not None:
            tastes, amounts = choice
            share = flow * np.exp(
                np.clip(amounts @ (start.weights - weights) * _LOGIT_PER_S, -30, 30)
            )
            share /= np.maximum(np.bincount(trip, share), 1e-300)[trip]
            driven = share * trips[trip] * np.exp(design @ ends)
        made = passes @ driven
        slope = (passes @ design.multiply(driven[:, None])).toarray()
        precision, pull = np.diag(doubts[group] ** -2.0), -ends / doubts[group] ** 2
        least = np.full(len(ends), -np.inf)
        if choice is not None:
            mean = sparse.csr_array((share, (trip, np.arange(len(trip))))) @ amounts
            advantage = _LOGIT_PER_S * (mean[trip] - amounts)
            moved = advantage * driven[:, None]
            slope = np.hstack([slope, passes @ moved])
            caution = _CAUTION * len(made) * advantage.T @ moved / driven.sum()
            belief = linalg.inv(np.diag(tastes.doubt**2) + np.outer(*[tastes.assumed / 2] * 2))
            precision = linalg.block_diag(precision, belief + caution)
            back = belief @ (tastes.assumed - weights) + caution @ (start.weights - weights)
            pull, least = np.append(pull, back), np.append(least, tastes.least - weights)

        # Square roots even out the errors of large and small counts.
        root = np.sqrt(made + floor)
        miss, slope = np.sqrt(totals.count + floor) - root, slope / (2 * root[:, None])
        variance = _robust_variance(miss, totals.variance / (4 * (totals.count + floor)), root)
        both = whiten(np.column_stack([miss, slope]), variance)
        miss, slope = both[:, 0], both[:, 1:]
        curvature = precision + slope.T @ slope
        step = _bounded_step(curvature, pull + slope.T @ miss, least)
        step /= max(1.0, np.abs(design @ step[: len(ends)]).max(initial=0) / 2)
        ends = ends + step[: len(ends)]
        if choice is not None:
            weights = weights + step[len(ends) :]
        # MacKay's update, eased by one imagined parameter of the size first assumed.
        decided = 1 - np.diag(linalg.inv(curvature))[: len(ends)] / doubts[group] ** 2
        learned = (np.bincount(group, ends**2) + 0.3**2) / (np.bincount(group, decided) + 1)
        doubts = np.append(doubts[0], np.sqrt(learned[1:]))
    return Behaviour(weights, ends, doubts)


def _whitener(
    network: Network, link: Ints, passes: sparse.csr_array, flow: Floats
) -> Callable[[Floats, Floats], Floats]:
    """Makes the rows of `[count, any]` independent, so that detectors in a row speak only once.

    The function takes that table and each count's variance. Whatever a count has beyond the least
    variance is its own: were that shared too, one faulty detector would move its whole road.
    """
    districts, correlations = detector_districts(network, link), []
    for rows in districts:
        shared = shared_flow(sparse.csr_array(passes[rows].T), flow)
        root = np.sqrt(np.diag(shared) + 1e-9, dtype=np.float32)
        correlations.append((_SHARED * shared / root / root[:, None]).astype(np.float32))

    def whiten(table: Floats, variance: Floats) -> Floats:
        parts = []
        for rows, correlation in zip(districts, correlations, strict=True):
            covariance = correlation * np.float32(variance.min())
            np.fill_diagonal(covariance, variance[rows])
            factor = linalg.cholesky(covariance, lower=True, overwrite_a=True)
            parts.append(
                linalg.solve_triangular(factor, table[rows].astype(np.float32), lower=True)
            )
        return np.vstack(parts, dtype=np.float64)

    return whiten


def _robust_variance(miss: Floats, noise: Floats, root: Floats) -> Floats:
    """Each count's variance, raised as Student's t would for those far out."""
    typical = max((1.48 * np.median(np.abs(miss))) ** 2, (0.03 * root.mean()) ** 2)
    return np.asarray((4 * (typical + noise) + miss**2) / 5)


def _bounded_step(curvature: Floats, pull: Floats, least: Floats) -> Floats:
    """Newton's step, with whatever would fall below `least` held there."""
    step, held = np.zeros(len(pull)), np.zeros(len(pull), bool)
    while True:
        step[held], free = least[held], ~held
        rest = pull[free] - curvature[np.ix_(free, held)] @ step[held]
        step[free] = linalg.cho_solve(linalg.cho_factor(curvature[np.ix_(free, free)]), rest)
        if not (below := step < least).any():
            return step
        held |= below
