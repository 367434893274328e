"""From a scenario and its changes to a simulated day."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from netsim.api.inputs import Inputs
from netsim.api.scenario import Scenario, ScenarioSource, load_scenario
from netsim.core import storage
from netsim.core.arrays import Floats, Ints, Texts
from netsim.core.clock import DayType, seconds_of, time_of
from netsim.core.errors import InputError
from netsim.core.files import AnyPath, whole_folder
from netsim.core.job import Job, Note
from netsim.core.notebook import captioned
from netsim.core.toml import parse_settings
from netsim.demand.demand import Demand
from netsim.demand.events import event_layers
from netsim.network.network import Network
from netsim.supply.changes import apply_changes, describe, link_changes
from netsim.supply.conditions import LinkChange
from netsim.supply.equilibrium import Equilibrium, drive_packets, equilibrate
from netsim.supply.journeys import Journeys
from netsim.supply.loading import Loading
from netsim.supply.outputs import (
    Skims,
    Totals,
    by_road,
    count_trips,
    named_corridor,
    slowest_corridor,
)
from netsim.supply.settings import Change
from netsim.supply.simulator import Simulator, State
from netsim.tables.write import write_table

SIMULATION_FILE = "simulation.netsim"
_KIND, _VERSION = "simulation", 1


@dataclass(frozen=True, eq=False)
class Plans:
    """Who travels, and how near to equilibrium their routes came."""

    zone_id: Texts
    journeys: Journeys
    routed: Ints
    gaps: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A simulated period. `links()` and `skims()` are its tables, and `totals` its sums."""

    name: str
    network: Network
    changes: tuple[Change, ...]
    changed_links: Ints
    plans: Plans
    loading: Loading
    quiet_s: Floats
    """By link: the time that a lone vehicle takes without any change."""
    totals: Totals
    zone_pairs: Skims
    corridor: Ints
    notes: tuple[Note, ...]
    stopped: State | None
    """What a run that was stopped early needs to resume."""

    def __repr__(self) -> str:
        period = f"{time_of(self.loading.start_s)} to {time_of(self.loading.end_s)}"
        trips = f"{self.totals.finished:,.0f} of {self.totals.trips:,.0f} trips finished"
        return f"<Simulation of {self.name!r}, {period}: {trips}>"

    def _repr_html_(self) -> str:
        return captioned(self, pd.DataFrame([asdict(self.totals)]))

    def summary(self) -> dict[str, Any]:
        """The totals, the period and the gaps, as `--json` prints them."""
        return asdict(self.totals) | {
            "start": time_of(self.loading.start_s),
            "end": time_of(self.loading.end_s),
            "gap": float(self.plans.gaps[-1]),
            "gaps": self.plans.gaps.tolist(),
            "gridlocked_links": len(self.loading.gridlocks.link),
        }

    def links(self) -> pd.DataFrame:
        """A row for each link and slot."""
        links, loading = self.network.links, self.loading
        roads, slots = np.flatnonzero(links.is_original), len(loading.inflow)
        times = [time_of(loading.start_s + slot * loading.slot_s) for slot in range(slots)]
        with np.errstate(divide="ignore"):
            tables = {
                "inflow": loading.inflow,
                "count": loading.outflow,
                "flow_vph": loading.outflow * (3600 / loading.slot_s),
                "speed_kmh": (3.6 * links.length_m).astype(np.float32) / loading.travel_time_s,
                "density_vpkm": loading.vehicles * (1000 / links.length_m).astype(np.float32),
                "queue": loading.queue,
                "travel_time_s": loading.travel_time_s,
            }
        for name in ("density_vpkm", "queue"):  # An empty link keeps a trace of rounding error.
            tables[name] = tables[name].round(4)
        tables["speed_kmh"][np.isinf(tables["speed_kmh"])] = np.nan  # Connectors take no time.
        road, slot = np.divmod(np.arange(len(roads) * slots, dtype=np.int32), slots)
        keys = {
            "link_id": pd.Categorical.from_codes(road, links.id[roads]),
            "time": pd.Categorical.from_codes(slot, times, ordered=True),
        }
        return pd.DataFrame(keys | {k: v.T[roads].ravel() for k, v in tables.items()}, copy=False)

    def skims(self) -> pd.DataFrame:
        """A row for each pair of zones and hour of departure that has trips."""
        pairs, zone_id = self.zone_pairs, self.plans.zone_id
        return pd.DataFrame(
            {
                "o_zone_id": zone_id[pairs.origin],
                "d_zone_id": zone_id[pairs.destination],
                "time": np.array([time_of(3600 * hour) for hour in range(48)])[pairs.hour],
                "trips": pairs.trips,
                "finished": pairs.finished,
                "seconds": pairs.seconds.round(1),
                "metres": pairs.metres.round(),
            }
        )

    def gridlocks(self) -> pd.DataFrame:
        """A row for each link that was in a locked ring of queues, the earliest first."""
        locks, links = self.loading.gridlocks, self.network.links
        order = np.argsort(locks.first_s, kind="stable")
        return pd.DataFrame(
            {
                "link_id": links.id[locks.link[order]],
                "name": links.name[locks.link[order]],
                "first": [time_of(time_s) for time_s in locks.first_s[order]],
                "last": [time_of(time_s) for time_s in locks.last_s[order]],
                "releases": locks.releases[order],
            }
        )

    def save(self, folder: AnyPath) -> None:
        """Write the tables, and the file that `load`, `compare` and `resume` read."""
        with whole_folder(folder) as draft:
            write_table(self.links(), draft / "links.parquet")
            write_table(self.skims(), draft / "skims.csv")
            write_table(self.gridlocks(), draft / "gridlocks.csv")
            storage.save(self, draft / SIMULATION_FILE, kind=_KIND, version=_VERSION)

    @classmethod
    def load(cls, folder: AnyPath) -> "Simulation":
        """Read a folder that `save` or `netsim simulate` wrote."""
        return storage.load(cls, Path(folder) / SIMULATION_FILE, kind=_KIND, version=_VERSION)


