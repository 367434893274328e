"""The roads that cross the map's edge, and the traffic that they bring."""

from dataclasses import dataclass

import numpy as np

from netsim.core.arrays import Bools, Floats, Ints
from netsim.core.job import Job
from netsim.demand.demand import Zones
from netsim.demand.gravity import furness
from netsim.demand.settings import DemandSettings
from netsim.demand.streets import Streets
from netsim.demand.zones import centres, link_shares
from netsim.network.connectivity import components
from netsim.network.geometry import Plane, distance_m
from netsim.network.network import Network, RoadClass

_DAILY_A_LANE = {
    RoadClass.MOTORWAY: 12_000,
    RoadClass.MOTORWAY_LINK: 4_000,
    RoadClass.TRUNK: 8_000,
    RoadClass.TRUNK_LINK: 3_000,
    RoadClass.PRIMARY: 5_000,
    RoadClass.PRIMARY_LINK: 2_000,
    RoadClass.SECONDARY: 3_500,
    RoadClass.SECONDARY_LINK: 1_500,
    RoadClass.TERTIARY: 2_000,
    RoadClass.TERTIARY_LINK: 1_000,
    RoadClass.UNCLASSIFIED: 500,
    RoadClass.RESIDENTIAL: 500,
}
"""Vehicles on a weekday in one direction."""
_BEYOND = 0.06
"""A node is at the edge if at most this share of the map lies farther out in its direction."""
_SAME_ROAD_M = 80.0
"""Loose ends this close are one gateway, as the two halves of a dual carriageway are."""
_MOST_GATEWAYS = 60
_THROUGH_REACH_M = 5000.0
"""The share of through traffic falls by a factor of e as a map grows this much wider."""
_LEAST_THROUGH_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Gateways:
    zones: Zones
    entering: Floats
    """By gateway: vehicles on a weekday."""
    leaving: Floats


def find_gateways(network: Network, streets: Streets) -> Gateways:
    """A gateway wherever a road stops at the edge of the map. The busiest come first."""
    links, nodes = network.links, network.nodes
    daily = np.array([_DAILY_A_LANE.get(road_class, 0) for road_class in RoadClass], float)
    daily = daily[links.road_class] * links.lanes * links.is_original
    # A two-way side street that stops is far likelier a cul-de-sac than a way out of town.
    daily *= (links.road_class < RoadClass.UNCLASSIFIED) | (streets.part < 0)
    loose = _loose_ends(network)
    entering = daily * (loose[links.tail] & streets.leads_in)
    leaving = daily * (loose[links.head] & streets.leads_out)
    volume = np.bincount(links.tail, entering, len(nodes)).astype(float)
    volume += np.bincount(links.head, leaving, len(nodes))

    gateway = _gateway_of_node(network, volume)
    count = gateway.max() + 1
    into, out_of = (np.flatnonzero(gateway[end] >= 0) for end in (links.tail, links.head))
    origin, destination = gateway[links.tail[into]], gateway[links.head[out_of]]
    lon, lat = centres(network, gateway, count)
    zones = Zones(
        id=np.array([f"gateway {number + 1}" for number in range(count)], object),
        lon=lon,
        lat=lat,
        origins=link_shares(origin, into, entering[into], (count, len(links))),
        destinations=link_shares(destination, out_of, leaving[out_of], (count, len(links))),
        node=np.full(count, -1, np.int32),
        gateway=np.ones(count, bool),
    )
    return Gateways(
        zones,
        np.bincount(origin, entering[into], count).astype(float),
        np.bincount(destination, leaving[out_of], count).astype(float),
    )


def through_share(
    network: Network, gateways: Gateways, settings: DemandSettings, job: Job
) -> float:
    """Most traffic only passes through a few blocks, and little through a whole city."""
    x, y = Plane.around(network).metres(network.nodes.lon, network.nodes.lat)
    width_m = np.sqrt(6 * (x.var() + y.var()))  # The side of a square with the same spread.
    usual = max(float(np.exp(-width_m / _THROUGH_REACH_M)), _LEAST_THROUGH_SHARE)
    share = usual if settings.through_share is None else settings.through_share
    text = (
        f"Traffic crosses the map's edge at {len(gateways.zones)} gateways, in volumes by road "
        f"class, and {share:.0%} of it drives through."
    )
    job.note("assumed", "demand", text)
    return share


def through_trips(gateways: Gateways, cost: Floats, share: float) -> Floats:
    """[gateway, gateway]: trips across the map, most of them where the way is long and direct."""
    lon, lat = gateways.zones.lon, gateways.zones.lat
    across_m = distance_m(lon[:, None], lat[:, None], lon, lat)
    seed = across_m * (across_m / np.maximum(cost, 1e-3)) ** 2
    return furness(share * gateways.entering, gateways.leaving, seed)


def _loose_ends(network: Network) -> Bools:
    """By node: whether it has one neighbour, or traffic can only enter it or only leave it."""
    links, count = network.links, len(network.nodes)
    ends = np.concatenate([links.tail, links.head]).astype(np.int64)
    pairs = np.unique(ends * count + np.concatenate([links.head, links.tail]))
    one_way = np.bincount(links.tail, minlength=count) * np.bincount(links.head, minlength=count)
    return np.asarray((np.bincount(pairs // count, minlength=count) == 1) | (one_way == 0))


def _gateway_of_node(network: Network, volume: Floats) -> Ints:
    from scipy.spatial import KDTree

    nodes = network.nodes
    position = np.column_stack(Plane.around(network).metres(nodes.lon, nodes.lat))
    position -= position.mean(axis=0)
    # On a long, narrow map, outward is across it rather than away from its middle.
    outward = position @ np.linalg.pinv(position.T @ position)
    sample, rows = position[:: len(nodes) // 500 + 1], np.flatnonzero(volume)
    reach = np.sum(outward[rows] * position[rows], axis=1, keepdims=True)
    rows = rows[(outward[rows] @ sample.T > reach * (1 + 1e-9)).mean(axis=1) <= _BEYOND]

    gateway = np.full(len(nodes), -1)
    if len(rows):
        near = KDTree(position[rows]).query_pairs(_SAME_ROAD_M, output_type="ndarray")
        label = components(near[:, 0], near[:, 1], len(rows), "weak")
        rank = np.argsort(np.argsort(-np.bincount(label, volume[rows]), kind="stable"))
        gateway[rows] = np.where(rank < _MOST_GATEWAYS, rank, -1)[label]
    return gateway
