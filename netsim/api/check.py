"""Read every input of a scenario, and gather all that is wrong instead of stopping at the first."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from netsim.api.inputs import Inputs
from netsim.api.scenario import ScenarioSource, load_scenario
from netsim.core.clock import Clock
from netsim.core.errors import InputError
from netsim.core.job import Job, Note
from netsim.core.notebook import captioned
from netsim.demand.zone_file import read_zones
from netsim.forecast.model import Model
from netsim.guidance.atlas import Atlas
from netsim.guidance.queries import read_queries
from netsim.network.network import Network
from netsim.observations.counts import CountsFeed, Review
from netsim.observations.doubts import doubt_counts, doubt_probes
from netsim.observations.events import Event, read_events
from netsim.observations.probes import read_probes
from netsim.observations.records import Probes
from netsim.supply.changes import apply_changes
from netsim.supply.junctions import junctions
from netsim.tables.matrix import read_matrix

Read = TypeVar("Read")


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """What a scenario's files hold. An input that is absent or unusable is None."""

    title: str
    clock: Clock
    errors: tuple[str, ...]
    """What would stop a run, each with its file, row, column and remedy."""
    notes: tuple[Note, ...]
    """What was given, what was assumed and what looks wrong."""
    network: Network | None
    counts: Review | None
    probes: Probes | None
    events: tuple[Event, ...] | None

    def __repr__(self) -> str:
        return f"<Check of {self.title}: {len(self.errors):,} errors>"

    def _repr_html_(self) -> str:
        rows = [("error", error) for error in self.errors] + [(n.kind, n.text) for n in self.notes]
        return captioned(self, pd.DataFrame(rows, columns=["kind", "text"]))

    def summary(self) -> dict[str, Any]:
        """The headline figures."""
        review = self.counts
        return {
            "errors": list(self.errors),
            "warnings": sum(note.kind == "warning" for note in self.notes),
            "links": None if self.network is None else len(self.network.links),
            "detectors": None if review is None else len(review.counts.sensor_id),
            "records": None if review is None else int(review.detectors["records"].sum()),
            "kept_out": None if review is None else len(review.kept_out),
            "fixes": None if self.probes is None else len(self.probes.time_s),
            "events": None if self.events is None else len(self.events),
        }


def check(scenario: ScenarioSource, *, job: Job | None = None) -> Check:
    """Check a scenario's map and tables. Only a faulty scenario file itself raises `InputError`.

    Without a usable map, the tables are still checked, as far as they can be alone.
    """
    scenario, job = load_scenario(scenario), job or Job()
    inputs, feeds, clock = Inputs(scenario, job), scenario.observations, scenario.clock
    errors: list[str] = []

    def attempt(stage: str, source: Any, read: Callable[[Any], Read]) -> Read | None:
        try:
            if source is not None:
                with job.stage(stage):
                    return read(source)
        except InputError as error:
            errors.extend(line for line in str(error).splitlines() if line not in errors)
        return None

    area = scenario.network.path or scenario.network.place or scenario.network.bbox
    if area is None:
        job.note("warning", "network", "The scenario names no map, so only its tables are checked.")
    network = attempt("network", area, lambda _: inputs.network)
    shared: dict[str, Any] = {"clock": clock, "settings": feeds, "job": job}

    def counts(source: Any) -> Review:
        def read(on: Network | None) -> Review:
            return CountsFeed.of(feeds, on, job).review(source, on, clock, causal=False, job=job)

        try:
            review = read(network)
        except InputError:
            if network is not None:  # Detectors that fit no road must not hide faulty records.
                attempt("counts", source, lambda _: read(None))
            raise
        doubt_counts(review.counts, clock, job)
        return review

    review = attempt("counts", feeds.counts, counts)
    probes = attempt("probes", feeds.probes, lambda s: read_probes(s, network=network, **shared))
    if probes is not None and network is not None:
        doubt_probes(probes, network, job)
    events = attempt("events", feeds.events, lambda s: read_events(s, network=network, **shared))

    plans = scenario.demand
    known = len(errors)
    attempt("zones", plans.zones, lambda s: read_zones(s, plans.zones_format, job))
    attempt("trips", plans.trips, lambda s: read_matrix(s, settings=plans.trips_format, job=job))
    if network is not None:
        inputs.events = events or ()  # Faulty events must not keep the demand unchecked.
        demand = attempt("demand", plans, lambda _: inputs.demand) if len(errors) == known else None
        attempt("junctions", scenario.simulation, lambda s: junctions(network, s, job))
        if demand is not None and scenario.changes:
            attempt("changes", scenario.changes, lambda s: apply_changes(network, demand, s, plans))
        attempt("queries", scenario.run.queries, lambda s: _queries(s, network, clock, job))

    title = scenario.name or ("Scenario" if network is None else network.name)
    return Check(title, clock, tuple(errors), tuple(job.notes), network, review, probes, events)


def _queries(path: Path, network: Network, clock: Clock, job: Job) -> None:
    atlas = Atlas(Model.free_flow(network, timezone=clock.timezone), seed=0)
    queries = read_queries(path, atlas, job)
    job.note("given", "queries", f"{len(queries.query_id):,} in {path}.")
