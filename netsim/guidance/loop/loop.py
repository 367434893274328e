"""A city that is ready to be driven, day after day, with any share of its drivers guided."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, get_args

import numpy as np
from scipy import ndimage

from netsim.core.arrays import Floats, Ints
from netsim.core.clock import DAY_S, SLOT_S, DayType
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.forecast.times.model import TimeModel
from netsim.forecast.times.surroundings import turn_rows, turn_shares
from netsim.guidance.loop.adviser import CLOCK, Adviser
from netsim.guidance.loop.day import RUN_OUT_S, City, Day
from netsim.guidance.loop.detectors import Detectors, busiest_links
from netsim.guidance.loop.drivers import Drivers
from netsim.guidance.loop.savings import Savings
from netsim.guidance.loop.settings import GuidanceSettings, Strategy
from netsim.network.network import Network
from netsim.paths.pathfinder import Pathfinder
from netsim.supply.conditions import LinkChange
from netsim.supply.departures import Departures
from netsim.supply.equilibrium import Equilibrium
from netsim.supply.journeys import Journeys
from netsim.supply.settings import SimulationSettings


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    """Times are seconds after midnight. Threads may share one, and it can be stored or pickled."""

    network: Network
    departures: Departures
    """A usual day's packets, on the routes that their drivers take by habit."""
    journeys: Journeys
    """By row of `departures`: its zones."""
    incidents: tuple[LinkChange, ...]
    """What happens to the roads. The advice is told nothing of it."""
    simulation: SimulationSettings
    settings: GuidanceSettings

    sensed: Ints
    """The links with a detector."""
    times: TimeModel
    usual_count: Floats
    """[slot, link]: a usual day's vehicles, in slots of `SLOT_S` from the period's start."""
    capacity_vps: Floats
    """By link, at its end on a usual day."""

    @classmethod
    def around(
        cls,
        usual: Equilibrium,
        incidents: Sequence[LinkChange] = (),
        settings: GuidanceSettings | None = None,
        *,
        job: Job | None = None,
    ) -> "ClosedLoop":
        """Take drivers' habits, and all that the advice knows beforehand, from a usual day."""
        settings, job = settings or GuidanceSettings(), job or Job()
        network, state, loading = usual.simulator.network, usual.simulator.state, usual.loading
        if not len(usual.departures.route):
            raise InputError("No trip leaves in the period. Check `[simulation]` and `[demand]`.")

        def at(table: Floats, times_s: Floats) -> Floats:
            slot = ((times_s - loading.start_s) // loading.slot_s).astype(np.int64)
            return table.take(slot, axis=0, mode="clip")

        day_s = np.arange(0, DAY_S, SLOT_S) + SLOT_S / 2
        day_s[day_s + DAY_S < loading.end_s] += DAY_S
        usual_s = at(loading.travel_time_s, day_s)
        usual_s = np.broadcast_to(usual_s, (len(DayType), *usual_s.shape))
        times = TimeModel.fit(network, usual_s, None, None, clock=CLOCK, job=Job(threads=1))
        times = replace(times, turn_share=turn_shares(network, _turns_taken(network, usual)))
        # A quarter of an hour evens out the counting noise of one day.
        flow = ndimage.uniform_filter1d(loading.inflow, max(round(900 / loading.slot_s), 1), axis=0)
        middles_s = np.arange(loading.start_s, loading.end_s + RUN_OUT_S, SLOT_S) + SLOT_S / 2
        return cls(
            network,
            usual.departures,
            usual.journeys.take(usual.routed),
            tuple(incidents),
            state.settings,
            settings,
            sensed=busiest_links(network, loading, settings.sensed_share),
            times=times,
            usual_count=np.maximum(at(flow, middles_s), 0) * np.float32(SLOT_S / loading.slot_s),
            capacity_vps=state.conditions.exit_vps,
        )

    def drive(
        self,
        seed: int,
        *,
        share: float = 0.0,
        advice: Strategy = "spread",
        demand_factor: Floats | float = 1.0,
        changes: Sequence[LinkChange] = (),
        detector_gain: Floats | float = 1.0,
    ) -> Day:
        """Drive the day of a seed, with a share of the drivers guided.

        Args:
            demand_factor: On the vehicles of all rows of `departures`, or of each.
            changes: Besides the incidents, and as unknown to the advice as they are.
            detector_gain: On the counts and speeds of all detectors, or of each. NaN is an outage.
        """
        if not 0 <= share <= 1:
            raise InputError(f"The share guided is {share}. Give one from 0 to 1.")
        if advice not in get_args(Strategy):
            raise InputError(f"There is no advice {advice!r}. Give one of {get_args(Strategy)}.")
        for_drivers, for_detectors = np.random.default_rng(seed).spawn(2)
        drivers = Drivers.draw(
            self.departures,
            (self.simulation.start_s, self.simulation.end_s),
            for_drivers,
            share=share,
            compliance=self.settings.compliance,
            demand_factor=demand_factor,
        )
        city = City(
            self, drivers, Detectors(self, detector_gain, for_detectors), Adviser(self, advice)
        )
        return city.run([*self.incidents, *changes])

    def replicate(
        self,
        seed: int,
        *,
        share: float,
        advice: Strategy = "spread",
        demand_factor: Floats | float = 1.0,
        changes: Sequence[LinkChange] = (),
    ) -> Savings:
        """Drive one day with advice and again without, and compare them."""
        guided, without = (
            self.drive(seed, share=s, advice=advice, demand_factor=demand_factor, changes=changes)
            for s in (share, 0.0)
        )
        return Savings.of(guided, without)

    @cached_property
    def pathfinder(self) -> Pathfinder:
        finder = Pathfinder(self.network, np.zeros(len(self.network.turns)))
        finder.prepare()
        return finder

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "pathfinder"}


def _turns_taken(network: Network, usual: Equilibrium) -> Ints:
    routes = usual.departures.routes.take(usual.departures.route)
    onward = np.delete(np.arange(len(routes.links)), routes.first[1:] - 1)
    return turn_rows(network, routes.links[onward], routes.links[onward + 1])
