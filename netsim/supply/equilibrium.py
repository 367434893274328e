"""Dynamic user equilibrium: load, find better routes, move some drivers to them, and repeat."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netsim.core.arrays import Floats, Ints
from netsim.core.clock import DayType
from netsim.core.job import Job
from netsim.demand.demand import Demand, Zones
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

_SEARCH_BUDGET = 1_500_000
"""An iteration's searches times the network's links, within the bounds below."""
_FEWEST_SEARCHES, _MOST_SEARCHES = 50, 1000

_SAME_TIME_S = 60.0
"""Trips that leave within this time of a search count toward the gap."""

_FULL_GAIN = {False: 0.1, True: 0.3}
"""Drivers who would save less than this share of their trip are less likely to move. With
spillback (the key) they are more cautious, since one queue too many can stop a district."""

_JAMMED = 1.25
"""A first loading whose links take this much longer than when quiet calls for a warm-up."""
_WARM_GAP = 0.05

_OVERLOADED = 0.25
"""If this share of the trips cannot even start after a warm-up, no choice of routes will help."""


@dataclass(frozen=True, eq=False)
class Equilibrium:
    zones: Zones
    journeys: Journeys
    routed: Ints
    """By row of `departures`: its journey. The other journeys have no route."""
    departures: Departures
    simulator: Simulator
    """At the end of the last iteration's run, of which `loading` is the result."""
    loading: Loading
    gaps: Floats
    """By iteration after any warm-up: the share of their time that best routes would save."""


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
    drivers = _Drivers(timeline, finder, journeys.take(routed), routes.take(routed), settings, seed)

    simulator, loading = drivers.drive(settings)
    gaps, warm_ups = list[float](), 0
    if settings.spillback and settings.iterations > 1 and _is_jammed(simulator, loading):
        del simulator, loading  # On a large map, two runs at once would take gigabytes more.
        warm_ups = _warm_up(drivers, settings, job)
        simulator, loading = drivers.drive(settings)
    for iteration in job.track(range(warm_ups + 1, settings.iterations + 1), "Iterations"):
        offers = drivers.look_round(loading)
        gaps.append(offers.gap)
        if offers.gap <= settings.gap or (warm_ups and _is_overloaded(loading, job)):
            break
        if iteration == settings.iterations:
            text = f"The gap is still {offers.gap:.1%}, above the {settings.gap:.1%} asked for."
            job.note("warning", "equilibrium", f"{text} Raise `iterations` under `[simulation]`.")
            break
        del simulator, loading
        drivers.move(offers, iteration, settings.spillback)
        simulator, loading = drivers.drive(settings)
    return Equilibrium(
        demand.zones, journeys, routed, drivers.departures, simulator, loading, np.array(gaps)
    )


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


class _Offers(NamedTuple):
    driver: Ints
    routes: Routes
    gain: Floats
    """The share of its time that each would save."""
    gap: float


