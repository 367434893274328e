"""Bushes: for each origin, an acyclic part of the graph that reaches every vertex it can.

A bush is a list of arcs, those into one vertex together and after all that lead to them, so that
one pass along it finds the cheapest or the dearest routes. At equilibrium it is little more than
a tree, which makes the list far shorter than the graph.
"""

from typing import NamedTuple

import numpy as np

from netsim.core.arrays import Floats, Ints
from netsim.core.kernels import kernel
from netsim.supply.static.arcs import Arcs


class Bushes(NamedTuple):
    """Bush b holds the arcs `arc[b, :size[b]]`."""

    root: Ints
    start: Ints
    """The row of the `Start` whose trips it carries."""
    group: Ints
    """The row of their class of vehicle."""
    size: Ints
    arc: Ints
    flow: Floats
    """As `arc`: the origin's own car equivalents."""


def with_room(bushes: Bushes, arcs: Arcs) -> Bushes:
    """Bushes that can each take one more arc into every vertex."""
    vertices = len(arcs.first) - 1
    used = int(bushes.size.max(initial=0))
    if min(used + vertices, len(arcs.tail)) <= bushes.arc.shape[1]:
        return bushes
    # Memory that is never written costs nothing, so the room to spare is free.
    shape = len(bushes.root), min(max(used, vertices) + 2 * vertices, len(arcs.tail))
    arc, flow = np.zeros(shape, np.int32), np.zeros(shape)
    arc[:, :used], flow[:, :used] = bushes.arc[:, :used], bushes.flow[:, :used]
    return bushes._replace(arc=arc, flow=flow)


@kernel
def carry(arcs: Arcs, arc: Ints, flow: Floats, ending: Floats) -> None:
    """Refill one bush for the trips `ending` at each vertex, in its present proportions.

    A vertex without flow is fed by its first arc. `ending` becomes the flow through each vertex.
    """
    stop = len(arc)
    while stop > 0:
        vertex, start, total = arcs.head[arc[stop - 1]], stop, 0.0
        while start > 0 and arcs.head[arc[start - 1]] == vertex:
            start -= 1
            total += flow[start]
        if total <= 0:
            flow[start] = total = 1.0
        for at in range(start, stop):
            flow[at] = ending[vertex] * (flow[at] / total)
            ending[arcs.tail[arc[at]]] += flow[at]
        stop = start


@kernel
def add_flows(bushes: Bushes, total: Floats) -> None:
    """Add every bush's flows to `total` [class, arc]."""
    for bush in range(len(bushes.root)):
        for at in range(bushes.size[bush]):
            total[bushes.group[bush], bushes.arc[bush, at]] += bushes.flow[bush, at]


@kernel
def improve(arcs: Arcs, costs: Floats, bushes: Bushes, start: int, stop: int) -> float:
    """Drop the unused arcs of some bushes and add shortcuts, at `costs` [class, arc].

    Returns what their trips would save on the cheapest routes seen: a lower bound on the gap.
    """
    first, tail, head = arcs.first, arcs.tail, arcs.head
    vertices = len(first) - 1
    low, high, inflow = np.empty(vertices), np.empty(vertices), np.empty(vertices)
    order, rank = np.empty(vertices, np.int32), np.empty(vertices, np.int32)
    shortcut, stack = np.empty(vertices, np.int32), np.empty(len(tail) + 1, np.int32)
    placed = np.empty(vertices, np.bool_)
    # The arcs kept into the vertex of rank r stand at kept_first[r]:kept_first[r + 1].
    kept_first = np.zeros(vertices + 1, np.int32)
    kept_arc, kept_flow = np.empty(len(tail), np.int32), np.empty(len(tail))
    saving = 0.0
    for bush in range(start, stop):
        arc, flow, cost = bushes.arc[bush], bushes.flow[bush], costs[bushes.group[bush]]
        root, size = bushes.root[bush], bushes.size[bush]
        for vertex in range(vertices):
            low[vertex], placed[vertex] = np.inf, False
        low[root], high[root], inflow[root], rank[root], placed[root] = 0.0, 0.0, 1.0, 0, True

        # Keep the arcs with flow and the cheapest into each vertex; label along what is kept.
        count, kept, at = 1, 0, 0
        while at < size:
            vertex, end, best, least = head[arc[at]], at, at, np.inf
            while end < size and head[arc[end]] == vertex:
                through = low[tail[arc[end]]] + cost[arc[end]]
                if through < least:
                    best, least = end, through
                end += 1
            most = entering = 0.0
            for i in range(at, end):
                # Flow out of a vertex that nothing enters is left over from rounding.
                moving = flow[i] if inflow[tail[arc[i]]] > 0 else 0.0
                if moving > 0 or i == best:
                    kept_arc[kept], kept_flow[kept] = arc[i], moving
                    kept += 1
                    entering += moving
                    most = max(most, high[tail[arc[i]]] + cost[arc[i]])
            low[vertex], high[vertex], inflow[vertex] = least, most, entering
            order[count], rank[vertex], kept_first[count + 1] = vertex, count, kept
            count, at = count + 1, end

        # An arc that climbs in (high, rank) closes no cycle, since every kept arc climbs too.
        for r in range(1, count):
            vertex, best = order[r], -1
            least = low[vertex]
            for candidate in range(first[vertex], first[vertex + 1]):
                before = tail[candidate]
                through = low[before] + cost[candidate]
                if through < least and (
                    high[before] < high[vertex]
                    or (high[before] == high[vertex] and rank[before] < r)
                ):
                    best, least = candidate, through
            low[vertex] = least
            for i in range(kept_first[r], kept_first[r + 1]):
                if kept_arc[i] == best:
                    best = -1
            shortcut[vertex] = best

        # Write the bush back, each vertex after those that lead to it.
        size = 0
        for r in range(1, count):
            stack[0], depth = order[r], 1
            while depth > 0:
                vertex, waiting = stack[depth - 1], depth
                if placed[vertex]:
                    depth -= 1
                    continue
                new, begin, end = shortcut[vertex], kept_first[rank[vertex]], 0
                if new < 0 or inflow[vertex] > 0:
                    end = kept_first[rank[vertex] + 1]
                for i in range(begin, end):
                    if not placed[tail[kept_arc[i]]]:
                        stack[depth], depth = tail[kept_arc[i]], depth + 1
                if new >= 0 and not placed[tail[new]]:
                    stack[depth], depth = tail[new], depth + 1
                if depth > waiting:
                    continue
                for i in range(begin, end):
                    old = kept_arc[i]
                    arc[size], flow[size], size = old, kept_flow[i], size + 1
                    saving += kept_flow[i] * (low[tail[old]] + cost[old] - low[vertex])
                if new >= 0:
                    arc[size], flow[size], size = new, 0.0, size + 1
                placed[vertex], depth = True, depth - 1
        bushes.size[bush] = size
    return saving
