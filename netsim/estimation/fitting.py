"""Fit the prior to the detectors: first over the whole day, and then period by period."""

from dataclasses import dataclass, replace

import numpy as np

from netsim.core.arrays import Floats, Ints
from netsim.core.clock import DayType
from netsim.core.job import Job
from netsim.demand.demand import Zones
from netsim.estimation.behaviour import Totals
from netsim.estimation.evidence import Evidence, weigh
from netsim.estimation.findings import Iteration
from netsim.estimation.history import History
from netsim.estimation.master import Master, Solution, Targets
from netsim.estimation.passages import Passages, watchers
from netsim.estimation.pricing import Columns, price_routes
from netsim.estimation.prior import Prior
from netsim.estimation.sample import Costs
from netsim.estimation.settings import EstimationSettings
from netsim.estimation.timing import Timer
from netsim.network.network import Network
from netsim.paths.routes import Routes

_PRICED_ORIGINS = 200
_UNROUTED = 0.003
"""The part of a count's departure from the prior that is its own, and that no route explains."""
_LEAST_SPREAD = 0.002
"""As a share of the period's mean count."""
_LAYER_WEIGHT = 2.0
"""The assumed mix of purposes in a period weighs as much as this many detectors."""


@dataclass(frozen=True, eq=False)
class DayFit:
    """One type of day. Its routes are the prior's, and then the generated ones."""

    generated: Routes
    flow: Floats
    """[route, period]"""
    seconds: Floats
    """[link, period]: the times by which departures were credited to counts."""
    spread: Floats
    """By period: the variance of the prior's error for each vehicle. NaN where nothing counted."""
    iterations: tuple[Iteration, ...] = ()


def fit_whole_day(
    network: Network, prior: Prior, history: History, job: Job
) -> tuple[Prior, History, Evidence]:
    """Correct the routes for what holds all day, and the history for each detector's bias."""
    totals = Totals(history.link, *history.daily())
    flow = prior.daily(history.observed)
    evidence = weigh(network, prior.routes, flow, totals)
    master = Master(
        _passages(network, prior.routes, history, np.zeros((len(network.links), 1)), job),
        Targets(
            totals.count[:, None], evidence.variance[:, None], np.zeros((len(history), 1), bool)
        ),
        flow[:, None].astype(np.float32),
        np.array([evidence.spread]),
        np.empty(0),
    )
    fitted = master.solve(None, job, steps=80, tolerance=1e-5).flow[:, 0]
    made = master.passages.untimed().T @ fitted
    # What the routes leave unexplained is the detector's error, or traffic that they lack.
    own = np.minimum(evidence.error_variance / evidence.variance, 1)
    bias = (1 + own * (made - totals.count) / (totals.count + 1e-9))[:, None]
    variance = history.variance * np.maximum(bias, 1) ** 2
    variance[:, evidence.suspect] = np.inf
    scale = history.scale / np.maximum(bias[:, 0], 1e-3)
    unbiased = replace(history, count=history.count * bias, variance=variance, scale=scale)
    return prior.scaled(fitted / np.maximum(flow, 1e-30)), unbiased, evidence


