"""Who travels from where to where, and when."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from netsim.core.arrays import Bools, Floats, Ints, Texts
from netsim.core.clock import DAY_S, DayType

DAY_MINUTES = DAY_S // 60


@dataclass(frozen=True, eq=False)
class Zones:
    """Where trips start and end. A trip drives its first and last links whole."""

    id: Texts
    lon: Floats
    lat: Floats
    origins: sparse.csr_array
    """[zone, link]: the share of the zone's departures whose first link it is.

    A row sums to one, or is empty where no trip can start, as at the end of a one-way exit.
    """
    destinations: sparse.csr_array
    """[zone, link]: the share of the zone's arrivals whose last link it is. Rows as above."""
    node: Ints
    """The node's row where the zone is a single node, else -1.

    Trips of such a zone take whichever of its links is best for them, and its shares only list
    the candidates. A trip from such a zone to itself uses no road.
    """
    gateway: Bools
    """True where the zone stands for the world beyond the map's edge."""

    def __len__(self) -> int:
        return len(self.id)


@dataclass(frozen=True, eq=False)
class Layer:
    """Trips that share one pattern in space and one in time, such as the way to work."""

    name: str
    trips: Floats
    """[origin, destination], in car equivalents."""
    profile: Floats
    """[DayType, minute of the day]: the share of `trips` that leaves in that minute.

    It repeats after its last minute. A crowd's may span two days, so that it comes only once.
    """

    def share(self, day_type: DayType, start_s: float = 0, end_s: float = DAY_S) -> float:
        """The share of `trips` that leaves between two times, in seconds after midnight."""
        left = np.concatenate([[0], np.cumsum(self.profile[day_type])])
        start, end = np.interp([start_s, end_s], 60 * np.arange(len(left)), left)
        return float(end - start)


@dataclass(frozen=True, eq=False)
class Demand:
    """A sum of layers, which is far smaller than a table for every slot."""

    zones: Zones
    layers: tuple[Layer, ...]

    def table(
        self, day_type: DayType = DayType.WEEKDAY, start_s: float = 0, end_s: float = DAY_S
    ) -> Floats:
        """[origin, destination]: the trips that leave between two times of one day."""
        table = np.zeros((len(self.zones), len(self.zones)))
        for layer in self.layers:
            table += layer.share(day_type, start_s, end_s) * layer.trips
        return table

    def busiest_s(self, period_s: float) -> float:
        """The quarter of an hour from which most trips leave within `period_s`, on a weekday."""
        starts_s = np.arange(0, max(DAY_S - period_s, 0) + 1, 900)
        trips = np.zeros(len(starts_s))
        for layer in self.layers:
            shares = [layer.share(DayType.WEEKDAY, start, start + period_s) for start in starts_s]
            trips += layer.trips.sum() * np.array(shares)
        return float(starts_s[trips.argmax()])
