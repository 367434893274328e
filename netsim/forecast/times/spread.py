"""How real trips scatter about the times of the links on their route."""

from dataclasses import dataclass

import numpy as np

from netsim.core.arrays import Floats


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
    link_scale: Floats | None = None
    """By link: a further factor on its time in a trip, where real trips bear one out."""

    @classmethod
    def assumed(cls, links: int) -> "Spread":
        return cls(np.full(links, 0.4, np.float32))
