"""Nested dissection: an order of the vertices in which small separators come last.

Separators come from inertial flow (Schild and Sommer 2015): sort a cell's vertices along a compass
direction, and find the fewest whose removal parts the first of them from the last.
"""

import numpy as np

from netsim.core.arrays import Bools, Floats, Ints
from netsim.core.kernels import kernel
from netsim.paths.graph import Graph, make_graph

_LEAF = 8
"""A cell this small is not worth cutting."""
_END_SHARE = 0.25
"""The least share of a cell on either side of its separator."""
_UNSEEN, _ROOT = -2, -1


def dissection_order(tail: Ints, head: Ints, x: Floats, y: Floats) -> Ints:
    """The vertices from least to most important. Edges have no direction, and join two vertices."""
    vertices = len(x)
    ends, others = np.r_[tail, head], np.r_[head, tail]
    neighbours, degree = make_graph(ends, others, vertices), np.bincount(ends, minlength=vertices)
    # Vertex v becomes an arc of capacity one from 2v to 2v + 1. Arc a's reverse is a ^ 1.
    inner = 2 * np.arange(vertices)
    pairs = np.column_stack([np.r_[inner, 2 * ends + 1], np.r_[inner + 1, 2 * others]])
    arc_tail = pairs.ravel().astype(np.int32)
    split = make_graph(arc_tail, pairs[:, ::-1].ravel(), 2 * vertices)
    capacity = np.zeros(pairs.size, np.int32)
    capacity[::2] = np.where(np.arange(len(pairs)) < vertices, 1, vertices)
    scratch = np.empty_like(capacity), np.zeros((3, 2 * vertices), np.int32)

    directions = np.array([x, y, x + y, x - y])
    placed = np.zeros(vertices, np.bool_)
    backward: list[Ints] = []
    cells = [np.arange(vertices, dtype=np.int32)]
    while cells:
        cell = cells.pop()
        if len(cell) <= _LEAF:
            backward.append(cell[np.argsort(-degree[cell], kind="stable")])
            continue
        grouped, first = _components(neighbours, cell, placed)
        if len(first) > 2:
            cells += np.split(grouped, first[1:-1])
            continue
        lined_up = cell[np.argsort(directions[:, cell], kind="stable")]
        cuts = [_separator(split, arc_tail, capacity, line, placed, *scratch) for line in lined_up]
        separator, _ = min(cuts, key=lambda cut: len(cut[0]) / cut[1])
        placed[separator] = True
        backward.append(separator)
        cells.append(cell[~placed[cell]])
    return np.concatenate(backward)[::-1]


@kernel
def _components(graph: Graph, cell: Ints, placed: Bools) -> tuple[Ints, Ints]:
    """A cell's vertices grouped by connected component, and where each group starts."""
    grouped, first = np.empty(len(cell), np.int32), np.zeros(len(cell) + 1, np.int32)
    done = size = groups = 0
    for seed in cell:
        if placed[seed]:
            continue
        grouped[size], placed[seed] = seed, True
        size += 1
        while done < size:
            for at in range(graph.first[grouped[done]], graph.first[grouped[done] + 1]):
                if not placed[graph.head[at]]:
                    grouped[size], placed[graph.head[at]] = graph.head[at], True
                    size += 1
            done += 1
        groups += 1
        first[groups] = size
    for vertex in cell:
        placed[vertex] = False
    return grouped, first[: groups + 1]


@kernel
def _separator(
    split: Graph,
    arc_tail: Ints,
    capacity: Ints,
    line: Ints,
    placed: Bools,
    spare: Ints,
    scratch: Ints,
) -> tuple[Ints, int]:
    """A least set of vertices that parts the two ends of `line`, and the smaller side's size."""
    first, head, arcs = split
    queue, came_by, root = scratch[0], scratch[1], scratch[2]
    ends = int(_END_SHARE * len(line))
    for vertex in line:
        for at in range(first[2 * vertex], first[2 * vertex + 2]):
            spare[arcs[at]] = 0 if placed[head[at] >> 1] else capacity[arcs[at]]

    augmented = True
    while augmented:
        for vertex in line:
            came_by[2 * vertex] = came_by[2 * vertex + 1] = _UNSEEN
        for i in range(ends):
            queue[i] = root[2 * line[i]] = 2 * line[i]
            came_by[2 * line[i]] = _ROOT
        done, size = 0, ends
        while done < size:
            half = queue[done]
            done += 1
            for at in range(first[half], first[half + 1]):
                if spare[arcs[at]] > 0 and came_by[head[at]] == _UNSEEN:
                    came_by[head[at]], root[head[at]], queue[size] = arcs[at], root[half], head[at]
                    size += 1
        # The search's trees share no arc, so each of them can carry one more unit at once.
        augmented = False
        for i in range(len(line) - ends, len(line)):
            half = 2 * line[i] + 1
            if came_by[half] == _UNSEEN or came_by[root[half]] != _ROOT:
                continue
            while came_by[half] != _ROOT:
                spare[came_by[half]] -= 1
                spare[came_by[half] ^ 1] += 1
                half = arc_tail[came_by[half]]
            came_by[half], augmented = _UNSEEN, True

    separator, size, near = np.empty(len(line), np.int32), 0, 0
    for vertex in line:
        if came_by[2 * vertex + 1] != _UNSEEN:
            near += 1
        elif came_by[2 * vertex] != _UNSEEN:
            separator[size] = vertex
            size += 1
    return separator[:size].copy(), min(near, len(line) - near - size) + size
