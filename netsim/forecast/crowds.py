"""The traffic of announced events, which comes on top of a usual day's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from netsim.core.arrays import Floats, Ints
from netsim.core.clock import DAY_S, Clock, DayType
from netsim.core.job import Job
from netsim.demand.demand import DAY_MINUTES, Demand, Layer
from netsim.demand.events import add_venues, event_layers
from netsim.demand.settings import DemandSettings
from netsim.estimation.sample import Costs, sample_routes
from netsim.network.network import Network
from netsim.observations.events import Event
from netsim.observations.records import Counts
from netsim.supply.junctions import quiet_times

_ORIGINS, _DESTINATIONS = 100, 24


@dataclass(frozen=True, eq=False)
class Crowd:
    """The vehicles that come to one event, or leave it."""

    times_s: Floats
    left: Floats
    """The share that has set off by each of those instants."""
    link: Ints
    vehicles: Floats
    """By `link`, like `lag_s`."""
    lag_s: Floats
    """The mean time from setting off to leaving the link."""

    def passed(self, edges_s: Ints, rows: Ints) -> Floats:
        """[slot, row]: the vehicles that leave these rows of `link` between the instants."""
        left = np.interp(edges_s[:, None] - self.lag_s[rows], self.times_s, self.left)
        return np.asarray(np.diff(left, axis=0) * self.vehicles[rows])


@dataclass(frozen=True, eq=False)
class Crowds:
    """The crowds that are expected, and what it takes to route more."""

    demand: Demand
    """A weekday in one layer: it says where people come from."""
    settings: DemandSettings
    routed: tuple[Crowd, ...] = ()

    @classmethod
    def none(cls, demand: Demand, settings: DemandSettings) -> Self:
        flat = np.full((len(DayType), DAY_MINUTES), 1 / DAY_MINUTES)
        weekday = Layer("weekday", demand.table().astype(np.float32), flat)
        kept = DemandSettings(events=settings.events, modes=settings.modes)
        return cls(Demand(demand.zones, (weekday,)), kept)

    def plus(
        self, network: Network, events: Sequence[Event], costs: Costs, *, clock: Clock, job: Job
    ) -> Self:
        """With the arrivals at these events too, and the departures from them."""
        if not events:
            return self
        settings, routed = self.settings, list(self.routed)
        demand = add_venues(network, self.demand, events, settings, job=job)
        early_s, late_s = 60 * settings.events.arrival_min, 60 * settings.events.departure_min
        instants_s = np.ravel(
            [(e.start_s - early_s, e.start_s, e.end_s, e.end_s + late_s) for e in events]
        )
        day, second = np.divmod(clock.wall_s(instants_s), DAY_S)
        for at in job.track(np.unique(day, return_index=True)[1].tolist(), "events"):
            layers = event_layers(
                network, demand, events, instants_s[at], clock=clock, settings=settings, job=job
            )
            midnight_s = instants_s[at] - second[at]
            routed += [_route(network, demand, layer, midnight_s, costs, job) for layer in layers]
        return replace(self, routed=tuple(routed))

    def on(self, edges_s: Ints, link: Ints) -> Floats:
        """[slot, link], float32: what the crowds add on these links between the instants."""
        added = np.zeros((len(edges_s) - 1, len(link)), np.float32)
        for crowd in self.routed:
            span_s = crowd.times_s[0], crowd.times_s[-1] + crowd.lag_s.max(initial=0)
            first, last = np.searchsorted(edges_s, span_s)
            first = max(first - 1, 0)
            if first < min(last, len(added)):
                columns = np.flatnonzero(np.isin(link, crowd.link))
                rows = np.searchsorted(crowd.link, link[columns])
                added[first:last, columns] += crowd.passed(edges_s[first : last + 1], rows)
        return added

    def removed_from(self, counts: Counts | None) -> Counts | None:
        """The counts as they would have been without the crowds."""
        if counts is None or not self.routed:
            return counts
        return less(counts, self.on(slot_edges(counts), counts.link))


def slot_edges(counts: Counts) -> Ints:
    return counts.start_s + counts.slot_s * np.arange(len(counts.count) + 1)


def less(counts: Counts, vehicles: Floats) -> Counts:
    """The counts less each detector's share of `vehicles[slot, detector]` on its link."""
    count = np.maximum(counts.count - vehicles * counts.lane_share, 0)
    return replace(counts, count=count.astype(np.float32))


def _route(
    network: Network,
    demand: Demand,
    layer: Layer,
    midnight_s: float,
    costs: Costs,
    job: Job,
) -> Crowd:
    sample = sample_routes(
        network,
        demand.zones,
        layer.trips,
        [costs],
        origins=_ORIGINS,
        destinations=_DESTINATIONS,
        drivers=1,
        seed=(0, 2),
        job=job,
    )
    routes = sample.routes
    sizes = np.diff(routes.first)
    flow = np.repeat(sample.share * layer.trips[sample.origin, sample.destination], sizes)
    driven_s = np.append(0, np.cumsum(quiet_times(network)[routes.links]))
    lag_s = driven_s[1:] - np.repeat(driven_s[routes.first[:-1]], sizes)
    link, row = np.unique(routes.links, return_inverse=True)
    vehicles = np.asarray(np.bincount(row, flow, len(link)), np.float64)
    shares = layer.profile[DayType.WEEKDAY]
    first, last = np.flatnonzero(shares)[[0, -1]]
    return Crowd(
        times_s=midnight_s + 60.0 * np.arange(first, last + 2),
        left=np.append(0, np.cumsum(shares[first : last + 1])),
        link=link,
        vehicles=vehicles,
        lag_s=np.bincount(row, flow * lag_s, len(link)) / (vehicles + 1e-30),
    )
