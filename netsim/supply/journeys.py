"""From trips between zones to packets, each with a place to start, a place to end and a time."""

from dataclasses import dataclass, fields

import numpy as np
from scipy import sparse

from netsim.core.arrays import Floats, Ints
from netsim.core.clock import DayType
from netsim.demand.demand import Demand, Zones
from netsim.supply import packets
from netsim.supply.choice import Places
from netsim.supply.settings import SimulationSettings

_SEARCH_BUDGET = 40_000_000
"""First links times the network's links: each first link costs a search."""

_FEWEST_FIRST_LINKS = 8


@dataclass(frozen=True, eq=False)
class Journeys:
    """By packet, in order of departure."""

    origin_zone: Ints
    destination_zone: Ints
    origin: Ints
    """A row of `zone_places`."""
    destination: Ints
    depart_s: Floats
    vehicles: Floats

    def __len__(self) -> int:
        return len(self.vehicles)

    def take(self, rows: Ints) -> "Journeys":
        return Journeys(*(getattr(self, field.name)[rows] for field in fields(self)))


def zone_places(zones: Zones) -> Places:
    """Every link, then every zone's first links, then every zone's last links."""
    each = sparse.eye_array(zones.origins.shape[1])
    rows = sparse.vstack([each, zones.origins, zones.destinations], format="csr")
    return Places(rows.indptr.astype(np.int64), rows.indices.astype(np.int32))


def draw_journeys(
    demand: Demand, day_type: DayType, settings: SimulationSettings, seed: int
) -> Journeys:
    """The trips of the settings' period that use a road.

    Each layer has random numbers of its own, so adding a layer or a zone leaves the other trips
    as they were.
    """
    zones = demand.zones
    count, links = zones.origins.shape
    on_road = ~np.diag(zones.node >= 0)
    minutes = np.arange(settings.start_s // 60, -(-settings.end_s // 60) + 1)
    edges_s = np.clip(60 * minutes, settings.start_s, settings.end_s)
    shares = [
        layer.profile[day_type].take(minutes[:-1].astype(int), mode="wrap") * np.diff(edges_s) / 60
        for layer in demand.layers
    ]
    by_minute, flows = np.zeros(len(minutes) - 1), 0
    for layer, share in zip(demand.layers, shares, strict=True):
        by_minute += share * layer.trips[on_road].sum()
        flows += np.count_nonzero(layer.trips) * share.any()
    size, thin = packets.packet_size(by_minute, links, settings), flows > packets.MANY_FLOWS
    # A power of two, so that a few more links or zones seldom change the sample.
    most = 2 ** round(np.log2(max(_SEARCH_BUDGET / (links * count), _FEWEST_FIRST_LINKS)))
    first_links = _at_most(zones.origins, most, np.random.default_rng(seed))

    parts = [np.empty((6, 0))]
    for number, (layer, share) in enumerate(zip(demand.layers, shares, strict=True)):
        rng, left = np.random.default_rng([seed, number]), np.append(0, np.cumsum(share))
        trips = (left[-1] * layer.trips * on_road).ravel()
        cells = np.flatnonzero(trips)
        flow, vehicles, along = packets.split(trips[cells], size, rng, thin=thin)
        start, end = np.divmod(cells[flow], count)
        origin = _draw_places(first_links, zones, start, links, rng)
        destination = _draw_places(zones.destinations, zones, end, links + count, rng)
        depart_s = np.interp(along * left[-1], left, edges_s)
        parts.append(np.array([start, end, origin, destination, depart_s, vehicles]))
    table = np.hstack(parts)
    table = table[:, np.argsort(table[4], kind="stable")].copy(order="C")
    start, end, origin, destination = table[:4].astype(np.int32)
    return Journeys(start, end, origin, destination, table[4], table[5])


def _draw_places(
    shares: sparse.csr_array, zones: Zones, zone: Ints, whole_zones: int, rng: np.random.Generator
) -> Ints:
    """A link by its share, or the whole zone where trips choose for themselves or have no link."""
    place = whole_zones + zone
    drawn = (zones.node < 0)[zone] & (np.diff(shares.indptr) > 0)[zone]
    place[drawn] = _link_at(shares, zone[drawn], rng.random(drawn.sum()))
    return place


def _link_at(shares: sparse.csr_array, zone: Ints, quantile: Floats) -> Ints:
    running = np.append(0, np.cumsum(shares.data))
    low, high = shares.indptr[zone], shares.indptr[zone + 1]
    point = running[low] + quantile * (running[high] - running[low])
    at = np.clip(np.searchsorted(running, point, "right") - 1, low, high - 1)
    return np.asarray(shares.indices[at])


def _at_most(shares: sparse.csr_array, most: int, rng: np.random.Generator) -> sparse.csr_array:
    """The shares, with a systematic sample of `most` links for each zone that has more."""
    crowded = np.diff(shares.indptr) > most
    zone = np.repeat(np.flatnonzero(crowded), most)
    quantile = (np.arange(len(zone)) % most + rng.random(len(crowded))[zone]) / most
    entries = np.full(len(zone), 1 / most), (zone, _link_at(shares, zone, quantile))
    kept = sparse.diags_array(1.0 - crowded) @ shares
    return sparse.csr_array(kept + sparse.csr_array(entries, shape=shares.shape))
