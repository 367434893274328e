"""From a map's own coordinates, or none, to longitude and latitude."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from netsim.core.arrays import Floats, Ints
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.network.geometry import Plane

Projection: TypeAlias = Callable[[Floats, Floats], tuple[Floats, Floats]]
"""From a map's x and y to longitude and latitude."""

SCHEMATIC = "schematic"
"""The `crs` of a map whose degrees only serve to draw it."""

_DEGREES = ("", SCHEMATIC, "4326", "epsg:4326", "wgs84", "wgs 84")
_LONGEST_TYPICAL_LINK_DEG = 0.5
"""Where most links span more, the coordinates are squares on paper rather than degrees."""
_LANDMARKS = 24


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
    scale = np.median(length_m[usable] / step[usable]) if usable.any() else 1.0
    scale = min(scale, 5e6 / (np.ptp(x) + np.ptp(y) + 1e-9))  # It must fit on the globe.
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
