"""The travel-time model, and its forecasts."""

from dataclasses import dataclass

import numpy as np

from netsim.core.arrays import Floats, Ints
from netsim.core.clock import SLOT_S, Clock, DayType
from netsim.core.job import Job
from netsim.forecast.times.incidents import Incident
from netsim.forecast.times.profile import KNOTS, Profile
from netsim.forecast.times.spread import Spread
from netsim.network.network import Network
from netsim.observations.records import Counts, Probes, Traversals

_LEAST_S = 0.1
_FADE_S = 1800.0


@dataclass(frozen=True, eq=False)
class TimeForecast:
    """Each array is [issue, slot, link], float32, for a vehicle that enters in the slot."""

    seconds: Floats
    low_s: Floats
    high_s: Floats
    """With `low_s`, a 90% interval for what one vehicle will take."""
    incidents: tuple[Incident, ...] = ()
    """Those in force at each issue time, so one that lasts appears once for each."""


@dataclass(frozen=True, eq=False)
class TimeModel:
    """What is known of a network's travel times. It holds aggregates only: no trace, no vehicle."""

    profile: Profile
    turn_s: Floats
    """By turn: seconds to add to the time of the link that it leaves, which has the mean wait."""
    spread: Spread

    @classmethod
    def free_flow(cls, network: Network) -> "TimeModel":
        """Every link at its free-flow time, always."""
        profile = Profile(np.maximum(network.links.free_time_s, _LEAST_S))
        return cls(profile, np.zeros(len(network.turns)), Spread.assumed(len(network.links)))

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
        free = cls.free_flow(network)
        if simulated_s is None:
            return free
        knots = simulated_s.reshape(len(DayType), KNOTS, -1, len(network.links)).mean(axis=2)
        daily = np.log(np.maximum(knots, _LEAST_S) / free.profile.base_s).astype(np.float16)
        return cls(Profile(free.profile.base_s, daily), free.turn_s, free.spread)

    def usual(self, start_s: float, slots: int, *, clock: Clock, slot_s: int = SLOT_S) -> Floats:
        """[slot, link], float32: the time of a vehicle entering in the slot on an ordinary day."""
        return self.profile.at(start_s + slot_s * (np.arange(slots) + 0.5), clock)

    def predict(
        self,
        network: Network,
        counts: Counts | None,
        probes: Probes | None,
        flows: object,
        issued_s: Ints,
        slots: int,
        *,
        clock: Clock,
        job: Job,
    ) -> TimeForecast:
        seconds = np.stack([self.usual(at, slots, clock=clock) for at in issued_s])
        if counts is not None and counts.speed_ms is not None:
            fade = np.exp(-SLOT_S * (np.arange(slots) + 0.5) / _FADE_S)[:, None]
            for issue, at in enumerate(issued_s):
                last = int(at - counts.start_s) // counts.slot_s - 1
                if 0 <= last < len(counts.count):
                    speed_ms = np.maximum(counts.speed_ms[last], 0.5)
                    ratio = network.links.length_m[counts.link] / speed_ms
                    ratio = np.fmax(ratio / seconds[issue, 0, counts.link], 1)
                    seconds[issue][:, counts.link] *= ratio**fade
        width = np.exp(1.645 * self.spread.link)
        return TimeForecast(seconds, seconds / width, seconds * width)
