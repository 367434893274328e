"""Who travels from where to where, and when."""

from dataclasses import dataclass

from scipy import sparse

from netsim.core.arrays import Floats, Texts


@dataclass(frozen=True, eq=False)
class Zones:
    id: Texts
    lon: Floats
    lat: Floats
    origins: sparse.csr_array
    """[zone, link]: the share of the zone's departures whose first link it is. Rows sum to one."""
    destinations: sparse.csr_array
    """[zone, link]: the share of the zone's arrivals whose last link it is. Rows sum to one."""

    def __len__(self) -> int:
        return len(self.id)


@dataclass(frozen=True, eq=False)
class Layer:
    """Trips that share one pattern in space and one in time, such as the way to work."""

    name: str
    trips: Floats
    """[origin, destination], in car equivalents."""
    profile: Floats
    """[DayType, minute of the day]: the share of `trips` that leaves in that minute."""


@dataclass(frozen=True, eq=False)
class Demand:
    """A sum of layers, which is far smaller than a table for every slot."""

    zones: Zones
    layers: tuple[Layer, ...]
