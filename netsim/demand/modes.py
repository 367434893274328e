"""The split between car and bus."""

import numpy as np

from netsim.core.arrays import Floats
from netsim.demand.settings import ModeSettings


def car_equivalents(people: Floats, modes: ModeSettings, bus_share: Floats | None = None) -> Floats:
    """The road space that people's trips [origin, destination] take, in cars.

    `bus_share` is by zone, with NaN for the default. A pair takes the mean of its two zones'.
    """
    own = np.full(len(people), np.nan) if bus_share is None else bus_share
    by_zone = np.where(np.isnan(own), modes.bus_share, own)
    by_bus = np.add.outer(by_zone, by_zone) / 2
    cars = (1 - by_bus) / modes.car_occupancy
    buses = by_bus / modes.bus_occupancy
    return np.asarray(people * (cars + buses * modes.bus_car_equivalents))
