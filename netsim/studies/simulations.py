"""A simulated period as a study's subject, with or without route guidance."""

from dataclasses import replace

import numpy as np

from netsim.core.arrays import Ints
from netsim.core.clock import DAY_S
from netsim.forecast.model import Model
from netsim.guidance.loop.loop import ClosedLoop
from netsim.studies.draws import Draws
from netsim.studies.settings import Guided
from netsim.studies.subject import Outcome, Subject
from netsim.supply.conditions import LinkChange
from netsim.supply.equilibrium import Equilibrium, drive_packets
from netsim.supply.loading import Loading
from netsim.supply.outputs import by_road, count_trips

_TOTALS = ("delay_hours", "mean_trip_s", "vehicle_hours", "vehicle_km", "unserved")


class SimulationSubject(Subject):
    """Drivers keep the routes of the equilibrium: each run is a day that takes them by surprise."""

    inputs: tuple[str, ...] = ("demand_level", "demand_pattern", "capacity", "incidents")
    headline = "delay_hours"

    def __init__(self, usual: Equilibrium) -> None:
        super().__init__(Model.free_flow(usual.simulator.network))
        self._journeys, self._routed = usual.journeys, usual.routed
        self._departures = usual.departures
        self._period, self._timeline = usual.simulator.state.settings, usual.simulator.timeline

    def run(self, draws: Draws, closed: Ints | None = None) -> Outcome:
        # Packets grow or shrink, so the same ones drive in every run.
        factor = draws.demand(self._journeys.origin_zone, self._journeys.destination_zone)
        journeys = replace(self._journeys, vehicles=self._journeys.vehicles * factor)
        departures = replace(self._departures, vehicles=journeys.vehicles[self._routed])
        changes = [*self._timeline.changes, *self._surprises(draws, closed)]
        simulator = drive_packets(self.network, departures, changes, self._period)
        loading = Loading.of(simulator)
        totals = count_trips(simulator, loading, journeys, self._routed)[0]
        return self._outcome(loading, changes, {name: getattr(totals, name) for name in _TOTALS})

    def _surprises(self, draws: Draws, closed: Ints | None) -> list[LinkChange]:
        start_s, links = self._period.start_s, len(self.network.links)
        changes = draws.incidents(start_s, self._period.end_s)
        if draws.uncertainty.capacity:
            changes.append(LinkChange(np.arange(links), start_s, np.inf, draws.capacity(links)))
        if closed is not None:
            changes.append(LinkChange(closed, start_s, 3 * DAY_S, closed=True))
        return changes

    def _outcome(
        self, loading: Loading, changes: list[LinkChange], measures: dict[str, float]
    ) -> Outcome:
        """Of the period's slots, though the run may have gone on longer or emptied sooner."""
        period, loading = self._period, by_road(self.network, loading)
        starts_s = np.arange(period.start_s, period.end_s, period.slot_s)
        slot = np.arange(len(starts_s))
        count, seconds = (
            table.take(slot, axis=0, mode="clip")
            for table in (loading.outflow, loading.travel_time_s)
        )
        count[len(loading.outflow) :] = 0
        timeline = replace(self._timeline, changes=tuple(changes))
        states, state = timeline.states(starts_s + period.slot_s / 2)
        seconds[np.array([now.closed for now in states])[state]] = np.inf
        return Outcome(period.start_s, period.slot_s, count, seconds, measures)


class GuidanceSubject(SimulationSubject):
    """The closed loop. Each run is driven again without advice, to learn what that saved."""

    inputs = (*SimulationSubject.inputs, "detector_noise", "outages", "sensed", "guided")
    headline = "saved_s"

    def __init__(self, usual: Equilibrium, loop: ClosedLoop, guided: Guided) -> None:
        super().__init__(usual)
        self._loop, self._guided = loop, guided

    @property
    def sensed(self) -> Ints:
        return self._loop.sensed

    def run(self, draws: Draws, closed: Ints | None = None) -> Outcome:
        loop, gain = self._loop, draws.detectors(len(self.sensed), len(self.network.links))
        factor = draws.demand(self._journeys.origin_zone, self._journeys.destination_zone)
        (share, seed), surprises = draws.guided(self._guided.share), self._surprises(draws, closed)
        day, without = (
            loop.drive(
                seed,
                share=each,
                advice=self._guided.advice,
                changes=surprises,
                demand_factor=factor[self._routed],
                detector_gain=gain,
            )
            for each in (share, 0.0)
        )
        trips, spent_s = day.loading.trips, float(day.vehicles @ day.seconds)
        measures = {
            "saved_s": float(np.average(without.seconds - day.seconds, weights=day.vehicles)),
            "mean_trip_s": spent_s / float(day.vehicles.sum()),
            "vehicle_hours": spent_s / 3600,
            "unserved": float(trips.vehicles[trips.stranded].sum()),
        }
        return self._outcome(day.loading, [*loop.incidents, *surprises], measures)
