"""Read live feeds the way that their history was read."""

from dataclasses import dataclass, field, replace
from typing import Self

from netsim.core.clock import Clock
from netsim.core.job import Job
from netsim.network.network import Network
from netsim.observations.counts import CountsFeed
from netsim.observations.probes import read_probes
from netsim.observations.records import Counts, Probes
from netsim.observations.settings import FeedFormat, ObservationSettings
from netsim.tables.read import TableSource


@dataclass(frozen=True, eq=False)
class FeedReader:
    """Formats and detectors' places without any path, so that a model is self-contained."""

    counts_feed: CountsFeed = field(default_factory=CountsFeed)
    probes_format: FeedFormat = field(default_factory=FeedFormat)

    @classmethod
    def of(
        cls, settings: ObservationSettings, network: Network, history: Counts | None, job: Job
    ) -> Self:
        slot_s = None if history is None else history.slot_s
        feed = replace(CountsFeed.of(settings, network, job), usual_slot_s=slot_s)
        return cls(feed, settings.probes_format)

    def counts(self, source: TableSource, network: Network, clock: Clock, job: Job) -> Counts:
        """Counts, each record cleaned by earlier ones alone."""
        return self.counts_feed.review(source, network, clock, causal=True, job=job).counts

    def probes(self, source: TableSource, network: Network, clock: Clock, job: Job) -> Probes:
        settings = ObservationSettings(probes_format=self.probes_format)
        return read_probes(source, clock=clock, network=network, settings=settings, job=job)
