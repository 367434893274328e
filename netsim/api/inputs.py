"""The files that a scenario names, each read when it is first needed."""

from functools import cached_property

from netsim.api.scenario import Scenario
from netsim.core.job import Job
from netsim.demand.build import build_demand
from netsim.demand.demand import Demand
from netsim.demand.trip_file import own_trips
from netsim.network.network import Network
from netsim.network.read import read_network
from netsim.observations.counts import read_counts
from netsim.observations.events import Event, read_events
from netsim.observations.probes import read_probes
from netsim.observations.records import Counts, Probes


class Inputs:
    def __init__(self, scenario: Scenario, job: Job) -> None:
        self.scenario = scenario
        self.clock = scenario.clock
        self._job = job
        if "timezone" in scenario.model_fields_set:
            job.note("given", "clock", f"Times are in {scenario.timezone}.")
        else:
            job.note("assumed", "clock", "No `timezone` is given, so times are in UTC.")

    @property
    def title(self) -> str:
        return self.scenario.name or self.network.name

    @cached_property
    def network(self) -> Network:
        return read_network(settings=self.scenario.network, job=self._job)

    @cached_property
    def events(self) -> tuple[Event, ...]:
        settings = self.scenario.observations
        if settings.events is None:
            return ()
        return read_events(
            settings.events,
            network=self.network,
            clock=self.clock,
            settings=settings,
            job=self._job,
        )

    @cached_property
    def demand(self) -> Demand:
        settings, path = self.scenario.demand, self.scenario.network.path
        named = settings.trips or settings.zones or settings.structures
        trips = None if named or path is None else own_trips(path)
        return build_demand(self.network, settings, trips=trips, events=self.events, job=self._job)

    @cached_property
    def counts(self) -> Counts | None:
        network, settings = self.network, self.scenario.observations
        if settings.counts is None:
            return None
        with self._job.stage("counts"):
            return read_counts(
                settings.counts, network=network, clock=self.clock, settings=settings, job=self._job
            )

    @cached_property
    def probes(self) -> Probes | None:
        network, settings = self.network, self.scenario.observations
        if settings.probes is None:
            return None
        with self._job.stage("probes"):
            return read_probes(
                settings.probes, network=network, clock=self.clock, settings=settings, job=self._job
            )
