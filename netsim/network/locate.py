"""Find the links at a place."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from netsim.core.arrays import Bools, Floats, Ints, group, offsets, ranges
from netsim.core.kernels import kernel
from netsim.network.geometry import Plane
from netsim.network.network import Network

_SMALLEST_CELL_M = 40.0
_TIE_M = 1e-6
"""Links whose distances differ by less are equally near, and the first in the map wins."""


class Nearest(NamedTuple):
    """By point. Where no link qualifies, `link` is -1 and the distance is infinite."""

    link: Ints
    fraction: Floats
    """How far along the link the nearest spot lies, from 0 to 1."""
    distance_m: Floats


class Candidates(NamedTuple):
    """The links near point i stand at `first[i]:first[i + 1]`, each once, in no special order."""

    first: Ints
    link: Ints
    fraction: Floats
    distance_m: Floats
    bearing_deg: Floats
    """The link's direction at the nearest spot."""


class Locator:
    """An index of a network's links, or of those marked in `among`. Threads may share one.

    A query's `bearing_deg` keeps to the stretches that run within `tolerance_deg` of it; NaN
    accepts any direction.
    """

    def __init__(self, network: Network, among: Bools | None = None) -> None:
        links = network.links
        self._plane, self._links = Plane.around(network), len(links)
        x, y = self._plane.metres(links.shape_lon, links.shape_lat)
        self._corner = float(x.min()), float(y.min())
        x, y = x - x.min(), y - y.min()
        self._extent = float(x.max()), float(y.max())

        rows = np.arange(len(links)) if among is None else np.flatnonzero(among)
        sizes = np.diff(links.shape_first)[rows] - 1
        start, link = ranges(links.shape_first[rows], sizes), np.repeat(rows, sizes)
        dx, dy = x[start + 1] - x[start], y[start + 1] - y[start]
        length = np.maximum(np.hypot(dx, dy), _TIE_M)
        before = np.cumsum(length) - length
        before -= np.repeat(before[offsets(sizes)[:-1]], sizes)
        whole = np.bincount(link, length)[link]

        # Segments are cut into pieces no longer than a cell, and filed under their middles.
        budget = 4 * len(start) + 1
        self._cell_m = float(
            max(_SMALLEST_CELL_M, np.sqrt(x.max() * y.max() / budget), length.sum() / budget)
        )
        cuts = np.ceil(length / self._cell_m).astype(np.int64)
        of = np.repeat(np.arange(len(start)), cuts)
        middle = (ranges(np.zeros_like(cuts), cuts) + 0.5) / cuts[of]
        self._columns, cell_rows = (int(side // self._cell_m) + 1 for side in self._extent)
        column = (x[start][of] + middle * dx[of]) // self._cell_m
        row = (y[start][of] + middle * dy[of]) // self._cell_m
        cell = (row * self._columns + column).astype(np.int64)
        self._first, order = group(cell, self._columns * cell_rows)
        segments = x[start], y[start], dx / length, dy / length, length, before, whole
        self._segments = np.column_stack(segments)[of[order]]
        self._link = link[of[order]].astype(np.int32)

    def nearest(
        self,
        lon: ArrayLike,
        lat: ArrayLike,
        bearing_deg: ArrayLike | None = None,
        *,
        tolerance_deg: float = 60.0,
        max_distance_m: float = np.inf,
    ) -> Nearest:
        """The nearest link to each point."""
        points = self._points(lon, lat, bearing_deg)
        count = len(points)
        result = Nearest(np.full(count, -1, np.int32), np.zeros(count), np.full(count, np.inf))
        farthest_m = np.hypot(*(np.abs(points[:, :2]) + self._extent).T)
        waiting, radius_m = np.flatnonzero(np.isfinite(farthest_m)), self._cell_m
        while len(waiting):
            radius_m = min(radius_m, max_distance_m)
            found = self._search(points[waiting], radius_m, tolerance_deg, only_nearest=True)
            hit = np.diff(found.first) > 0
            for column, values in zip(result, found[1:], strict=False):
                column[waiting[hit]] = values
            waiting = waiting[~hit & (radius_m < np.minimum(farthest_m[waiting], max_distance_m))]
            radius_m *= 3
        return result

    def within(
        self,
        lon: ArrayLike,
        lat: ArrayLike,
        radius_m: float,
        bearing_deg: ArrayLike | None = None,
        *,
        tolerance_deg: float = 60.0,
    ) -> Candidates:
        """Every link that passes within a radius of each point."""
        points = self._points(lon, lat, bearing_deg)
        return self._search(points, radius_m, tolerance_deg, only_nearest=False)

    def _points(self, lon: ArrayLike, lat: ArrayLike, bearing_deg: ArrayLike | None) -> Floats:
        x, y = self._plane.metres(np.atleast_1d(lon), np.atleast_1d(lat))
        heading = np.radians(np.broadcast_to(np.asarray(bearing_deg, float), x.shape))
        east, north = x - self._corner[0], y - self._corner[1]
        return np.column_stack([east, north, np.sin(heading), np.cos(heading)])

    def _search(
        self, points: Floats, radius_m: float, tolerance_deg: float, *, only_nearest: bool
    ) -> Candidates:
        grid = self._first, self._columns, self._cell_m, self._segments, self._link
        query = float(radius_m), float(np.cos(np.radians(tolerance_deg))), only_nearest
        sizes, place = np.zeros(len(points), np.int64), np.empty(self._links, np.int32)
        room = self._links + min(len(points) * (1 if only_nearest else 16), 1 << 22)
        links, spots, done = [], [], 0
        while done < len(points) or not links:
            link, spot = np.empty(room, np.int32), np.empty((4, room))
            place.fill(-1)
            served, used = _scan(*grid, points[done:], *query, place, sizes[done:], link, spot)
            links.append(link[:used])
            spots.append(spot[:, :used])
            done += served
        fraction, distance_m, east, north = np.concatenate(spots, axis=1)
        bearing = np.degrees(np.arctan2(east, north)) % 360
        return Candidates(offsets(sizes), np.concatenate(links), fraction, distance_m, bearing)


@kernel
def _scan(
    first: Ints,
    columns: int,
    cell_m: float,
    segments: Floats,
    segment_link: Ints,
    points: Floats,
    radius_m: float,
    least_cosine: float,
    only_nearest: bool,
    place: Ints,
    sizes: Ints,
    found: Ints,
    spot: Floats,
) -> tuple[int, int]:
    """Serve points while the output has room for every link; count the points and the results."""
    rows, reach, used = (len(first) - 1) // columns, radius_m + cell_m / 2, 0
    for point in range(len(points)):
        if used + len(place) > len(found):
            return point, used
        x, y, begun = points[point, 0], points[point, 1], used
        left, right = max((x - reach) / cell_m, 0.0), min((x + reach) / cell_m, columns - 1.0)
        low, high = max((y - reach) / cell_m, 0.0), min((y + reach) / cell_m, rows - 1.0)
        if not (np.isfinite(x + y) and left < columns and right >= 0 and low < rows and high >= 0):
            continue
        for row in range(int(low), int(high) + 1):
            for i in range(first[row * columns + int(left)], first[row * columns + int(right) + 1]):
                dx, dy = x - segments[i, 0], y - segments[i, 1]
                east, north = segments[i, 2], segments[i, 3]
                along = min(max(dx * east + dy * north, 0.0), segments[i, 4])
                dx, dy = dx - along * east, dy - along * north
                distance = np.sqrt(dx * dx + dy * dy)
                cosine = east * points[point, 2] + north * points[point, 3]
                if distance > radius_m or cosine < least_cosine:
                    continue
                link = segment_link[i]
                at = begun if only_nearest else place[link]
                if not begun <= at < used:
                    at = place[link] = used
                    used += 1
                elif distance > spot[1, at] + (_TIE_M if link < found[at] else -_TIE_M):
                    continue
                found[at] = link
                spot[0, at] = min((segments[i, 5] + along) / segments[i, 6], 1.0)
                spot[1, at], spot[2, at], spot[3, at] = distance, east, north
        sizes[point] = used - begun
    return len(points), used
