"""Roads that a route must keep off."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from netsim.core.arrays import Bools
from netsim.core.errors import InputError
from netsim.network.network import RoadClass

if TYPE_CHECKING:
    from netsim.guidance.atlas import Atlas


@dataclass(frozen=True)
class Avoid:
    """A link that any of these names is closed to the route."""

    links: Sequence[str] = ()
    """Links by id. Each direction of a road has its own."""
    areas: Sequence[Any] = ()
    """Every link that touches one: (west, south, east, north), a shapely geometry or GeoJSON."""
    tolls: bool = False
    motorways: bool = False

    def allowed(self, atlas: "Atlas") -> Bools:
        """By link: whether it stays open."""
        links = atlas.network.links
        closed = np.zeros(len(links), np.bool_)
        if len(self.links):
            ids = [self.links] if isinstance(self.links, str) else list(self.links)
            rows = atlas.network.link_rows(ids)
            if rows.min() < 0:
                raise InputError(f"The map has no link {ids[rows.argmin()]!r} to avoid. Check it.")
            closed[links.original[rows]] = True
        for area in self.areas:
            closed[atlas.lines.query(_geometry(area), "intersects")] = True
        if self.tolls:
            closed |= links.toll > 0
        if self.motorways:
            closed |= links.road_class <= RoadClass.MOTORWAY_LINK
        return np.asarray(~closed[links.original])


def _geometry(area: Any) -> Any:
    import shapely
    from shapely.geometry import shape

    try:
        if isinstance(area, Mapping) and "features" in area:
            return shapely.GeometryCollection([shape(feature) for feature in area["features"]])
        if isinstance(area, Mapping) or hasattr(area, "__geo_interface__"):
            return shape(area)
        return shapely.box(*map(float, area))
    except (TypeError, ValueError, KeyError, AttributeError, shapely.errors.ShapelyError):
        raise InputError(
            "An area to avoid is not one. Give west, south, east, north, or a GeoJSON polygon."
        ) from None
