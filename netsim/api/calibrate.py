"""From a scenario to its model: the slow part, done once."""

from collections.abc import Collection

from netsim.api.inputs import Inputs
from netsim.api.scenario import ScenarioSource, load_scenario
from netsim.core.clock import DayType
from netsim.core.job import Job
from netsim.estimation.estimate import Estimate, estimate
from netsim.estimation.tastes import Tastes
from netsim.forecast.announced import Announced
from netsim.forecast.crowds import Crowds
from netsim.forecast.flows import FlowModel
from netsim.forecast.model import Model
from netsim.forecast.times.model import TimeModel
from netsim.observations.live import FeedReader
from netsim.observations.matching.matcher import match
from netsim.observations.records import Counts, Probes, Traversals


def calibrate(scenario: ScenarioSource, *, job: Job | None = None) -> Model:
    """Fit a model to a scenario's counts and probes. Without any, it rests on the demand alone."""
    job = job or Job()
    inputs = Inputs(load_scenario(scenario), job)
    return fit_model(inputs, inputs.counts, inputs.probes, job)


def fit_model(inputs: Inputs, counts: Counts | None, probes: Probes | None, job: Job) -> Model:
    """Fit a model to this history, which may be a part of the scenario's or stand in for it."""
    scenario, network, clock = inputs.scenario, inputs.network, inputs.clock
    announced = Announced.of(network, scenario.changes, scenario.simulation.date, job)
    if counts is None:
        job.note("assumed", "counts", "There are no counts, so nothing checks the level of flows.")
    traversals = match_probes(inputs, probes, job)
    fitted, flows = fit_flows(inputs, counts, traversals, job)
    with job.stage("travel-time model"):
        times = TimeModel.fit(
            network, fitted.usual_time_s, counts, traversals, clock=clock, job=job
        )
    feeds = FeedReader.of(scenario.observations, network, counts, job)
    return Model(network, clock, flows, times, feeds, announced, notes=tuple(job.notes))


def match_probes(inputs: Inputs, probes: Probes | None, job: Job) -> Traversals | None:
    if probes is None:
        return None
    with job.stage("map matching"):
        return match(inputs.network, probes, job=job)


def fit_flows(
    inputs: Inputs,
    counts: Counts | None,
    traversals: Traversals | None,
    job: Job,
    days: Collection[int] = tuple(DayType),
) -> tuple[Estimate, FlowModel]:
    """Estimate the usual flows on these types of day, and fit what forecasts them."""
    scenario, network, demand, clock = inputs.scenario, inputs.network, inputs.demand, inputs.clock
    crowds = Crowds.none(demand, scenario.demand)
    if inputs.events:
        with job.stage("events"):
            tastes = Tastes.of(network, demand.zones, scenario.simulation)
            costs = tastes.costs(tastes.assumed)
            crowds = crowds.plus(network, inputs.events, costs, clock=clock, job=job)
            counts = crowds.removed_from(counts)
    with job.stage("OD estimation"):
        fitted = estimate(
            network,
            demand,
            counts,
            traversals,
            clock=clock,
            settings=scenario.estimation,
            simulation=scenario.simulation,
            days=days,
            seed=scenario.seed,
            job=job,
        )
    with job.stage("flow model"):
        return fitted, FlowModel.fit(
            network, fitted, counts, crowds, clock=clock, settings=scenario.forecast, job=job
        )
