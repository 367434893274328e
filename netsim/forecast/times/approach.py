"""The traffic that a blocked link holds up: all of it on the links that lead there.

Those who would turn off before the blockage count too. They fill the queue, which therefore
reaches further back, and they leave it, so that it moves faster there.
"""

import numpy as np
from scipy import sparse

from netsim.core.arrays import Floats, Ints, offsets
from netsim.network.network import Network
from netsim.paths.routes import Routes
from netsim.supply.departures import Departures
from netsim.supply.packets import split

_LEAST_BOUND, _FADE_M = 0.03, 500.0
"""A link is simulated if this share of its vehicles reach the blockage, where each counts for less
by a factor of e with every such distance."""
_MOST_LINKS = 40
_MOST_PACKETS = 20_000
_SEED = 0


def approaching(
    network: Network, blocked: Ints, turn_share: sparse.csr_array, flow_vps: Floats, end_s: float
) -> Departures:
    """Packets that keep a steady flow on those links, turning by `turn_share[link, next link]`."""
    # Where more would turn into a link than it carries, the rest end their trips.
    room = np.minimum(flow_vps / (flow_vps @ turn_share + 1e-12), 1)
    onward = sparse.csr_array(turn_share * room)
    near = _upstream(onward, blocked, network.links.length_m)
    onward, flow_vps = onward[near][:, near], flow_vps[near]
    joining = np.maximum(flow_vps - flow_vps @ onward, 0) * end_s
    rng = np.random.default_rng(_SEED)
    start, vehicles, along = split(joining, max(joining.sum() / _MOST_PACKETS, 1), rng, thin=False)
    walks, depart_s = _wander(onward, start, rng), along * end_s
    routes = Routes(walks.first, near[walks.links].astype(np.int32))
    return Departures(routes, np.arange(len(start)), depart_s, depart_s, vehicles)


def _upstream(onward: sparse.csr_array, blocked: Ints, length_m: Floats) -> Ints:
    fading, bound = np.exp(-length_m / _FADE_M), np.zeros(len(length_m))
    bound[blocked] = 1
    for _ in range(_MOST_LINKS):
        bound = onward @ (bound * fading)
        bound[blocked] = 1 / np.maximum(fading[blocked], 1e-9)  # Its queue starts at its start.
    return np.flatnonzero(bound >= _LEAST_BOUND)


def _wander(onward: sparse.csr_array, start: Ints, rng: np.random.Generator) -> Routes:
    """From each start, turn at random by the shares, and stop with the share that is left."""
    running, first = np.append(0, np.cumsum(onward.data)), onward.indptr
    steps = np.full((len(start), _MOST_LINKS), -1, np.int32)
    going, link = np.arange(len(start)), start
    for step in steps.T:
        step[going] = link
        turn = np.searchsorted(running, running[first[link]] + rng.random(len(link)), "right") - 1
        turns = turn < first[link + 1]
        going, link = going[turns], onward.indices[turn[turns]]
    return Routes(offsets((steps >= 0).sum(axis=1)), steps[steps >= 0])
