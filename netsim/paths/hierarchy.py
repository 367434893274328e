"""Lower bounds on the time to a destination, from a customisable contraction hierarchy.

`contract` needs only the topology, and `customise` takes new link times in milliseconds (Dibbelt,
Strasser and Wagner 2016). A search then asks for the bound at each node that it meets, and pays
only for those (Strasser and Zeitz 2021).

The hierarchy is over nodes, not turns: separators are half the size and a query a quarter of the
work, while ignoring a ban or a wait still leaves a lower bound.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np

from netsim.core.arrays import Floats, Ints, offsets
from netsim.core.kernels import bare_kernel, inline
from netsim.network.geometry import Plane
from netsim.network.network import Network
from netsim.paths.dissection import dissection_order
from netsim.paths.heap import pop, push

TICK_S = 1 / 256
"""Bounds are whole ticks, rounded down, since a minimum over integers is vectorised."""
NEVER = 2**30 - 1
"""The ticks to a node that cannot be reached. Twice this still fits in an int32."""
_MOST_TICKS = NEVER >> 10
"""Of one link, so that a path of open links never adds up to `NEVER`."""


class Hierarchy(NamedTuple):
    """Nodes go by rank. Arcs `first[v]:first[v + 1]` join v to higher ranks, the lowest first.

    That lowest is v's parent in the elimination tree, and all the others are its ancestors.
    """

    first: Ints
    upper: Ints
    """By arc, uint32 like `first`: numba then skips the test for a negative index."""
    link_tail: Ints
    link_head: Ints
    link_arc: Ints
    """By link: its place in the flattened `Bounds.ticks`, or -1 if no path runs through it."""
    sides: Ints
    """[arc, 2], uint32, in order of `upper`: an arc, and where the arcs of its lower node end."""


class Bounds(NamedTuple):
    """A hierarchy with times that no link beats until `until_s`."""

    hierarchy: Hierarchy
    ticks: Ints
    """[direction, arc], int32: upward, then downward."""
    link_s: Floats
    """By link, with its quickest turn."""
    last_s: Floats
    """By link, for a trip that ends on it or on one of its copies."""
    until_s: float


class Potentials(NamedTuple):
    """One thread's bounds toward its present destination, by rank."""

    ticks: Ints
    """To the destination; -1 where not yet worked out."""
    descent: Ints
    """To the destination by downward arcs alone."""
    known: Ints
    """The nodes with an entry in `ticks`, in `known[:known_count[0]]`."""
    known_count: Ints


def no_bounds() -> Bounds:
    """Bounds that say nothing, with which A* is Dijkstra's search."""
    arcs, links = np.empty(0, np.uint32), np.empty(0, np.int32)
    hierarchy = Hierarchy(arcs, arcs, links, links, links, arcs.reshape(0, 2))
    seconds = np.empty(0, np.float32)
    return Bounds(hierarchy, np.empty((2, 0), np.int32), seconds, seconds, np.inf)


def empty_potentials(nodes: int) -> Potentials:
    ticks, descent = np.full(nodes, -1, np.int32), np.full(nodes, NEVER, np.int32)
    return Potentials(ticks, descent, np.empty(nodes, np.int32), np.zeros(1, np.int64))


def contract(network: Network) -> Hierarchy:
    """Rank the nodes, and add every shortcut that any link times could need."""
    links, nodes = network.links, len(network.nodes)
    passable = np.zeros(len(links), np.bool_)
    passable[network.turns.from_link] = True
    passable &= links.tail != links.head
    ends = np.sort([links.tail[passable], links.head[passable]], axis=0).astype(np.int64)
    edges = np.divmod(np.unique(ends[0] * nodes + ends[1]), nodes)
    x, y = Plane.around(network).metres(network.nodes.lon, network.nodes.lat)
    rank = np.argsort(dissection_order(*edges, x, y)).astype(np.int32)

    above: list[set[int]] = [set() for _ in range(nodes)]
    for low, high in np.sort([rank[edges[0]], rank[edges[1]]], axis=0).T.tolist():
        above[low].add(high)
    for higher in above:
        if higher:
            parent = min(higher)
            above[parent] |= higher - {parent}
    sizes = np.array([len(higher) for higher in above], np.int64)
    upper = np.fromiter(chain.from_iterable(map(sorted, above)), np.uint32)

    tail, head = rank[links.tail], rank[links.head]
    arc = np.searchsorted(
        np.repeat(np.arange(nodes), sizes) * nodes + upper,
        np.minimum(tail, head).astype(np.int64) * nodes + np.maximum(tail, head),
    )
    arc = np.where(passable, arc + len(upper) * (tail > head), -1).astype(np.int32)
    first, by_upper = offsets(sizes).astype(np.uint32), np.argsort(upper, kind="stable")
    sides = np.column_stack([by_upper, np.repeat(first[1:], sizes)[by_upper]]).astype(np.uint32)
    return Hierarchy(first, upper, tail, head, arc, sides)


