"""The crowds that come to events and leave them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netsim.core.arrays import Floats
from netsim.core.clock import DAY_S, Clock
from netsim.core.job import Job
from netsim.demand.demand import DAY_MINUTES, Demand, Layer, Zones
from netsim.demand.gravity import Deterrence
from netsim.demand.modes import car_equivalents
from netsim.demand.profiles import every_day
from netsim.demand.settings import DemandSettings
from netsim.demand.skims import zone_skims
from netsim.demand.streets import Streets
from netsim.demand.zones import join_zones, link_shares
from netsim.network.geometry import distance_m, link_midpoints
from netsim.network.network import Network
from netsim.observations.events import Event

_VENUE = "venue "
_SAME_VENUE_M = 50.0
_FARTHEST_M = 5000.0
_FEWEST_STREETS = 8
_CATCHMENT = Deterrence("exponential", 0.03 / 60)
"""By the second. People travel about three times as far to an event as on an errand."""


def add_venues(
    network: Network,
    demand: Demand,
    events: Sequence[Event],
    settings: DemandSettings | None = None,
    *,
    job: Job | None = None,
) -> Demand:
    """The same trips, with a further zone on the streets round each venue that lacks one."""
    if not events:
        return demand
    walk_m, zones = (settings or DemandSettings()).events.walk_m, demand.zones
    frontage_m, midpoints = Streets.of(network).frontage_m, link_midpoints(network)
    frontage_m = frontage_m if frontage_m.any() else network.links.length_m
    streets = np.flatnonzero(frontage_m)
    for event in events:
        if _venue(zones, event) is not None:
            continue
        away_m = distance_m(event.lon, event.lat, *midpoints)[streets]
        if away_m.min() > _FARTHEST_M:
            text = f"{event.name} is left out, being {away_m.min() / 1000:.0f} km from any street."
            (job or Job()).note("warning", "events", text)
            continue
        near = streets[away_m <= max(walk_m, np.sort(away_m)[:_FEWEST_STREETS][-1])]
        shares = link_shares(np.zeros_like(near), near, frontage_m[near], (1, len(frontage_m)))
        venue = Zones(
            id=np.array([f"{_VENUE}{len(zones) + 1}"], object),
            lon=np.array([event.lon]),
            lat=np.array([event.lat]),
            origins=shares,
            destinations=shares,
            node=np.array([-1], np.int32),
            gateway=np.array([False]),
        )
        zones = join_zones(zones, venue)
    added = len(zones) - len(demand.zones)
    layers = [replace(layer, trips=np.pad(layer.trips, (0, added))) for layer in demand.layers]
    return Demand(zones, tuple(layers))


def event_layers(
    network: Network,
    demand: Demand,
    events: Sequence[Event],
    day_s: float,
    *,
    days: int = 1,
    clock: Clock | None = None,
    settings: DemandSettings | None = None,
    job: Job | None = None,
) -> tuple[Layer, ...]:
    """The arrivals and departures that fall on the local day which holds the instant `day_s`.

    With `days` above one, the profiles run on through the days that follow. `demand` must have the
    venues' zones, from `add_venues` or `build_demand`. The crowd comes from the zones where
    ordinary trips start, and goes back to where they end.
    """
    clock, settings = clock or Clock(), settings or DemandSettings()
    crowd, zones = settings.events, demand.zones
    modes = settings.modes.model_copy(update={"car_occupancy": crowd.car_occupancy})
    usual, cost, layers = demand.table(), None, []
    for event in events:
        day, start, end = clock.wall_s(np.array([day_s, event.start_s, event.end_s]))
        start, end = (time - day // DAY_S * DAY_S for time in (start, end))
        coming = _surge(start - 60 * crowd.arrival_min, start, days, peak=0.65)
        going = _surge(end, end + 60 * crowd.departure_min, days, peak=0.15)
        if (venue := _venue(zones, event)) is None or not (coming.any() or going.any()):
            continue
        cost = zone_skims(network, zones, job=job) if cost is None else cost
        for name, shares, way in (
            ("arrivals", coming, np.transpose),
            ("departures", going, np.asarray),
        ):
            weight = _CATCHMENT.weights(way(cost)[[venue]])[0] * (way(usual).sum(axis=0) + 1e-9)
            if shares.any() and weight.any():
                people = np.zeros_like(usual)
                way(people)[venue] = event.attendance * crowd.road_share * weight / weight.sum()
                cars = car_equivalents(people, modes)
                layers.append(Layer(f"{event.name} {name}", cars, every_day(shares)))
    return tuple(layers)


def _venue(zones: Zones, event: Event) -> int | None:
    near = np.flatnonzero(distance_m(event.lon, event.lat, zones.lon, zones.lat) <= _SAME_VENUE_M)
    return next((zone for zone in near.tolist() if zones.id[zone].startswith(_VENUE)), None)


def _surge(start_s: float, end_s: float, days: int, peak: float) -> Floats:
    """By minute: a triangle between two times, with its top `peak` of the way along."""
    along = np.clip((60.0 * np.arange(days * DAY_MINUTES + 1) - start_s) / (end_s - start_s), 0, 1)
    return np.diff(np.where(along < peak, along**2 / peak, 1 - (1 - along) ** 2 / (1 - peak)))
