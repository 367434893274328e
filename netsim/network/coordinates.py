"""From a map's own coordinates, or none, to longitude and latitude."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from netsim.core.arrays import Floats, Ints, Texts, offsets, ranges
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.network.geometry import Plane, Shapes, distance_m

Projection: TypeAlias = Callable[[Floats, Floats], tuple[Floats, Floats]]
"""From a map's x and y to longitude and latitude."""

SCHEMATIC = "schematic"
"""The `crs` of a map whose degrees only serve to draw it."""

_DEGREES = ("", SCHEMATIC, "4326", "epsg:4326", "wgs84", "wgs 84")
_LONGEST_TYPICAL_LINK_DEG = 0.5
"""Where most links span more, the coordinates are squares on paper rather than degrees."""
_LANDMARKS = 24
_SAME_PLACE_M = 1.0


def projection(
    x: Floats, y: Floats, tail: Ints, head: Ints, *, crs: str, source: object, job: Job
) -> Projection | None:
    """How to place a map on the earth, or None if its nodes' coordinates do not tell."""
    if crs.strip().lower() not in _DEGREES:
        return _from_crs(x, y, crs, source)
    if not crs and _typical_step(x, y, tail, head) > _LONGEST_TYPICAL_LINK_DEG:
        return None
    if np.abs(x).max() <= 180 and np.abs(y).max() <= 90:
        return lambda x, y: (x, y)
    if np.abs(x).max() <= 90 and np.abs(y).max() <= 180:
        job.note("warning", "network", f"{source} has latitude as x; the two are swapped back.")
        return lambda x, y: (y, x)
    if crs:
        job.note("warning", "network", f"The coordinates in {source} are not degrees, as stated.")
    return None


def sketch(x: Floats, y: Floats, tail: Ints, head: Ints, length_m: Floats, job: Job) -> Projection:
    """Draw a map that is nowhere around 0°N 0°E, at the scale of its lengths."""
    job.note(
        "assumed",
        "network",
        "The map's place on the earth is unknown, so positions are only for drawing. "
        "If it has projected coordinates, set [network] crs.",
    )
    step = np.hypot(x[head] - x[tail], y[head] - y[tail])
    usable = (step > 0) & (length_m > 0)
    scale = float(np.median(length_m[usable] / step[usable])) if usable.any() else 1.0
    scale = min(scale, 5e6 / float(np.ptp(x) + np.ptp(y) + 1e-9))  # It must fit on the globe.
    middle_x, middle_y = np.median(x), np.median(y)
    return lambda x, y: Plane(0, 0).degrees((x - middle_x) * scale, (y - middle_y) * scale)


def layout(nodes: int, tail: Ints, head: Ints, length_m: Floats) -> tuple[Floats, Floats]:
    """Positions for nodes that have none, such that distances resemble those by road.

    This is classical scaling from a few landmarks, each the farthest from those before it.
    """
    weight = np.where(length_m > 0, length_m, 1.0)
    graph = sparse.csr_array((weight, (tail, head)), (nodes, nodes))
    distances, nearest = [], np.full(nodes, np.inf)
    for _ in range(min(_LANDMARKS, nodes)):
        distances.append(csgraph.dijkstra(graph, False, int(nearest.argmax())))
        nearest = np.minimum(nearest, distances[-1])
    apart = np.array(distances)
    squares = np.minimum(apart, apart[np.isfinite(apart)].max()) ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    _, spread, axes = np.linalg.svd(squares, full_matrices=False)
    return axes[0] * np.sqrt(spread[0]), axes[1 % len(axes)] * np.sqrt(spread[1 % len(axes)])


def shapes_between(
    lines: Texts,
    lon: Floats,
    lat: Floats,
    tail: Ints,
    head: Ints,
    place: Projection,
    job: Job,
) -> Shapes:
    """Each link's line, turned and extended to run from its tail to its head.

    `lines` holds well-known text in the map's own coordinates, which `place` turns into degrees.
    A link without a readable line is straight.
    """
    if not (lines != "").any():
        return Shapes.straight(lon, lat, tail, head)
    import shapely

    points, link = shapely.get_coordinates(shapely.from_wkt(lines, "ignore"), return_index=True)
    with np.errstate(invalid="ignore"):
        line_lon, line_lat = place(*points.T)
    real = (np.abs(line_lon) <= 180) & (np.abs(line_lat) <= 90)
    sizes = np.bincount(link[real], minlength=len(tail))
    drawn = np.flatnonzero(sizes)
    if unread := (lines != "").sum() - len(drawn):
        text = (
            f"{unread:,} links are drawn straight, as their geometry is not WKT in the map's crs."
        )
        job.note("warning", "network", text)
    given = Shapes(offsets(sizes[drawn]), line_lon[real], line_lat[real])

    def gap_m(point: Ints, node: Ints) -> Floats:
        return distance_m(given.lon[point], given.lat[point], lon[node[drawn]], lat[node[drawn]])

    start, end = given.first[:-1], given.first[1:] - 1
    backward = gap_m(start, head) + gap_m(end, tail) < gap_m(start, tail) + gap_m(end, head)
    given = given.take(np.arange(len(drawn)), backward)
    inner = np.ones(len(given.lon), bool)
    inner[start[gap_m(start, tail) < _SAME_PLACE_M]] = False
    inner[end[gap_m(end, head) < _SAME_PLACE_M]] = False

    sizes = np.bincount(link[real][inner], minlength=len(tail))
    first = offsets(sizes + 2)
    joined = np.empty((2, first[-1]))
    joined[:, first[:-1]], joined[:, first[1:] - 1] = (lon[tail], lat[tail]), (lon[head], lat[head])
    joined[:, ranges(first[:-1] + 1, sizes)] = given.lon[inner], given.lat[inner]
    return Shapes(first, *joined)


def _typical_step(x: Floats, y: Floats, tail: Ints, head: Ints) -> float:
    return float(np.median(np.hypot(x[head] - x[tail], y[head] - y[tail])))


def _from_crs(x: Floats, y: Floats, crs: str, source: object) -> Projection:
    import pyproj

    remedy = 'Set [network] crs to the right code, such as "EPSG:32633".'
    try:
        transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(f"{source}: {crs!r} is not a known coordinate system. {remedy}") from None

    def project(x: Floats, y: Floats) -> tuple[Floats, Floats]:
        lon, lat = transformer.transform(x, y)
        return np.asarray(lon), np.asarray(lat)

    lon, lat = project(x, y)
    if not (np.abs(lon).max() <= 180 and np.abs(lat).max() <= 90):
        raise InputError(f"{source} has coordinates that lie outside {crs}. {remedy}")
    return project
