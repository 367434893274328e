"""Which links trips can start and end on, and how much stands along each."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from netsim.core.arrays import Bools, Floats, Ints
from netsim.network.connectivity import components
from netsim.network.network import Network, RoadClass

_FRONTAGE = {
    RoadClass.TRUNK: 0.2,
    RoadClass.PRIMARY: 1.0,
    RoadClass.SECONDARY: 1.0,
    RoadClass.TERTIARY: 1.0,
    RoadClass.UNCLASSIFIED: 1.0,
    RoadClass.RESIDENTIAL: 1.0,
    RoadClass.LIVING_STREET: 0.5,
    RoadClass.SERVICE: 0.3,
}
"""Trip ends a metre, against a residential street. Nobody parks on a motorway or a ramp."""
_LONGEST_BLOCK_M = 500.0
"""A link that runs farther without a junction is a country road, with little along the rest."""
_LEAST_PART = 0.05
"""An island has traffic of its own if it has this many links, against the largest part."""


@dataclass(frozen=True, eq=False)
class Streets:
    """All by link."""

    part: Ints
    """Its large strongly connected part, numbered from the largest, or -1 outside them all."""
    leads_in: Bools
    """Whether a trip that starts on it can reach such a part."""
    leads_out: Bools
    """Whether a trip from such a part can end on it."""
    frontage_m: Floats
    """Its weight as a place for trips to start and end. Zero outside the parts."""

    @classmethod
    def of(cls, network: Network) -> "Streets":
        links, tail, head = network.links, network.turns.from_link, network.turns.to_link
        label = components(tail, head, len(links))
        size = np.bincount(label)
        rank = np.argsort(np.argsort(-size, kind="stable"))
        part = np.where(size >= max(2, _LEAST_PART * size.max()), rank, -1)[label]
        density = np.array([_FRONTAGE.get(road_class, 0) for road_class in RoadClass])
        frontage_m = density[links.road_class] * np.minimum(links.length_m, _LONGEST_BLOCK_M)
        frontage_m *= (part >= 0) & links.is_original
        return cls(
            part, _reached(head, tail, part >= 0), _reached(tail, head, part >= 0), frontage_m
        )


def _reached(tail: Ints, head: Ints, start: Bools) -> Bools:
    graph = sparse.csr_array((np.ones(len(tail)), (tail, head)), (len(start), len(start)))
    steps = csgraph.dijkstra(graph, indices=np.flatnonzero(start), min_only=True)
    return np.asarray(np.isfinite(steps))
