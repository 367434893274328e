"""The travel-time model, and its forecasts."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from netsim.core.arrays import Floats, Ints
from netsim.core.clock import SLOT_S, Clock, DayType
from netsim.core.job import Job
from netsim.forecast.times.evidence import Evidence
from netsim.forecast.times.feeds import Feeds
from netsim.forecast.times.incidents import Incident, detect
from netsim.forecast.times.profile import KNOT_S, KNOTS, LEAST_S, Profile, fastest_s
from netsim.forecast.times.queues import Queues
from netsim.forecast.times.rehearsal import learn_response
from netsim.forecast.times.response import Cases, Response
from netsim.forecast.times.samples import (
    Samples,
    are_spot_speeds,
    detector_samples,
    quiet_detector_s,
    whole_rows,
)
from netsim.forecast.times.spread import Spread
from netsim.forecast.times.surroundings import Surroundings, turn_shares
from netsim.forecast.times.trips import Rides, fit_spread
from netsim.forecast.times.usual import fit_usual
from netsim.network.network import Network
from netsim.observations.matching.matched import Matched
from netsim.observations.matching.receiver import Receiver
from netsim.observations.records import Counts, Probes, Traversals
from netsim.supply.conditions import LinkChange
from netsim.supply.junctions import quiet_times

_TOPIC = "travel times"


class Flows(Protocol):
    @property
    def count(self) -> Floats:
        """[issue, slot, link]: the vehicles that will leave."""


@dataclass(frozen=True, eq=False)
class TimeForecast:
    """Each array is [issue, slot, link], float32, for a vehicle that enters in the slot."""

    seconds: Floats
    low_s: Floats
    high_s: Floats
    """With `low_s`, a 90% interval for the time that detectors and probes will report."""
    incidents: tuple[Incident, ...] = ()
    """Those in force at each issue time, so one that lasts appears once for each."""


@dataclass(frozen=True, eq=False)
class TimeModel:
    """What is known of a network's travel times. It holds aggregates only: no trace, no vehicle."""

    profile: Profile
    turn_s: Floats
    """By turn: seconds to add to the time of the link that it leaves, which has the mean wait."""
    spread: Spread
    turn_share: Floats
    """By turn: the share of its link's vehicles that take it."""
    unseen_s: Floats
    """By link: the wait at its end that a detector's speed leaves out."""
    response: Response = field(default_factory=Response)
    receiver: Receiver | None = None
    """The habits of the probes in the history."""
    speed_trust: float = 0.0
    """The weight of the speeds that they report: see `Speedometers`."""

    @classmethod
    def free_flow(cls, network: Network) -> "TimeModel":
        """Every link at its free-flow time, always."""
        links = network.links
        return cls(
            Profile(np.maximum(links.free_time_s, LEAST_S)),
            np.zeros(len(network.turns)),
            Spread.assumed(len(links)),
            turn_shares(network, np.empty(0, np.int64)),
            np.zeros(len(links)),
        )

    @classmethod
    def fit(
        cls,
        network: Network,
        simulated_s: Floats | None,
        counts: Counts | None,
        traversals: Traversals | None,
        *,
        clock: Clock,
        job: Job,
    ) -> "TimeModel":
        """Learn from whatever there is. `simulated_s` is [DayType, slot of day, link]."""
        prior = _prior(network, simulated_s)
        receiver = rides = held_back = None
        if isinstance(traversals, Matched):
            receiver, (rides, held_back) = traversals.receiver, Rides.of(traversals).split()
            traversals = traversals.take(~np.isin(traversals.trip, held_back.trip))
        traversals = traversals or _no_traversals()

        unseen_s = _unseen_s(network, prior, counts, traversals, clock, job)
        detectors = detector_samples(network, counts, unseen_s, period_s=KNOT_S)
        usual = fit_usual(network, prior, detectors, traversals, clock=clock, job=job)
        if not len(usual.sampled_s):
            job.note("assumed", _TOPIC, "No speeds or probes check them, so they are simulated.")
        whole = whole_rows(traversals)
        response = learn_response(network, usual, whole, counts, unseen_s, clock=clock, job=job)

        spread = Spread.assumed(len(network.links))
        if rides and held_back and len(held_back.trip) and usual.link_spread is not None:
            # Measured speeds time a link far better than whole trips could.
            positions_only = not usual.speed_trust and not len(detectors.link)
            spread = fit_spread(
                network,
                usual.profile,
                usual.turn_s,
                Spread(usual.link_spread),
                rides if positions_only else None,
                held_back,
                clock=clock,
                job=job,
            )
        else:
            job.note("assumed", _TOPIC, "Too few probe trips to learn routes' intervals from.")
        return cls(
            usual.profile,
            usual.turn_s,
            spread,
            usual.turn_share,
            unseen_s,
            response,
            receiver,
            usual.speed_trust,
        )

    @cached_property
    def quiet_s(self) -> Floats:
        """By link: its time on an empty road, the usual wait at its end included."""
        base_s, daily = self.profile.base_s, self.profile.daily
        return base_s if daily is None else base_s * np.exp(daily.min(axis=(0, 1)), dtype=float)

    def usual(self, start_s: float, slots: int, *, clock: Clock) -> Floats:
        """[slot, link], float32: the time of a vehicle entering in the slot on an ordinary day."""
        return self.profile.at(start_s + SLOT_S * (np.arange(slots) + 0.5), clock)

    def predict(
        self,
        network: Network,
        counts: Counts | None,
        probes: Probes | None,
        flows: Flows | None,
        issued_s: Ints,
        slots: int,
        *,
        changes: Sequence[LinkChange] = (),
        clock: Clock,
        job: Job,
    ) -> TimeForecast:
        """Forecast from each issue time, with only the records that had ended by then.

        `changes` are announced closures, works and reported incidents, timed as instants. A
        closed link takes infinite time.
        """
        feeds = Feeds(network, counts, probes, self.unseen_s, self.receiver, self.speed_trust)
        around = Surroundings.of(network, self.turn_share)
        made = np.empty((3, len(issued_s), slots, len(network.links)), np.float32)

        def forecast(issue: int) -> list[Incident]:
            now_s = float(issued_s[issue])
            usual_s = self.usual(now_s, slots, clock=clock)
            reports = feeds.reports(now_s, self.profile, clock)
            jam_rate = self.profile.jam_rate_at(now_s, clock)
            evidence = Evidence.weigh(reports, around, usual_s[0], jam_rate)
            times = self._respond(evidence, usual_s)
            if not len(reports.link):
                times *= usual_s / times[0]
            incidents = detect(network, reports, around, jam_rate, now_s)

            flow_vps = (
                np.zeros(len(network.links))
                if flows is None
                else flows.count[issue].max(axis=0) / SLOT_S
            )
            queues = Queues(network, around, flow_vps, now_s, slots)
            delay_s, counted_vps = queues.announced(changes), feeds.counted_vps(now_s)
            for incident in incidents:
                link = incident.link
                behind_s = queues.behind(incident, usual_s[0, link], counted_vps[link], reports)
                np.maximum(delay_s, behind_s, out=delay_s)
            made[:, issue] = np.maximum(_with_delay(times, usual_s, delay_s), fastest_s(network))
            return incidents

        found = job.map(forecast, range(len(issued_s)), "issue times")
        return TimeForecast(made[0], made[1], made[2], tuple(i for each in found for i in each))

    def _respond(self, evidence: Evidence, usual_s: Floats) -> Floats:
        """[3, slot, link]: seconds, and the low and high ends of their interval."""
        times = np.empty((3, *usual_s.shape), np.float32)
        for slot, then_s in enumerate(usual_s):
            ahead_s = SLOT_S * (slot + 0.5)
            cases = Cases.of(
                evidence, slice(None), np.full(len(then_s), ahead_s), then_s, self.profile.base_s
            )
            times[:, slot] = self.response.predict(cases, ahead_s).T
        return times


