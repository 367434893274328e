"""Draw link-to-link routes that stand for a demand, each driver seeing costs in their own way."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from netsim.core.arrays import Floats, Ints, offsets, ranges
from netsim.core.job import Job, blocks
from netsim.core.kernels import kernel
from netsim.demand.demand import Zones
from netsim.network.network import Network
from netsim.paths.dijkstra import Tree, empty_tree, search
from netsim.paths.graph import turn_graph
from netsim.paths.routes import Routes

_ORIGINS_PER_BLOCK = 8
"""Origins that share one draw of the costs, which takes about as long as a search."""


@dataclass(frozen=True, eq=False)
class Costs:
    """What drivers minimise, in seconds."""

    link_s: Floats
    turn_s: Floats
    noise_s: float
    """The variance, over drivers, of the cost of each second of road. It adds up along a route,
    so that cutting a road into more links changes nothing."""

    def drawn(self, random: np.random.Generator) -> Floats:
        """The links' costs as one driver sees them."""
        if self.noise_s == 0:
            return self.link_s
        spread = np.sqrt(np.log1p(self.noise_s / np.maximum(self.link_s, self.noise_s)))
        return self.link_s * np.exp(spread * (random.standard_normal(len(spread)) - spread / 2))


@dataclass(frozen=True, eq=False)
class Sample:
    """Routes, grouped by trip: the routes of one trip are rivals between the same two ends."""

    routes: Routes
    trip: Ints
    """By route, in rising order."""
    origin: Ints
    """By route: a zone's row, like `destination`."""
    destination: Ints
    share: Floats
    """By route: the share of its pair of zones' trips that it stands for."""


