"""Read a file of zones, and find the nodes of each."""

from pathlib import Path

import numpy as np
import pandas as pd

from netsim.core.arrays import Ints
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.demand.places import has_places, locate, read_placed
from netsim.demand.streets import Streets
from netsim.network.geometry import Plane
from netsim.network.network import Network
from netsim.tables.read import Column, Table
from netsim.tables.settings import TableSettings

_COLUMNS = (
    Column("zone_id", "text", ("zone", "taz", "taz_id", "id")),
    Column("production", "number", ("productions", "origins"), required=False),
    Column("attraction", "number", ("attractions", "destinations"), required=False),
    Column("bus_share", "number", required=False),
)


def read_zones(path: Path, settings: TableSettings, job: Job) -> Table:
    """The checked table of zones. It has both `production` and `attraction`, or neither."""
    table = read_placed(path, _COLUMNS, settings, job)
    totals = [name for name in ("production", "attraction") if name in table]
    if len(totals) == 1:
        raise InputError(f"{path} has only {totals[0]}. Give both production and attraction.")
    share = table["bus_share"] if "bus_share" in table else np.zeros(len(table))
    table.refuse(
        (table.blank("zone_id"), "zone_id", "it is blank. Give every zone an id."),
        (pd.Index(table["zone_id"]).duplicated(), "zone_id", "the id is repeated. Keep one row."),
        ((share < 0) | (share > 1), "bus_share", "give a share from 0 to 1."),
        *((~(table[name] >= 0), name, "give a number of trips, zero or more.") for name in totals),
    )
    return table


def zone_of_nodes(table: Table, network: Network, streets: Streets, job: Job) -> Ints:
    """By node: its zone's row in the table, or -1. Every zone gets a node.

    The zone ids on the map's nodes decide if they name most of the zones. Otherwise polygons do,
    or the nearest point, or for a table without places the nodes' own ids.
    """
    nodes, ids = network.nodes, pd.Index(table["zone_id"], dtype=object)
    zone: Ints = ids.get_indexer(nodes.zone_id)
    by_name = len(np.unique(zone[zone >= 0])) > len(ids) / 2
    if not by_name and not has_places(table):
        zone, by_name = ids.get_indexer(nodes.id), True
    unplaced = ~np.isin(np.arange(len(ids)), zone) | (not by_name)
    if not unplaced.any():
        return zone

    import shapely
    from scipy.spatial import KDTree

    places, plane = locate(table, network, unplaced, job), Plane.around(network)
    position = np.column_stack(plane.metres(nodes.lon, nodes.lat))
    centre = np.column_stack(plane.metres(places.lon, places.lat))
    areas = shapely.get_dimensions(places.shape) == 2
    if not by_name and areas.any():
        points = shapely.STRtree(shapely.points(nodes.lon, nodes.lat))
        owner, node = points.query(places.shape[areas], "intersects")
        zone = np.full(len(nodes), -1)
        zone[node] = np.flatnonzero(areas)[owner]
    elif not by_name:
        zone = KDTree(centre).query(position)[1]

    # The loose end of a one-way road cannot serve a zone alone.
    leaves = np.bincount(network.links.tail, streets.leads_in, len(nodes)) > 0
    arrives = np.bincount(network.links.head, streets.leads_out, len(nodes)) > 0
    serves = (leaves == arrives) | by_name
    size = np.bincount(zone[(zone >= 0) & serves], minlength=len(ids) + 1)
    size[-1] = len(nodes) + 1  # Nodes of no zone are always to spare.
    for empty in np.flatnonzero(size == 0).tolist():
        spare = np.flatnonzero((size[zone] > 1) & serves)
        if not len(spare):
            raise table.error(empty, "zone_id", "the map has no node left for it. Merge zones.")
        node = spare[np.hypot(*(position[spare] - centre[empty]).T).argmin()]
        size[zone[node]] -= 1
        zone[node], size[empty] = empty, 1
    return zone
