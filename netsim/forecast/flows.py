"""Forecast every link's count: the detectors' forecasts, completed along the usual flows."""

from dataclasses import dataclass

import numpy as np

import predictors
from netsim.core.arrays import Floats, Ints
from netsim.core.clock import SLOT_S, Clock
from netsim.core.job import Job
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
        return cls(estimate.usual, detectors)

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
        starts_s = (issued_s[:, None] + SLOT_S * np.arange(slots)).ravel()
        usual = self.usual.at(starts_s, clock).reshape(len(issued_s), slots, -1)
        count = usual.copy()
        if self.detectors is not None:
            sensed = self.detectors.predict(counts, issued_s, slots, job=job)
            level = (sensed.mean.sum(axis=2) + 1) / (sensed.usual.sum(axis=2) + 1)
            count *= level[:, :, None]
            count[:, :, self.detectors.link] = sensed.mean / self.detectors.history.lane_share
        low, high = predictors.count_interval(count, count + (0.15 * count) ** 2)
        return FlowForecast(count, low, high, usual)
