"""The simulator's part in the estimation: how long the estimated traffic takes on each link."""

import numpy as np

from netsim.core.arrays import Floats, offsets, ranges
from netsim.core.clock import SLOT_S
from netsim.core.job import Job
from netsim.estimation.usual import DAY_SLOTS
from netsim.network.network import Network
from netsim.paths.routes import Routes
from netsim.supply.departures import Departures
from netsim.supply.loading import load
from netsim.supply.settings import SimulationSettings

_PACKETS = 2_000, 200_000
"""The least and the most that are driven. In between, a packet is one vehicle."""


def simulate_day(
    network: Network,
    routes: Routes,
    flow: Floats,
    shape: Floats,
    settings: SimulationSettings | None,
    seed: int,
    job: Job,
) -> Floats:
    """[slot, link]: the travel times under `flow[route, period]`, placed in time by `shape`."""
    random, periods = np.random.default_rng(seed), flow.shape[1]
    running = np.cumsum(flow.T, dtype=np.float64)
    total = running[-1] if len(running) else 0.0
    packets = int(np.clip(total, *_PACKETS)) if total > 0 else 0
    drawn = np.searchsorted(running, (np.arange(packets) + 0.5) * total / max(packets, 1))
    period, route = np.divmod(drawn, max(len(routes), 1))
    level = shape.reshape(periods, -1) + 1e-9 * shape.mean() + 1e-30
    elapsed = np.append(0, np.cumsum(level / level.sum(axis=1, keepdims=True)))
    start_s = np.interp(period + random.random(packets), elapsed, SLOT_S * np.arange(DAY_SLOTS + 1))
    used, route = np.unique(route, return_inverse=True)
    size = np.diff(routes.first)[used]
    driven = Routes(offsets(size), routes.links[ranges(routes.first[used], size)])
    vehicles = np.full(packets, total / max(packets, 1))
    departures = Departures(driven, route.astype(np.int32), start_s, start_s + 1e-3, vehicles)
    return load(network, departures, settings=settings, seed=seed, job=job).travel_time_s


def by_period(seconds: Floats, periods: int) -> Floats:
    """[link, period] from [slot, link]."""
    means = seconds.reshape(periods, -1, seconds.shape[1]).mean(axis=1)
    return np.ascontiguousarray(means.T)
