"""Group places into compact districts of equal size."""

import numpy as np

from netsim.core.arrays import Floats, Ints
from netsim.demand.demand import Zones


def cluster(lon: Floats, lat: Floats, most: int) -> Ints:
    """A district for each place, by halving along the longer side. Few places get one each."""
    places = np.column_stack([lon * np.cos(np.radians(lat)), lat])
    district, found = np.zeros(len(places), np.int32), 0
    pending = [(np.arange(len(places)), min(most, len(places)))]
    while pending:
        rows, parts = pending.pop()
        if parts <= 1:
            district[rows], found = found, found + 1
            continue
        rows = rows[np.argsort(places[rows, places[rows].std(axis=0).argmax()], kind="stable")]
        cut = len(rows) * (parts // 2) // parts
        pending += [(rows[cut:], parts - parts // 2), (rows[:cut], parts // 2)]
    return district


def cluster_zones(zones: Zones, most: int) -> Ints:
    return cluster(zones.lon, zones.lat, most)
