"""Link travel times that depend on when a vehicle enters."""

from typing import NamedTuple

import numpy as np

from netsim.core.arrays import Floats, Ints
from netsim.core.kernels import inline, kernel


class _Fields(NamedTuple):
    start_s: float
    slot_s: float
    seconds: Floats


class TravelTimes(_Fields):
    """`seconds[slot, link]` for a vehicle entering in the slot, the wait at the end included.

    A slot's time holds at its middle. Times are linear between middles and constant beyond the
    first and last. They are first-in, first-out: wherever waiting for a later slot would arrive
    sooner, the constructor lowers the time to that wait plus the later time. So a link that is
    infinite in some slots delays its vehicles until it reopens, and is closed if it never does.
    Kernels take the tuple as it is.
    """

    __slots__ = ()

    def __new__(cls, start_s: float, slot_s: float, seconds: Floats) -> "TravelTimes":
        table = np.array(seconds, np.float32, order="C", ndmin=2)
        for slot in range(len(table) - 2, -1, -1):
            np.minimum(table[slot], table[slot + 1] + np.float32(slot_s), out=table[slot])
        return super().__new__(cls, float(start_s), float(slot_s), table)


@inline
def link_time(times: TravelTimes, link: int, enter_s: float) -> float:
    """The seconds that a vehicle entering `link` at `enter_s` takes to leave it."""
    last = len(times.seconds) - 1
    position = min(max((enter_s - times.start_s) / times.slot_s - 0.5, 0.0), float(last))
    slot = int(position)
    before, after = times.seconds[slot, link], times.seconds[min(slot + 1, last), link]
    if position == slot or before == after:  # Also keeps infinity from making NaN.
        return float(before)
    return float(before + (position - slot) * (np.float64(after) - before))


@kernel
def link_times(times: TravelTimes, links: Ints, enter_s: Floats) -> Floats:
    """The seconds on each of `links` for a vehicle that enters it at the matching instant."""
    seconds = np.empty(len(links))
    for i in range(len(links)):
        seconds[i] = link_time(times, links[i], enter_s[i])
    return seconds
