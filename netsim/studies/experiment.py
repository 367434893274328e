"""One replication: every case on the same random numbers, and the runs that rank things."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from netsim.core.arrays import Bools, Floats, Ints
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.network.network import Network
from netsim.studies.design import CHANGE, Case, Design, Replication, fingerprint
from netsim.studies.draws import Draws
from netsim.studies.settings import Closures, StudySettings, Uncertainty
from netsim.studies.subject import Outcome, Subject
from netsim.studies.trips import plan_trips, time_trips

_SAME_STRETCH = 0.8
"""Neighbours whose flows are this alike carry the same traffic, so one closure tries both."""


class Setup(NamedTuple):
    """How to run a case."""

    name: str
    subject: Subject
    uncertainty: Uncertainty


@dataclass(frozen=True, eq=False)
class Experiment:
    """All that a worker needs."""

    design: Design
    setups: tuple[Setup, ...]

    @classmethod
    def prepare(
        cls, title: str, settings: StudySettings, setups: Sequence[Setup], job: Job
    ) -> "Experiment":
        """Check the cases, and run the base of each."""
        first = setups[0]
        _check(settings, setups)
        bases = {subject: subject.run(Draws()) for subject in {s.subject for s in setups}}
        base, network = bases[first.subject], first.subject.network
        measures = (CHANGE, *base.measures)
        if (headline := settings.measure or first.subject.headline) not in measures:
            raise InputError(f"`measure` is {headline!r}. Choose from: {', '.join(measures)}.")
        cases = tuple(
            Case(
                name,
                _ratio_sd(uncertainty),
                bases[subject].links[:, : len(network.links)],
                np.array([0.0, *bases[subject].measures.values()]),
                plan_trips(settings.trips, subject, bases[subject]),
            )
            for name, subject, uncertainty in setups
        )
        design = Design(
            title=settings.name or title,
            fingerprint=fingerprint(settings, cases),
            settings=settings,
            network=network,
            watched=first.subject.watched,
            cases=cases,
            measures=measures,
            headline=headline,
            ranked=first.uncertainty.inputs if settings.rank_inputs else (),
            closures=_candidates(settings.closures, network, base.links[0]),
            synthetic=first.subject.model.synthetic,
            notes=tuple(job.notes),
        )
        return cls(design, tuple(setups))

    def replicate(self, number: int) -> Replication:
        design, roads = self.design, self.design.network.links
        exposure = design.cases[0].links[0] * roads.length_m
        exposure *= roads.is_original
        row, links = np.zeros((), design.row), []
        row["replication"] = number
        for index, (case, setup) in enumerate(zip(design.cases, self.setups, strict=True)):
            draws = Draws(setup.uncertainty, design.settings.seed, number, exposure)
            outcome = setup.subject.run(draws)
            links.append(outcome.links[:, : len(roads)])  # Links that a case adds come last.
            row["measures"][index] = _measures(outcome, case, design.watched)
            timed = time_trips(case.trips, setup.subject, outcome)
            row["route_s"][index], row["best_s"][index] = timed
            if index == 0:
                self._redraw_inputs(draws, outcome, row)
                self._close_links(draws, outcome, row)
        return Replication(number, row, np.array(links))

    def _redraw_inputs(self, draws: Draws, outcome: Outcome, row: NDArray[Any]) -> None:
        """The terms of Sobol's indices: Saltelli's for the first order, Jansen's for the total.

        Each input counts as one, however many numbers it draws. For a measure of links, the
        variances of all links are summed.
        """
        if not (inputs := self.design.ranked):
            return
        case, subject = self.design.cases[0], self.setups[0].subject

        def outputs(run: Outcome) -> Floats:
            return np.append(run.links, _measures(run, case, self.design.watched))

        def by_output(terms: Floats) -> Floats:
            by_link, by_measure = np.split(terms, [case.links.size])
            by_link = np.nan_to_num(by_link, posinf=0, neginf=0).reshape(case.links.shape)
            return np.append(by_link.sum(axis=1), by_measure)

        def redrawn(*names: str) -> Floats:
            return outputs(subject.run(replace(draws, redrawn=frozenset(names))))

        base, first, second = (
            np.append(case.links, case.measures),
            outputs(outcome),
            redrawn(*inputs),
        )
        mixtures = [redrawn(name) for name in inputs]
        with np.errstate(invalid="ignore"):  # A closed link takes infinite time.
            row["variance"] = by_output((first - second) ** 2 / 2)
            row["first_order"] = [by_output((second - base) * (mix - first)) for mix in mixtures]
            row["total"] = [by_output((mix - first) ** 2 / 2) for mix in mixtures]

    def _close_links(self, draws: Draws, outcome: Outcome, row: NDArray[Any]) -> None:
        hours, unserved = row["closure_hours"], row["closure_unserved"]
        settings = self.design.settings.closures
        if settings is None or draws.replication >= settings.replications:
            hours[:] = unserved[:] = np.nan
            return
        for index, link in enumerate(self.design.closures):
            without = self.setups[0].subject.run(draws, np.array([link])).measures
            hours[index] = without["vehicle_hours"] - outcome.measures["vehicle_hours"]
            unserved[index] = without["unserved"] - outcome.measures["unserved"]


def _check(settings: StudySettings, setups: Sequence[Setup]) -> None:
    names = [setup.name for setup in setups]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two cases are named {twice[0]!r}. Sweep each value once.")
    subject, inputs = setups[0].subject, setups[0].uncertainty.inputs
    if idle := [name for name in inputs if name not in subject.inputs]:
        raise InputError(
            f"`uncertainty.{idle[0]}` has no effect on the subject {settings.subject!r}. Change "
            f"`subject`, or choose from: {', '.join(subject.inputs)}."
        )
    for _, subject, uncertainty in setups:
        links = len(subject.network.links)
        if (sensed := uncertainty.sensed) and round(sensed.share * links) > len(subject.sensed):
            raise InputError(
                f"`sensed.share` is {sensed.share:g}, but only {len(subject.sensed):,} of the "
                f"{links:,} links have a detector. A study can take some away, but not add any."
            )


def _ratio_sd(uncertainty: Uncertainty) -> float | None:
    alone = uncertainty.inputs == ("ratios",)
    return uncertainty.ratios.sd if alone and uncertainty.ratios else None


def _measures(outcome: Outcome, case: Case, watched: Bools) -> Floats:
    base = case.links[0, watched].astype(float)
    moved = outcome.links[0, : len(watched)][watched] - base
    change = np.sqrt((moved**2).sum() / (base**2).sum()) if base.any() else 0.0
    return np.array([change, *outcome.measures.values()])


def _candidates(settings: Closures | None, network: Network, flow_vph: Floats) -> Ints:
    """The links to close: those named, or one from each of the busiest stretches of road."""
    links, turns = network.links, network.turns
    if settings is None:
        return np.zeros(0, np.int64)
    if settings.links:
        rows = network.link_rows(list(settings.links))
        if (rows < 0).any():
            raise InputError(
                f"`closures.links`: the network has no link {settings.links[rows.argmin()]}. "
                "`netsim network` lists its ids."
            )
        return np.unique(links.original[rows])
    before, after = links.original[turns.from_link], links.original[turns.to_link]
    low, high = np.sort([flow_vph[before], flow_vph[after]], axis=0)
    alike = (low >= _SAME_STRETCH * high) & (low > 0)
    joins = sparse.coo_array((low[alike], (before[alike], after[alike])), (len(links),) * 2)
    stretch = sparse.csgraph.connected_components(joins, directed=False)[1]
    roads = np.flatnonzero(links.is_original & (flow_vph > 0))
    roads = roads[np.argsort(-flow_vph[roads], kind="stable")]
    return roads[np.sort(np.unique(stretch[roads], return_index=True)[1])][: settings.busiest]
