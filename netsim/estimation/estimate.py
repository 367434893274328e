"""Dynamic OD estimation: from a demand and a history of counts to a usual day on every link."""

from dataclasses import dataclass, replace

import numpy as np

from netsim.core.arrays import Floats, Ints, offsets
from netsim.core.clock import Clock, DayType
from netsim.core.job import Job
from netsim.demand.demand import Demand
from netsim.estimation.behaviour import Tastes, Totals
from netsim.estimation.evidence import Evidence, detector_districts, weigh
from netsim.estimation.history import History
from netsim.estimation.master import Master, Solution, Targets
from netsim.estimation.passages import Passages, incidence, watchers
from netsim.estimation.pricing import Columns, price_routes
from netsim.estimation.prior import Prior, draw_prior, layer_profiles
from netsim.estimation.sample import Costs
from netsim.estimation.settings import EstimationSettings
from netsim.estimation.timing import by_period, simulate_day
from netsim.estimation.usual import DAY_SLOTS, Ratios, Usual, smooth_shape, tally
from netsim.network.network import Network
from netsim.observations.records import Counts, Traversals
from netsim.paths.routes import Routes
from netsim.supply.junctions import quiet_times
from netsim.supply.settings import SimulationSettings


@dataclass(frozen=True)
class Iteration:
    day: str
    iteration: int
    objective: float
    routes_added: int


@dataclass(frozen=True, eq=False)
class Estimate:
    usual: Usual
    usual_time_s: Floats
    """[DayType, slot of the day, link], float32: the simulator's travel times."""
    iterations: tuple[Iteration, ...]

    @property
    def usual_count(self) -> Floats:
        """[DayType, slot of the day, link], float32."""
        return self.usual.by_slot()

    @property
    def ratios(self) -> Ratios:
        return self.usual.ratios


def estimate(
    network: Network,
    demand: Demand,
    counts: Counts | None,
    traversals: Traversals | None = None,
    *,
    clock: Clock,
    settings: EstimationSettings | None = None,
    simulation: SimulationSettings | None = None,
    seed: int = 0,
    job: Job,
) -> Estimate:
    """Fit route flows to the history, for each type of day. Without any, the demand stands."""
    settings = settings or EstimationSettings()
    periods = 24 * 60 // settings.period_min
    simulation = simulation or SimulationSettings()
    quiet_s = quiet_times(network, simulation)
    tastes = Tastes.of(network, quiet_s, network.links.toll * 3600 / simulation.value_of_time_per_h)
    history = None
    if counts is not None:
        history = History.of(counts, network, clock, periods, settings.half_life_days) or None
    totals, weight = None, np.outer([5 / 7, 1 / 7, 1 / 7], np.ones(periods))
    if history is not None:
        totals, weight = Totals(watchers(network, history.link), *history.daily()), history.observed
    prior, behaviour = draw_prior(network, demand, tastes, totals, weight, settings, seed, job)
    sizes = np.array([layer.trips.sum() for layer in demand.layers])
    assumed = sizes @ layer_profiles(demand, DAY_SLOTS)
    shape = smooth_shape(history.shape if history else None, assumed)
    if history is not None and totals is not None and settings.iterations:
        prior, history, evidence = _fit_whole_day(network, prior, history, totals, job)

    tallies, times, log = [], [], []
    for day in job.track(list(DayType), "types of day"):
        routes, flow = prior.routes, prior.flow(day)
        seconds = np.repeat(quiet_s[:, None], periods, axis=1)
        if history is not None and settings.iterations and history.days[day] > 0:
            routes, flow, seconds = _fit_day(
                network,
                demand,
                prior,
                history,
                evidence,
                day,
                tastes.costs(behaviour.weights),
                seconds,
                shape[day],
                simulation,
                settings,
                seed,
                log,
                job,
            )
        times.append(simulate_day(network, routes, flow, shape[day], simulation, seed, job))
        tallies.append(tally(network, routes, flow, seconds, job))
    count, turn, source = map(np.stack, zip(*tallies, strict=True))
    return Estimate(Usual(count, Ratios(turn, source), shape), np.stack(times), tuple(log))


def _fit_whole_day(network, prior, history, totals, job):
    counter = totals.counter_of_link[prior.routes.links]
    passes, flow = incidence(prior.routes, counter, len(history)), prior.daily(history.observed)
    districts = detector_districts(network, history.link)
    evidence = weigh(passes, flow, totals.count, totals.variance, districts)
    passages = Passages.timed(
        prior.routes, counter, len(history), np.zeros((len(network.links), 1)), job
    )
    targets = Targets(
        totals.count[:, None], evidence.variance[:, None], np.zeros((len(history), 1), bool)
    )
    master = Master(
        passages,
        targets,
        flow[:, None].astype(np.float32),
        np.array([evidence.spread]),
        np.empty(0),
    )
    fitted = master.solve(None, job, steps=100, tolerance=1e-6).flow[:, 0]
    prior = prior.scaled(fitted / np.maximum(flow, 1e-30))
    made = passes.T @ fitted
    factor = ((made + 1) / (totals.count + 1))[:, None]
    return (
        prior,
        replace(history, count=history.count * factor, variance=history.variance * factor**2),
        evidence,
    )


def _fit_day(
    network,
    demand,
    prior,
    history,
    evidence,
    day,
    costs,
    seconds,
    shape,
    simulation,
    settings,
    seed,
    log,
    job,
):
    watcher = watchers(network, history.link)
    count, seen = history.count[day], np.isfinite(history.count[day])
    passages = Passages.timed(prior.routes, watcher[prior.routes.links], len(history), seconds, job)
    flow = prior.flow(day)
    for _ in range(3):
        made = passages.counts(flow, job)
        flow *= ((np.nansum(count, 0) + 1) / ((made * seen).sum(0) + 1)).astype(np.float32)
    made = passages.counts(flow, job)
    size = (made + np.where(seen, count, made)) / 2
    size += 0.02 * size.mean(0) + 1e-6
    excess = np.where(seen, ((count - made) ** 2 - history.variance[day]) / size, 0).sum(
        0
    ) / np.maximum(seen.sum(0), 1)
    spread = np.maximum(excess, 0.002 * size.mean(0))
    targets = Targets(
        count,
        np.where(seen, history.variance[day] + 0.03 * spread * size, np.inf),
        history.jammed[day],
    )
    master = Master(passages, targets, flow, spread, np.empty(0))
    solution = master.solve(None, job)
    log.append(Iteration(day.name.lower(), 0, master.objective(solution.flow, job), 0))
    return prior.routes, solution.flow, seconds
