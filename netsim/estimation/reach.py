"""How far each detector's evidence reaches: to the links that share its vehicles."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse, spatial

from netsim.core.arrays import Floats, Ints
from netsim.core.job import blocks
from netsim.estimation.estimate import Estimate
from netsim.estimation.evidence import Evidence, detector_districts, invert, shared_flow
from netsim.estimation.passages import incidence
from netsim.network.geometry import Plane
from netsim.network.network import Network

_NEIGHBOURS = 12
_LIVE_NOISE = 0.3
"""The part of a detector's surprise that is its own, against the part that its routes share."""
_LINKS_AT_ONCE = 8192


@dataclass(frozen=True, eq=False)
class Reach:
    unexplained: Floats
    """By link: the share of its prior variance that the detectors leave."""
    relay: sparse.csr_array
    """[link, detector]: the relative change on the link for one at the detector.

    A link's own detector is left out, so that the row also serves when it falls silent.
    """

    @classmethod
    def of(cls, network: Network, estimate: Estimate, evidence: Evidence) -> "Reach":
        links = len(network.links)
        unexplained, parts = np.ones(links, np.float32), []
        passes = road_passes(network, estimate)
        flow = passes.T @ estimate.flow + 1e-9
        for rows, near in _neighbourhoods(network, evidence.link):
            link = evidence.link[rows]
            counted = passes[:, link].tocsr()
            kernel = shared_flow(counted, estimate.flow, counted)
            noise = evidence.variance[rows] / evidence.spread
            usual = invert(kernel, noise).astype(np.float32)
            live = invert(kernel, noise + _LIVE_NOISE * flow[link]).astype(np.float32)
            for block in blocks(len(near), _LINKS_AT_ONCE):
                some = near[block]
                shared = shared_flow(passes[:, some], estimate.flow, counted)
                unexplained[some] = 1 - ((shared @ usual) * shared).sum(axis=1) / flow[some]
                gain = shared @ live
                _, here, own = np.intersect1d(some, link, return_indices=True)
                gain[here] = -live[own] / live[own, own][:, None]
                gain[here, own] = 0
                size = np.abs(gain) * np.sqrt(flow[link], dtype=np.float32)
                keep = min(_NEIGHBOURS, len(link))
                best = np.argpartition(-size, keep - 1, axis=1)[:, :keep]
                weight = np.take_along_axis(gain, best, 1) * flow[link][best] / flow[some, None]
                parts.append((weight.ravel(), np.repeat(some, keep), rows[best].ravel()))
        weight, row, column = map(np.concatenate, zip(*parts, strict=True))
        cells = row.astype(np.int32), column.astype(np.int32)
        relay = sparse.csr_array((weight.astype(np.float32), cells), (links, len(evidence.link)))
        original = network.links.original
        return cls(np.clip(unexplained, 0, 1)[original], relay[original])


def road_passes(network: Network, estimate: Estimate) -> sparse.csc_array:
    """[route, link]: how often the route drives it or a copy of it."""
    road = network.links.original[estimate.routes.links]
    return incidence(estimate.routes, road, len(network.links)).tocsc()


def _neighbourhoods(network: Network, link: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Each district's detectors, and the links whose nearest detector is one of them."""
    head = network.links.head
    place = np.column_stack(Plane.around(network).metres(network.nodes.lon, network.nodes.lat))
    nearest = spatial.KDTree(place[head[link]]).query(place[head])[1]
    nearest[link] = np.arange(len(link))
    for rows in detector_districts(network, link):
        yield rows, np.flatnonzero(np.isin(nearest, rows))