def simulate(
    scenario: ScenarioSource,
    *,
    changes: Sequence[Change | dict[str, Any]] | None = None,
    stop_at: str | None = None,
    resume: Simulation | AnyPath | None = None,
    job: Job | None = None,
) -> Simulation:
    """Find the dynamic equilibrium of a scenario with its changes.

    Args:
        changes: Entries with the keys of `[[changes]]`, in place of the scenario's own.
        stop_at: A time of day such as "08:30", to stop at in a state that can be resumed.
        resume: A stopped simulation, or its folder, to go on from under this scenario's changes to
            roads. Its drivers keep their plans, and go round a closure when they meet it.
    """
    scenario, job = load_scenario(scenario), job or Job()
    if changes is not None:
        listed = parse_settings(Scenario, {"changes": changes}, origin="The changes").changes
        scenario = scenario.model_copy(update={"changes": listed})
    if resume is None:
        name, simulator, plans = _start(scenario, stop_at, job)
    else:
        earlier = resume if isinstance(resume, Simulation) else Simulation.load(resume)
        name, plans = scenario.name or earlier.name, earlier.plans
        with job.stage("simulation"):
            simulator = _resume(earlier, scenario, stop_at, job)
    with job.stage("totals"):
        return _result(name, scenario, simulator, plans, job)


def find_equilibrium(
    inputs: Inputs, job: Job, *, foreseen: bool = True
) -> tuple[Equilibrium, tuple[LinkChange, ...]]:
    """The drivers' routes on the scenario's day, and what its changes do to the links.

    Unless the changes to roads are `foreseen`, the equilibrium is that of a day without them.
    """
    scenario = inputs.scenario
    demand, day_type = _demand_of_day(inputs, job)
    network, demand, changes = apply_changes(
        inputs.network, demand, scenario.changes, scenario.demand, job
    )
    named_corridor(network, scenario.simulation.corridor)  # Refuse a wrong one before the work.
    known = [change for change in scenario.changes if foreseen or not change.on_roads]
    with job.stage("simulation"):
        found = equilibrate(
            network,
            demand,
            day_type=day_type,
            changes=link_changes(network, known),
            settings=scenario.simulation,
            seed=scenario.seed,
            job=job,
        )
    return found, changes


def _start(scenario: Scenario, stop_at: str | None, job: Job) -> tuple[str, Simulator, Plans]:
    inputs, settings = Inputs(scenario, job), scenario.simulation
    until_s = _stop_s(stop_at, settings.start_s, settings.end_s)
    found, changes = find_equilibrium(inputs, job)
    simulator = found.simulator
    if until_s < settings.end_s:
        with job.stage("simulation"):
            simulator = drive_packets(
                simulator.network, found.departures, changes, settings, until_s
            )
    return inputs.title, simulator, Plans(found.zones.id, found.journeys, found.routed, found.gaps)


