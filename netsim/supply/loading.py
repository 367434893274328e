"""Drive given routes through the network, and read what happened by link and slot."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from netsim.core.arrays import Bools, Floats, Ints
from netsim.core.clock import DAY_S, SLOT_S
from netsim.core.job import Job
from netsim.network.network import Network
from netsim.supply.conditions import LinkChange
from netsim.supply.departures import Departures
from netsim.supply.settings import SimulationSettings
from netsim.supply.simulator import Simulator

_LONGEST_GUESS_S = 3600.0
"""The most that a vehicle still on a link is expected to stay there."""


@dataclass(frozen=True, eq=False)
class Trips:
    """By packet. Every vehicle of the departures is in exactly one."""

    row: Ints
    """Its row of the departures."""
    vehicles: Floats
    depart_s: Floats
    """When it wanted to leave. Any wait for room on its first link is part of its trip."""
    arrive_s: Floats
    """NaN unless it has arrived."""
    started: Bools
    """Whether it has entered its first link."""
    stranded: Bools
    """Whether a closure left it no way to its destination, so that it only drives up to that."""


@dataclass(frozen=True, eq=False)
class Gridlocks:
    """The links that were part of a ring of queues, each waiting for room on the next."""

    link: Ints
    first_s: Floats
    last_s: Floats
    releases: Ints


@dataclass(frozen=True, eq=False)
class Loading:
    """Traffic from `start_s` to `end_s`. The tables are [slot, link] in float32."""

    start_s: float
    end_s: float
    slot_s: float
    inflow: Floats
    """Vehicles that entered in the slot."""
    outflow: Floats
    travel_time_s: Floats
    """The mean for those entering in the slot, the wait at the end included.

    Where nobody entered it is what a lone vehicle would have taken. For those still on the link
    at `end_s` it is estimated from their place in the queue.
    """
    observed_time_s: Floats
    """The mean for those leaving in the slot, as a detector would know it; NaN if none did."""
    vehicles: Floats
    """The mean number on the link."""
    queue: Floats
    """The mean number that free flow would already have taken off the link."""
    trips: Trips
    gridlocks: Gridlocks

    @classmethod
    def of(cls, simulator: Simulator, since_s: float = -math.inf) -> "Loading":
        """A run so far, from the slot that holds `since_s`. The last slot may be unfinished."""
        state, now_s = simulator.state, simulator.now_s
        slots = math.ceil((now_s - state.start_s) / state.slot_s)
        first = min(int((max(since_s, state.start_s) - state.start_s) // state.slot_s), slots)
        every, count = state.traffic.packets, len(simulator.network.links)
        releases = state.traffic.links["gridlocks"][:count]
        locked = np.flatnonzero(releases)
        first_s, last_s = state.start_s + state.traffic.gridlock_s[locked].T
        return cls(
            state.start_s + first * state.slot_s,
            now_s,
            state.slot_s,
            *_tables(simulator, first, slots),
            trips=Trips(
                row=every["row"].copy(),
                vehicles=every["vehicles"].copy(),
                depart_s=state.start_s + every["depart_s"],
                arrive_s=state.start_s + every["arrive_s"],
                started=every["at"] > every["first"],
                stranded=every["stranded"] > 0,
            ),
            gridlocks=Gridlocks(locked, first_s, last_s, releases[locked]),
        )


def load(
    network: Network,
    departures: Departures,
    *,
    start_s: float = 0,
    end_s: float = DAY_S,
    slot_s: float = SLOT_S,
    changes: Sequence[LinkChange] = (),
    settings: SimulationSettings | None = None,
    seed: int = 0,
    job: Job | None = None,
) -> Loading:
    """Drive the departures through a network that is empty at `start_s`."""
    simulator = Simulator(
        network,
        start_s=start_s,
        end_s=end_s,
        slot_s=slot_s,
        changes=changes,
        settings=settings,
        seed=seed,
        job=job,
    )
    simulator.add(departures)
    simulator.advance()
    return Loading.of(simulator)


def _tables(
    simulator: Simulator, first: int, slots: int
) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats]:
    """The tables of a `Loading`, a slot at a time so that the work stays in the cache."""
    state, count = simulator.state, len(simulator.network.links)
    tally, slot_s = state.traffic.tally, state.slot_s
    inflow, outflow, travel_s, observed_s, vehicles, queue = (
        np.empty((slots - first, count), np.float32) for _ in range(6)
    )
    on_link = simulator.under_way()
    entry_slot, stay_s = _expected_stays(simulator, on_link.packet, on_link.link)
    present = np.bincount(on_link.link, on_link.vehicles, count).astype(np.float64)
    for slot in range(first, slots):
        present -= tally["inflow"][slot] - tally["outflow"][slot]

    periods, period = simulator.timeline.states(
        state.start_s + (np.arange(first, slots) + 0.5) * slot_s
    )
    quiet_s = [(now.free_s + state.junctions.wait_s).astype(np.float32) for now in periods]
    cleared_s = np.zeros(count, np.float32)
    for row, slot in enumerate(range(first, slots)):
        cells = tally[slot]
        inflow[row], outflow[row] = cells["inflow"], cells["outflow"]
        spent_s = cells["entrants_s"]
        if (staying := entry_slot == slot).any():
            spent_s = spent_s + np.bincount(on_link.link[staying], stay_s[staying], count)
        with np.errstate(invalid="ignore", divide="ignore"):
            # A lone vehicle cannot leave before those who entered in earlier slots.
            lone_s = np.maximum(quiet_s[period[row]], cleared_s - slot_s)
            cleared_s = travel_s[row] = np.where(inflow[row] > 0, spent_s / inflow[row], lone_s)
            observed_s[row] = cells["leavers_s"] / outflow[row]
        vehicles[row] = np.maximum(present + cells["gained_s"] / slot_s, 0)
        queue[row] = np.maximum(vehicles[row] - cells["moving_s"] / slot_s, 0)
        present += inflow[row] - outflow[row]
    return inflow, outflow, travel_s, observed_s, vehicles, queue


def _expected_stays(simulator: Simulator, packet: Ints, link: Ints) -> tuple[Ints, Floats]:
    """For packets on a link: the slot in which they entered, and their likely vehicle-seconds."""
    state = simulator.state
    on, now_s = state.traffic.packets[packet], simulator.now_s - state.start_s
    order = np.lexsort((on["enter_s"], link))
    before = np.cumsum(on["vehicles"][order]) - on["vehicles"][order]
    ahead = np.empty(len(on))
    ahead[order] = before - before[np.searchsorted(link[order], link[order])]
    exit_s = np.maximum(state.traffic.links["exit_s"][link], now_s)
    served_s = np.minimum(
        exit_s + ahead / state.conditions.exit_vps[link], now_s + _LONGEST_GUESS_S
    )
    stay_s = np.maximum(served_s, on["ready_s"]) - on["enter_s"]
    return (on["enter_s"] // state.slot_s).astype(np.int64), stay_s * on["vehicles"]
