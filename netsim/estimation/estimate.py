"""Dynamic OD estimation: from a demand and a history of counts to a usual day on every link."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from netsim.core.arrays import Floats, Ints
from netsim.core.clock import Clock, DayType
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.demand.demand import Demand
from netsim.estimation.behaviour import Tastes, Totals
from netsim.estimation.districts import zones_of
from netsim.estimation.evidence import Evidence
from netsim.estimation.fitting import DayFit, Iteration, fit_day, fit_whole_day
from netsim.estimation.fleet import Fleet
from netsim.estimation.history import History
from netsim.estimation.prior import Prior, draw_prior, layer_profiles
from netsim.estimation.sample import Costs
from netsim.estimation.settings import EstimationSettings
from netsim.estimation.timing import Timer
from netsim.estimation.usual import DAY_SLOTS, Ratios, Usual, smooth_shape, sum_rows, tally
from netsim.network.network import Network
from netsim.observations.records import Counts, Traversals
from netsim.paths.routes import Routes
from netsim.supply.junctions import quiet_times
from netsim.supply.settings import SimulationSettings

_WEEK = np.array([5, 1, 1]) / 7


@dataclass(frozen=True, eq=False)
class Suspect:
    """A detector that the others contradict. Both counts are for a mean day."""

    sensor_id: str
    link: int
    count: float
    expected: float


@dataclass(frozen=True, eq=False)
class Estimate:
    """A usual day of each type. It holds the probes' routes, and so is never saved."""

    demand: Demand
    usual: Usual
    usual_time_s: Floats
    """[DayType, slot of the day, link], float32: the simulator's travel times."""
    trips: sparse.csr_array
    """[origin × zones + destination, DayType × periods + period]: the vehicles that set off."""
    routes: Routes
    origin: Ints
    destination: Ints
    flow: Floats
    """By route, like `origin` and `destination`: its vehicles on a mean day."""
    costs: Costs
    tastes: dict[str, float]
    """The seconds of cost that drivers see in each thing named."""
    evidence: Evidence | None
    """None unless route flows were fitted to counts."""
    suspects: tuple[Suspect, ...]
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
    settings, simulation = settings or EstimationSettings(), simulation or SimulationSettings()
    periods, zones = 24 * 60 // settings.period_min, demand.zones
    quiet_s = quiet_times(network, simulation)
    tastes = Tastes.of(network, quiet_s, network.links.toll * 3600 / simulation.value_of_time_per_h)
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
    prior, behaviour = draw_prior(network, demand, tastes, lessons, weight, settings, seed, job)
    if fleet:
        prior = fleet.join(network, zones, prior, totals, weight, job)
    evidence, suspects, costs = None, tuple[Suspect, ...](), tastes.costs(behaviour.weights)
    if history and totals and settings.iterations:
        prior, history, evidence = fit_whole_day(network, prior, history, job)
        suspects = _suspects(history, totals, evidence, job)

    assumed = sizes @ layer_profiles(demand, DAY_SLOTS)
    shape = smooth_shape(history.shape if history else None, assumed)
    timer = Timer(network, quiet_s, shape, simulation, seed)
    days, log = [], list[Iteration]()
    for day in job.track(list(DayType), "types of day"):
        if history and settings.iterations and history.days[day] > 0:
            fit = fit_day(network, zones, prior, history, day, costs, timer, settings, job)
        else:
            fit = DayFit(Routes.from_paths([]), prior.flow(day), timer.quiet(periods))
        days.append(_summarise(network, demand, prior, fit, day, timer, job))
        log += fit.iterations
    count, turn, source, time_s, trips = zip(*days, strict=True)
    return Estimate(
        demand=demand,
        usual=Usual(np.stack(count), Ratios(np.stack(turn), np.stack(source)), shape),
        usual_time_s=np.stack(time_s),
        trips=sparse.hstack(trips, format="csr"),
        routes=prior.routes,
        origin=prior.origin,
        destination=prior.destination,
        flow=prior.daily(weight),
        costs=costs,
        tastes=dict(zip(tastes.names, behaviour.weights.tolist(), strict=True)),
        evidence=evidence,
        suspects=suspects,
        iterations=tuple(log),
    )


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
        Suspect(history.sensor_id[i], int(history.link[i]), totals.count[i], evidence.expected[i])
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


def _summarise(
    network: Network,
    demand: Demand,
    prior: Prior,
    fit: DayFit,
    day: DayType,
    timer: Timer,
    job: Job,
) -> tuple[Floats, Floats, Floats, Floats, sparse.csr_array]:
    """A day's counts, ratios, sources, travel times and trips, so that its flows can be let go."""
    routes, zones = Routes.join([prior.routes, fit.generated]), len(demand.zones)
    origin, destination = zones_of(network, demand.zones, fit.generated)
    pair = np.append(prior.origin, origin).astype(np.int64) * zones
    pairs, row = np.unique(pair + np.append(prior.destination, destination), return_inverse=True)
    trips = sparse.coo_array(sum_rows(row, fit.flow, len(pairs)))
    table = sparse.csr_array(
        (trips.data, (pairs[trips.row], trips.col)), (zones**2, trips.shape[1])
    )
    time_s = timer.by_slot(routes, fit.flow, day, job)
    return *tally(network, routes, fit.flow, fit.seconds, job), time_s, table
