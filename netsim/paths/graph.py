"""A network's topology in the form that searches walk. Weights live apart, by arc."""

from typing import NamedTuple

import numpy as np

from netsim.core.arrays import Ints, group
from netsim.network.network import Network


class Graph(NamedTuple):
    """The arcs out of vertex v stand at positions `first[v]:first[v + 1]`. All int32."""

    first: Ints
    head: Ints
    """The vertex that the arc at each position leads to."""
    arc: Ints
    """The row of the arc at each position, which indexes its weight."""


def make_graph(tail: Ints, head: Ints, vertices: int) -> Graph:
    """The graph whose arc i runs from `tail[i]` to `head[i]`."""
    first, arc = group(tail, vertices)
    return Graph(first.astype(np.int32), head[arc].astype(np.int32), arc.astype(np.int32))


def turn_graph(network: Network, *, reverse: bool = False) -> Graph:
    """Links as vertices and turns as arcs, so that every path obeys the turn restrictions."""
    tail, head = network.turns.from_link, network.turns.to_link
    if reverse:
        tail, head = head, tail
    return make_graph(tail, head, len(network.links))
