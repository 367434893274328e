"""The graph that an assignment works on: as small as the network's turns allow."""

from typing import NamedTuple

import numpy as np

from netsim.core.arrays import Floats, Ints, group
from netsim.demand.demand import Zones
from netsim.demand.skims import Start
from netsim.network.network import Network


class Arcs(NamedTuple):
    """Sorted by head: those into vertex v are `first[v]:first[v + 1]`. All int32."""

    first: Ints
    tail: Ints
    head: Ints
    road: Ints
    """The link that the arc drives, or a copy's original. One past the last link for none."""


class Ends(NamedTuple):
    """Where trips end: `share[i]` of those to `zone[i]` at `vertex[i]`."""

    zone: Ints
    vertex: Ints
    share: Floats

    def spread(self, trips: Floats, arcs: Arcs) -> Floats:
        """Trips by zone as trips by vertex."""
        vertices = len(arcs.first) - 1
        return np.asarray(np.bincount(self.vertex, self.share * trips[self.zone], vertices), float)


def make_arcs(network: Network, zones: Zones, starts: list[Start]) -> tuple[Arcs, Ints, Ends]:
    """The arcs, the vertex of each start, and the trips' ends.

    Vertices are nodes where every zone is one and no useful turn is banned, and else links.
    """
    by_nodes = (zones.node >= 0).all() and not _bans_turns(network)
    tail, head, link, roots, ends = (_of_nodes if by_nodes else _of_turns)(network, zones, starts)
    first, order = group(head, np.concatenate([tail, head, roots, ends.vertex]).max() + 1)
    road = np.append(network.links.original, len(network.links))[link]
    columns = first, tail[order], head[order], road[order]
    return Arcs(*(column.astype(np.int32) for column in columns)), roots.astype(np.int32), ends


_Parts = tuple[Ints, Ints, Ints, Ints, Ends]


def _of_nodes(network: Network, zones: Zones, starts: list[Start]) -> _Parts:
    # Links leave a node that cannot be passed from a second vertex, which no link enters.
    links, closed = network.links, ~network.nodes.through
    leaving = np.where(closed, len(closed) - 1 + np.cumsum(closed), np.arange(len(closed)))
    roots = leaving[zones.node[[start.zone for start in starts]]]
    ends = Ends(np.arange(len(zones)), zones.node, np.ones(len(zones)))
    return leaving[links.tail], links.head, np.arange(len(links)), roots, ends


def _of_turns(network: Network, zones: Zones, starts: list[Start]) -> _Parts:
    # After the links come a vertex for each zone, where those that are nodes end, and the starts.
    count, turns = len(network.links), network.turns
    roots = count + len(zones) + np.arange(len(starts))
    first_link = np.concatenate([np.empty(0, np.int32), *(start.links for start in starts)])
    root = np.repeat(roots, [len(start.links) for start in starts])
    last = zones.destinations.tocoo()
    chosen, nodes = zones.node[last.row] >= 0, np.flatnonzero(zones.node >= 0)
    ends = Ends(
        np.concatenate([nodes, last.row[~chosen]]),
        np.concatenate([count + nodes, last.col[~chosen]]),
        np.concatenate([np.ones(len(nodes)), last.data[~chosen]]),
    )
    tail = np.concatenate([turns.from_link, root, last.col[chosen]])
    head = np.concatenate([turns.to_link, first_link, count + last.row[chosen]])
    return tail, head, np.minimum(head, count), roots, ends


def _bans_turns(network: Network) -> bool:
    """Whether a move is missing, other than straight back, which no best route would make."""
    links, turns, through = network.links, network.turns, network.nodes.through
    pair = links.tail.astype(np.int64) * len(through) + links.head
    back, ordered = links.head.astype(np.int64) * len(through) + links.tail, np.sort(pair)
    onward = np.bincount(links.tail, minlength=len(through))[links.head]
    onward -= np.searchsorted(ordered, back, "right") - np.searchsorted(ordered, back)
    permitted = links.head[turns.to_link] != links.tail[turns.from_link]
    return bool(permitted.sum() < onward[through[links.head]].sum())
