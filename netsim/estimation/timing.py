"""The simulator's part in the estimation: how long the estimated traffic takes on each link."""

from dataclasses import dataclass

import numpy as np

from netsim.core.arrays import Floats
from netsim.core.clock import SLOT_S, DayType
from netsim.core.job import Job
from netsim.estimation.usual import DAY_SLOTS
from netsim.network.network import Network
from netsim.paths.routes import Routes
from netsim.supply.departures import Departures
from netsim.supply.loading import load
from netsim.supply.settings import SimulationSettings

_PACKETS = 2_000, 200_000
"""The least and the most that are driven. In between, a packet is one vehicle."""


@dataclass(frozen=True, eq=False)
class Timer:
    network: Network
    quiet_s: Floats
    shape: Floats
    """[DayType, slot of the day]: the level of traffic, which places departures within a period."""
    settings: SimulationSettings
    seed: int

    def quiet(self, periods: int) -> Floats:
        """[link, period]: the times on empty roads."""
        return np.repeat(self.quiet_s[:, None], periods, axis=1)

    def by_period(self, routes: Routes, flow: Floats, day: DayType, job: Job) -> Floats:
        """[link, period]: the mean times under `flow[route, period]`."""
        seconds = self.by_slot(routes, flow, day, job)
        return np.asarray(seconds.reshape(flow.shape[1], -1, seconds.shape[1]).mean(axis=1).T)

    def by_slot(self, routes: Routes, flow: Floats, day: DayType, job: Job) -> Floats:
        """[slot of the day, link]: the times under `flow[route, period]`."""
        running = np.cumsum(flow.T, dtype=np.float64)
        total = running[-1] if len(running) else 0.0
        if total <= 0:
            return np.tile(self.quiet_s.astype(np.float32), (DAY_SLOTS, 1))
        packets = int(np.clip(total, *_PACKETS))
        drawn = np.searchsorted(running, (np.arange(packets) + 0.5) * total / packets)
        period, route = np.divmod(drawn, len(routes))
        level = self.shape[day].reshape(flow.shape[1], -1) + 1e-9 * self.shape.mean() + 1e-30
        elapsed = np.append(0, np.cumsum(level / level.sum(axis=1, keepdims=True)))
        when = period + np.random.default_rng(self.seed).random(packets)
        start_s = np.interp(when, elapsed, SLOT_S * np.arange(DAY_SLOTS + 1))
        used, route = np.unique(route, return_inverse=True)
        vehicles = np.full(packets, total / packets)
        departures = Departures(
            routes.take(used), route.astype(np.int32), start_s, start_s + 1e-3, vehicles
        )
        loading = load(self.network, departures, settings=self.settings, seed=self.seed, job=job)
        return loading.travel_time_s
