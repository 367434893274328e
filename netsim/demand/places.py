"""Tables of things with a place: points, WKT shapes, or GeoJSON features."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from netsim.core.arrays import Bools, Floats
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.network.geometry import Plane
from netsim.network.network import Network
from netsim.tables.positions import LAT_NAMES, LON_NAMES, read_positions, to_degrees
from netsim.tables.read import Column, Table, read_table
from netsim.tables.settings import TableSettings
from netsim.tables.sources import read_bytes

_COLUMNS = (
    Column("lon", "number", LON_NAMES, required=False),
    Column("lat", "number", LAT_NAMES, required=False),
    Column("geometry", "text", ("wkt", "boundary", "geom"), required=False),
)
_FAR_M = 20_000.0


@dataclass(frozen=True, eq=False)
class Places:
    """By row of a table."""

    shape: NDArray[Any]
    """A shapely geometry, or None."""
    lon: Floats
    """Of the shape's middle."""
    lat: Floats


def read_placed(
    path: Path, columns: tuple[Column, ...], settings: TableSettings, job: Job
) -> Table:
    """Some columns of any table file or of GeoJSON, with those that `locate` needs."""
    features = path.suffix.lower() in (".geojson", ".json")
    source = _features(path) if features else path
    try:
        table = read_table(source, (*columns, *_COLUMNS), settings=settings, job=job)
    except InputError as error:
        raise InputError(f"{path}: {error}") if features else error from None
    if not len(table):
        raise InputError(f"{path} has no rows. Fill it, or leave it out of the scenario.")
    if features:
        origin = replace(table.origins[0], name=str(path), lines=range(1, len(table) + 1))
        table = replace(table, origins=(origin,))
    return table


def has_places(table: Table) -> bool:
    return not (table.blank("lon") & table.blank("geometry")).all()


def locate(table: Table, network: Network, needed: Bools, job: Job) -> Places:
    """Each row's `geometry`, or else its `lon` and `lat`. The `needed` rows must have one."""
    import shapely

    nodes, drawn = network.nodes, ~table.blank("geometry")
    shape = np.full(len(table), None)
    if drawn.any():
        shape[drawn] = shapely.from_wkt(table["geometry"][drawn], on_invalid="ignore")
        broken = drawn & (shapely.get_num_coordinates(shape) == 0)
        table.refuse((broken, "geometry", "write a shape as WKT, such as POLYGON ((…))."))
        if crs := table.settings.crs:
            shape = shapely.transform(
                shape, lambda xy: np.column_stack(to_degrees(xy[:, 0], xy[:, 1], crs))
            )
    if not drawn.all():
        lon, lat = read_positions(table, near=(nodes.lon, nodes.lat), job=job)
        points = ~drawn & np.isfinite(lon)
        shape[points] = shapely.points(lon[points], lat[points])
    column = "geometry" if drawn.any() else "lon"
    problem = "it has no place on the map. Give lon and lat, or a geometry."
    table.refuse((needed & shapely.is_missing(shape), column, problem))

    middle, plane = shapely.centroid(shape), Plane.around(network)
    lon, lat = shapely.get_x(middle), shapely.get_y(middle)
    reach_m = np.hypot(*plane.metres(nodes.lon, nodes.lat)).max() + _FAR_M
    if not (np.hypot(*plane.metres(lon, lat)) <= reach_m).any():
        raise table.error(0, column, "no row lies near the map. Give longitude, then latitude.")
    return Places(shape, lon, lat)


def _features(path: Path) -> pd.DataFrame:
    import shapely

    content = read_bytes(path)
    try:
        features = json.loads(content)["features"]
        frame = pd.DataFrame([feature["properties"] or {} for feature in features], dtype=object)
        shapes = shapely.from_geojson([json.dumps(feature["geometry"]) for feature in features])
    except (ValueError, LookupError, TypeError, RecursionError, shapely.errors.GEOSException):
        raise InputError(
            f"{path} is not a GeoJSON FeatureCollection with a geometry on every feature. "
            "Export it again."
        ) from None
    return frame.assign(geometry=shapely.to_wkt(shapes, rounding_precision=-1))
