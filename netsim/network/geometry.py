"""Distances, bearings and shapes. Bearings are degrees clockwise from north."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from netsim.core.arrays import Bools, Floats, Ints, offsets, ranges
from netsim.network.network import Network

EARTH_RADIUS_M = 6_371_008.8
METRES_A_DEGREE = EARTH_RADIUS_M * np.pi / 180

_BEARING_REACH_M = 15.0
"""A link's direction at a node is taken over this length, which evens out kinks in the junction."""


def signed_angle(degrees: ArrayLike) -> Floats:
    """The same angle between -180 and 180."""
    return np.asarray(np.add(degrees, 180.0) % 360 - 180)


def distance_m(lon: ArrayLike, lat: ArrayLike, to_lon: ArrayLike, to_lat: ArrayLike) -> Floats:
    """The great-circle distance."""
    lat, to_lat = np.radians(lat), np.radians(to_lat)
    across = np.sin(np.radians(np.subtract(to_lon, lon)) / 2) ** 2 * np.cos(lat) * np.cos(to_lat)
    half_chord = np.sqrt(np.minimum(np.sin((to_lat - lat) / 2) ** 2 + across, 1))
    return np.asarray(2 * EARTH_RADIUS_M * np.arcsin(half_chord))


def bearing_deg(lon: ArrayLike, lat: ArrayLike, to_lon: ArrayLike, to_lat: ArrayLike) -> Floats:
    """The direction to a point nearby, from 0 to 360."""
    east = signed_angle(np.subtract(to_lon, lon)) * np.cos(np.radians(lat))
    return np.asarray(np.degrees(np.arctan2(east, np.subtract(to_lat, lat))) % 360)


@dataclass(frozen=True)
class Plane:
    """Metres east and north of a point: true to about 1% within 50 km of it."""

    lon: float
    lat: float

    @classmethod
    def around(cls, network: Network) -> "Plane":
        """The plane through the middle of a network."""
        lon, lat = network.nodes.lon, network.nodes.lat
        middle = lon[0] + np.median(signed_angle(lon - lon[0]))  # Safe across the date line.
        return cls(float(middle), float(np.median(lat)))

    def metres(self, lon: ArrayLike, lat: ArrayLike) -> tuple[Floats, Floats]:
        east = signed_angle(np.asarray(lon, float) - self.lon) * self._metres_a_degree_east
        return east, (np.asarray(lat, float) - self.lat) * METRES_A_DEGREE

    def degrees(self, east_m: ArrayLike, north_m: ArrayLike) -> tuple[Floats, Floats]:
        lon = signed_angle(self.lon + np.asarray(east_m, float) / self._metres_a_degree_east)
        return lon, self.lat + np.asarray(north_m, float) / METRES_A_DEGREE

    @property
    def _metres_a_degree_east(self) -> float:
        return float(METRES_A_DEGREE * np.cos(np.radians(self.lat)))


class Shapes(NamedTuple):
    """Lines of two or more points: line i runs through points `first[i]:first[i + 1]`."""

    first: Ints
    lon: Floats
    lat: Floats

    @classmethod
    def of(cls, network: Network) -> "Shapes":
        links = network.links
        return cls(links.shape_first, links.shape_lon, links.shape_lat)

    @classmethod
    def straight(cls, lon: Floats, lat: Floats, tail: Ints, head: Ints) -> "Shapes":
        ends = np.column_stack([tail, head]).ravel()
        return cls(np.arange(0, len(ends) + 1, 2), lon[ends], lat[ends])

    def take(self, rows: Ints, backward: Bools | None = None) -> "Shapes":
        """Some of the lines, turned round where `backward`."""
        start, sizes = self.first[rows], np.diff(self.first)[rows]
        points = ranges(start, sizes)
        if backward is not None:
            mirrored = np.repeat(2 * start + sizes - 1, sizes) - points
            points = np.where(np.repeat(backward, sizes), mirrored, points)
        return Shapes(offsets(sizes), self.lon[points], self.lat[points])

    def steps_m(self) -> Floats:
        """By point: the distance from the one before it, and zero at the start of a line."""
        steps = np.zeros(len(self.lon))
        steps[1:] = distance_m(self.lon[:-1], self.lat[:-1], self.lon[1:], self.lat[1:])
        steps[self.first[:-1]] = 0
        return steps

    def lengths_m(self) -> Floats:
        return np.add.reduceat(self.steps_m(), self.first[:-1])

    def points_at(self, rows: Ints, fraction: ArrayLike) -> tuple[Floats, Floats]:
        """Longitude and latitude at a fraction of the way along some of the lines."""
        run_m = np.cumsum(self.steps_m())
        start, end = self.first[rows], self.first[rows + 1] - 1
        at_m = run_m[start] + np.clip(fraction, 0, 1) * (run_m[end] - run_m[start])
        before = np.clip(np.searchsorted(run_m, at_m, "right") - 1, start, end - 1)
        share = (at_m - run_m[before]) / np.maximum(run_m[before + 1] - run_m[before], 1e-9)
        lon = self.lon[before] + share * signed_angle(self.lon[before + 1] - self.lon[before])
        return lon, self.lat[before] + share * (self.lat[before + 1] - self.lat[before])

    def end_bearings(self) -> tuple[Floats, Floats]:
        """The direction in which each line sets out, and the one in which it arrives."""
        rows, start, end = np.arange(len(self.first) - 1), self.first[:-1], self.first[1:] - 1
        reach = _BEARING_REACH_M / np.maximum(self.lengths_m(), _BEARING_REACH_M)
        return (
            bearing_deg(self.lon[start], self.lat[start], *self.points_at(rows, reach)),
            bearing_deg(*self.points_at(rows, 1 - reach), self.lon[end], self.lat[end]),
        )


def link_bearings(network: Network) -> tuple[Floats, Floats]:
    """By link: the direction in which it leaves its tail, and in which it reaches its head."""
    return Shapes.of(network).end_bearings()


def link_midpoints(network: Network) -> tuple[Floats, Floats]:
    """By link: the longitude and latitude halfway along."""
    return Shapes.of(network).points_at(np.arange(len(network.links)), 0.5)


def link_lines(network: Network) -> NDArray[Any]:
    """By link: a shapely `LineString` in longitude and latitude."""
    import shapely

    first, lon, lat = Shapes.of(network)
    owner = np.repeat(np.arange(len(network.links)), np.diff(first))
    return np.asarray(shapely.linestrings(lon, lat, indices=owner))
