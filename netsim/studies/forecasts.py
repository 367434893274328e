"""One forecast as a study's subject: completed again, and its travel times forecast again."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from netsim.core.arrays import Bools, Floats, Ints
from netsim.core.clock import SLOT_S
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.estimation.completion import Completion
from netsim.estimation.settings import Form
from netsim.estimation.usual import road_totals
from netsim.forecast.announced import Announced
from netsim.forecast.model import Model
from netsim.observations.records import Counts, Probes
from netsim.studies.design import CHANGE
from netsim.studies.draws import Draws
from netsim.studies.experiment import Setup
from netsim.studies.settings import StudySettings
from netsim.studies.subject import Outcome, Subject
from netsim.studies.sweep import sweep_points
from netsim.supply.conditions import LinkChange
from netsim.supply.junctions import junctions

_FAR_BUSIER = 3.0


class Issue(NamedTuple):
    """When a forecast is issued, and what is known by then."""

    issued_s: int
    slots: int
    counts: Counts | None
    probes: Probes | None

    @classmethod
    def at(
        cls, issued_s: float, horizon_min: int, counts: Counts | None, probes: Probes | None = None
    ) -> "Issue":
        known = probes and probes.between(-np.inf, issued_s)
        return cls(int(issued_s), -(-60 * horizon_min // SLOT_S), counts, known)


@dataclass(frozen=True)
class _Flows:
    count: Floats


class ForecastSubject(Subject):
    """The detectors' own forecasts are made once. A run disturbs them, or the ratios."""

    inputs = (
        "ratios", "demand_level", "capacity", "incidents", "detector_noise", "outages", "sensed",
    )  # fmt: skip
    headline = CHANGE

    def __init__(
        self,
        model: Model,
        issue: Issue,
        completion: Completion | None,
        changes: Sequence[LinkChange] = (),
        *,
        hold_times: bool = False,
    ) -> None:
        """`completion` is None for a bare map. `changes` are timed as instants."""
        super().__init__(replace(model, flows=None))  # The workers are spared the history.
        self._issue, self._completion, self._changes = issue, completion, tuple(changes)
        self._hold_times = hold_times
        self._idle: list[Completion] = []
        network = model.network
        self._capacity = network.links.capacity_vps * junctions(network).green * SLOT_S
        count = self._complete(Draws(), np.ones(len(self.sensed)))
        self._base_s = self._travel_times(count, issue.counts, [])
        # Flows act on times only through queues. Where none can form, runs skip that work.
        self._has_queues = not hold_times and not np.array_equal(
            self._base_s, self._travel_times(_FAR_BUSIER * count, issue.counts, [])
        )

    @property
    def sensed(self) -> Ints:
        return super().sensed if self._completion is None else self._completion.link

    @property
    def watched(self) -> Bools:
        """As in the paper, the links without a detector; all of them if each has one."""
        unsensed = super().watched
        unsensed[self.sensed] = False
        return unsensed if unsensed.any() else super().watched

    def run(self, draws: Draws, closed: Ints | None = None) -> Outcome:
        gain = draws.detectors(len(self.sensed), len(self.network.links))
        count = self._complete(draws, gain)
        seconds = self._base_s if self._hold_times else self._retime(draws, gain, count)
        links, is_open = self.network.links, np.isfinite(seconds)
        count = count * is_open
        driven = count * links.is_original
        measures = {
            "vehicle_km": float((driven.sum(axis=0, dtype=float) * links.length_m).sum()) / 1000,
            "vehicle_hours": float((driven * np.where(is_open, seconds, 0)).sum(dtype=float))
            / 3600,
        }
        return Outcome(self._issue.issued_s, SLOT_S, count, seconds, measures)

    def _retime(self, draws: Draws, gain: Floats, count: Floats) -> Floats:
        start_s, slots, counts, _ = self._issue
        changes = draws.incidents(start_s, start_s + slots * SLOT_S)
        changes += self._bottlenecks(draws, count)
        if counts is not None and np.isnan(gain).any():
            counts = counts.for_sensors(
                counts.sensor_id[~np.isin(counts.link, self.sensed[np.isnan(gain)])]
            )
        if changes or self._has_queues or counts is not self._issue.counts:
            return self._travel_times(count, counts, changes)
        return self._base_s

    def _complete(self, draws: Draws, gain: Floats) -> Floats:
        if self._completion is None:
            return np.zeros((self._issue.slots, len(self.network.links)), np.float32)
        try:  # Each holds a factor, so threads cannot share one.
            completion = self._idle.pop()
        except IndexError:
            completion = copy.copy(self._completion)
        ratios = draws.ratios(completion.ratios, completion.from_link)
        count = completion.complete(ratios, completion.sensed * (draws.demand_level() * gain))
        self._idle.append(completion)
        if not np.isfinite(count).all():
            raise FloatingPointError("the completion has no finite solution under these ratios")
        return road_totals(self.network, count)

    def _bottlenecks(self, draws: Draws, count: Floats) -> list[LinkChange]:
        """The drawn capacities that hold traffic up. The others change no forecast."""
        if not draws.uncertainty.capacity:
            return []
        factor = draws.capacity(len(self._capacity))
        rows = np.flatnonzero((factor < 1) & (factor * self._capacity < count.max(axis=0)))
        return [LinkChange(rows, self._issue.issued_s, np.inf, factor[rows])] * bool(len(rows))

    def _travel_times(
        self, count: Floats, counts: Counts | None, changes: Sequence[LinkChange]
    ) -> Floats:
        model, issue = self.model, self._issue
        times = model.times.predict(
            model.network,
            counts,
            issue.probes,
            _Flows(count[None]),
            np.array([issue.issued_s]),
            issue.slots,
            changes=[*self._changes, *changes],
            clock=model.clock,
            job=Job(threads=1),
        )
        return np.asarray(times.seconds[0])


def forecast_setups(model: Model, settings: StudySettings, issue: Issue, job: Job) -> list[Setup]:
    """A case for each point of the sweep, without and then with each case's changes."""
    network, clock, points = model.network, model.clock, sweep_points(settings)
    issued_s, horizon_s = np.array([issue.issued_s]), issue.slots * SLOT_S
    announced = model.announced.between(issued_s, horizon_s, clock)
    scenarios = {"": announced}
    for case in settings.cases:
        if not all(change.on_roads for change in case.changes):
            raise InputError(
                f"Case {case.name!r}: a forecast heeds only changes to roads. For new links, "
                'events or demand, set subject = "simulation".'
            )
        added = Announced.of(network, case.changes, None, Job())
        scenarios[case.name] = announced + added.between(issued_s, horizon_s, clock)
    if (hold := settings.hold_times) is None:
        hold = points[0].uncertainty.inputs == ("ratios",) and not settings.trips
    if hold:
        job.note("assumed", "study", "Travel times are held at the base's, so only flows vary.")

    @cache
    def subject(scenario: str, form: Form | None) -> ForecastSubject:
        completion = None
        if model.flows is not None:
            completion = model.flows.completion(
                network, issue.counts, issue.issued_s, issue.slots,
                changes=scenarios[scenario], form=form, clock=clock, job=job,
            )  # fmt: skip
        return ForecastSubject(model, issue, completion, scenarios[scenario], hold_times=hold)

    return [
        Setup(point.name(scenario), subject(scenario, point.completion), point.uncertainty)
        for scenario in scenarios
        for point in points
    ]