def _demand_of_day(inputs: Inputs, job: Job) -> tuple[Demand, DayType]:
    """The usual demand, and on a given date its events too."""
    scenario, demand = inputs.scenario, inputs.demand
    if (date := scenario.simulation.date) is None:
        return demand, scenario.simulation.day_type
    noon_s = inputs.clock.instant(f"{date}T12:00")
    crowds = event_layers(
        inputs.network, demand, inputs.events, noon_s,
        days=2, clock=inputs.clock, settings=scenario.demand, job=job,
    )  # fmt: skip
    day_type = DayType(inputs.clock.calendar(np.array([noon_s]))[0][0])
    return Demand(demand.zones, demand.layers + crowds), day_type


def _resume(earlier: Simulation, scenario: Scenario, stop_at: str | None, job: Job) -> Simulator:
    if earlier.stopped is None:
        raise InputError("That simulation ran to its end. Stop one with --stop-at to resume it.")
    old, new = ([c for c in run.changes if not c.on_roads] for run in (earlier, scenario))
    if old != new:
        raise InputError(
            "A resumed run can only change roads. Keep its new links, events and demand factors "
            "as they were, or simulate from the start."
        )
    simulator = Simulator.resume(earlier.network, earlier.stopped).copy()
    for note in earlier.notes:
        if note.topic not in ("changes", "trips", "gridlock"):
            job.note(note.kind, note.topic, note.text)
    job.note("given", "simulation", f"Resumed from a run stopped at {time_of(simulator.now_s)}.")
    until_s = _stop_s(stop_at, simulator.now_s, simulator.state.end_s)
    simulator.set_changes(link_changes(earlier.network, scenario.changes))
    simulator.advance(until_s)
    return simulator


def _stop_s(stop_at: str | None, start_s: float, end_s: float) -> float:
    try:
        stop_s = end_s if stop_at is None else seconds_of(stop_at)
    except ValueError as error:
        raise InputError(f"Cannot stop there: {error}.") from None
    if not start_s < stop_s <= end_s:
        raise InputError(f"Stop after {time_of(start_s)} and by {time_of(end_s)}, not {stop_at}.")
    return stop_s


def _result(
    name: str, scenario: Scenario, simulator: Simulator, plans: Plans, job: Job
) -> Simulation:
    network, state, loading = simulator.network, simulator.state, Loading.of(simulator)
    totals, skims = count_trips(simulator, loading, plans.journeys, plans.routed)
    loading = by_road(network, loading)
    for change in scenario.changes:
        idle = change.end_s <= state.start_s or change.start_s >= state.end_s
        if idle and not change.event:
            job.note("warning", "changes", f"{describe(change)}: outside the simulated period.")
    _warn_of_trips(totals, loading, network, job)
    corridor = named_corridor(network, scenario.simulation.corridor)
    return Simulation(
        name=name,
        network=network,
        changes=scenario.changes,
        changed_links=np.unique(np.concatenate([corridor[:0], *(c.links for c in state.changes)])),
        plans=plans,
        loading=loading,
        quiet_s=network.links.free_time_s + state.junctions.wait_s,
        totals=totals,
        zone_pairs=skims,
        corridor=corridor if len(corridor) else slowest_corridor(network, loading),
        notes=tuple(job.notes),
        stopped=state if simulator.now_s < state.end_s else None,
    )


def _warn_of_trips(totals: Totals, loading: Loading, network: Network, job: Job) -> None:
    if totals.trips == 0:
        job.note("warning", "trips", "No trip leaves in the period. Check `start` and `end`.")
    if totals.unserved:
        text = f"{math.ceil(totals.unserved):,} trips have no route, or none round a closure."
        job.note("warning", "trips", text)
    if len((locks := loading.gridlocks).link):
        first = locks.first_s.argmin()
        link = locks.link[first]
        job.note(
            "warning",
            "gridlock",
            f"Queues locked in rings on {len(locks.link):,} links, first at "
            f"{time_of(locks.first_s[first])} on link {network.links.id[link]} "
            f"({network.links.name[link] or 'unnamed'}). Each ring was moved on a packet at a "
            "time, so delays there are rough. See gridlocks.csv. If the demand is a guess, try a "
            "lower `scale` under `[demand]`.",
        )
