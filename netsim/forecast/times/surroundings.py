"""Which links lie near which: along the road, and across the map."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from netsim.core.arrays import Floats, Ints
from netsim.network.geometry import Plane
from netsim.network.network import Network, TurnKind


class Surroundings(NamedTuple):
    """A matrix times a value by link gives, by link, a weighted mean over its neighbours."""

    downstream: sparse.csr_array
    """Each next link, by the share of this link's vehicles that take it."""
    upstream: sparse.csr_array
    """Each link before, by the share of its vehicles that come here."""
    block: Ints
    district: Ints
    """By link: its square of a fine grid and of a coarse one."""

    @classmethod
    def of(cls, network: Network, turn_share: Floats) -> "Surroundings":
        links, turns = network.links, network.turns
        real = turns.from_link == links.original[turns.from_link]
        pairs = turns.from_link[real], links.original[turns.to_link[real]]
        downstream = sparse.csr_array((turn_share[real], pairs), shape=(len(links),) * 2)
        return cls(downstream, downstream.T.tocsr(), squares(network, 700), squares(network, 2000))


def squares(network: Network, side_m: float) -> Ints:
    """By link: the number of the grid square in which it ends."""
    nodes, head = network.nodes, network.links.head
    x, y = Plane.around(network).metres(nodes.lon, nodes.lat)
    square = (x // side_m).astype(np.int64) * 2**24 + (y // side_m).astype(np.int64)
    return np.asarray(np.unique(square, return_inverse=True)[1][head], np.int32)


def turn_rows(network: Network, from_link: Ints, to_link: Ints) -> Ints:
    """The rows of permitted turns."""
    turns, links = network.turns, np.int64(len(network.links))
    return np.searchsorted(turns.from_link * links + turns.to_link, from_link * links + to_link)


def turn_shares(network: Network, taken: Ints) -> Floats:
    """By turn: its share of its link's vehicles, from the rows of the turns that probes took."""
    turns = network.turns
    assumed = np.where(turns.kind == TurnKind.THROUGH, 2.0, 0.5)
    vehicles = np.bincount(taken, minlength=len(turns)) + assumed
    return np.asarray(vehicles / np.bincount(turns.from_link, vehicles)[turns.from_link])
