"""Probes as evidence of flows: their trips are routes that drivers really took."""

from dataclasses import dataclass, replace

import numpy as np

from netsim.core.arrays import Floats, offsets
from netsim.core.clock import DAY_S, Clock
from netsim.core.job import Job
from netsim.demand.demand import Demand, Zones
from netsim.estimation.behaviour import Behaviour, Totals, end_features, refit
from netsim.estimation.districts import zones_of
from netsim.estimation.evidence import best_mix
from netsim.estimation.prior import Prior, layer_profiles
from netsim.estimation.sample import Sample
from netsim.network.network import Network
from netsim.observations.records import Traversals
from netsim.paths.routes import Routes

_MOST_TRIPS = 300_000
_ENOUGH_COUNTS = 1000
"""To learn behaviour from. Where detectors are fewer, probes on other links make up the number."""
_FLEET_BIAS = 0.3
"""How far a fleet's share of the traffic on one link may be from its share overall."""


@dataclass(frozen=True, eq=False)
class Fleet:
    """The probes' trips, each as one vehicle a day."""

    trips: Prior

    @classmethod
    def of(
        cls,
        network: Network,
        demand: Demand,
        traversals: Traversals,
        weight: Floats,
        clock: Clock,
    ) -> "Fleet | None":
        """None if no trip has two links. `weight[DayType, period]` defines the mean day."""
        first = offsets(np.bincount(traversals.trip))
        driven = np.flatnonzero(np.diff(first) >= 2)
        if not len(driven):
            return None
        driven = driven[:: -(-len(driven) // _MOST_TRIPS)]
        routes = Routes(first, traversals.link.astype(np.int32)).take(driven)
        origin, destination = zones_of(network, demand.zones, routes)
        day, second = clock.calendar(traversals.enter_s[first[driven]])
        profile = layer_profiles(demand, weight.shape[1])
        period = (second * weight.shape[1] // DAY_S).astype(np.int64)
        # A trip's ends and hour tell its purpose, and so at which other hours such trips are made.
        size = np.column_stack([layer.trips[origin, destination] for layer in demand.layers])
        purpose = (size + 1e-9) * (profile[day, :, period] + 1e-3 * profile.mean(axis=(0, 2)))
        purpose /= purpose.sum(axis=1, keepdims=True) + 1e-300
        trips = purpose / np.maximum(np.einsum("dlp,dp->l", profile, weight), 1e-3)
        return cls(Prior(routes, origin, destination, trips.astype(np.float32), profile))

    def supplement(self, network: Network, totals: Totals | None, daily_trips: float) -> Totals:
        """The detectors' totals, and if they are few the expanded probes' on other links."""
        none = np.empty(0)
        totals = totals or Totals(np.empty(0, np.int32), none, none)
        original = network.links.original
        seen = np.bincount(original[self.trips.routes.links], minlength=len(original))
        expansion = daily_trips / len(self.trips.routes)
        if seen[totals.link].sum() > 0:
            expansion = totals.count.sum() / seen[totals.link].sum()
        others = np.setdiff1d(original, totals.link)
        wanted = min(max(_ENOUGH_COUNTS - len(totals.link), 0), len(others))
        link = others[np.linspace(0, len(others) - 1, wanted).astype(np.int64)]
        variance = expansion**2 * (seen[link] + 1 + (_FLEET_BIAS * seen[link]) ** 2)
        return Totals(
            np.append(totals.link, link),
            np.append(totals.count, expansion * seen[link]),
            np.append(totals.variance, variance),
        )

    def join(
        self,
        network: Network,
        zones: Zones,
        prior: Prior,
        totals: Totals | None,
        weight: Floats,
        job: Job,
    ) -> Prior:
        """The prior's routes and the probes', each with the share that the detectors bear out."""
        probes, assumed = self.trips, prior.daily(weight)
        trust = min(0.5, len(probes.routes) / (len(probes.routes) + len(network.links)))
        if totals is None:
            probes = probes.scaled(np.full(len(probes.routes), assumed.sum() / len(probes.routes)))
            text = "No detector gives the fleet's share of the traffic, so the demand sets it."
            job.note("assumed", "probes", text)
        else:
            rows = np.arange(len(probes.routes), dtype=np.int32)
            sample = Sample(probes.routes, rows, probes.origin, probes.destination, 1.0 + 0 * rows)
            features = end_features(network, zones, sample)
            start = Behaviour(np.empty(0))
            expansion = refit(
                network, sample, probes.daily(weight), features, totals, start, steps=4
            )
            probes = probes.scaled(expansion.factor(features))
            rivals = (prior.routes, assumed), (probes.routes, probes.daily(weight))
            trust = best_mix(network, rivals, totals, trust)
        text = f"The routes of {len(probes.routes):,} probe trips carry {trust:.0%} of the prior."
        job.note("given", "probe routes", text)
        return replace(
            prior,
            routes=Routes.join([prior.routes, probes.routes]),
            origin=np.append(prior.origin, probes.origin),
            destination=np.append(prior.destination, probes.destination),
            trips=np.vstack([(1 - trust) * prior.trips, trust * probes.trips]),
        )
