"""Which links can reach which."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from netsim.core.arrays import Bools, Ints, Texts
from netsim.network.network import Network


def components(tail: Ints, head: Ints, vertices: int, connection: str = "strong") -> Ints:
    """By vertex: a label that it shares with those it can both reach and be reached from."""
    labels: Ints = csgraph.connected_components(_matrix(tail, head, vertices), True, connection)[1]
    return labels


def main_component(network: Network) -> Bools:
    """By link: whether it is in the largest set of links that can all reach one another."""
    turns = network.turns
    label = components(turns.from_link, turns.to_link, len(network.links))
    return np.asarray(label == np.bincount(label).argmax())


def _matrix(tail: Ints, head: Ints, vertices: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(tail)), (tail, head)), (vertices, vertices))


def fragments(network: Network) -> Texts:
    """By link: what cuts it off from the main component, or an empty string.

    An "island" has no road to it at all. Of the others, an "unreachable" link cannot be driven
    to, and from a "trap" there is no way back. A zone's connectors are neither, nor is any link
    of a corridor without round trips.
    """
    links, turns = network.links, network.turns
    main = main_component(network)
    start = int(main.argmax())
    graph = _matrix(turns.from_link, turns.to_link, len(links))
    state = np.full(len(links), "", object)
    for name, arcs, end in (("trap", graph.T, links.head), ("unreachable", graph, links.tail)):
        cut_off = network.nodes.through[end]
        cut_off[csgraph.breadth_first_order(arcs, start, return_predecessors=False)] = False
        state[cut_off & (main.sum() > 1)] = name
    land = components(links.tail, links.head, len(network.nodes), "weak")[links.tail]
    state[land != (land[start] if main.sum() > 1 else np.bincount(land).argmax())] = "island"
    return state