class _Drivers:
    """The journeys that have a route, and their routes as the iterations change them."""

    def __init__(
        self,
        timeline: Timeline,
        finder: RouteFinder,
        journeys: Journeys,
        routes: Routes,
        settings: SimulationSettings,
        seed: int,
    ) -> None:
        self._timeline, self._finder = timeline, finder
        self._journeys, self._routes = journeys, routes
        self._price, self._rng = _price_table(timeline, settings), np.random.default_rng(seed)
        origins = len(np.unique(journeys.origin))
        searches = max(
            _SEARCH_BUDGET // len(timeline.network.links), origins // 2, _FEWEST_SEARCHES
        )
        self._searches = min(searches, _MOST_SEARCHES + origins, len(journeys))

    @property
    def departures(self) -> Departures:
        depart_s, vehicles = self._journeys.depart_s, self._journeys.vehicles
        return Departures(self._routes, np.arange(len(vehicles)), depart_s, depart_s, vehicles)

    def drive(self, settings: SimulationSettings) -> tuple[Simulator, Loading]:
        network, changes = self._timeline.network, self._timeline.changes
        simulator = drive_packets(network, self.departures, changes, settings)
        return simulator, Loading.of(simulator)

    def look_round(self, loading: Loading) -> _Offers:
        """Search for a random sample of the drivers, and offer the routes found to others too.

        A search yields a route to every destination, and trying one costs little. So each driver
        tries that of the search from the same origin that is nearest in time.
        """
        journeys, price = self._journeys, self._price
        times = TravelTimes(loading.start_s, loading.slot_s, loading.travel_time_s)
        sample = self._rng.choice(len(journeys), self._searches, replace=False)
        nearest = _nearest_from_origin(journeys, sample)
        driver = np.flatnonzero(journeys.origin[nearest] == journeys.origin)
        trying, nearest = journeys.take(driver), nearest[driver]
        search_s = journeys.depart_s[nearest]
        offers = self._finder.find(times, price, trying.origin, trying.destination, search_s)
        seconds, cost = route_costs(times, price, self._routes.take(driver), trying.depart_s)
        saving = np.clip(cost - route_costs(times, price, offers, trying.depart_s)[1], 0, seconds)

        exact = np.abs(trying.depart_s - search_s) <= _SAME_TIME_S
        weight = exact * trying.vehicles / np.maximum(np.bincount(nearest, exact)[nearest], 1)
        gap = float(weight @ saving) / max(float(weight @ seconds), 1e-300)
        return _Offers(driver, offers, saving / np.maximum(seconds, 1e-9), gap)

    def move(self, offers: _Offers, iteration: int, spillback: bool) -> None:
        """Have some take their offer: fewer in each iteration, and first those who gain most."""
        chance = np.minimum(offers.gain / _FULL_GAIN[spillback], 1) / (iteration + 1)
        moves = np.flatnonzero(self._rng.random(len(chance)) < chance)
        route = np.arange(len(self._routes))
        route[offers.driver[moves]] = len(route) + moves
        self._routes = Routes.join([self._routes, offers.routes]).take(route)


def _is_jammed(simulator: Simulator, loading: Loading) -> bool:
    quiet_s = simulator.network.links.free_time_s + simulator.state.junctions.wait_s
    spent_s = np.einsum("sl,sl->l", loading.inflow, loading.travel_time_s).sum()
    return bool(spent_s > _JAMMED * (loading.inflow.sum(axis=0) @ quiet_s))


def _warm_up(drivers: _Drivers, settings: SimulationSettings, job: Job) -> int:
    """Spend up to half the iterations without spillback, and return how many it took.

    A queue that spills back slows every road near it, which hides its cause. Kept on their own
    links, queues show just which roads to avoid.
    """
    unspilled = settings.model_copy(update={"spillback": False})
    for iteration in job.track(range(1, settings.iterations // 2 + 1), "Warm-up"):
        offers = drivers.look_round(drivers.drive(unspilled)[1])
        drivers.move(offers, iteration, spillback=False)
        if offers.gap <= _WARM_GAP:
            break
    text = f"Free-flow routes jam the roads, so the first {iteration} iterations had no spillback."
    job.note("assumed", "equilibrium", text)
    return iteration


def _is_overloaded(loading: Loading, job: Job) -> bool:
    trips = loading.trips
    share = trips.vehicles[~trips.started & ~trips.stranded].sum() / trips.vehicles.sum()
    if share > _OVERLOADED:
        text = f"The roads are overloaded: {share:.0%} of the trips never find room to start."
        job.note("warning", "equilibrium", f"{text} The search for an equilibrium stopped early.")
    return bool(share > _OVERLOADED)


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


def _nearest_from_origin(drivers: Journeys, sample: Ints) -> Ints:
    """By driver: the sampled driver nearest in time, from the same origin if there is one."""
    key = drivers.origin * 1e6 + drivers.depart_s
    sample = sample[np.argsort(key[sample], kind="stable")]
    return sample[np.searchsorted((key[sample[1:]] + key[sample[:-1]]) / 2, key)]