def customise(hierarchy: Hierarchy, link_s: Floats, last_s: Floats, until_s: float) -> Bounds:
    """The bounds for links that take at least these times up to the instant `until_s`."""
    link_s = np.asarray(link_s, np.float32)
    ticks = np.full((2, len(hierarchy.upper)), NEVER, np.int32)
    used = (hierarchy.link_arc >= 0) & np.isfinite(link_s)
    link_ticks = np.minimum(link_s[used] / TICK_S, _MOST_TICKS).astype(np.int32)
    np.minimum.at(ticks.reshape(-1), hierarchy.link_arc[used], link_ticks)
    _close_triangles(hierarchy, ticks[0], ticks[1], np.empty_like(hierarchy.first))
    return Bounds(hierarchy, ticks, link_s, np.asarray(last_s, np.float32), float(until_s))


@bare_kernel
def _close_triangles(hierarchy: Hierarchy, up: Ints, down: Ints, arc_to: Ints) -> None:
    """Shorten each arc by the paths through a node below both its ends.

    `arc_to` is room for the arcs of one middle node, by their upper end.
    """
    first, upper, sides = hierarchy.first, hierarchy.upper, hierarchy.sides
    for i in range(len(sides)):
        side, end = sides[i, 0], sides[i, 1]
        middle, rising, falling = upper[side], up[side], down[side]
        if i == 0 or middle != upper[sides[i - 1, 0]]:
            for arc in range(first[middle], first[middle + 1]):
                arc_to[upper[arc]] = arc
        for other in range(np.uint32(side + 1), end):
            top = arc_to[upper[other]]
            up[top] = min(up[top], falling + up[other])
            down[top] = min(down[top], down[other] + rising)


@bare_kernel
def aim(
    bounds: Bounds, links: Ints, fraction: Floats, potentials: Potentials, keys: Floats, items: Ints
) -> None:
    """Forget the last destination, and turn to the nearest of some spots along `links`.

    `keys` and `items` are room for a heap.
    """
    first, upper, down = bounds.hierarchy.first, bounds.hierarchy.upper, bounds.ticks[1]
    ticks, descent, known, known_count = potentials
    for i in range(known_count[0]):
        ticks[known[i]], descent[known[i]] = -1, NEVER
    size = found = 0
    for i, link in enumerate(links):
        node, ahead = (
            bounds.hierarchy.link_tail[link],
            min(bounds.last_s[link] / TICK_S, _MOST_TICKS),
        )
        if descent[node] == NEVER:
            size = push(keys, items, size, float(node), node)
        descent[node] = min(descent[node], int(fraction[i] * ahead))
    while size > 0:  # Up the elimination tree from all of them together.
        node = items[0]
        size = pop(keys, items, size)
        if found and known[found - 1] == node:
            continue
        known[found] = node
        found += 1
        below = descent[node]
        if below < NEVER:
            for arc in range(first[node], first[node + 1]):
                descent[upper[arc]] = min(descent[upper[arc]], np.int32(below + down[arc]))
        if first[node] < first[node + 1]:
            size = push(keys, items, size, float(upper[first[node]]), upper[first[node]])
    known_count[0] = found
    _resolve(first, upper, bounds.ticks[0], ticks, descent, known, 0, found)


@bare_kernel
def potential(
    first: Ints,
    upper: Ints,
    up: Ints,
    ticks: Ints,
    descent: Ints,
    known: Ints,
    known_count: Ints,
    node: int,
) -> None:
    """Work out `ticks` at a node that lacks them, and at its ancestors."""
    begun = found = known_count[0]
    while ticks[node] < 0:
        known[found] = node
        found += 1
        if first[node] == first[node + 1]:
            break
        node = upper[first[node]]
    known_count[0] = found
    _resolve(first, upper, up, ticks, descent, known, begun, found)


@inline
def _resolve(
    first: Ints, upper: Ints, up: Ints, ticks: Ints, descent: Ints, known: Ints, lo: int, hi: int
) -> None:
    for i in range(hi - 1, lo - 1, -1):
        node = known[i]
        least = descent[node]
        for arc in range(first[node], first[node + 1]):
            least = min(least, np.int32(up[arc] + ticks[upper[arc]]))
        ticks[node] = least
