"""Static user equilibrium for a map or a scenario."""

import numpy as np

from netsim.api.inputs import Inputs
from netsim.api.scenario import Scenario, ScenarioSource, load_scenario
from netsim.core.arrays import Floats
from netsim.core.clock import DayType, seconds_of, time_of
from netsim.core.errors import InputError
from netsim.core.files import AnyPath
from netsim.core.job import Job, NoteKind
from netsim.core.toml import parse_settings
from netsim.demand.build import build_demand
from netsim.demand.demand import Demand
from netsim.demand.trip_file import UNTIMED, own_trips
from netsim.network.network import Network
from netsim.supply.static.assignment import Assignment
from netsim.supply.static.problem import Problem, Traffic
from netsim.supply.static.settings import AssignmentSettings, VehicleClass
from netsim.supply.static.solve import solve
from netsim.tables.read import TableSource


def assign(
    source: ScenarioSource | Network,
    trips: TableSource | None = None,
    *,
    gap: float | None = None,
    toll_weight: float | None = None,
    distance_weight: float | None = None,
    warm_start: Assignment | AnyPath | None = None,
    job: Job | None = None,
) -> Assignment:
    """Find the flows at which no driver can do better on another route.

    Args:
        source: A map, a scenario or a `Network`. The options replace a scenario's `[assignment]`.
        trips: A table of trips between zones. By default the scenario's demand, the trips in the
            map's folder, or a demand made from the map.
        gap: The relative gap at which to stop; 1e-6 by default.
        toll_weight: Minutes for a unit of toll.
        distance_weight: Minutes for the map's own unit of length.
        warm_start: An earlier result on the same roads, or its saved file, to start from.
    """
    job = job or Job()
    scenario = load_scenario({"network": {}} if isinstance(source, Network) else source)
    options = {"gap": gap, "toll_weight": toll_weight, "distance_weight": distance_weight}
    options = {key: value for key, value in options.items() if value is not None}
    settings = parse_settings(
        AssignmentSettings, scenario.assignment.model_dump() | options, origin="The assignment"
    )
    if not isinstance(warm_start, Assignment | None):
        warm_start = Assignment.load(warm_start)
    network = source if isinstance(source, Network) else Inputs(scenario, job).network
    with job.stage("demand"):
        problem = _problem(network, scenario, trips, settings, job)
    with job.stage("assign"):
        return solve(
            problem,
            gap=settings.gap,
            iterations=settings.iterations,
            warm_start=warm_start,
            job=job,
        )


def _problem(
    network: Network,
    scenario: Scenario,
    trips: TableSource | None,
    settings: AssignmentSettings,
    job: Job,
) -> Problem:
    classes, stated = settings.classes or (VehicleClass(name="car"),), scenario.demand
    if trips is None and not (stated.trips or stated.zones or stated.structures):
        trips = own_trips(scenario.network.path) if scenario.network.path else None
    demands = {
        own: build_demand(network, stated, trips=own or trips, job=job)
        for own in dict.fromkeys(vehicles.trips for vehicles in classes)
    }
    zones = next(iter(demands.values())).zones
    if not all(np.array_equal(demand.zones.id, zones.id) for demand in demands.values()):
        raise InputError(
            "The classes' trips are between different zones. List all zones in a file, name it "
            "as [demand] zones, and give every class a table of trips."
        )
    tables = dict(zip(demands, _period_trips(list(demands.values()), settings, job), strict=True))
    traffic = [Traffic.of(network, tables[each.trips], each, settings) for each in classes]
    return Problem.of(network, zones, traffic, 3600 * settings.hours)


def _period_trips(demands: list[Demand], settings: AssignmentSettings, job: Job) -> list[Floats]:
    """Each demand's trips in the period. A table without times is the period's as it stands."""
    period_s = 3600 * settings.hours
    timed = [layer for demand in demands for layer in demand.layers if layer.name != UNTIMED]
    timed_demand = Demand(demands[0].zones, tuple(timed))
    start_s = seconds_of(settings.start) if settings.start else timed_demand.busiest_s(period_s)
    if timed:
        period = f"{time_of(start_s)} to {time_of(start_s + period_s)}"
        kind: NoteKind = "given" if settings.start else "assumed"
        job.note(kind, "assignment", f"The trips are those that leave from {period} on a weekday.")
    return [
        demand.layers[0].trips
        if [layer.name for layer in demand.layers] == [UNTIMED]
        else demand.table(DayType.WEEKDAY, start_s, start_s + period_s)
        for demand in demands
    ]
