"""Forks: two branches of one bush that part at a vertex and meet again.

Flow may move freely between the branches of a fork, and a bush whose forks are all level is in
equilibrium. Listing them once lets the many sweeps that origins need to settle against each other
touch a few dozen arcs of each bush instead of all of it.
"""

from typing import NamedTuple

import numpy as np

from netsim.core.arrays import Floats, Ints
from netsim.core.kernels import kernel
from netsim.supply.static.arcs import Arcs
from netsim.supply.static.bushes import Bushes
from netsim.supply.static.delay import Roads, retime

_SMALL_MOVE = 1e-3
"""A road whose volume changes by less than this share is retimed along its slope."""
_OVERSHOOT = 1.5
"""Origins that share roads undo part of each other's moves, so longer steps settle sooner."""


class Forks(NamedTuple):
    """Fork f has the branches 2f and 2f + 1. Branch b is the steps `first[b]:first[b + 1]`."""

    first: Ints
    bush: Ints
    fixed: Floats
    """By fork: the first branch's tolls and distance costs, less the second's."""
    place: Ints
    """By step: its position in the bush."""
    road: Ints


def find_forks(
    arcs: Arcs, costs: Floats, fixed: Floats, bushes: Bushes, block: slice, no_road: int
) -> Forks:
    """For each used arc that is not the cheapest way into its vertex, its fork with that way.

    The dearer branch follows the busiest arcs back, so that it has much flow to give.
    """
    count = int(bushes.size[block].sum())
    steps = 4 * count
    while True:
        first, bush = np.zeros(2 * count + 1, np.int64), np.empty(count, np.int32)
        forks = Forks(first, bush, np.empty(count), *np.empty((2, steps), np.int32))
        found, needed = _trace(arcs, costs, fixed, bushes, block.start, block.stop, no_road, forks)
        if needed <= steps:
            sizes = 2 * found + 1, found, found, needed, needed
            return Forks._make(
                column[:size].copy() for column, size in zip(forks, sizes, strict=True)
            )
        steps = needed


def join_forks(parts: list[Forks]) -> Forks:
    before = np.cumsum([0] + [len(part.place) for part in parts])
    first = [before[:1]] + [part.first[1:] + at for part, at in zip(parts, before, strict=False)]
    rest = list(zip(*parts, strict=True))[1:]
    return Forks(np.concatenate(first), *(np.concatenate(column) for column in rest))


@kernel
def _trace(
    arcs: Arcs,
    costs: Floats,
    fixed: Floats,
    bushes: Bushes,
    start: int,
    stop: int,
    no_road: int,
    forks: Forks,
) -> tuple[int, int]:
    """Count the forks and their steps, and write them as far as there is room."""
    tail, head = arcs.tail, arcs.head
    vertices = len(arcs.first) - 1
    low = np.empty(vertices)
    # By vertex: the positions of its cheapest and of its busiest arc, which also order vertices.
    cheapest, busiest = np.empty(vertices, np.int32), np.empty(vertices, np.int32)
    found = steps = 0
    for bush in range(start, stop):
        arc, flow, size = bushes.arc[bush], bushes.flow[bush], bushes.size[bush]
        cost, toll = costs[bushes.group[bush]], fixed[bushes.group[bush]]
        low[bushes.root[bush]], cheapest[bushes.root[bush]], at = 0.0, -1, 0
        while at < size:
            vertex, end, best, busy, least = head[arc[at]], at, at, at, np.inf
            while end < size and head[arc[end]] == vertex:
                through = low[tail[arc[end]]] + cost[arc[end]]
                if through < least:
                    best, least = end, through
                if flow[end] > flow[busy]:
                    busy = end
                end += 1
            low[vertex], cheapest[vertex], busiest[vertex] = least, best, busy
            for used in range(at, end):
                if used == best or flow[used] <= 0:
                    continue
                one, other = tail[arc[used]], tail[arc[best]]
                while one != other:
                    if cheapest[one] > cheapest[other]:
                        one = tail[arc[busiest[one]]]
                    else:
                        other = tail[arc[cheapest[other]]]
                # Where vertices are links, both branches end on one road, whose volume stays.
                shared = arcs.road[arc[used]] == arcs.road[arc[best]]
                forks.bush[found], forks.fixed[found] = bush, 0.0
                for branch in range(2):
                    place, back = (used, busiest) if branch == 0 else (best, cheapest)
                    road = no_road if shared else arcs.road[arc[place]]
                    while True:
                        if steps < len(forks.place):
                            forks.place[steps], forks.road[steps] = place, road
                        steps += 1
                        forks.fixed[found] += (1 - 2 * branch) * toll[arc[place]]
                        if tail[arc[place]] == one:
                            break
                        place = back[tail[arc[place]]]
                        road = arcs.road[arc[place]]
                    forks.first[2 * found + branch + 1] = steps
                found += 1
            at = end
    return found, steps


@kernel
def level(forks: Forks, flows: Floats, roads: Roads, budget: int, enough: float) -> None:
    """Sweep the forks, moving flow to each one's cheaper branch by a Newton step.

    Stops after `budget` steps, or once all forks together could save no more than `enough`.
    """
    first, place, road = forks.first, forks.place, forks.road
    active, count, reach = np.arange(len(forks.bush)), len(forks.bush), 1.0
    while budget > 0:
        kept, saving = 0, 0.0
        for k in range(count):
            fork = active[k]
            begin, middle, end = first[2 * fork], first[2 * fork + 1], first[2 * fork + 2]
            budget -= end - begin
            excess, slope = forks.fixed[fork], 0.0
            for step in range(begin, middle):
                excess += roads.time_s[road[step]]
                slope += roads.slope[road[step]]
            for step in range(middle, end):
                excess -= roads.time_s[road[step]]
                slope += roads.slope[road[step]]
            flow, movable = flows[forks.bush[fork]], np.inf
            for step in range(begin, middle) if excess > 0 else range(middle, end):
                movable = min(movable, flow[place[step]])
            if movable <= 0:
                continue
            active[kept], kept = fork, kept + 1
            gain = abs(excess) * movable
            saving += gain
            # A small gain can wait, unless it empties a branch, which lets the bush take new arcs.
            if gain == 0 or (gain * count <= enough and abs(excess) < slope * movable):
                continue
            move = np.copysign(min(reach * abs(excess) / slope, movable), excess)
            for step in range(begin, end):
                change, changed = -move if step < middle else move, road[step]
                flow[place[step]] += change
                roads.volume[changed] += change
                if abs(change) < _SMALL_MOVE * roads.volume[changed]:
                    roads.time_s[changed] += change * roads.slope[changed]
                else:
                    retime(roads, changed)
        if saving <= enough:
            return
        count, reach = kept, _OVERSHOOT
