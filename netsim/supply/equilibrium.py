"""Dynamic user equilibrium: load, find better routes, move some drivers to them, and repeat."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from netsim.core.arrays import Floats, Ints
from netsim.core.clock import DayType
from netsim.core.job import Job
from netsim.demand.demand import Demand
from netsim.network.network import Network
from netsim.paths.routes import Routes
from netsim.paths.timed import no_price
from netsim.paths.travel_times import TravelTimes
from netsim.supply.choice import BARRIER_S, RouteFinder, route_costs
from netsim.supply.conditions import Conditions, LinkChange, Timeline
from netsim.supply.departures import Departures
from netsim.supply.journeys import Journeys, draw_journeys, zone_places
from netsim.supply.junctions import junctions
from netsim.supply.loading import Loading
from netsim.supply.settings import SimulationSettings
from netsim.supply.simulator import Simulator

_SEARCH_BUDGET = 500_000
"""An iteration's searches times the network's links, unless that would be too few."""

_SAME_TIME_S = 60.0
"""Trips that leave within this time of a search count toward the gap."""

_FULL_GAIN = 0.1
"""Drivers who would save less than this share of their trip are less likely to move."""


@dataclass(frozen=True, eq=False)
class Equilibrium:
    journeys: Journeys
    routed: Ints
    """By row of `departures`: its journey. The other journeys have no route."""
    departures: Departures
    simulator: Simulator
    """At the end of the last iteration's run, of which `loading` is the result."""
    loading: Loading
    gaps: Floats
    """By iteration: the share of their time that drivers would save on their best routes."""


def equilibrate(
    network: Network,
    demand: Demand,
    *,
    day_type: DayType | None = None,
    changes: Sequence[LinkChange] = (),
    settings: SimulationSettings | None = None,
    seed: int = 0,
    job: Job | None = None,
) -> Equilibrium:
    """Routes from which few drivers would gain by changing, and the traffic that they make.

    The settings give the period, and the type of day unless that is passed.
    """
    settings, job = settings or SimulationSettings(), job or Job()
    day_type = settings.day_type if day_type is None else day_type
    journeys = draw_journeys(demand, day_type, settings, seed)
    timeline = Timeline(network, junctions(network, settings, job), tuple(changes))
    finder = RouteFinder(network, zone_places(demand.zones), job)
    routes = _quiet_routes(finder, journeys, timeline, settings)
    routed = np.flatnonzero(np.diff(routes.first))
    routes, drivers = routes.take(routed), journeys.take(routed)
    price = _price_table(timeline, settings)

    rng, gaps = np.random.default_rng(seed), list[float]()
    for iteration in job.track(range(1, settings.iterations + 1), "Iterations"):
        departures = Departures(
            routes, np.arange(len(routes)), drivers.depart_s, drivers.depart_s, drivers.vehicles
        )
        simulator = drive_packets(network, departures, changes, settings)
        loading = Loading.of(simulator)
        times = TravelTimes(loading.start_s, loading.slot_s, loading.travel_time_s)
        offered, offers, gain, gap = _offers(finder, times, price, drivers, routes, rng)
        gaps.append(gap)
        if gap <= settings.gap or iteration == settings.iterations:
            break
        moves = rng.random(len(gain)) < np.minimum(gain / _FULL_GAIN, 1) / (iteration + 1)
        route = np.arange(len(routes))
        route[offered[moves]] = len(routes) + np.flatnonzero(moves)
        routes = Routes.join([routes, offers]).take(route)
    return Equilibrium(journeys, routed, departures, simulator, loading, np.array(gaps))


def drive_packets(
    network: Network,
    departures: Departures,
    changes: Sequence[LinkChange],
    settings: SimulationSettings,
    until_s: float = np.inf,
) -> Simulator:
    """Run an equilibrium's departures, which are packets already, through the settings' period."""
    simulator = Simulator(
        network,
        start_s=settings.start_s,
        end_s=settings.end_s,
        slot_s=settings.slot_s,
        changes=changes,
        settings=settings,
    )
    simulator.add(departures, whole=True)
    simulator.advance(until_s)
    return simulator


def _price(now: Conditions, settings: SimulationSettings) -> Floats:
    """By link: its toll or its barrier, in seconds."""
    toll_s = 3600 * now.toll / settings.value_of_time_per_h
    return np.where(now.closed, BARRIER_S, toll_s).astype(np.float32)


def _price_table(timeline: Timeline, settings: SimulationSettings) -> Floats:
    """[slot, link], or nothing where no link ever has a price."""
    middles_s = np.arange(settings.start_s, settings.end_s, settings.slot_s) + settings.slot_s / 2
    states, state = timeline.states(middles_s)
    prices = np.array([_price(now, settings) for now in states])
    return prices[state if len(states) > 1 else [0]] if prices.any() else no_price()


def _quiet_routes(
    finder: RouteFinder, journeys: Journeys, timeline: Timeline, settings: SimulationSettings
) -> Routes:
    """The best routes on empty roads, as those are when each journey leaves."""
    states, state = timeline.states(journeys.depart_s)
    found = []
    for number, now in enumerate(states):
        leaving = journeys.take(np.flatnonzero(state == number))
        times = TravelTimes(0, settings.slot_s, now.free_s + timeline.junctions.wait_s)
        price, together = _price(now, settings)[None], np.zeros(len(leaving))
        found.append(finder.find(times, price, leaving.origin, leaving.destination, together))
    return Routes.join(found).take(np.argsort(np.argsort(state, kind="stable")))


def _offers(
    finder: RouteFinder,
    times: TravelTimes,
    price: Floats,
    drivers: Journeys,
    routes: Routes,
    rng: np.random.Generator,
) -> tuple[Ints, Routes, Floats, float]:
    """Search for a random sample of the drivers, and offer the routes found to others too.

    A search yields a route to every destination, and trying one costs little. So each driver
    tries that of the search from the same origin that is nearest in time.

    Returns:
        The drivers with an offer; their offers; the share of its time that each would save; and
        the relative gap, as estimated from the sample.
    """
    wanted = max(_SEARCH_BUDGET // times.seconds.shape[1], len(np.unique(drivers.origin)) // 2, 50)
    sample = rng.choice(len(drivers), min(wanted, len(drivers)), replace=False)
    nearest = _nearest_from_origin(drivers, sample)
    offered = np.flatnonzero(drivers.origin[nearest] == drivers.origin)
    trying, nearest = drivers.take(offered), nearest[offered]
    search_s = drivers.depart_s[nearest]
    offers = finder.find(times, price, trying.origin, trying.destination, search_s)
    seconds, cost = route_costs(times, price, routes.take(offered), trying.depart_s)
    saving = np.clip(cost - route_costs(times, price, offers, trying.depart_s)[1], 0, seconds)

    exact = np.abs(trying.depart_s - search_s) <= _SAME_TIME_S
    weight = exact * trying.vehicles / np.maximum(np.bincount(nearest, exact)[nearest], 1)
    gap = float(weight @ saving / max(weight @ seconds, 1e-300))
    return offered, offers, saving / np.maximum(seconds, 1e-9), gap


def _nearest_from_origin(drivers: Journeys, sample: Ints) -> Ints:
    """By driver: the sampled driver nearest in time, from the same origin if there is one."""
    key = drivers.origin * 1e6 + drivers.depart_s
    sample = sample[np.argsort(key[sample], kind="stable")]
    return sample[np.searchsorted((key[sample[1:]] + key[sample[:-1]]) / 2, key)]
