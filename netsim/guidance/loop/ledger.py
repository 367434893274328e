"""Spreading advice: book the drivers who were sent elsewhere, and charge for the delay they add.

Detectors show a diversion only once it has jammed. The ledger shows it as soon as it is advised,
so that the next driver is offered another road, or left on the usual one.
"""

import numpy as np

from netsim.core.arrays import Floats, Ints
from netsim.core.clock import SLOT_S
from netsim.paths.routes import Routes
from netsim.paths.travel_times import TravelTimes

_WEIGHT = 3.0
"""On the delay that bookings add. A queue also holds up those behind, whom its cause ignores."""


class Ledger:
    """The vehicles that advice has added to each link, in slots of `SLOT_S` from `start_s`.

    Args:
        usual: [slot, link], the vehicles of a usual day.
        capacity_vps: By link, at its end on a usual day.
    """

    def __init__(self, start_s: float, usual: Floats, capacity_vps: Floats) -> None:
        self._start_s, self._usual, self._capacity_vps = start_s, usual, capacity_vps
        self._added = np.zeros_like(usual)

    def book(self, times: TravelTimes, routes: Routes, depart_s: Floats, vehicles: Floats) -> None:
        """Add vehicles along routes, or with a negative number take them off."""
        route = np.repeat(np.arange(len(routes)), np.diff(routes.first))
        run_s = np.append(0, np.cumsum(times.seconds[0, routes.links], dtype=np.float64))
        enter_s = depart_s[route] + run_s[:-1] - run_s[routes.first[route]]
        np.add.at(self._added, (self._slot(enter_s), routes.links), vehicles[route])

    def charge(self, times: TravelTimes, usual_s: Floats) -> TravelTimes:
        """The times, raised where they lack the delay that the bookings add to `usual_s`."""
        slot = self._slot(times.start_s + times.slot_s * (np.arange(len(times.seconds)) + 0.5))
        added = self._added[: slot[-1] + 1]
        link = np.flatnonzero((added > 0).any(axis=0))
        usual, capacity_vps = self._usual[: len(added), link], self._capacity_vps[link]
        with_s = queueing_s(np.maximum(usual + added[:, link], 0), capacity_vps)
        delay_s = _WEIGHT * (with_s - queueing_s(usual, capacity_vps))[slot]
        seconds = times.seconds.copy()
        raised_s = np.maximum(seconds[:, link], usual_s[:, link] + delay_s)
        seconds[:, link] = np.where(delay_s > 0, raised_s, seconds[:, link])
        return TravelTimes(times.start_s, times.slot_s, seconds)

    def _slot(self, time_s: Floats) -> Ints:
        slot = ((time_s - self._start_s) // SLOT_S).astype(np.int64)
        return np.clip(slot, 0, len(self._usual) - 1)


def queueing_s(vehicles: Floats, capacity_vps: Floats) -> Floats:
    """[slot, link]: the mean wait of these arrivals at links that start without a queue.

    Within a slot it is Akçelik's delay, which runs from a random queue below capacity to a growing
    one above. What a slot cannot serve waits on into the next.
    """
    served = capacity_vps * SLOT_S
    load = vehicles / served
    wait_s = SLOT_S / 4 * (load - 1 + np.sqrt((load - 1) ** 2 + 4 * load / served))
    queue = np.zeros(len(served))
    for slot in range(1, len(vehicles)):
        queue = np.maximum(queue + vehicles[slot - 1] - served, 0)
        wait_s[slot] += queue / capacity_vps
    return np.asarray(wait_s)
