"""The state of the roads at a moment: the map, its junctions, and the changes then in force."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netsim.core.arrays import Bools, Floats, Ints
from netsim.network.network import Network, RoadClass
from netsim.supply.junctions import Junctions

_BLOCKED_VPS = 1e-12
_UNLIMITED_VPS = 1e3
_UNLIMITED_VEHICLES = 1e7


@dataclass(frozen=True, eq=False)
class LinkChange:
    """Something that holds on some links for a while. Changes that overlap combine."""

    links: Ints
    start_s: float = 0.0
    end_s: float = np.inf
    capacity_factor: Floats | float = 1.0
    """On the capacity at the link's end, for all the links or each. At zero, drivers wait."""
    lanes_closed: float = 0.0
    """Takes both capacity and storage, along the whole link."""
    speed_factor: Floats | float = 1.0
    speed_limit_ms: float = np.inf
    closed: bool = False
    """Nobody enters, and drivers go round. Those on the link drive off it."""
    toll: float = 0.0


class Conditions(NamedTuple):
    """By link."""

    free_s: Floats
    entry_vps: Floats
    exit_vps: Floats
    wave_s: Floats
    """How long the backward wave takes from the link's end to its start."""
    storage: Floats
    """In vehicles."""
    closed_until_s: Floats
    """Minus infinity for an open link."""
    toll: Floats

    @property
    def closed(self) -> Bools:
        return self.closed_until_s > -np.inf


@dataclass(frozen=True, eq=False)
class Timeline:
    """A network's conditions through the day."""

    network: Network
    junctions: Junctions
    changes: tuple[LinkChange, ...] = ()
    spillback: bool = True

    def states(self, times_s: Floats) -> tuple[list[Conditions], Ints]:
        """The distinct conditions at some times, and which of them holds at each."""
        edges_s = np.unique([t for change in self.changes for t in (change.start_s, change.end_s)])
        _, example, period = np.unique(
            np.searchsorted(edges_s, times_s, "right"), return_index=True, return_inverse=True
        )
        in_force = [self._in_force(time_s) for time_s in times_s[example]]
        distinct = list(dict.fromkeys(in_force))
        state = np.array([distinct.index(changes) for changes in in_force], np.int64)
        return [self._under(changes) for changes in distinct], state[period]

    def at(self, time_s: float) -> Conditions:
        return self._under(self._in_force(time_s))

    def _in_force(self, time_s: float) -> tuple[LinkChange, ...]:
        return tuple(change for change in self.changes if change.start_s <= time_s < change.end_s)

    def _under(self, changes: tuple[LinkChange, ...]) -> Conditions:
        links, green, wait_s = self.network.links, self.junctions.green, self.junctions.wait_s
        lanes, toll = links.lanes.copy(), links.toll.copy()
        cut, slowing = np.ones((2, len(links)))
        limit_ms, closed_until_s = np.full(len(links), np.inf), np.full(len(links), -np.inf)
        for change in sorted(changes, key=lambda change: -change.end_s):
            rows = change.links
            lanes[rows] -= change.lanes_closed
            cut[rows] *= change.capacity_factor
            slowing[rows] *= change.speed_factor
            limit_ms[rows] = np.minimum(limit_ms[rows], change.speed_limit_ms)
            toll[rows] += change.toll
            shut = rows[change.closed | (lanes[rows] <= 0)]
            closed_until_s[shut] = np.maximum(closed_until_s[shut], change.end_s)
        for column in (lanes, cut, slowing, limit_ms, closed_until_s, toll):
            column[:] = column[links.original]
        width = np.where(lanes > 0, lanes / links.lanes, 1.0)
        free_s = np.maximum(links.free_time_s / slowing, links.length_m / limit_ms)
        capacity_vps = np.clip(width * links.capacity_vps, _BLOCKED_VPS, _UNLIMITED_VPS)
        exit_vps = capacity_vps * green

        # In a triangular diagram, storage / capacity = free-flow time + wave time.
        jammed = width * links.jam_density_vpm * links.length_m
        is_road = links.road_class != RoadClass.CONNECTOR
        wave_s = np.where(is_road, np.maximum(jammed / capacity_vps - free_s, free_s / 4), 0.0)
        # The queue of one red light may reach back beyond a short link. All of it counts as on
        # the link, or the wait would throttle the flow.
        longest_wait_s = wait_s / np.where(green < 1, 1 - green, 1)
        storage = np.maximum(jammed, exit_vps * (free_s + longest_wait_s + wave_s))
        return Conditions(
            free_s=free_s,
            entry_vps=capacity_vps,
            exit_vps=np.clip(cut * exit_vps, _BLOCKED_VPS, _UNLIMITED_VPS),
            wave_s=wave_s,
            storage=np.where(is_road & self.spillback, storage, _UNLIMITED_VEHICLES),
            closed_until_s=closed_until_s,
            toll=toll,
        )
