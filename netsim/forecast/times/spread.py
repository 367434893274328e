"""How real trips scatter about the times of the links on their route."""

from dataclasses import dataclass

import numpy as np

from netsim.core.arrays import Floats, Ints
from netsim.core.clock import Clock


@dataclass(frozen=True, eq=False)
class Habits:
    """How real trips differ from the fastest routes between their ends, link by link.

    Drivers miss short cuts, take some that the map lacks, and on their own routes have other luck
    with slow links. A link counts for `t × (link + hour) + pace × length` in place of its time t.
    """

    link: Floats
    hour: Floats
    """By `hours`."""
    pace_s_per_m: float

    @staticmethod
    def hours(instants_s: Floats, clock: Clock) -> Ints:
        """DayType × 24 + the hour of the day."""
        day_type, second = clock.calendar(instants_s)
        return np.asarray(24 * day_type + second // 3600, np.int64)

    def applied(self, seconds: Floats, hours: Ints, length_m: Floats) -> Floats:
        """`seconds[slot, link]` as trips meet them, in slots of these `hours`."""
        scaled = seconds * (self.link + self.hour[hours, None])
        return np.asarray(scaled + self.pace_s_per_m * length_m, np.float32)


@dataclass(frozen=True, eq=False)
class Spread:
    """A trip takes `(extra_s + scale × Σ t·(1 + link·e)) × exp(late + trip·z + area·field)`.

    The sum runs over its links' times t; e, z and the field are standard normal. The defaults
    stand where there are no probes to learn from.
    """

    link: Floats
    """By link: one vehicle's standard deviation over the mean, independent between links."""
    area: float = 0.12
    """The standard deviation of log time that nearby links share."""
    range_m: float = 1000.0
    """Links a distance d apart share it with correlation exp(-d² / (2 range²))."""
    trip: float = 0.12
    """The standard deviation of log time that a whole trip shares: its driver, and detours."""
    scale: float = 1.0
    """What a typical trip takes for each second of the fastest route between its ends."""
    extra_s: float = 0.0
    """What it takes besides, to set off and to pull in."""
    late: float = 0.0
    """Trips run late by more than they run early; this centres their interval, in log time."""
    habits: Habits | None = None
    """Applied to the links' times first, where real trips bear them out."""

    @classmethod
    def assumed(cls, links: int) -> "Spread":
        return cls(np.full(links, 0.4, np.float32))
