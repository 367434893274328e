"""Random networks and times, and a search that is too plain to be wrong."""

import heapq
from dataclasses import replace
from itertools import pairwise

import numpy as np

from netsim.network.network import Turns
from netsim.paths.travel_times import TravelTimes
from tests.network.builders import from_edges


def random_network(rng, nodes=30):
    """Each node joined to a few near ones, some one way, with a tenth of the turns banned."""
    points = rng.uniform(0, 3000, (nodes, 2))
    near = np.argsort(np.linalg.norm(points[:, None] - points, axis=2), axis=1)[:, 1:4]
    edges = {pair for a in range(nodes) for b in near[a].tolist() for pair in ((a, b), (b, a))}
    edges = [edge for edge in sorted(edges) if rng.random() < 0.9]
    network = from_edges(dict(enumerate(points)), edges)
    turns = network.turns
    kept = rng.random(len(turns)) < 0.9
    return replace(
        network, turns=Turns(turns.from_link[kept], turns.to_link[kept], turns.kind[kept])
    )


def random_seconds(rng, network, slots=24):
    """[slot, link]: times that drift, and jams that clear faster than a vehicle could wait."""
    shape = slots, len(network.links)
    drift = np.exp(np.cumsum(rng.normal(0, 0.15, shape), axis=0))
    jams = np.where(rng.random(shape) < 0.03, 20, 1)
    return (4 * network.links.free_time_s * drift * jams).astype(np.float32)


def random_times(rng, network):
    return TravelTimes(0, 300, random_seconds(rng, network))


def seconds_on(times, link, enter_s):
    middles_s = times.start_s + times.slot_s * (np.arange(len(times.seconds)) + 0.5)
    return np.interp(enter_s, middles_s, times.seconds[:, link])


def earliest(network, times, depart_s, start, goal, turn_s=None):
    """The seconds from one (link, fraction) to another, by Dijkstra's search in plain Python."""
    turns, heap, done, best = network.turns, [(0.0, *start, True)], set(), np.inf
    while heap:
        now_s, link, behind, is_start = heapq.heappop(heap)
        if (link, is_start) in done:
            continue
        done.add((link, is_start))
        seconds = seconds_on(times, link, depart_s + now_s)
        if link == goal[0] and goal[1] >= behind:
            best = min(best, now_s + (goal[1] - behind) * seconds)
        for turn in np.flatnonzero(turns.from_link == link):
            spent_s = max((1 - behind) * seconds + (0 if turn_s is None else turn_s[turn]), 0)
            heapq.heappush(heap, (now_s + spent_s, turns.to_link[turn], 0.0, False))
    return best


def is_legal(network, links):
    turns = set(zip(network.turns.from_link, network.turns.to_link, strict=True))
    return all(pair in turns for pair in pairwise(links))
