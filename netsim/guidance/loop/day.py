"""One day of the closed loop. Incidents, detectors and the advice cycle are SimPy processes."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import simpy

from netsim.core.arrays import Bools, Floats, Ints
from netsim.guidance.loop.adviser import Adviser
from netsim.guidance.loop.detectors import Detectors, Report
from netsim.guidance.loop.drivers import Drivers
from netsim.paths.routes import Routes
from netsim.supply.conditions import LinkChange
from netsim.supply.departures import Departures
from netsim.supply.loading import Loading
from netsim.supply.simulator import Simulator

if TYPE_CHECKING:
    from netsim.guidance.loop.loop import ClosedLoop

RUN_OUT_S = 7200.0
"""How long the roads may take to empty after the last departure."""

_Process: TypeAlias = Generator[simpy.Event, object, None]


@dataclass(frozen=True, eq=False)
class Day:
    """What happened. The columns are by driver, in order of departure."""

    seconds: Floats
    """From the wish to leave until arrival, or until the run ended if the trip did not."""
    vehicles: Floats
    guided: Bools
    diverted: Bools
    """Whether advice changed the route."""
    finished: Bools
    loading: Loading


class City:
    """The roads and the processes that act on them, on one clock. The traffic itself moves in the
    simulator, which each process first brings up to the present.
    """

    def __init__(
        self, loop: "ClosedLoop", drivers: Drivers, detectors: Detectors, adviser: Adviser
    ) -> None:
        period = loop.simulation
        self._loop, self._drivers, self._adviser = loop, drivers, adviser
        self._detectors = detectors
        self._env = simpy.Environment(period.start_s)
        self._roads = Simulator(
            loop.network,
            start_s=period.start_s,
            end_s=period.end_s + RUN_OUT_S,
            slot_s=period.slot_s,
            settings=period,
        )
        self._in_force: list[LinkChange] = []
        self._diverted = np.zeros(len(drivers.depart_s), np.bool_)

    def run(self, incidents: Sequence[LinkChange]) -> Day:
        env, drivers = self._env, self._drivers
        for incident in incidents:
            env.process(self._incident(incident))
        if drivers.follows.any():
            env.process(self._measuring())
        env.run(env.process(self._advising()))

        loading = Loading.of(self._roads)
        arrive_s = np.empty(len(drivers.depart_s))
        arrive_s[loading.trips.row] = loading.trips.arrive_s
        seconds = np.nan_to_num(arrive_s, nan=loading.end_s) - drivers.depart_s
        finished = ~np.isnan(arrive_s)
        return Day(seconds, drivers.vehicles, drivers.guided, self._diverted, finished, loading)

    def _now(self) -> Simulator:
        self._roads.advance(self._env.now)
        return self._roads

    def _until(self, time_s: float) -> simpy.Timeout:
        return self._env.timeout(max(time_s - self._env.now, 0))

    def _incident(self, incident: LinkChange) -> _Process:
        yield self._until(incident.start_s)
        self._in_force.append(incident)
        self._now().set_changes(self._in_force)
        yield self._until(incident.end_s)
        self._in_force.remove(incident)
        self._now().set_changes(self._in_force)

    def _measuring(self) -> _Process:
        while True:
            began_s = self._env.now
            yield self._env.timeout(self._loop.simulation.slot_s)
            report = self._detectors.measure(Loading.of(self._now(), began_s))
            self._env.process(self._reporting(report))

    def _reporting(self, report: Report) -> _Process:
        yield self._env.timeout(self._loop.settings.report_delay_s)
        self._detectors.deliver(report)

    def _advising(self) -> _Process:
        """Each cycle, advise those under way and those about to leave, until all have arrived.

        Cycles keep step with the reports' arrival, so that no report waits longer than it must.
        """
        env, period, settings = self._env, self._loop.simulation, self._loop.settings
        first_s = period.start_s + (settings.report_delay_s % settings.cycle_s or settings.cycle_s)
        last_s, depart_s, left = period.end_s + RUN_OUT_S, self._drivers.depart_s, 0
        for next_s in (*np.arange(first_s, last_s, settings.cycle_s).tolist(), last_s):
            while env.peek() == env.now:  # A report that is due at this very moment goes first.
                yield env.timeout(0)
            if left == len(depart_s) and not len(self._now().under_way().packet):
                break
            leaving = np.arange(left, np.searchsorted(depart_s, next_s))
            self._cycle(leaving)
            left += len(leaving)
            yield self._until(next_s)
        self._now()

    def _cycle(self, leaving: Ints) -> None:
        roads, drivers, now_s = self._now(), self._drivers, self._env.now
        on_road = roads.under_way()
        listening = drivers.follows[on_road.row]
        packet, driving = on_road.packet[listening], on_road.row[listening]
        asking = np.flatnonzero(drivers.follows[leaving])
        driver = np.concatenate([driving, leaving[asking]])

        routes, route = drivers.habits.take(leaving), np.arange(len(leaving))
        if len(driver):
            ahead = _onward(roads.routes(packet), on_road.link[listening])
            row, advised, _ = self._adviser.advise(
                self._detectors.received(),
                now_s,
                Routes.join([ahead, routes.take(asking)]),
                np.maximum(drivers.depart_s[driver], now_s),
                drivers.vehicles[driver],
            )
            self._diverted[driver[row]] = True
            turning, starting = (
                np.flatnonzero(row < len(packet)),
                np.flatnonzero(row >= len(packet)),
            )
            roads.reroute(packet[row[turning]], advised.take(turning))
            route[asking[row[starting] - len(packet)]] = len(routes) + starting
            routes = Routes.join([routes, advised])
        depart_s, vehicles = drivers.depart_s[leaving], drivers.vehicles[leaving]
        roads.add(Departures(routes, route, depart_s, depart_s, vehicles), whole=True)


def _onward(routes: Routes, link: Ints) -> Routes:
    """Each route from where it last holds its `link`."""
    route = np.repeat(np.arange(len(routes)), np.diff(routes.first))
    start = np.zeros(len(routes), np.int64)
    at = np.flatnonzero(routes.links == link[route])
    np.maximum.at(start, route[at], at)
    return Routes.cut(routes.links, start, routes.first[1:])
