"""Costs between zones on an empty network, and what their cheapest routes would carry."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from netsim.core.arrays import Floats, Ints
from netsim.core.job import Job, blocks
from netsim.core.kernels import kernel
from netsim.demand.demand import Zones
from netsim.network.network import Network
from netsim.paths.dijkstra import Tree, empty_tree, search
from netsim.paths.graph import turn_graph

_SEARCHES = 400
"""About how many starts stand for all the zones' links together."""


class Start(NamedTuple):
    """A share of a zone's departures, which take the best of some first links."""

    zone: int
    links: Ints
    share: float


def starts(zones: Zones) -> list[Start]:
    """A few first links that stand for each zone's many, drawn evenly through its shares."""
    draws = int(np.clip(_SEARCHES // len(zones), 2, 8))
    first, found = zones.origins.indptr, []
    for zone in np.flatnonzero(np.diff(first)).tolist():
        row = slice(first[zone], first[zone + 1])
        links, shares = zones.origins.indices[row].astype(np.int32), zones.origins.data[row]
        if zones.node[zone] >= 0:
            found.append(Start(zone, links, 1.0))
            continue
        if len(links) > draws:
            drawn = np.searchsorted(np.cumsum(shares), (np.arange(draws) + 0.5) / draws)
            shares = np.bincount(drawn, minlength=len(links)) / draws
        found += [Start(zone, links[i : i + 1], shares[i]) for i in np.flatnonzero(shares).tolist()]
    return found


def zone_skims(
    network: Network, zones: Zones, link_cost: Floats | None = None, *, job: Job | None = None
) -> Floats:
    """[origin, destination]: the mean cost of a trip, in free-flow seconds by default.

    It is infinite where no trip drives: between zones without a route, and within a zone that is
    one node or a gateway.
    """
    skims = _Trees(network, zones, link_cost).mean(lambda tree: tree.cost, job or Job(), "Skims")
    no_inside = np.flatnonzero((zones.node >= 0) | zones.gateway)
    skims[no_inside, no_inside] = np.inf
    return skims


def overloads(network: Network, zones: Zones, trips: Floats, capacity: Floats, job: Job) -> Floats:
    """[origin, destination]: if all `trips` took their quickest route, how many times its
    `capacity` the fullest link on the way would carry. At least one."""
    trees = _Trees(network, zones, None)

    def loads(block: slice) -> Floats:
        total = np.zeros(len(capacity))
        for start, tree in trees.grow(block):
            zone, link, share = trees.ends(tree)
            load = np.zeros(len(total))
            np.add.at(load, link, start.share * share * trips[start.zone, zone])
            _sum_upward(tree.order[: tree.settled[0]], tree.parent, load)
            total += load
        return total

    overload = np.maximum(np.sum(job.map(loads, trees.blocks, "Trial load"), axis=0) / capacity, 1)

    def worst(tree: Tree) -> Floats:
        on_the_way: Floats = overload.copy()
        _max_downward(tree.order[: tree.settled[0]], tree.parent, on_the_way)
        return on_the_way

    return trees.mean(worst, job, "Bottlenecks")


class _Trees:
    """The cheapest routes from each start, a block of zones at a time."""

    def __init__(self, network: Network, zones: Zones, link_cost: Floats | None) -> None:
        self.blocks = blocks(len(zones), 8)
        self._starts, self._graph = starts(zones), turn_graph(network)
        self._cost = np.array(network.links.free_time_s if link_cost is None else link_cost, float)
        self._turn_cost = self._cost[network.turns.to_link]
        self._ends = zones.destinations.tocoo()
        self._chooses = zones.node >= 0

    def grow(self, block: slice) -> Iterator[tuple[Start, Tree]]:
        tree, everywhere = empty_tree(self._graph), np.empty(0, np.int32)
        for start in self._starts:
            if block.start <= start.zone < block.stop:
                entry = self._cost[start.links]
                search(self._graph, self._turn_cost, start.links, entry, everywhere, np.inf, tree)
                yield start, tree

    def ends(self, tree: Tree) -> tuple[Ints, Ints, Floats]:
        """The last links that the tree reaches: each one's zone, row and share of the zone."""
        zone, link, share = self._ends.row, self._ends.col, self._ends.data.copy()
        cost = tree.cost[link]
        choices = np.flatnonzero(self._chooses[zone])
        choices = choices[np.lexsort((cost[choices], zone[choices]))]
        share[choices] = np.diff(zone[choices], prepend=-1) > 0
        used = np.isfinite(cost) & (share > 0)
        return zone[used], link[used], share[used]

    def mean(self, by_last_link: Callable[[Tree], Floats], job: Job, label: str) -> Floats:
        """[origin, destination]: a value's mean over the routes, or infinity if there is none."""
        count = len(self._chooses)
        total, reached = np.zeros((2, count, count))

        def add(block: slice) -> None:
            for start, tree in self.grow(block):
                zone, link, share = self.ends(tree)
                share *= start.share
                total[start.zone] += np.bincount(zone, share * by_last_link(tree)[link], count)
                reached[start.zone] += np.bincount(zone, share, count)

        job.map(add, self.blocks, label)
        return np.divide(total, reached, out=np.full_like(total, np.inf), where=reached > 0)


@kernel
def _sum_upward(order: Ints, parent: Ints, load: Floats) -> None:
    """Add to each link of a tree the load of all that lie beyond it."""
    for i in range(len(order) - 1, -1, -1):
        if parent[order[i]] >= 0:
            load[parent[order[i]]] += load[order[i]]


@kernel
def _max_downward(order: Ints, parent: Ints, value: Floats) -> None:
    """Raise each link's value to the greatest on the way to it."""
    for link in order:
        if parent[link] >= 0:
            value[link] = max(value[link], value[parent[link]])
