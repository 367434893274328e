"""The live feeds, cut at an issue time."""

import numpy as np

from netsim.core.arrays import Bools, Floats
from netsim.core.clock import SLOT_S, Clock
from netsim.core.job import Job
from netsim.forecast.times.evidence import WINDOW_S, Reports
from netsim.forecast.times.profile import Profile
from netsim.forecast.times.samples import Samples, detector_samples, probe_samples, whole_rows
from netsim.forecast.times.speedometers import Speedometers
from netsim.network.network import Network
from netsim.observations.matching.matched import share_time
from netsim.observations.matching.matcher import Matcher
from netsim.observations.matching.receiver import Receiver
from netsim.observations.records import Counts, Probes


class Feeds:
    """Detectors and probes, of which `reports` reads nothing that came after its issue time."""

    def __init__(
        self,
        network: Network,
        counts: Counts | None,
        probes: Probes | None,
        unseen_s: Floats,
        receiver: Receiver | None,
        speed_trust: float,
    ) -> None:
        self._network, self._counts, self._probes = network, counts, probes
        self._unseen_s, self._receiver, self._speed_trust = unseen_s, receiver, speed_trust
        self._matcher = None if probes is None else Matcher(network)

    def reports(self, issued_s: float, profile: Profile, clock: Clock) -> Reports:
        counts = self._counts and self._counts.between(issued_s - WINDOW_S, issued_s)
        detectors = detector_samples(self._network, counts, self._unseen_s)
        probes, whole = self._match(issued_s, profile.at(np.array([issued_s]), clock)[0])
        return Reports.at(issued_s, detectors, probes, whole, profile, clock)

    def counted_vps(self, issued_s: float) -> Floats:
        """By link: the vehicles a second that left it in the last five minutes counted, or NaN."""
        flow_vps = np.full(len(self._network.links), np.nan)
        if (counts := self._counts) is not None:
            end_s = min(issued_s, counts.end_s)
            end_s -= (end_s - counts.start_s) % counts.slot_s
            last = counts.between(end_s - max(SLOT_S, counts.slot_s), end_s)
            if end_s > issued_s - WINDOW_S:
                flow_vps[counts.link] = last.count.mean(axis=0) / last.lane_share / last.slot_s
        return flow_vps

    def _match(self, issued_s: float, usual_s: Floats) -> tuple[Samples, Bools]:
        # Matching again for each issue time keeps later fixes from correcting earlier ones.
        if self._probes is None or self._matcher is None:
            return Samples.empty(), np.empty(0, np.bool_)
        recent = self._probes.between(issued_s - WINDOW_S, issued_s)
        receiver = self._receiver or self._matcher.measure(recent)
        trips = self._matcher.match(recent, receiver, job=Job(threads=1))
        speedometers = Speedometers.of(self._network, trips, self._speed_trust)
        expected_s = speedometers.sharpen(usual_s[trips.link].astype(np.float64))
        enter_s, leave_s = share_time(trips.trip, trips.fixes, expected_s)
        samples = probe_samples(self._network, trips)._replace(
            enter_s=enter_s, seconds=leave_s - enter_s
        )
        return samples, whole_rows(trips)
