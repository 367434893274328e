"""The prior: routes that stand for the demand, corrected by all that holds throughout the day."""

from dataclasses import dataclass, replace

import numpy as np

from netsim.core.arrays import Floats, Ints
from netsim.core.clock import DAY_S, DayType
from netsim.core.job import Job
from netsim.demand.demand import Demand
from netsim.estimation.behaviour import (
    Behaviour,
    Totals,
    learn_behaviour,
    refit,
    trip_features,
)
from netsim.estimation.sample import Costs, sample_routes
from netsim.estimation.settings import EstimationSettings
from netsim.estimation.tastes import Tastes
from netsim.network.network import Network
from netsim.paths.routes import Routes

_DESTINATIONS = 24
_ORIGINS = 600, 12_000
"""The least and the most first links that are drawn, at an effort of one."""


@dataclass(frozen=True, eq=False)
class Prior:
    """Route r carries `trips[r] @ profile[day type]` vehicles, by period of departure."""

    routes: Routes
    origin: Ints
    destination: Ints
    trips: Floats
    """[route, layer], float32."""
    profile: Floats
    """[DayType, layer, period]"""

    def flow(self, day: int) -> Floats:
        """[route, period], float32."""
        return np.asarray(self.trips @ self.profile[day].astype(np.float32))

    def daily(self, weight: Floats) -> Floats:
        """By route: the sum of its flows with `weight[DayType, period]`."""
        return np.asarray(self.trips @ np.einsum("dlp,dp->l", self.profile, weight))

    def scaled(self, factor: Floats) -> "Prior":
        return replace(self, trips=self.trips * factor[:, None].astype(np.float32))


def layer_profiles(demand: Demand, periods: int) -> Floats:
    """[DayType, layer, period]: the share of each layer's trips that leaves in the period."""
    minutes = np.stack([layer.profile for layer in demand.layers], axis=1)
    return np.asarray(minutes.reshape(len(DayType), len(demand.layers), periods, -1).sum(axis=3))


def draw_prior(
    network: Network,
    demand: Demand,
    tastes: Tastes,
    totals: Totals | None,
    weight: Floats,
    settings: EstimationSettings,
    seed: int,
    job: Job,
) -> tuple[Prior, Behaviour, Costs]:
    """Learn the drivers' behaviour from totals taken with `weight[DayType, period]`, and draw."""
    zones, profile = demand.zones, layer_profiles(demand, weight.shape[1])
    # Hours without a record add a little, so that trips made only then are drawn too.
    shares = np.einsum("dlp,dp->l", profile, weight + 0.01 * weight.max())
    trips = np.zeros((len(zones), len(zones)))
    for share, layer in zip(shares, demand.layers, strict=True):
        trips += share * layer.trips
    origins = settings.effort * np.clip(0.75 * len(network.links), *_ORIGINS)
    behaviour, by_round = Behaviour(tastes.assumed), [tastes]
    if not settings.behaviour_rounds:
        totals = None
    if totals is not None:
        behaviour, by_round = learn_behaviour(
            network,
            zones,
            trips,
            tastes,
            totals,
            peak_per_s=_peak_per_s(demand, weight),
            rounds=settings.behaviour_rounds,
            origins=int(np.clip(origins / 10, 100 * settings.effort, 600 * settings.effort)) + 1,
            seed=seed,
            job=job,
        )
    costs = [each.costs(behaviour.weights) for each in by_round]
    sample = sample_routes(
        network,
        zones,
        trips,
        costs,
        origins=int(origins) + 1,
        destinations=_DESTINATIONS,
        drivers=1,
        seed=(seed, 0),
        job=job,
    )
    pair = sample.origin, sample.destination
    layers = np.column_stack([sample.share * layer.trips[pair] for layer in demand.layers])
    prior = Prior(sample.routes, *pair, layers.astype(np.float32), profile)
    if totals is not None:
        features = trip_features(network, zones, trips, sample)
        behaviour = refit(
            network, sample, prior.daily(weight), features, totals, behaviour, steps=3
        )
        prior = prior.scaled(behaviour.factor(features))
    return prior, behaviour, costs[-1]


def _peak_per_s(demand: Demand, weight: Floats) -> float:
    """The rate, for one trip a day, at which a quartic delay is the mean that drivers meet."""
    sizes = np.array([layer.trips.sum() for layer in demand.layers])
    leaving = sizes @ layer_profiles(demand, weight.shape[1]) + 1e-12
    typical = ((weight * leaving**5).sum() / (weight * leaving).sum()) ** 0.25
    return float(typical / (weight * leaving).sum() * weight.shape[1] / DAY_S)
