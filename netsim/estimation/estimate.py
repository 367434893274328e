"""Dynamic OD estimation: from a demand and a history of counts to a usual day on every link."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from netsim.core.arrays import Floats
from netsim.core.clock import Clock, DayType
from netsim.core.job import Job
from netsim.demand.demand import Demand, Zones
from netsim.estimation.daily import fit_daily
from netsim.estimation.districts import zones_of
from netsim.estimation.doubt import Doubt
from netsim.estimation.findings import Findings, Iteration
from netsim.estimation.fitting import DayFit, fit_day
from netsim.estimation.history import History
from netsim.estimation.prior import Prior, layer_profiles
from netsim.estimation.sample import Costs
from netsim.estimation.settings import EstimationSettings
from netsim.estimation.tastes import Tastes
from netsim.estimation.tides import Tides
from netsim.estimation.timing import Timer
from netsim.estimation.usual import (
    DAY_SLOTS,
    Ratios,
    Usual,
    road_totals,
    smooth_shape,
    sum_rows,
    tally,
)
from netsim.network.network import Network
from netsim.observations.records import Counts, Traversals
from netsim.paths.routes import Routes
from netsim.supply.junctions import quiet_times
from netsim.supply.settings import SimulationSettings


@dataclass(frozen=True, eq=False)
class Estimate:
    """A usual day of each type."""

    usual: Usual
    usual_time_s: Floats
    """[DayType, slot of the day, link], float32: the simulator's travel times."""
    doubt: Doubt
    costs: Costs
    history: History | None
    """Of the detectors that have any, freed of their biases."""
    tides: Tides | None
    """As those detectors see them. None unless route flows were fitted to counts."""
    findings: Findings


def estimate(
    network: Network,
    demand: Demand,
    counts: Counts | None,
    traversals: Traversals | None = None,
    *,
    clock: Clock,
    settings: EstimationSettings | None = None,
    simulation: SimulationSettings | None = None,
    days: Collection[int] = tuple(DayType),
    seed: int = 0,
    job: Job,
) -> Estimate:
    """Fit route flows to the history. Without any, the demand stands.

    Types of day that are not among `days` are neither fitted nor simulated.
    """
    settings, simulation = settings or EstimationSettings(), simulation or SimulationSettings()
    zones, tastes = demand.zones, Tastes.of(network, demand.zones, simulation)
    daily = fit_daily(
        network, demand, tastes, counts, traversals,
        clock=clock, settings=settings, seed=seed, job=job,
    )  # fmt: skip
    prior, history, costs = daily.prior, daily.history, daily.costs
    periods = daily.weight.shape[1]

    sizes = np.array([layer.trips.sum() for layer in demand.layers])
    assumed = sizes @ layer_profiles(demand, DAY_SLOTS)
    shape = smooth_shape(history.shape if history else None, assumed)
    timer = Timer(network, quiet_times(network, simulation), shape, simulation, seed)
    tables, log = [], list[Iteration]()
    for day in job.track(list(DayType), "types of day"):
        if history and daily.evidence and history.days[day] > 0 and day in days:
            fit = fit_day(network, zones, prior, history, day, costs, timer, settings, job)
        else:
            unchecked = np.full(periods, np.nan)
            fit = DayFit(Routes.from_paths([]), prior.flow(day), timer.quiet(periods), unchecked)
        routes = Routes.join([prior.routes, fit.generated])
        time_s = timer.by_slot(routes, fit.flow * (day in days), day, job)
        trips = _od_table(network, zones, prior, fit)
        tables.append(
            (*tally(network, routes, fit.flow, fit.seconds, job), time_s, fit.spread, trips)
        )
        log += fit.iterations
    *stacks, trips = zip(*tables, strict=True)
    count, turn, source, time_s, spread = map(np.stack, stacks)

    tides = None
    if history and daily.evidence:
        _believe_detectors(network, count, history)
        tides = Tides.of(network, zones, prior, daily.posterior)
    return Estimate(
        usual=Usual(count, Ratios(turn, source), shape),
        usual_time_s=time_s,
        doubt=Doubt.of(daily.posterior, daily.evidence, spread, network.links.original, seed),
        costs=costs,
        history=history,
        tides=tides,
        findings=Findings(
            zones.id, sparse.vstack(trips, format="csr"), daily.tastes, daily.suspects, tuple(log)
        ),
    )


def _od_table(network: Network, zones: Zones, prior: Prior, fit: DayFit) -> sparse.csr_array:
    """[period, origin × zones + destination]"""
    origin, destination = zones_of(network, zones, fit.generated)
    pair = np.append(prior.origin, origin).astype(np.int64) * len(zones)
    pairs, row = np.unique(pair + np.append(prior.destination, destination), return_inverse=True)
    trips = sparse.coo_array(sum_rows(row, fit.flow, len(pairs)))
    shape = trips.shape[1], len(zones) ** 2
    return sparse.csr_array((trips.data, (trips.col, pairs[trips.row])), shape)


def _believe_detectors(network: Network, count: Floats, history: History) -> None:
    """Move each counted link toward its own history, as far as noise cannot explain the gap.

    Some traffic, such as that of a car park, is on no route of the sample.
    """
    seen = np.isfinite(history.variance)
    made = road_totals(network, count)[:, :, history.link].transpose(0, 2, 1)
    miss = np.where(seen, history.count - made, 0)
    noise = np.where(seen, history.variance, 0).sum(axis=(0, 2))
    trust = np.maximum(1 - noise / ((miss**2).sum(axis=(0, 2)) + 1e-30), 0)
    moved = count[:, :, history.link] + miss.transpose(0, 2, 1) * trust
    count[:, :, history.link] = np.maximum(moved, 0)
