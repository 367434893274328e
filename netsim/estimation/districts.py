"""Group places into compact districts, and find the zones at the ends of a route."""

import numpy as np
from scipy import sparse, spatial

from netsim.core.arrays import Floats, Ints
from netsim.demand.demand import Zones
from netsim.network.geometry import Plane
from netsim.network.network import Network
from netsim.paths.routes import Routes

_DISTRICT_DETECTORS = 3000


def cluster(lon: Floats, lat: Floats, most: int) -> Ints:
    """A district for each place, by halving along the longer side. Few places get one each."""
    places = np.column_stack([lon * np.cos(np.radians(lat)), lat])
    district, found = np.zeros(len(places), np.int32), 0
    pending = [(np.arange(len(places)), min(most, len(places)))]
    while pending:
        rows, parts = pending.pop()
        if parts <= 1:
            district[rows], found = found, found + 1
            continue
        rows = rows[np.argsort(places[rows, places[rows].std(axis=0).argmax()], kind="stable")]
        cut = len(rows) * (parts // 2) // parts
        pending += [(rows[cut:], parts - parts // 2), (rows[:cut], parts // 2)]
    return district


def cluster_zones(zones: Zones, most: int) -> Ints:
    return cluster(zones.lon, zones.lat, most)


def detector_districts(network: Network, link: Ints) -> list[Ints]:
    """The rows of `link`, in compact groups that are small enough for dense algebra."""
    node = network.links.head[link]
    parts = -(-len(link) // _DISTRICT_DETECTORS)
    district = cluster(network.nodes.lon[node], network.nodes.lat[node], parts)
    return [np.flatnonzero(district == part) for part in range(parts)]


def zones_of(network: Network, zones: Zones, routes: Routes) -> tuple[Ints, Ints]:
    """By route: the zone that its first link serves and that of its last, or else the nearest."""
    plane, nodes = Plane.around(network), network.nodes
    centres = spatial.KDTree(np.column_stack(plane.metres(zones.lon, zones.lat)))

    def serving(shares: sparse.csr_array, link: Ints, node: Ints) -> Ints:
        zone = centres.query(np.column_stack(plane.metres(nodes.lon[node], nodes.lat[node])))[1]
        cells = shares.tocoo()
        order = np.argsort(cells.data, kind="stable")  # The largest share is written last.
        zone[cells.col[order]] = cells.row[order]
        return np.asarray(zone[link], np.int32)

    return (
        serving(zones.origins, routes.links[routes.first[:-1]], network.links.tail),
        serving(zones.destinations, routes.links[routes.first[1:] - 1], network.links.head),
    )
