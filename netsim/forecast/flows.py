"""Forecast every link's count: the detectors' forecasts, completed along the usual flows."""

from dataclasses import dataclass

import numpy as np

import predictors
from netsim.core.arrays import Floats, Ints
from netsim.core.clock import SLOT_S, Clock
from netsim.core.job import Job
from netsim.estimation.completion import Completion, Form
from netsim.estimation.estimate import Estimate
from netsim.estimation.usual import Usual
from netsim.forecast.detectors import DetectorModel
from netsim.forecast.settings import ForecastSettings
from netsim.network.network import Network
from netsim.observations.records import Counts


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
    usual: Usual
    detectors: DetectorModel | None
    form: Form = "default"

    @classmethod
    def fit(
        cls,
        network: Network,
        estimate: Estimate,
        counts: Counts | None,
        *,
        clock: Clock,
        settings: ForecastSettings,
        job: Job,
    ) -> "FlowModel":
        detectors = None
        if counts is not None:
            detectors = DetectorModel.fit(
                counts, network, clock=clock, settings=settings.predictor, job=job
            )
        return cls(estimate.usual, detectors, settings.completion)

    def completion(
        self,
        network: Network,
        counts: Counts | None,
        issued_s: int,
        slots: int,
        *,
        form: Form | None = None,
        clock: Clock,
        job: Job,
    ) -> Completion:
        """The problem behind one forecast, to solve again under other ratios or evidence."""
        starts_s = issued_s + SLOT_S * np.arange(slots)
        usual, ratios = self.usual.at(starts_s, clock), self.usual.ratios_at(starts_s, clock)
        link, sensed = np.empty(0, np.int32), np.empty((slots, 0))
        if self.detectors is not None:
            made = self.detectors.predict(counts, np.array([issued_s]), slots, job=job)
            link = self.detectors.link
            change = (made.mean[0] + 0.1) / (made.usual[0] + 0.1)
            sensed = np.where(made.silent[0], np.nan, change * usual[:, link])
        return Completion.of(form or self.form, network, ratios, usual, link, sensed)

    def predict(
        self,
        network: Network,
        counts: Counts | None,
        issued_s: Ints,
        slots: int,
        *,
        clock: Clock,
        job: Job,
    ) -> FlowForecast:
        each = [self.completion(network, counts, t, slots, clock=clock, job=job) for t in issued_s]
        count = np.stack([completion.complete() for completion in each])
        usual = np.stack([completion.expected for completion in each]).astype(np.float32)
        low, high = predictors.count_interval(count, count + (0.15 * count) ** 2)
        return FlowForecast(count, low, high, usual)
