"""Read a file of zones, and find the nodes of each."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from netsim.core.arrays import Floats, Ints
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.network.geometry import Plane
from netsim.network.network import Network
from netsim.tables.read import Column, Table, read_table
from netsim.tables.settings import TableSettings

PLACE_COLUMNS = (
    Column("lon", "number", ("longitude", "lng", "x_coord", "x"), required=False),
    Column("lat", "number", ("latitude", "y_coord", "y"), required=False),
    Column("geometry", "text", ("wkt", "boundary", "geom"), required=False),
)
_COLUMNS = (
    Column("zone_id", "text", ("zone", "taz", "taz_id", "id")),
    Column("production", "number", ("productions", "origins"), required=False),
    Column("attraction", "number", ("attractions", "destinations"), required=False),
    Column("bus_share", "number", required=False),
    *PLACE_COLUMNS,
)
_FAR_M = 20_000.0


def read_zones(path: Path, settings: TableSettings | None, job: Job) -> Table:
    """The checked table of zones. It has both `production` and `attraction`, or neither."""
    table = read_places(path, _COLUMNS, settings, job)
    ids = table["zone_id"]
    refuse(table, ids == "", "zone_id", "it is blank. Give every zone an id.")
    refuse(table, pd.Index(ids).duplicated(), "zone_id", "the id is repeated. Give a zone one row.")
    totals = [name for name in ("production", "attraction") if name in table]
    if len(totals) == 1:
        raise InputError(f"{path} has only {totals[0]}. Give both production and attraction.")
    for name in totals:
        refuse(table, ~(table[name] >= 0), name, "give a number of trips, zero or more.")
    if "bus_share" in table:
        share = table["bus_share"]
        refuse(table, (share < 0) | (share > 1), "bus_share", "give a share from 0 to 1.")
    return table


def zone_of_nodes(table: Table, network: Network) -> Ints:
    """By node: its zone's row in the table, or -1. Every zone gets a node.

    Polygons decide if there are any, then the zone ids on the map's nodes, then the nearest point.
    """
    import shapely
    from scipy.spatial import KDTree

    nodes, ids = network.nodes, pd.Index(table["zone_id"], dtype=object)
    outlines = shapes(table)
    areas = shapely.get_dimensions(outlines) == 2
    zone = np.asarray(ids.get_indexer(nodes.zone_id))
    by_name = not areas.any() and len(np.unique(zone[zone >= 0])) > len(ids) / 2
    if not by_name and shapely.is_missing(outlines).all():
        zone, by_name = np.asarray(ids.get_indexer(nodes.id)), True
    if by_name and len(np.unique(zone[zone >= 0])) == len(ids):
        return zone

    position = np.column_stack(Plane.around(network).metres(nodes.lon, nodes.lat))
    wanted = ~np.isin(np.arange(len(ids)), zone) if by_name else np.ones(len(ids), bool)
    centre = np.column_stack(Plane.around(network).metres(*places(table, network, wanted)))
    if areas.any():
        points = shapely.STRtree(shapely.points(nodes.lon, nodes.lat))
        owner, node = points.query(np.where(areas, outlines, None), "intersects")
        zone = np.full(len(nodes), -1)
        zone[node] = owner
    elif not by_name:
        zone = KDTree(centre).query(position)[1]

    size = np.bincount(zone[zone >= 0], minlength=len(ids) + 1)
    size[-1] = len(nodes) + 1  # Nodes of no zone are always to spare.
    for empty in np.flatnonzero(size == 0).tolist():
        spare = np.flatnonzero(size[zone] > 1)
        if not len(spare):
            raise table.error(empty, "zone_id", "the map has no node left for it. Merge zones.")
        node = spare[np.hypot(*(position[spare] - centre[empty]).T).argmin()]
        size[zone[node]] -= 1
        zone[node], size[empty] = empty, 1
    return zone


def read_places(
    path: Path, columns: tuple[Column, ...], settings: TableSettings | None, job: Job
) -> Table:
    """A table of things with a place, from any table file or from GeoJSON."""
    source = _features(path) if path.suffix.lower() in (".geojson", ".json") else path
    table = read_table(source, columns, settings=settings, job=job)
    if not len(table):
        raise InputError(f"{path} has no rows. Fill it, or leave it out of the scenario.")
    return table


def shapes(table: Table) -> Any:
    """By row: a shapely geometry from `geometry`, else from `lon` and `lat`, else None."""
    import shapely

    found = np.full(len(table), None)
    if "lon" in table and "lat" in table:
        placed = np.isfinite(table["lon"] + table["lat"])
        found[placed] = shapely.points(table["lon"][placed], table["lat"][placed])
    if "geometry" in table:
        drawn = table["geometry"] != ""
        found[drawn] = shapely.from_wkt(table["geometry"][drawn], on_invalid="ignore")
        broken = drawn & ~(shapely.get_num_coordinates(found) > 0)
        refuse(table, broken, "geometry", "write a shape as WKT, such as POLYGON ((…)).")
    return found


def places(table: Table, network: Network, wanted: Any = True) -> tuple[Floats, Floats]:
    """The longitude and latitude of each row's middle. The `wanted` rows must have one."""
    import shapely

    middle = shapely.centroid(shapes(table))
    lon, lat = shapely.get_x(middle), shapely.get_y(middle)
    column = "geometry" if "geometry" in table else "lon"
    problem = "it has no place on the map. Give lon and lat in degrees, or a geometry."
    refuse(table, wanted & ~((np.abs(lon) <= 360) & (np.abs(lat) <= 90)), column, problem)
    plane = Plane.around(network)
    reach_m = np.hypot(*plane.metres(network.nodes.lon, network.nodes.lat)).max() + _FAR_M
    if not (np.hypot(*plane.metres(lon, lat)) <= reach_m).any():
        problem = "no row lies near the map. Check that longitude and latitude are not swapped."
        raise table.error(0, column, problem)
    return lon, lat


def refuse(table: Table, bad: Any, column: str, problem: str) -> None:
    """Raise the table's error for the first row that is `bad`, if there is one."""
    if np.any(bad):
        raise table.error(int(np.argmax(bad)), column, problem)


def _features(path: Path) -> pd.DataFrame:
    import shapely

    try:
        features = json.loads(path.read_bytes())["features"]
        frame = pd.DataFrame([feature["properties"] or {} for feature in features], dtype=object)
        outlines = shapely.from_geojson([json.dumps(feature["geometry"]) for feature in features])
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (ValueError, LookupError, TypeError, RecursionError, shapely.errors.GEOSException):
        raise InputError(
            f"{path} is not a GeoJSON FeatureCollection with a geometry on every feature. "
            "Export it again."
        ) from None
    return frame.assign(geometry=shapely.to_wkt(outlines))
