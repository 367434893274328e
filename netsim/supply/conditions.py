"""The state of the roads at a moment: the map, its junctions, and the changes then in force."""

from collections.abc import Sequence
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
    closed: Bools
    toll: Floats


def conditions(
    network: Network, junctions: Junctions, changes: Sequence[LinkChange], time_s: float
) -> Conditions:
    """The links' parameters at a time."""
    links = network.links
    lanes, cut, slowing = links.lanes.copy(), np.ones(len(links)), np.ones(len(links))
    limit_ms, toll = np.full(len(links), np.inf), links.toll.copy()
    closed = np.zeros(len(links), bool)
    for change in changes:
        if change.start_s <= time_s < change.end_s:
            rows = change.links
            lanes[rows] -= change.lanes_closed
            cut[rows] *= change.capacity_factor
            slowing[rows] *= change.speed_factor
            limit_ms[rows] = np.minimum(limit_ms[rows], change.speed_limit_ms)
            closed[rows] |= change.closed
            toll[rows] += change.toll
    lanes, cut, slowing, limit_ms, closed, toll = (
        column[links.original] for column in (lanes, cut, slowing, limit_ms, closed, toll)
    )
    closed |= lanes <= 0
    width = np.where(lanes > 0, lanes / links.lanes, 1.0)
    free_s = np.maximum(links.free_time_s / slowing, links.length_m / limit_ms)
    capacity_vps = np.clip(width * links.capacity_vps, _BLOCKED_VPS, _UNLIMITED_VPS)
    exit_vps = capacity_vps * junctions.green

    # In a triangular diagram, storage / capacity = free-flow time + wave time.
    jammed = width * links.jam_density_vpm * links.length_m
    is_road = links.road_class != RoadClass.CONNECTOR
    wave_s = np.where(is_road, np.maximum(jammed / capacity_vps - free_s, free_s / 4), 0.0)
    # The queue of one red light may reach back beyond a short link. It all counts as on the link,
    # or the wait would throttle the flow.
    longest_wait_s = junctions.wait_s / np.where(junctions.green < 1, 1 - junctions.green, 1)
    storage = np.maximum(jammed, exit_vps * (free_s + longest_wait_s + wave_s))
    return Conditions(
        free_s=free_s,
        entry_vps=capacity_vps,
        exit_vps=np.clip(cut * exit_vps, _BLOCKED_VPS, _UNLIMITED_VPS),
        wave_s=wave_s,
        storage=np.where(is_road, storage, _UNLIMITED_VEHICLES),
        closed=closed,
        toll=toll,
    )
