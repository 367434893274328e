"""Learn from the counts how drivers choose routes, and where their trips start and end.

A few hundred parameters explain most of what a gravity model on quickest routes gets wrong. Each
round draws rival routes for a sample of trips, takes Gauss-Newton steps on a model that only
reweights those routes, and then draws again under the new costs.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from netsim.core.arrays import Floats, Ints
from netsim.core.job import Job
from netsim.demand.demand import Zones
from netsim.estimation.districts import cluster_zones
from netsim.estimation.passages import incidence, turns_taken, watchers
from netsim.estimation.sample import Costs, Sample, sample_routes
from netsim.network.network import Control, Network, RoadClass, TurnKind, labels
from netsim.paths.routes import Routes
from netsim.supply.junctions import junctions
from netsim.supply.settings import SimulationSettings

_NOISE_S = 1.0
"""Fixed, since only its ratio to the costs matters, and their scale is learned."""
_LOGIT_PER_S = 0.15
"""The logit that responds to a change of costs as drivers with that noise do."""
_CAUTION = 0.6
"""The charge, for each count, on moving the trips' choices one nat away from those drawn."""
_TRIP_KNOTS_S = 60.0 * 2.0 ** np.arange(7)
_DISTRICTS, _REGIONS = 96, 20
_DRIVERS, _DESTINATIONS = 3, 30


@dataclass(frozen=True, eq=False)
class Tastes:
    """What a route's cost is made of. It is linear in the weights."""

    names: tuple[str, ...]
    on_link: Floats
    """[link, taste]"""
    on_turn: Floats
    """[turn, taste]"""
    assumed: Floats
    """By taste: the weight before any evidence, its standard deviation, and its least value."""
    doubt: Floats
    least: Floats

    @classmethod
    def of(cls, network: Network, settings: SimulationSettings) -> "Tastes":
        links, turns = network.links, network.turns
        wait_s, signal = junctions(network, settings).wait_s, links.control == Control.SIGNAL
        toll_s = links.toll * 3600 / settings.value_of_time_per_h
        across = TurnKind.RIGHT if network.drives_on_left else TurnKind.LEFT
        with_traffic = TurnKind.LEFT if network.drives_on_left else TurnKind.RIGHT
        road = links.road_class != RoadClass.CONNECTOR
        by_link = {}
        for kind in np.unique(links.road_class):
            # Drivers avoid side streets by more than their speed limits explain.
            weight = 1.3 if RoadClass.UNCLASSIFIED <= kind <= RoadClass.SERVICE else 1.0
            driving_s = links.free_time_s * (links.road_class == kind)
            by_link[f"second on {labels(RoadClass)[kind]}"] = driving_s, weight, 0.25, 0.1
        by_link |= {
            "second on one lane": (links.free_time_s * (links.lanes < 1.5), 0.0, 0.1, 0.0),
            "100 metres": (links.length_m / 100 * road, 0.0, 1.5, 0.0),
            "junction": (1.0 * road, 0.5, 1.5, 0.0),
            "signal": (1.0 * signal, 0.0, 5.0, 0.0),
            "second at a signal": (wait_s * signal, 0.5, 0.4, 0.0),
            "second giving way": (wait_s * ~signal, 0.5, 0.7, 0.0),
            "second's worth of toll": (toll_s, 1.0, 0.5, 0.0),
        }
        on_roads = road[turns.from_link] & road[turns.to_link]
        by_turn = {
            "turn across traffic": (on_roads & (turns.kind == across), 5.0, 5.0, 0.0),
            "turn with traffic": (on_roads & (turns.kind == with_traffic), 2.0, 4.0, 0.0),
            "U-turn": (turns.kind == TurnKind.U_TURN, 20.0, 10.0, 0.0),
        }
        on_link = np.zeros((len(links), len(by_link) + len(by_turn)), np.float32)
        on_turn = np.zeros((len(turns), on_link.shape[1]), np.float32)
        on_link[:, : len(by_link)] = np.transpose([taste[0] for taste in by_link.values()])
        on_turn[:, len(by_link) :] = np.transpose([taste[0] for taste in by_turn.values()])
        priors = np.transpose([taste[1:] for taste in (*by_link.values(), *by_turn.values())])
        return cls((*by_link, *by_turn), on_link, on_turn, *priors)

    def costs(self, weights: Floats) -> Costs:
        return Costs(self.on_link @ weights, self.on_turn @ weights, _NOISE_S)

    def along(self, network: Network, sample: Sample) -> Floats:
        """[route, taste]"""
        routes = sample.routes
        by_link = incidence(routes, routes.links, len(self.on_link))
        by_turn = incidence(routes, turns_taken(network, routes), len(self.on_turn))
        return np.asarray(by_link @ self.on_link + by_turn @ self.on_turn, np.float64)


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
    free_s = np.add.reduceat(links.free_time_s[routes.links], routes.first[:-1])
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
    """By column of `end_features`."""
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
    rounds: int,
    origins: int,
    seed: int,
    job: Job,
) -> Behaviour:
    """The behaviour under which `trips[origin, destination]` best explain the totals."""
    behaviour = Behaviour(tastes.assumed)
    for round_ in job.track(range(rounds), "route choice"):
        sample = sample_routes(
            network,
            zones,
            trips,
            tastes.costs(behaviour.weights),
            origins=origins,
            destinations=_DESTINATIONS,
            drivers=_DRIVERS,
            seed=(seed, 1, round_),
            job=job,
        )
        flow = sample.share * trips[sample.origin, sample.destination]
        features = end_features(network, zones, sample)
        choice = tastes, tastes.along(network, sample)
        behaviour = refit(network, sample, flow, features, totals, behaviour, choice, steps=2)
    return behaviour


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
        weight = _robust_weights(miss, totals.variance / (4 * (totals.count + floor)), root)
        curvature = precision + slope.T @ (slope * weight[:, None])
        step = _bounded_step(curvature, pull + slope.T @ (weight * miss), least)
        step /= max(1.0, np.abs(design @ step[: len(ends)]).max(initial=0) / 2)
        ends = ends + step[: len(ends)]
        if choice is not None:
            weights = weights + step[len(ends) :]
        # MacKay's update, eased by one imagined parameter of the size first assumed.
        decided = 1 - np.diag(linalg.inv(curvature))[: len(ends)] / doubts[group] ** 2
        learned = (np.bincount(group, ends**2) + 0.3**2) / (np.bincount(group, decided) + 1)
        doubts = np.append(doubts[0], np.sqrt(learned[1:]))
    return Behaviour(weights, ends, doubts)


def _robust_weights(miss: Floats, noise: Floats, root: Floats) -> Floats:
    """One over each count's variance, lowered as Student's t would for those far out."""
    typical = max((1.48 * np.median(np.abs(miss))) ** 2, (0.03 * root.mean()) ** 2)
    return np.asarray(5 / (4 * (typical + noise) + miss**2))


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
