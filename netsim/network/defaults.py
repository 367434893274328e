"""The one table of what a road has where its map is silent."""

from typing import NamedTuple

import numpy as np

from netsim.core.arrays import Floats
from netsim.network.network import RoadClass
from netsim.network.settings import NetworkSettings

BPR_ALPHA, BPR_BETA = 0.15, 4.0

# km/h; lanes in each direction; saturation flow, vehicles an hour a lane; vehicles a km a lane.
_TABLE = {
    RoadClass.MOTORWAY: (100, 2, 2100, 135),
    RoadClass.MOTORWAY_LINK: (60, 1, 1800, 135),
    RoadClass.TRUNK: (80, 2, 2000, 135),
    RoadClass.TRUNK_LINK: (50, 1, 1800, 135),
    RoadClass.PRIMARY: (60, 1, 1900, 140),
    RoadClass.PRIMARY_LINK: (45, 1, 1800, 140),
    RoadClass.SECONDARY: (50, 1, 1800, 140),
    RoadClass.SECONDARY_LINK: (40, 1, 1800, 140),
    RoadClass.TERTIARY: (45, 1, 1800, 140),
    RoadClass.TERTIARY_LINK: (35, 1, 1700, 140),
    RoadClass.UNCLASSIFIED: (40, 1, 1700, 140),
    RoadClass.RESIDENTIAL: (30, 1, 1600, 140),
    RoadClass.LIVING_STREET: (10, 1, 800, 140),
    RoadClass.SERVICE: (20, 1, 1000, 140),
    RoadClass.CONNECTOR: (40, 4, 2500, 140),
}


class Defaults(NamedTuple):
    """Each indexed by `RoadClass`, and named as in `RoadDefaults`."""

    speed_kmh: Floats
    lanes: Floats
    lane_capacity_vph: Floats
    lane_jam_density_vpkm: Floats


def class_defaults(settings: NetworkSettings) -> Defaults:
    """The table, with the scenario's own values in place."""
    defaults = Defaults(*np.array([_TABLE[road_class] for road_class in RoadClass], float).T)
    for name, own in settings.defaults.items():
        for key, value in own.model_dump(exclude_none=True).items():
            getattr(defaults, key)[RoadClass[name.upper()]] = value
    return defaults
