"""From the places that users name to spots on links."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from netsim.core.arrays import Bools, Floats, Ints
from netsim.core.errors import InputError
from netsim.guidance.errors import OffMapError
from netsim.network.connectivity import main_component
from netsim.network.locate import Locator
from netsim.network.network import Network
from netsim.paths.pathfinder import Spots

_RADIUS_M = 1000.0
_PLAUSIBLE_M = 10.0
"""A link this much further away than the nearest may still be the one that is meant."""


class Position(NamedTuple):
    """A point, which stands for every plausible link within `radius_m`."""

    lon: float
    lat: float
    bearing_deg: float | None = None
    """Keeps to links that run within `tolerance_deg` of this direction, clockwise from north."""
    tolerance_deg: float = 60.0
    radius_m: float = _RADIUS_M


Place: TypeAlias = Position | tuple[float, float] | str
"""A `Position`, a longitude and latitude, or the id of a link that is driven whole."""


class Stand(NamedTuple):
    """The spots that one place may be."""

    link: Ints
    fraction: Floats


class Snapper:
    """Finds the spots of places on one network. `allowed` marks the links that are open."""

    def __init__(self, network: Network) -> None:
        self._network = network

    @cached_property
    def locator(self) -> Locator:
        return Locator(self._network, among=self._network.links.is_original)

    def stand(self, place: Place, allowed: Bools | None, *, leaving: bool) -> Stand:
        """A place's spots. A link stands for its start if `leaving`, and else for its end."""
        if isinstance(place, str | int | np.integer):
            link = self._network.link_rows([place])
            if link[0] < 0:
                raise InputError(f"The map has no link {place!r}. Check the id.")
            link = link if leaving else self._network.links.original[link]
            return Stand(link, np.full(1, 0.0 if leaving else 1.0))
        position = _position(place)
        stand = self._near(position, allowed)
        if not len(stand.link):
            raise OffMapError(
                f"No open road lies within {position.radius_m:,.0f} m of {position.lon}, "
                f"{position.lat}. Give longitude first, then latitude."
            )
        return stand

    def stands(self, places: Sequence[Place], allowed: Bools | None) -> list[Stand]:
        """The spots of a trip's places, the first of which it leaves from."""
        if all(type(place) is tuple and len(place) == 2 for place in places):
            # One look-up for all costs half of what one for each does.
            lon, lat, *_ = zip(*map(_position, places), strict=True)  # type: ignore[arg-type]
            first, link, fraction = self.spots(np.array(lon), np.array(lat), allowed)
            runs = list(pairwise(first.tolist()))
            if all(start < end for start, end in runs):
                return [Stand(link[start:end], fraction[start:end]) for start, end in runs]
        return [self.stand(place, allowed, leaving=i == 0) for i, place in enumerate(places)]

    def on_mainland(self, place: Place, stand: Stand, allowed: Bools | None) -> Stand:
        """A point's spots on the well-connected roads within its radius, or else `stand`.

        The nearest road may be a yard with no way in, or a one-way street cut by the map's edge.
        """
        if isinstance(place, str | int | np.integer) or self._mainland is None:
            return stand
        among = self._mainland if allowed is None else self._mainland & allowed
        moved = self._near(_position(place), among)
        return moved if len(moved.link) else stand

    def spots(self, lon: Floats, lat: Floats, allowed: Bools | None) -> Spots:
        """The spots of many points. One that is off the map has none."""
        found = self.locator.within(lon, lat, _RADIUS_M, slack_m=_PLAUSIBLE_M, among=allowed)
        return Spots(found.first, found.link, found.fraction)

    @cached_property
    def _mainland(self) -> Bools | None:
        main = main_component(self._network)
        return main if main.mean() > 0.5 else None

    def _near(self, position: Position, allowed: Bools | None) -> Stand:
        lon, lat, bearing_deg, tolerance_deg, radius_m = position
        found = self.locator.within(
            lon,
            lat,
            radius_m,
            bearing_deg,
            tolerance_deg=tolerance_deg,
            slack_m=_PLAUSIBLE_M,
            among=allowed,
        )
        return Stand(found.link, found.fraction)


def _position(place: Position | tuple[float, float]) -> Position:
    try:
        position = Position(*place)
        on_earth = abs(position.lon) <= 180 and abs(position.lat) <= 90
    except TypeError:
        on_earth = False
    if not on_earth:
        raise InputError(f"{place!r} is not a place. Give (longitude, latitude), or a link's id.")
    return position
