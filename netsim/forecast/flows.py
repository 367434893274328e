"""Forecast every link's count: the detectors' forecasts, completed along the usual flows."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

import predictors
from netsim.core.arrays import Floats, Ints
from netsim.core.clock import SLOT_S, Clock
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.estimation.completion import Completion
from netsim.estimation.doubt import Doubt
from netsim.estimation.estimate import Estimate
from netsim.estimation.findings import Findings
from netsim.estimation.sample import Costs
from netsim.estimation.settings import Form
from netsim.estimation.updating import follow_history
from netsim.estimation.usual import Usual, road_totals
from netsim.forecast.crowds import Crowds
from netsim.forecast.detectors import DetectorForecast, DetectorModel
from netsim.forecast.gauges import Gauges, joined
from netsim.forecast.settings import ForecastSettings
from netsim.forecast.shifts import Shifts
from netsim.network.network import Network
from netsim.observations.records import Counts
from netsim.supply.conditions import LinkChange

_ASSUMED_SWING = 0.1
"""How far a day is taken to differ from the usual one where no detector says."""
_SHIFT_DOUBT = 0.4
"""The relative error that is assumed of a crowd's traffic, and of a diversion's."""


@dataclass(frozen=True, eq=False)
class FlowForecast:
    """[issue, slot, link], float32: the vehicles leaving, and a 90% interval for their count."""

    count: Floats
    low: Floats
    high: Floats
    usual: Floats
    """What a usual day would bring."""


@dataclass(frozen=True, eq=False)
class FlowModel:
    """The usual flows, and what it takes to follow a day's departures from them."""

    usual: Usual
    doubt: Doubt
    costs: Costs
    findings: Findings
    crowds: Crowds
    detectors: DetectorModel | None
    gauges: Gauges | None
    """None with `detectors`, when nothing was counted."""
    form: Form
    half_life_days: float

    @classmethod
    def fit(
        cls,
        network: Network,
        estimate: Estimate,
        counts: Counts | None,
        crowds: Crowds,
        *,
        clock: Clock,
        settings: ForecastSettings,
        job: Job,
    ) -> Self:
        """`counts` are those behind the estimate: the history, less the crowds."""
        usual, history, detectors, gauges = estimate.usual, estimate.history, None, None
        if counts is not None and history is not None:
            detectors = DetectorModel.fit(
                counts, network, clock=clock, settings=settings.predictor, job=job
            )
            gauges = Gauges.of(network, usual, history, estimate.tides, counts)
            gauges = gauges.taught(usual, detectors.history, clock)
        learned = usual, estimate.doubt, estimate.costs, estimate.findings
        half_life_days = history.half_life_days if history else 1.0
        return cls(*learned, crowds, detectors, gauges, settings.completion, half_life_days)

    def predict(
        self,
        network: Network,
        counts: Counts | None,
        issued_s: Ints,
        slots: int,
        *,
        changes: Sequence[LinkChange] = (),
        form: Form | None = None,
        constraints: Callable[[Any], Iterable[Any]] | None = None,
        clock: Clock,
        job: Job,
    ) -> FlowForecast:
        """Forecast from each issue time, with only the records that had ended by then.

        `changes` are timed as instants. `constraints` makes cvxpy constraints from the variable
        of a slot's flows; with them, each slot is solved by cvxpy.
        """
        shifts = self._shifts(network, changes, clock)
        counts = shifts.removed_from(counts)
        sensed = self._sensed(counts, issued_s, slots, job)
        made = np.empty((4, len(issued_s), slots, len(network.links)), np.float32)

        def forecast(issue: int) -> None:
            edges_s = issued_s[issue] + SLOT_S * np.arange(slots + 1)
            usual, shift, problem = self._pose(shifts, counts, sensed, issue, edges_s, form)
            if constraints is None:
                count = problem.complete()
            else:
                from netsim.estimation.statement import solve_statement

                count = solve_statement(problem, constraints)
            count, usual, shift = (road_totals(network, each) for each in (count, usual, shift))
            is_open = ~shifts.closed(edges_s)
            count *= is_open
            variance = self._noise(count, sensed, issue) + is_open * (_SHIFT_DOUBT * shift) ** 2
            variance += self.doubt.variance(count, *self.usual.cells(edges_s[:-1], clock))
            made[:, issue] = count, *predictors.count_interval(count, variance), usual

        job.map(forecast, range(len(issued_s)), "issue times")
        return FlowForecast(*made)

    def completion(
        self,
        network: Network,
        counts: Counts | None,
        issued_s: int,
        slots: int,
        *,
        changes: Sequence[LinkChange] = (),
        form: Form | None = None,
        clock: Clock,
        job: Job,
    ) -> Completion:
        """The problem behind one forecast, to solve again under other ratios or evidence."""
        shifts = self._shifts(network, changes, clock)
        counts, edges_s = shifts.removed_from(counts), issued_s + SLOT_S * np.arange(slots + 1)
        sensed = self._sensed(counts, edges_s[:1], slots, job)
        return self._pose(shifts, counts, sensed, 0, edges_s, form)[2]

    def advance(
        self,
        network: Network,
        counts: Counts,
        until_s: int,
        *,
        changes: Sequence[LinkChange] = (),
        clock: Clock,
        job: Job,
    ) -> Self:
        """The model after the live records that ended by `until_s`, as `DetectorModel.advance`."""
        ordinary = self._shifts(network, changes, clock).removed_from(counts)
        if self.detectors is None or ordinary is None:
            return self
        return replace(self, detectors=self.detectors.advance(ordinary, until_s, job=job))

    def extended(
        self,
        network: Network,
        counts: Counts,
        *,
        changes: Sequence[LinkChange] = (),
        clock: Clock,
        job: Job,
    ) -> Self:
        """The model with these counts added to its history. The routes and ratios stay."""
        if self.detectors is None or self.gauges is None:
            raise InputError("The model has no detectors. Calibrate it again with the counts.")
        old, gauges = self.detectors.history, self.gauges
        if not np.isfinite(counts.for_sensors(old.sensor_id).count).any():
            raise InputError("No count is from the model's detectors. Calibrate again with them.")
        start_s = old.start_s + min(counts.start_s - old.start_s, 0) // old.slot_s * old.slot_s
        ordinary = self._shifts(network, changes, clock).removed_from(counts)
        new = joined(old, ordinary, old.slot_s, start_s, max(old.end_s, counts.end_s))
        old_scaled, new_scaled = (
            replace(each.for_sensors(old.sensor_id[gauges.column]), lane_share=gauges.scale)
            for each in (old, new)
        )
        usual = follow_history(
            network, self.usual, old_scaled, new_scaled, clock, self.half_life_days
        )
        detectors = self.detectors.refitted(new, job=job)
        return replace(
            self, usual=usual, detectors=detectors, gauges=gauges.taught(usual, new, clock)
        )

    def _sensed(
        self, counts: Counts | None, issued_s: Ints, slots: int, job: Job
    ) -> DetectorForecast | None:
        return self.detectors.predict(counts, issued_s, slots, job=job) if self.detectors else None

    def _shifts(self, network: Network, changes: Sequence[LinkChange], clock: Clock) -> Shifts:
        return Shifts(network, self.usual, self.costs, self.crowds, changes, clock)

    def _pose(
        self,
        shifts: Shifts,
        counts: Counts | None,
        forecasts: DetectorForecast | None,
        issue: int,
        edges_s: Ints,
        form: Form | None,
    ) -> tuple[Floats, Floats, Completion]:
        """The usual flows, what was announced on top of them, and the problem to solve."""
        network, clock, form = shifts.network, shifts.clock, form or self.form
        expected = usual = self.usual.at(edges_s[:-1], clock)
        shift = shifts.on(edges_s, np.arange(len(network.links)))
        link: Ints = np.empty(0, np.int32)
        sensed = np.empty((len(usual), 0))
        if self.detectors and self.gauges and forecasts:
            link, column = self.gauges.link, self.gauges.column
            mean = np.where(forecasts.silent[issue], np.nan, forecasts.mean[issue])[:, column]
            sensed = np.maximum(mean / self.gauges.scale + shift[:, link], 0).astype(np.float64)
            if form == "default":
                history, issued_s = self.detectors.history, int(edges_s[0])
                tide = self.gauges.tide(self.usual, history, counts, issued_s, len(usual), clock)
                expected = usual * tide
        expected = np.maximum(expected + shift, 0) * ~shifts.closed(edges_s)
        ratios = self.usual.ratios_at(edges_s[:-1], clock)
        return usual, shift, Completion.of(form, network, ratios, expected, link, sensed)

    def _noise(self, count: Floats, forecasts: DetectorForecast | None, issue: int) -> Floats:
        """[slot, link]: the variance that would remain if each link had a detector of its own."""
        if forecasts is None or self.gauges is None:
            return count + (_ASSUMED_SWING * count) ** 2
        mean = forecasts.mean[issue][:, self.gauges.column]
        dispersion = (forecasts.variance[issue][:, self.gauges.column] + 1e-6) / (mean + 1e-6)
        # Across the detectors, the dispersion grows with the mean along a line.
        centre, middle = mean.mean(axis=1, keepdims=True), dispersion.mean(axis=1, keepdims=True)
        spread = ((mean - centre) ** 2).mean(axis=1, keepdims=True) + 1e-6 + 0.1 * centre**2
        slope = np.maximum(((mean - centre) * dispersion).mean(axis=1, keepdims=True) / spread, 0)
        by_link = np.maximum(middle + slope * (count - centre), np.minimum(middle, 1))
        sound = np.isfinite(self.gauges.scale)
        by_link[:, self.gauges.link[sound]] = dispersion[:, sound]
        return np.asarray(by_link * count)
