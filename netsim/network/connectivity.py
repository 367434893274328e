"""Which links can reach which."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from netsim.core.arrays import Bools, Ints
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