def _with_delay(times: Floats, usual_s: Floats, delay_s: Floats) -> Floats:
    """Raise times that fall short of usual plus a delay. It may clear, so low ends stay."""
    delayed = (delay_s > 0) & (usual_s + delay_s > times[0])
    raised_s = (usual_s + delay_s)[delayed]
    times[2][delayed] = np.maximum(times[2][delayed], usual_s[delayed] + 2 * delay_s[delayed])
    times[0][delayed] = raised_s
    times[1][np.isinf(delay_s)] = np.inf
    return times


def _prior(network: Network, simulated_s: Floats | None) -> Profile:
    """Each link's quiet time, and how the simulator expects it to vary."""
    if simulated_s is None:
        return Profile(np.maximum(quiet_times(network), LEAST_S))
    by_knot = simulated_s.reshape(len(DayType), KNOTS, -1, len(network.links)).mean(axis=2)
    by_knot = np.maximum(by_knot, fastest_s(network), dtype=np.float32)
    quiet_s = by_knot.min(axis=(0, 1))
    return Profile(quiet_s.astype(np.float64), np.log(by_knot / quiet_s).astype(np.float16))


def _unseen_s(
    network: Network,
    prior: Profile,
    counts: Counts | None,
    traversals: Traversals,
    clock: Clock,
    job: Job,
) -> Floats:
    """By link: the wait that its detector misses. Probes measure it, or else the simulator."""
    detector_s = quiet_detector_s(network, counts)
    if not are_spot_speeds(network, detector_s, prior.base_s):
        return np.zeros(len(network.links))
    job.note("assumed", _TOPIC, "Detectors' speeds miss the wait at junctions, so it is added.")
    wait_s = prior.base_s - network.links.free_time_s
    if len(traversals.link):
        probed = fit_usual(network, prior, Samples.empty(), traversals, clock=clock, job=job)
        wait_s = np.where(np.isnan(detector_s), wait_s, probed.profile.base_s - detector_s)
    return np.maximum(wait_s, 0)


def _no_traversals() -> Traversals:
    rows, values = np.empty(0, np.int32), np.empty(0)
    return Traversals(rows, rows, rows, values, values, values)
