"""Dijkstra's search with static weights, from Python or from inside another kernel."""

from typing import NamedTuple

import numpy as np

from netsim.core.arrays import Bools, Floats, Ints
from netsim.core.kernels import kernel
from netsim.paths.graph import Graph
from netsim.paths.heap import pop, push


class Tree(NamedTuple):
    """A search's result, and its workspace: reusing one costs only what the last search touched."""

    cost: Floats
    """By vertex; infinite unless the last search settled it."""
    parent: Ints
    """By settled vertex: the one before it, or -1 at a source."""
    arc: Ints
    """By settled vertex: the row of the arc that reached it, or -1 at a source."""
    order: Ints
    """The settled vertices, nearest first, in `order[:settled[0]]`."""
    settled: Ints
    wanted: Bools
    heap_keys: Floats
    heap_items: Ints


def empty_tree(graph: Graph) -> Tree:
    """A workspace for one thread."""
    vertices, arcs = len(graph.first) - 1, len(graph.head)
    return Tree(
        cost=np.full(vertices, np.inf),
        parent=np.full(vertices, -1, np.int32),
        arc=np.full(vertices, -1, np.int32),
        order=np.empty(vertices, np.int32),
        settled=np.zeros(1, np.int64),
        wanted=np.zeros(vertices, np.bool_),
        heap_keys=np.empty(vertices + arcs + 1),
        heap_items=np.empty(vertices + arcs + 1, np.int32),
    )


@kernel
def search(
    graph: Graph,
    weight: Floats,
    sources: Ints,
    source_cost: Floats,
    targets: Ints,
    limit: float,
    tree: Tree,
) -> int:
    """Grow `tree` from distinct `sources`, and return how many vertices it settled.

    `weight` is by arc row: not negative, and infinite for a closed arc. The search stops beyond
    the cost `limit`, or once it has settled all `targets` if there are any. Pass writable float64
    and int32 arrays, as every other combination compiles again.
    """
    first, head, arcs = graph
    cost, parent, parent_arc, order, settled, wanted, keys, items = tree
    for i in range(settled[0]):
        cost[order[i]] = np.inf
    missing = 0
    for vertex in targets:
        missing += not wanted[vertex]
        wanted[vertex] = True
    size = count = 0
    for i in range(len(sources)):
        vertex = sources[i]
        if source_cost[i] < cost[vertex]:
            cost[vertex], parent[vertex], parent_arc[vertex] = source_cost[i], -1, -1
            size = push(keys, items, size, source_cost[i], vertex)

    while size > 0 and keys[0] <= limit:
        reached, vertex = keys[0], items[0]
        size = pop(keys, items, size)
        if reached > cost[vertex]:
            continue
        order[count] = vertex
        count += 1
        if wanted[vertex]:
            missing -= 1
            if missing == 0:
                break
        for at in range(first[vertex], first[vertex + 1]):
            after, through = head[at], reached + weight[arcs[at]]
            if through < cost[after]:
                cost[after], parent[after], parent_arc[after] = through, vertex, arcs[at]
                size = push(keys, items, size, through, after)

    for i in range(size):
        if keys[i] == cost[items[i]]:  # Reached but not settled.
            cost[items[i]] = np.inf
    for vertex in targets:
        wanted[vertex] = False
    settled[0] = count
    return count


@kernel
def path_to(tree: Tree, vertex: int) -> Ints:
    """The vertices from a source to `vertex`, or none if the search did not settle it."""
    length, at = 0, vertex if tree.cost[vertex] < np.inf else -1
    while at >= 0:
        length += 1
        at = tree.parent[at]
    path, at = np.empty(length, np.int32), vertex
    for i in range(length - 1, -1, -1):
        path[i] = at
        at = tree.parent[at]
    return path