def fit_day(
    network: Network,
    zones: Zones,
    prior: Prior,
    history: History,
    day: DayType,
    costs: Costs,
    timer: Timer,
    settings: EstimationSettings,
    job: Job,
) -> DayFit:
    """Column generation: solve the master, simulate its traffic, and price new routes."""
    count, seconds = history.count[day], timer.quiet(history.count.shape[2])
    passages = _passages(network, prior.routes, history, seconds, job)
    flow = _level(prior, passages, count, history.variance[day], day, job)
    spread, size = _spread(passages.counts(flow, job), count, history.variance[day])
    variance = history.variance[day] + _UNROUTED * spread * size
    targets = Targets(count, variance, history.jammed[day])
    columns, routes, log = Columns(), prior.routes, list[Iteration]()
    solution = Solution(flow, np.zeros(count.shape))
    for iteration in range(1, settings.iterations + 1):
        known = len(columns.paths)
        if iteration > 1:
            seconds = timer.by_period(routes, solution.flow, day, job)
            reward = np.vstack([solution.price * spread, 0 * spread])
            reward = reward[watchers(network, history.link)]
            starts = _starts(zones, reward, settings.effort, (timer.seed, day, iteration))
            columns = price_routes(
                network, zones, costs, seconds, reward, starts, columns, settings, job
            )
            routes = Routes.join([prior.routes, columns.routes])
            passages = _passages(network, routes, history, seconds, job)
        master = Master(passages, targets, flow, spread, np.array(columns.charge))
        solution = master.solve(solution, job)
        objective = master.objective(solution.flow, job)
        log.append(Iteration(day.name.lower(), iteration, objective, len(columns.paths) - known))
    spread = np.where(np.isfinite(variance).any(axis=0), spread, np.nan)
    return DayFit(columns.routes, solution.flow, seconds, spread, tuple(log))


def _passages(
    network: Network, routes: Routes, history: History, seconds: Floats, job: Job
) -> Passages:
    counter = watchers(network, history.link)[routes.links]
    return Passages.timed(routes, counter, len(history), seconds, job)


def _level(
    prior: Prior, passages: Passages, count: Floats, variance: Floats, day: DayType, job: Job
) -> Floats:
    """The prior's flows, with each layer scaled in each period to the counts, by Poisson EM."""
    seen = np.isfinite(variance)
    count, profile = np.where(seen, count, 0), prior.profile[day]
    # A purpose may turn up at an hour that the assumed profile leaves empty.
    profile = profile + 1e-3 * profile.mean(axis=1, keepdims=True) * seen.any(axis=0)
    reach = passages.untimed().T @ prior.trips
    exposure = reach.T @ seen * profile
    level = (count.sum(axis=0) + 1e-9) / (exposure.sum(axis=0) + 1e-9)
    level = np.where(seen.any(axis=0), level, (count.sum() + 1e-9) / (exposure.sum() + 1e-9))
    belief = _LAYER_WEIGHT * count.sum(axis=0) / np.maximum(seen.sum(axis=0), 1) + 1e-9
    mix, profile, exposure = np.ones(profile.shape), profile * level, exposure * level
    for _ in range(100):
        claimed = reach.T @ (count / (reach @ (mix * profile) + 1e-9)) * mix * profile
        mix = (claimed + belief) / (exposure + belief)
    flow = np.asarray(prior.trips @ (mix * profile).astype(np.float32))
    for _ in range(2):  # Vehicles that are counted in a period partly left in the one before.
        made = (passages.counts(flow, job) * seen).sum(axis=0)
        flow *= np.clip((count.sum(axis=0) + 1) / (made + 1), 0.5, 2).astype(np.float32)
    return flow


def _spread(made: Floats, count: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """By period, the spread that the misses show beyond noise; and the size of each count."""
    seen = np.isfinite(variance)
    size = (made + np.where(seen, count, made)) / 2
    size += 0.02 * size.mean(axis=0) + 1e-6
    excess = np.where(seen, ((count - made) ** 2 - variance) / size, 0)
    spread = excess.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    return np.maximum(spread, _LEAST_SPREAD * size.mean(axis=0)), size


def _starts(
    zones: Zones, reward: Floats, effort: float, seed: tuple[int, ...]
) -> tuple[Ints, Ints]:
    """First links and periods to price from: more in the periods that lack more vehicles."""
    random = np.random.default_rng(seed)
    want = (np.maximum(reward, 0) ** 2).sum(axis=0) + 1e-30
    draws = int(effort * _PRICED_ORIGINS) + 1
    link = random.choice(np.unique(zones.origins.indices), draws)
    return link, random.choice(len(want), draws, p=want / want.sum())
