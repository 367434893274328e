"""Find the links at a place."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from netsim.core.arrays import Bools, Floats, Ints, group, offsets, ranges
from netsim.core.kernels import kernel
from netsim.network.geometry import Plane
from netsim.network.network import Network

_SMALLEST_CELL_M = 40.0
_ONLY_NEAREST = -1.0
"""A slack that keeps one link."""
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
        self._plane, self._all = Plane.around(network), np.ones(len(links), np.bool_)
        x, y = self._plane.metres(links.shape_lon, links.shape_lat)
        corner = float(x.min()), float(y.min())
        x, y = x - x.min(), y - y.min()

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
        cell_m = float(
            max(_SMALLEST_CELL_M, np.sqrt(x.max() * y.max() / budget), length.sum() / budget)
        )
        cuts = np.ceil(length / cell_m).astype(np.int64)
        of = np.repeat(np.arange(len(start)), cuts)
        middle = (ranges(np.zeros_like(cuts), cuts) + 0.5) / cuts[of]
        columns, cell_rows = (int(side // cell_m) + 1 for side in (x.max(), y.max()))
        column = (x[start][of] + middle * dx[of]) // cell_m
        row = (y[start][of] + middle * dy[of]) // cell_m
        cell = (row * columns + column).astype(np.int64)
        first, order = group(cell, columns * cell_rows)
        bearing = np.degrees(np.arctan2(dx, dy)) % 360
        segments = x[start], y[start], dx / length, dy / length, length, before, whole, bearing
        pieces = np.column_stack(segments)[of[order]], link[of[order]].astype(np.int32)
        self._grid = *corner, cell_m, columns, first, *pieces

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
        found = self._search(
            lon, lat, bearing_deg, tolerance_deg, max_distance_m, _ONLY_NEAREST, None
        )
        hit = np.diff(found.first) > 0
        link, fraction = np.full(len(hit), -1, np.int32), np.zeros(len(hit))
        distance_m = np.full(len(hit), np.inf)
        link[hit], fraction[hit], distance_m[hit] = found.link, found.fraction, found.distance_m
        return Nearest(link, fraction, distance_m)

    def within(
        self,
        lon: ArrayLike,
        lat: ArrayLike,
        radius_m: float,
        bearing_deg: ArrayLike | None = None,
        *,
        tolerance_deg: float = 60.0,
        slack_m: float = np.inf,
        among: Bools | None = None,
    ) -> Candidates:
        """The links within a radius of each point, and at most `slack_m` beyond its nearest."""
        return self._search(lon, lat, bearing_deg, tolerance_deg, radius_m, slack_m, among)

    def _search(
        self,
        lon: ArrayLike,
        lat: ArrayLike,
        bearing_deg: ArrayLike | None,
        tolerance_deg: float,
        radius_m: float,
        slack_m: float,
        among: Bools | None,
    ) -> Candidates:
        points = np.empty((np.size(lon), 3))
        points[:, 0], points[:, 1] = self._plane.metres(lon, lat)
        points[:, 2] = np.nan if bearing_deg is None else bearing_deg
        allowed = self._all if among is None else np.require(among, np.bool_, ["C", "W"])
        query = float(radius_m), float(slack_m), math.cos(math.radians(tolerance_deg)), allowed
        first, place = np.zeros(len(points) + 1, np.int64), np.empty(len(allowed), np.int32)
        room = len(allowed) + min(16 * len(points), 1 << 22)
        links: list[Ints] = []
        spots, done = [], 0
        while not links or done < len(points):
            link, spot = np.empty(room, np.int32), np.empty((3, room))
            served, used = _scan(
                *self._grid, points[done:], *query, place, first[done:], link, spot
            )
            links.append(link[:used])
            spots.append(spot[:, :used])
            done += served
        return Candidates(first, np.concatenate(links), *np.concatenate(spots, axis=1))


@kernel
def _scan(
    west_m: float,
    south_m: float,
    cell_m: float,
    columns: int,
    cell_first: Ints,
    segments: Floats,
    segment_link: Ints,
    points: Floats,
    radius_m: float,
    slack_m: float,
    least_cosine: float,
    allowed: Bools,
    place: Ints,
    first: Ints,
    found: Ints,
    spot: Floats,
) -> tuple[int, int]:
    """Serve points while the output has room for every link; count the points and the results.

    `place` says where a link stands in `found`. It is believed only if `found` agrees, so it
    never needs clearing.
    """
    rows, used = (len(cell_first) - 1) // columns, 0
    only_nearest, slack_m = slack_m == _ONLY_NEAREST, max(slack_m, _TIE_M)
    for point in range(len(points)):
        if used + len(place) > len(found):
            return point, used
        x, y, begun = points[point, 0] - west_m, points[point, 1] - south_m, used
        heading = np.radians(points[point, 2])
        heading_east, heading_north = np.sin(heading), np.cos(heading)
        limit_m = min(radius_m, abs(x) + abs(y) + (rows + columns) * cell_m)
        searched_m, reach_m = -1.0, min(cell_m + slack_m, limit_m)
        while searched_m < reach_m and np.isfinite(x + y):
            used, box_m = begun, reach_m + cell_m / 2
            left = int(min(max((x - box_m) / cell_m, 0.0), columns))
            right = int(min(max((x + box_m) / cell_m + 1, 0.0), columns))
            low = int(min(max((y - box_m) / cell_m, 0.0), rows))
            for row in range(low, int(min(max((y + box_m) / cell_m + 1, 0.0), rows))):
                for i in range(cell_first[row * columns + left], cell_first[row * columns + right]):
                    dx, dy, link = x - segments[i, 0], y - segments[i, 1], segment_link[i]
                    east, north = segments[i, 2], segments[i, 3]
                    along = min(max(dx * east + dy * north, 0.0), segments[i, 4])
                    distance = np.sqrt((dx - along * east) ** 2 + (dy - along * north) ** 2)
                    cosine = east * heading_east + north * heading_north
                    if distance > limit_m or cosine < least_cosine or not allowed[link]:
                        continue
                    limit_m = min(limit_m, distance + slack_m)
                    at = begun if only_nearest else place[link]
                    if not (begun <= at < used and (only_nearest or found[at] == link)):
                        at = place[link] = used
                        used += 1
                    elif distance > spot[1, at] + (_TIE_M if link < found[at] else -_TIE_M):
                        continue
                    found[at] = link
                    spot[0, at] = min((segments[i, 5] + along) / segments[i, 6], 1.0)
                    spot[1, at], spot[2, at] = distance, segments[i, 7]
            searched_m, reach_m = reach_m, min(3 * reach_m, limit_m)
        met, used = used, begun
        for at in range(begun, met):
            if only_nearest or spot[1, at] <= limit_m:
                found[used] = found[at]
                for measure in range(3):
                    spot[measure, used] = spot[measure, at]
                used += 1
        first[point + 1] = first[point] + used - begun
    return len(points), used
