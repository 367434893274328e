"""What the service tells Prometheus."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

if TYPE_CHECKING:
    from netsim.server.service import Service

_SCORES = {
    "samples": "Counts of the last hour that an earlier forecast is scored against.",
    "mae": "Mean absolute error of past forecasts at the detectors, in vehicles a slot.",
    "rmse": "Root mean square error of past forecasts at the detectors, in vehicles a slot.",
    "coverage": "Share of the counts that fell inside their 90% interval.",
}


class Metrics(Collector):
    """Counters that the parts raise, and gauges that are read from the service when asked."""

    def __init__(self, service: "Service") -> None:
        self._service = service
        self.registry = registry = CollectorRegistry()
        self.requests = Counter(
            "netsim_requests", "HTTP requests.", ("route", "status"), registry=registry
        )
        self.request_s = Histogram(
            "netsim_request_seconds",
            "Time to answer an HTTP request.",
            ("route",),
            buckets=(0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5),
            registry=registry,
        )
        self.rows = Counter(
            "netsim_feed_rows", "Rows posted or dropped.", ("feed", "outcome"), registry=registry
        )
        self.cycles = Counter("netsim_cycles", "Forecast cycles.", ("outcome",), registry=registry)
        self.cycle_s = Histogram(
            "netsim_cycle_seconds",
            "Time that a forecast cycle took.",
            buckets=(0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60),
            registry=registry,
        )
        ProcessCollector(registry=registry)
        registry.register(self)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        service = self._service
        age = service.age(service.snapshot)
        for name, text, value in (
            ("forecast_age_seconds", "Time since the forecast was issued.", age.age_s),
            ("data_age_seconds", "Time since the newest record behind it.", age.data_age_s),
            ("forecast_stale", "1 if the forecast or its data is old or absent.", age.stale),
        ):
            if value is not None:
                yield GaugeMetricFamily(f"netsim_{name}", text, value)

        stored = GaugeMetricFamily("netsim_records", "Records in the database.", labels=["feed"])
        for feed, size in service.store.sizes.items():
            stored.add_metric([feed], size)
        yield stored

        scores = service.scorer.scores
        for name, text in _SCORES.items():
            family = GaugeMetricFamily(f"netsim_count_{name}", text, labels=["horizon_min"])
            for horizon, score in scores.items():
                family.add_metric([str(horizon)], getattr(score, name))
            yield family
