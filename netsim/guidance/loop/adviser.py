"""The guidance service. It knows a usual day, the detectors' reports and its own drivers."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from netsim.core.arrays import Floats, Ints
from netsim.core.clock import SLOT_S, Clock
from netsim.core.job import Job
from netsim.forecast.times.incidents import HALF_LIFE_S
from netsim.guidance.loop.ledger import Ledger
from netsim.guidance.loop.settings import Strategy
from netsim.observations.records import Counts
from netsim.paths.pathfinder import Spots
from netsim.paths.routes import Routes
from netsim.paths.timed import no_price
from netsim.paths.travel_times import TravelTimes
from netsim.supply.choice import route_costs

if TYPE_CHECKING:
    from netsim.guidance.loop.loop import ClosedLoop

CLOCK = Clock()
"""On this clock, seconds after the simulated day's midnight serve as instants."""

_HORIZON_SLOTS = 6
_GROWTH = 0.5
"""In a slot, a reported delay may grow by this share of itself."""
_ROUNDS = 4
"""Spread advice goes out in this many batches a cycle, each knowing of those before it."""


class Diversions(NamedTuple):
    row: Ints
    """Of the plans that were put to the adviser."""
    routes: Routes
    gain_s: Floats


@dataclass(frozen=True)
class _Flows:
    count: Floats


class Adviser:
    """Advises through one day."""

    def __init__(self, loop: "ClosedLoop", strategy: Strategy) -> None:
        self._loop, self._strategy = loop, strategy
        self._ledger = Ledger(loop.simulation.start_s, loop.usual_count, loop.capacity_vps)

    def advise(
        self, reports: Counts, now_s: float, plans: Routes, depart_s: Floats, vehicles: Floats
    ) -> Diversions:
        """Those of the drivers' plans that should change, each from its first link on."""
        times = self.expect(reports, now_s)
        if self._strategy != "spread":
            return self._better(times, plans, depart_s)
        usual_s = self._loop.times.usual(now_s, _HORIZON_SLOTS, clock=CLOCK)
        charged = self._ledger.charge(times, usual_s)
        wanting = self._better(charged, plans, depart_s)
        # Those who gain most get the room first.
        batches = np.array_split(wanting.row[np.argsort(-wanting.gain_s, kind="stable")], _ROUNDS)
        given = [wanting] if not len(wanting.row) else []
        for batch in filter(len, batches):
            some, routes, gain_s = self._better(charged, plans.take(batch), depart_s[batch])
            row = batch[some]
            self._ledger.book(times, routes, depart_s[row], vehicles[row])
            self._ledger.book(times, plans.take(row), depart_s[row], -vehicles[row])
            charged = self._ledger.charge(times, usual_s)
            given.append(Diversions(row, routes, gain_s))
        rows, parts, gains_s = zip(*given, strict=True)
        return Diversions(np.concatenate(rows), Routes.join(parts), np.concatenate(gains_s))

    def expect(self, reports: Counts, now_s: float) -> TravelTimes:
        """The link times that advice rests on."""
        loop = self._loop
        usual_s = loop.times.usual(now_s, _HORIZON_SLOTS, clock=CLOCK)
        link, reported_s = self._last_reported(reports)
        if self._strategy == "current":
            usual_s[0, link] = reported_s
            return TravelTimes(now_s, SLOT_S, usual_s[0])
        slot = int(now_s - loop.simulation.start_s) // SLOT_S + np.arange(_HORIZON_SLOTS)
        flows = _Flows(loop.usual_count.take(slot, axis=0, mode="clip")[None])
        made = loop.times.predict(
            loop.network, reports, None, flows, np.array([int(now_s)]), _HORIZON_SLOTS,
            clock=CLOCK, job=Job(threads=1),
        )  # fmt: skip
        delay_s = _believable(made.seconds[0] - usual_s, link, reported_s - usual_s[0, link])
        return TravelTimes(now_s, SLOT_S, usual_s + delay_s)

    def _last_reported(self, reports: Counts) -> tuple[Ints, Floats]:
        """The links with a report in the last five minutes of them, and their mean times."""
        recent = reports.between(reports.end_s - max(SLOT_S, reports.slot_s), reports.end_s)
        assert recent.speed_ms is not None
        vehicles = np.nansum(recent.count, axis=0)
        pace = np.nansum(recent.count / recent.speed_ms, axis=0)[vehicles > 0]
        link = reports.link[vehicles > 0]
        return link, self._loop.network.links.length_m[link] * pace / vehicles[vehicles > 0]

    def _better(self, times: TravelTimes, plans: Routes, depart_s: Floats) -> Diversions:
        """The fastest routes between the plans' ends, where those gain enough."""
        settings, fastest = self._loop.settings, self._fastest(times, plans, depart_s)
        planned_s, fastest_s = (
            route_costs(times, no_price(), routes, depart_s)[0] for routes in (plans, fastest)
        )
        enough_s = np.maximum(settings.min_gain_share * planned_s, settings.min_gain_s)
        gain_s = planned_s - fastest_s
        row = np.flatnonzero((gain_s > enough_s) & (np.diff(fastest.first) > 0))
        return Diversions(row, fastest.take(row), gain_s[row])

    def _fastest(self, times: TravelTimes, plans: Routes, depart_s: Floats) -> Routes:
        finder, count = self._loop.pathfinder, len(plans)
        last = self._loop.network.links.original[plans.links[plans.first[1:] - 1]]
        origins = Spots(np.arange(count + 1), plans.links[plans.first[:-1]], np.zeros(count))
        destinations = Spots(np.arange(count + 1), last, np.ones(count))
        found, latest = list[Routes](), np.empty(count, np.int64)
        for rows, trips in finder.trips(finder.timetable(times), depart_s, origins, destinations):
            latest[rows] = sum(map(len, found)) + np.arange(len(rows))
            found.append(Routes(trips.first, trips.links))
        return Routes.join(found).take(latest)


def _believable(delay_s: Floats, link: Ints, reported_s: Floats) -> Floats:
    """[slot, link]: forecast delays, held to what can grow or fade from those reported on `link`.

    Drivers who dodge a queue that is only forecast keep it from forming, and crowd side streets
    for nothing. So a link is avoided only once its own detector has seen a delay.
    """
    ahead, reported_s = np.arange(len(delay_s))[:, None], np.maximum(reported_s, 0)
    least_s = np.where(reported_s > 0, reported_s * 0.5 ** (ahead * SLOT_S / HALF_LIFE_S), -np.inf)
    held_s = np.minimum(delay_s, 0)
    held_s[:, link] = np.clip(delay_s[:, link], least_s, reported_s * (1 + _GROWTH * ahead))
    return held_s
