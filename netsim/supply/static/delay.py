"""The BPR volume-delay curves."""

from typing import NamedTuple

import numpy as np

from netsim.core.arrays import Floats
from netsim.core.kernels import inline, kernel
from netsim.network.network import Links

_LEAST_LOAD = 1e-9
"""Where the slope of an empty road is taken, since a power below one has none at zero."""


class Roads(NamedTuple):
    """By link, with one more row that costs nothing, for arcs that drive no road."""

    free_s: Floats
    delay_s: Floats
    """The delay at capacity."""
    power: Floats
    capacity: Floats
    """Car equivalents in the period, as `volume` is."""
    volume: Floats
    time_s: Floats
    slope: Floats
    """Seconds for each further car."""


def empty_roads(links: Links, period_s: float) -> Roads:
    free_s = np.append(links.free_time_s, 0)
    curves = np.append(links.bpr_alpha, 0) * free_s, np.append(links.bpr_beta, 1)
    capacity = np.append(links.capacity_vps * period_s, 1)
    roads = Roads(free_s, *curves, capacity, *np.zeros((3, len(free_s))))
    retime_all(roads)
    return roads


@inline
def retime(roads: Roads, road: int) -> None:
    """Bring a road's time and slope in line with its volume."""
    load, power = max(roads.volume[road] / roads.capacity[road], 0.0), roads.power[road]
    if power == 4:
        rise = load * load * load
    elif roads.delay_s[road] == 0:
        rise = 0.0
    else:
        load = max(load, _LEAST_LOAD) if power < 1 else load
        rise = load ** (power - 1)
    rise *= roads.delay_s[road]
    roads.time_s[road] = roads.free_s[road] + rise * load
    roads.slope[road] = rise * power / roads.capacity[road]


@kernel
def retime_all(roads: Roads) -> None:
    for road in range(len(roads.volume)):
        retime(roads, road)
