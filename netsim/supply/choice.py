"""Cheapest routes for many trips at once, with one search for each group that starts together."""

from typing import NamedTuple

import numpy as np

from netsim.core.arrays import Floats, Ints, offsets
from netsim.core.job import Job, blocks
from netsim.core.kernels import kernel
from netsim.network.network import Network
from netsim.paths.dijkstra import Tree, empty_tree
from netsim.paths.graph import Graph, turn_graph
from netsim.paths.routes import Routes
from netsim.paths.timed import search_timed
from netsim.paths.travel_times import TravelTimes, link_time

BARRIER_S = 1e5
"""The price of a closed link. It is finite, so that a trip can still start or end on one."""

_TIE_BREAK_S = 1e-3
"""Each search adds up to this to every turn, so that equal routes share the traffic."""

_SEARCHES_A_TASK = 64


class Places(NamedTuple):
    """A trip from or to place p uses the best of `links[first[p]:first[p + 1]]`."""

    first: Ints
    links: Ints

    @classmethod
    def of_links(cls, count: int) -> "Places":
        """Each link as a place of its own."""
        return cls(np.arange(count + 1), np.arange(count, dtype=np.int32))


class RouteFinder:
    """Searches between the places of one network."""

    def __init__(self, network: Network, places: Places, job: Job) -> None:
        self._graph, self._places, self._job = turn_graph(network), places, job
        self._noise_s = _TIE_BREAK_S * np.random.default_rng(0).random(2 * len(network.turns) + 1)

    def find(
        self,
        times: TravelTimes,
        price: Floats,
        origin: Ints,
        destination: Ints,
        search_s: Floats,
    ) -> Routes:
        """A route for each trip, which is empty if there is none.

        Trips with the same origin and `search_s` share the search that sets off then.
        """
        order = np.lexsort((destination, search_s, origin))
        origin, destination, search_s = origin[order], destination[order], search_s[order]
        new_search = (np.diff(origin, prepend=-1) != 0) | (np.diff(search_s, prepend=np.inf) != 0)
        new_route = new_search | (np.diff(destination, prepend=-1) != 0)
        first = np.append(np.flatnonzero(new_search[new_route]), new_route.sum())
        origin, search_s = origin[new_search].astype(np.int64), search_s[new_search].astype(float)
        destination = destination[new_route].astype(np.int64)

        def search(block: slice) -> Routes:
            sizes, links = _search_groups(
                self._graph, times, price, self._noise_s, self._places, origin[block],
                search_s[block], first[block.start : block.stop + 1], destination,
                empty_tree(self._graph),
            )  # fmt: skip
            return Routes(offsets(sizes), links)

        found = self._job.map(search, blocks(len(origin), _SEARCHES_A_TASK), "Routes")
        route = np.empty(len(order), np.int64)
        route[order] = np.cumsum(new_route) - 1
        return Routes.join(found).take(route)


def route_costs(
    times: TravelTimes, price: Floats, routes: Routes, depart_s: Floats
) -> tuple[Floats, Floats]:
    """Each route's seconds, and its seconds plus prices."""
    seconds, paid = np.zeros((2, len(routes)))
    _drive_all(times, price, routes.first, routes.links, depart_s, seconds, paid)
    return seconds, seconds + paid


@kernel
def _search_groups(
    graph: Graph,
    times: TravelTimes,
    price: Floats,
    noise_s: Floats,
    places: Places,
    origin: Ints,
    search_s: Floats,
    first: Ints,
    destination: Ints,
    tree: Tree,
) -> tuple[Ints, Ints]:
    """Search g serves `destination[first[g]:first[g + 1]]`. Returns routes' sizes and links."""
    count, turns = len(tree.cost), len(graph.head)
    leave_s, whole = np.empty(count), np.empty(count)
    for link in range(count):
        whole[link] = 1.0
    targets = np.empty(len(places.links), np.int32)
    sizes, links, used = np.empty(first[-1] - first[0], np.int64), np.empty(count, np.int32), 0
    for g in range(len(origin)):
        wanted = 0
        for trip in range(first[g], first[g + 1]):
            for at in range(places.first[destination[trip]], places.first[destination[trip] + 1]):
                targets[wanted] = places.links[at]
                wanted += 1
        sources = places.links[places.first[origin[g]] : places.first[origin[g] + 1]]
        shift = (7919 * origin[g] + int(search_s[g])) % (turns + 1)
        search_timed(
            graph, times, noise_s[shift : shift + turns], price, search_s[g], sources, whole,
            targets[:wanted], np.inf, tree, leave_s,
        )  # fmt: skip

        for trip in range(first[g], first[g + 1]):
            last, least = -1, np.inf
            for at in range(places.first[destination[trip]], places.first[destination[trip] + 1]):
                if tree.cost[places.links[at]] < least:
                    last, least = places.links[at], tree.cost[places.links[at]]
            if used + count > len(links):
                longer = np.empty(2 * len(links), np.int32)
                for at in range(used):
                    longer[at] = links[at]
                links = longer
            size = 0
            while last >= 0:
                links[used + size], last = last, tree.parent[last]
                size += 1
            for i in range(size // 2):
                front, back = used + i, used + size - 1 - i
                links[front], links[back] = links[back], links[front]
            sizes[trip - first[0]] = size
            used += size
    return sizes, links[:used]


@kernel
def _drive_all(
    times: TravelTimes,
    price: Floats,
    first: Ints,
    links: Ints,
    depart_s: Floats,
    seconds: Floats,
    paid: Floats,
) -> None:
    for route in range(len(depart_s)):
        now_s = depart_s[route]
        for at in range(first[route], first[route + 1]):
            if len(price):
                slot = int(min(max((now_s - times.start_s) / times.slot_s, 0.0), len(price) - 1.0))
                paid[route] += price[slot, links[at]]
            now_s += link_time(times, links[at], now_s)
        seconds[route] = now_s - depart_s[route]