def sample_routes(
    network: Network,
    zones: Zones,
    trips: Floats,
    costs: Sequence[Costs],
    *,
    origins: int,
    destinations: int,
    drivers: int,
    seed: tuple[int, ...],
    job: Job,
) -> Sample:
    """Draw trip ends in proportion to `trips[origin, destination]`, and the routes between them.

    Each of about `origins` first links gets `destinations` last links, and each such trip is
    routed by `drivers` drivers, who take turns among `costs`. Draws are stratified, so that no
    pair's share is left to luck.
    """
    random = np.random.default_rng(seed)
    trips = _drivable(zones, trips)
    leaving = trips.sum(axis=1)
    starts = np.ceil(origins * leaving / max(leaving.sum(), 1e-300)).astype(np.int64)
    origin = np.repeat(np.arange(len(zones)), starts)
    first_link = _draw(zones.origins, origin, random)
    draws = np.repeat(origin, destinations)
    destination = _draw(sparse.csr_array(trips), draws, random)
    last_link = _draw(zones.destinations, destination, random)

    pair = draws * len(zones) + destination
    expected = (starts * destinations)[draws] * trips[draws, destination] / leaving[draws]
    _, which, drawn = np.unique(pair, return_inverse=True, return_counts=True)
    share = 1 / np.where(expected < 1, expected, drawn[which]) / drivers

    graph, to_link = turn_graph(network), network.turns.to_link
    shuffled = random.permutation(len(origin))
    at_node = zones.node >= 0

    def route_block(block: slice) -> list[tuple[Ints, Ints, Ints, Ints]]:
        local, tree, found = np.random.default_rng((*seed, block.start)), empty_tree(graph), []
        own = costs[block.start // _ORIGINS_PER_BLOCK % len(costs)]
        seen = [own.drawn(local) for _ in range(drivers)]
        weights = [link_s[to_link] + own.turn_s for link_s in seen]
        for start in shuffled[block]:
            trip = np.arange(start * destinations, (start + 1) * destinations)
            sources = first_link[start : start + 1]
            if at_node[origin[start]]:
                sources = _row(zones.origins, origin[start])
            ends = last_link[trip]
            choosing = np.flatnonzero(at_node[destination[trip]])
            targets = ends[:0] if len(choosing) else ends
            for link_s, weight in zip(seen, weights, strict=True):
                search(graph, weight, sources, link_s[sources], targets, np.inf, tree)
                if len(choosing):
                    ends[choosing] = _nearest(zones.destinations, destination[trip[choosing]], tree)
                found.append((trip, *trace(tree, ends)))
        return found

    parts = job.map(route_block, blocks(len(origin), _ORIGINS_PER_BLOCK), "routes")
    none = np.empty(0, np.int32)
    trip, size, digest, links = map(
        np.concatenate, zip((none,) * 4, *(each for part in parts for each in part), strict=True)
    )
    # Drivers who chose alike share one row. So do the trips between two nodes, being all alike.
    rivals = np.where(at_node[draws] & at_node[destination], -1 - pair, np.arange(len(pair)))[trip]
    order = np.lexsort((digest, rivals))
    order = order[size[order] > 0]
    new = np.ones(len(order), bool)
    new[1:] = (np.diff(rivals[order]) != 0) | (np.diff(digest[order]) != 0)
    kept = order[new]
    return Sample(
        routes=Routes(offsets(size), links).take(kept),
        trip=np.unique(rivals[kept], return_inverse=True)[1].astype(np.int32),
        origin=draws[trip[kept]].astype(np.int32),
        destination=destination[trip[kept]],
        share=np.asarray(np.bincount(np.cumsum(new) - 1, share[trip[order]]), np.float64),
    )


@kernel
def trace(tree: Tree, ends: Ints) -> tuple[Ints, Ints, Ints]:
    """The paths to `ends`: their sizes (0 if not reached), their digests, and their links."""
    size, digest = np.zeros(len(ends), np.int32), np.zeros(len(ends), np.int64)
    total = 0
    for i in range(len(ends)):
        link = ends[i] if tree.cost[ends[i]] < np.inf else -1
        while link >= 0:
            size[i] += 1
            digest[i] = (digest[i] + link + 1) * 6364136223846793005
            digest[i] ^= digest[i] >> 29
            link = tree.parent[link]
        total += size[i]
    links = np.empty(total, np.int32)
    for i in range(len(ends) - 1, -1, -1):
        link = ends[i]
        for _ in range(size[i]):
            total -= 1
            links[total] = link
            link = tree.parent[link]
    return size, digest, links


def _drivable(zones: Zones, trips: Floats) -> Floats:
    """The trips that have a link at both ends and use a road."""
    ends = np.outer(np.diff(zones.origins.indptr) > 0, np.diff(zones.destinations.indptr) > 0)
    ends[np.diag_indices(len(zones))] &= zones.node < 0
    return np.asarray(trips * ends)


def _row(table: sparse.csr_array, row: int) -> Ints:
    return np.array(table.indices[table.indptr[row] : table.indptr[row + 1]], np.int32)


def _nearest(table: sparse.csr_array, rows: Ints, tree: Tree) -> Ints:
    """For each row of the table, the link in it that the search reached first."""
    size = np.diff(table.indptr)[rows]
    links = table.indices[ranges(table.indptr[rows], size)]
    order = np.lexsort((tree.cost[links], np.repeat(np.arange(len(rows)), size)))
    return np.asarray(links[order[offsets(size)[:-1]]])


def _draw(weights: sparse.csr_array, rows: Ints, random: np.random.Generator) -> Ints:
    """A column for each of `rows` in proportion to its weights, by systematic sampling."""
    order = np.lexsort((random.random(len(rows)), rows))
    row, wanted = rows[order], np.bincount(rows, minlength=weights.shape[0])
    rank = np.arange(len(row)) - offsets(wanted)[row]
    fraction = (rank + random.random(len(wanted))[row]) / wanted[row]
    total = np.concatenate([[0], np.cumsum(weights.data, dtype=np.float64)])
    low, high = weights.indptr[row], weights.indptr[row + 1]
    at = np.searchsorted(total, total[low] + fraction * (total[high] - total[low]), "right") - 1
    column = np.empty(len(rows), np.int32)
    column[order] = weights.indices[np.clip(at, low, high - 1)]
    return column
