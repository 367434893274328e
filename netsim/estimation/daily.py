"""The first half of the estimation: routes, and their flows on a mean day."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netsim.core.arrays import Floats
from netsim.core.clock import Clock, DayType
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.demand.demand import Demand
from netsim.estimation.behaviour import Totals
from netsim.estimation.evidence import Evidence
from netsim.estimation.findings import Suspect
from netsim.estimation.fitting import fit_whole_day
from netsim.estimation.fleet import Fleet
from netsim.estimation.history import History
from netsim.estimation.posterior import Posterior
from netsim.estimation.prior import Prior, draw_prior, layer_profiles
from netsim.estimation.sample import Costs
from netsim.estimation.settings import EstimationSettings
from netsim.estimation.tastes import Tastes
from netsim.network.network import Network
from netsim.observations.records import Counts, Traversals

_WEEK = np.array([5, 1, 1]) / 7


@dataclass(frozen=True, eq=False)
class DailyFit:
    """It holds the probes' routes, and so is never saved."""

    network: Network
    prior: Prior
    weight: Floats
    """[DayType, period]: the weights that define the mean day."""
    tastes: dict[str, float]
    costs: Costs
    history: History | None
    """Freed of the detectors' biases, where there is `evidence`."""
    evidence: Evidence | None
    """None unless route flows were fitted to counts."""
    suspects: tuple[Suspect, ...]

    @cached_property
    def posterior(self) -> Posterior:
        flow = self.prior.daily(self.weight)
        return Posterior.of(self.network, self.prior.routes, flow, self.evidence)


def fit_daily(
    network: Network,
    demand: Demand,
    tastes: Tastes,
    counts: Counts | None,
    traversals: Traversals | None,
    *,
    clock: Clock,
    settings: EstimationSettings,
    seed: int,
    job: Job,
) -> DailyFit:
    """Learn the drivers' behaviour, draw routes by it, and fit them to the detectors' totals."""
    periods = 24 * 60 // settings.period_min
    history = _history(counts, network, clock, periods, settings, job)
    weight = history.observed if history else np.outer(_WEEK, np.ones(periods))
    totals = lessons = Totals(history.link, *history.daily()) if history else None
    sizes = np.array([layer.trips.sum() for layer in demand.layers])
    if not sizes.sum() > 0:
        raise InputError("The demand has no trips to start from. Check the zones or trips file.")

    fleet = None if traversals is None else Fleet.of(network, demand, traversals, weight, clock)
    if fleet:
        daily_trips = float((sizes @ layer_profiles(demand, periods) * weight).sum())
        lessons = fleet.supplement(network, totals, daily_trips)
    prior, behaviour, costs = draw_prior(
        network, demand, tastes, lessons, weight, settings, seed, job
    )
    if fleet:
        prior = fleet.join(network, demand.zones, prior, totals, weight, job)
    evidence, suspects = None, tuple[Suspect, ...]()
    if history and totals and settings.iterations:
        prior, history, evidence = fit_whole_day(network, prior, history, job)
        suspects = _suspects(history, totals, evidence, job)
    named = dict(zip(tastes.names, behaviour.weights.tolist(), strict=True))
    return DailyFit(network, prior, weight, named, costs, history, evidence, suspects)


def _history(
    counts: Counts | None,
    network: Network,
    clock: Clock,
    periods: int,
    settings: EstimationSettings,
    job: Job,
) -> History | None:
    if counts is None:
        return None
    if not np.nansum(counts.count[:, counts.link >= 0]) > 0:
        job.note(
            "warning", "counts", "No detector counted a vehicle, so the demand stands as it is."
        )
        return None
    history = History.of(counts, network, clock, periods, settings.half_life_days)
    if missing := [day.name.capitalize() for day in DayType if history.days[day] == 0]:
        text = f"The counts hold no {' or '.join(missing)}, so the demand's profile stands in."
        job.note("assumed", "days", text.replace("Weekday", "weekday"))
    return history


def _suspects(
    history: History, totals: Totals, evidence: Evidence, job: Job
) -> tuple[Suspect, ...]:
    found = tuple(
        Suspect(history.sensor_id[i], float(totals.count[i]), float(evidence.expected[i]))
        for i in evidence.suspect
    )
    if found:
        worst = ", ".join(
            f"{each.sensor_id} ({each.count:,.0f} a day, against {each.expected:,.0f})"
            for each in found[:5]
        )
        text = (
            f"The others contradict {len(found):,} of the detectors, which count for less: {worst}"
        )
        job.note("warning", "suspect detectors", text + (" and more." if len(found) > 5 else "."))
    return found
