"""Tie zones to the map: the nodes of each, and the links that its trips start and end on."""

from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netsim.core.arrays import Bools, Floats, Ints, Texts
from netsim.core.job import Job
from netsim.demand.demand import Zones
from netsim.demand.streets import Streets
from netsim.network.geometry import Plane
from netsim.network.network import Network

_MOST_MADE_ZONES = 200


def mapped_zones(network: Network) -> tuple[Texts, Ints]:
    """The zones that the map's nodes name, and each node's row among them or -1."""
    named = network.nodes.zone_id
    ids = pd.unique(named[named != ""])
    return ids, pd.Index(ids, dtype=object).get_indexer(named)


def with_node_zones(
    network: Network, ids: Texts, zone_of_node: Ints, wanted: Texts, job: Job
) -> tuple[Texts, Ints]:
    """Make a zone of each node whose id is `wanted` and no zone's, unless that empties a zone."""
    named = pd.Index(network.nodes.id).isin(set(wanted) - set(ids))
    keeps_a_node = np.bincount(zone_of_node[~named] + 1, minlength=len(ids) + 1) > 0
    named &= (zone_of_node < 0) | keeps_a_node[zone_of_node + 1]
    new = network.nodes.id[named]
    if len(new):
        text = f"{len(new):,} ids such as {new[0]!r} are no zone's, so they are taken as nodes."
        job.note("warning" if len(ids) else "assumed", "demand", text)
    return np.append(ids, new), np.where(named, len(ids) + np.cumsum(named) - 1, zone_of_node)


def made_zones(network: Network, streets: Streets, count: int | None) -> tuple[Texts, Ints]:
    """Cut each part of the map into blocks with equal frontage. Returns as `mapped_zones`."""
    nodes, tail = network.nodes, network.links.tail
    position = np.column_stack(Plane.around(network).metres(nodes.lon, nodes.lat))
    weight = np.bincount(tail, streets.frontage_m, len(nodes)) + 1e-6
    part = np.full(len(nodes), -1 if (streets.part >= 0).any() else 0)
    np.maximum.at(part, tail, streets.part)
    count = count or min(round(0.7 * np.sqrt(len(tail))), _MOST_MADE_ZONES)
    zone_of_node, made = np.full(len(nodes), -1), 0
    for label in np.unique(part[part >= 0]):
        members = np.flatnonzero(part == label)
        pieces = round(count * weight[members].sum() / weight[part >= 0].sum())
        for block in _bisect(members, position, weight, pieces):
            zone_of_node[block], made = made, made + 1
    return np.array([str(number + 1) for number in range(made)], object), zone_of_node


def spread_zones(network: Network, streets: Streets, ids: Texts, zone_of_node: Ints) -> Zones:
    """Zones of one or more nodes each, whose trips use the links out of and into those nodes.

    A zone with a centroid node is that node alone.
    """
    links, count = network.links, len(ids)
    node = _centroids(network, ids, zone_of_node)
    zone_of_node = np.where(np.append(node, 0)[zone_of_node] < 0, zone_of_node, -1)
    zone_of_node[node[node >= 0]] = np.flatnonzero(node >= 0)

    def shares(zone: Ints, connected: Bools) -> sparse.csr_array:
        # Each zone takes the best links that it has: streets of the largest part, then any link
        # that is connected at all, then whatever is left.
        rows = np.flatnonzero(zone >= 0)
        zone, frontage_m = zone[rows], streets.frontage_m[rows]
        rank = np.where(frontage_m > 0, streets.part[rows], len(links) + ~connected[rows])
        rank[node[zone] >= 0] = 0
        best = np.full(count, np.iinfo(rank.dtype).max)
        np.minimum.at(best, zone, rank)
        weight = np.where(frontage_m > 0, frontage_m, links.length_m[rows])
        weight = np.where(node[zone] >= 0, 1.0, weight) * (rank == best[zone])
        return link_shares(zone, rows, weight, (count, len(links)))

    lon, lat = centres(network, zone_of_node, count)
    return Zones(
        id=ids,
        lon=lon,
        lat=lat,
        origins=shares(zone_of_node[links.tail], streets.leads_in),
        destinations=shares(zone_of_node[links.head], streets.leads_out),
        node=node,
        gateway=np.zeros(count, bool),
    )


def link_shares(zone: Ints, link: Ints, weight: Floats, shape: tuple[int, int]) -> sparse.csr_array:
    """[zone, link]: the weights as shares of their zone's sum, without the zeros."""
    zone, link, weight = zone[weight > 0], link[weight > 0], weight[weight > 0]
    share = weight / np.bincount(zone, weight, shape[0])[zone]
    return sparse.csr_array((share, (zone.astype(np.int32), link.astype(np.int32))), shape)


def centres(network: Network, zone_of_node: Ints, count: int) -> tuple[Floats, Floats]:
    """The longitude and latitude of the middle of each zone's nodes."""
    plane, inside = Plane.around(network), zone_of_node >= 0
    zone = zone_of_node[inside]
    size = np.bincount(zone, minlength=count)
    x, y = plane.metres(network.nodes.lon[inside], network.nodes.lat[inside])
    return plane.degrees(np.bincount(zone, x, count) / size, np.bincount(zone, y, count) / size)


def join_zones(first: Zones, second: Zones) -> Zones:
    """The first zones, then the second."""

    def join(a: Any, b: Any) -> Any:
        return sparse.vstack([a, b], format="csr") if sparse.issparse(a) else np.append(a, b)

    return Zones(*(join(getattr(first, f.name), getattr(second, f.name)) for f in fields(Zones)))


def _centroids(network: Network, ids: Texts, zone_of_node: Ints) -> Ints:
    """By zone: its only node, its only one that cannot be passed, or its namesake; else -1."""
    inside = zone_of_node >= 0
    namesake = inside & (network.nodes.id == ids[zone_of_node])
    # Planning models number centroids like their zones. Elsewhere a match is chance.
    namesake &= namesake.sum() >= 0.75 * len(ids) > 3
    node = np.full(len(ids), -1, np.int32)
    for marked in (namesake, inside & ~network.nodes.through, inside):
        rows = np.flatnonzero(marked)
        alone = np.bincount(zone_of_node[rows], minlength=len(ids))[zone_of_node[rows]] == 1
        node[zone_of_node[rows[alone]]] = rows[alone]
    return node


def _bisect(members: Ints, position: Floats, weight: Floats, pieces: int) -> list[Ints]:
    if pieces <= 1 or len(members) == 1:
        return [members]
    widest = position[members].std(axis=0).argmax()
    members = members[np.argsort(position[members, widest], kind="stable")]
    passed, half = np.cumsum(weight[members]), pieces // 2
    cut = np.clip(np.searchsorted(passed, passed[-1] * half / pieces, "right"), 1, len(members) - 1)
    return [
        *_bisect(members[:cut], position, weight, half),
        *_bisect(members[cut:], position, weight, pieces - half),
    ]
