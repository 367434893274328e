"""Longitudes and latitudes from a table, whichever way round and in whichever system they came."""

import numpy as np

from netsim.core.arrays import Floats
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.tables.table import Table

LON_NAMES = ("longitude", "lng", "long", "x", "x_coord", "easting")
LAT_NAMES = ("latitude", "y", "y_coord", "northing")
_MARGIN_DEG = 0.5
_SAMPLE = 10_000


def read_positions(
    table: Table,
    lon: str = "lon",
    lat: str = "lat",
    *,
    near: tuple[Floats, Floats] | None = None,
    job: Job,
) -> tuple[Floats, Floats]:
    """Two number columns as degrees. A position that is blank, zero or off the globe is NaN.

    `near` holds longitudes and latitudes of the area, such as a map's nodes. With it, swapped
    columns are noticed anywhere; without it, only where a latitude would pass 90.
    """
    if (lon in table) != (lat in table):
        given, absent = (lon, lat) if lon in table else (lat, lon)
        raise InputError(f"{table.name} has a column {given} but no {absent}. Add it.")
    if lon not in table:
        return np.full(len(table), np.nan), np.full(len(table), np.nan)
    x, y = table[lon], table[lat]
    if table.settings.crs is not None:
        x, y = to_degrees(x, y, table.settings.crs)
    # Devices without a fix report zero. Only a map that reaches it makes zero a place.
    zero_is_place = near is None or _share_inside(np.zeros(1), np.zeros(1), near) > 0
    known = ~np.isnan(x + y) & (zero_is_place | ((x != 0) | (y != 0)))
    sample = np.flatnonzero(known)[:_SAMPLE]
    if len(sample):
        straight, swapped = (_share_inside(a[sample], b[sample], near) for a, b in ((x, y), (y, x)))
        if swapped > 0.5 > straight:
            x, y = y, x
            text = f"{table.name}: {lon} and {lat} are swapped, and are read the other way round."
            job.note("warning", "tables", text)
        elif _share_inside(x[sample], y[sample], None) < 0.5:
            raise table.error(
                int(sample[0]),
                lon,
                f"{x[sample[0]]:g}, {y[sample[0]]:g} is not in degrees. Give longitude and "
                'latitude, or set `crs`, such as "EPSG:3067".',
            )
    known &= (np.abs(x) <= 180) & (np.abs(y) <= 90)
    return np.where(known, x, np.nan), np.where(known, y, np.nan)


def _share_inside(lon: Floats, lat: Floats, near: tuple[Floats, Floats] | None) -> float:
    if near is None:
        return float(np.mean((np.abs(lon) <= 180) & (np.abs(lat) <= 90)))
    inside = [
        (values >= area.min() - _MARGIN_DEG) & (values <= area.max() + _MARGIN_DEG)
        for values, area in zip((lon, lat), near, strict=True)
    ]
    return float(np.mean(inside[0] & inside[1]))


def to_degrees(x: Floats, y: Floats, crs: str) -> tuple[Floats, Floats]:
    import pyproj

    try:
        lon, lat = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform(x, y)
    except pyproj.exceptions.ProjError:
        raise InputError(f'Unknown `crs` {crs!r}. Use a code such as "EPSG:3067".') from None
    known = np.isfinite(lon) & np.isfinite(lat)
    return np.where(known, lon, np.nan), np.where(known, lat, np.nan)
