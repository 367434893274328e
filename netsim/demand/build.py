"""Make a scenario's demand from whatever it gives: trips, totals, structures or only the map."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netsim.core.arrays import Bools, Floats, Ints, Texts
from netsim.core.clock import DayType
from netsim.core.job import Job
from netsim.demand.demand import Demand, Layer
from netsim.demand.events import add_venues
from netsim.demand.gateways import find_gateways, through_share
from netsim.demand.modes import car_equivalents
from netsim.demand.profiles import profile
from netsim.demand.purposes import add_gateway_trips, distribute, trip_costs
from netsim.demand.settings import DemandSettings, ProfileName
from netsim.demand.skims import overloads
from netsim.demand.streets import Streets
from netsim.demand.trip_ends import TripEnds, generate
from netsim.demand.trip_file import named_zones, trip_layers
from netsim.demand.zone_file import read_zones, zone_of_nodes
from netsim.demand.zones import join_zones, made_zones, mapped_zones, spread_zones, with_node_zones
from netsim.network.network import Control, Network
from netsim.observations.events import Event
from netsim.tables.matrix import read_matrix
from netsim.tables.read import Table, TableSource

_GREEN_SHARE = 0.45
"""Of its saturation flow, what a link passes at a signal or a sign."""
_BEARABLE_LOAD = 0.75
"""Of that capacity. A dense grid locks at one, as turning queues block the traffic behind them."""


def build_demand(
    network: Network,
    settings: DemandSettings | None = None,
    *,
    trips: TableSource | None = None,
    events: Sequence[Event] = (),
    job: Job | None = None,
) -> Demand:
    """The demand of an ordinary day.

    `trips` replaces the table that the settings name. Each of the `events` adds a zone for its
    venue, whose trips `event_layers` makes for the day of the event.
    """
    settings, job = settings or DemandSettings(), job or Job()
    with job.stage("demand"):
        streets = Streets.of(network)
        table = read_zones(settings.zones, settings.zones_format, job) if settings.zones else None
        if (source := settings.trips if trips is None else trips) is not None:
            if settings.structures or (table is not None and "production" in table):
                job.note("assumed", "demand", "The trips replace the totals and the structures.")
            given = read_matrix(source, settings=settings.trips_format, job=job)
            demand = _given(network, streets, table, given, settings, job)
        else:
            demand = _modelled(network, streets, table, settings, job)
        return add_venues(network, _scaled(demand, settings.scale), events, settings, job=job)


def _given(
    network: Network,
    streets: Streets,
    table: Table | None,
    trips: Table,
    settings: DemandSettings,
    job: Job,
) -> Demand:
    ids, zone_of_node = _known_zones(network, streets, table, job)
    named = named_zones(trips)
    if table is None:
        ids, zone_of_node = with_node_zones(network, ids, zone_of_node, named, job)
    layers = trip_layers(trips, ids, settings)
    job.note("given", "demand", f"{trips['trips'].sum():,.0f} trips from {trips.name}.")
    if "start" not in trips:
        text = "Trips without times fill an assignment's period, or a simulation's whole weekday."
        job.note("assumed", "demand", text)
    if settings.unit == "people":
        layers = [replace(layer, trips=_cars(layer.trips, table, settings)) for layer in layers]
    return Demand(spread_zones(network, streets, ids, zone_of_node), tuple(layers))


def _modelled(
    network: Network, streets: Streets, table: Table | None, settings: DemandSettings, job: Job
) -> Demand:
    ids, zone_of_node = _known_zones(network, streets, table, job)
    if not len(ids):
        ids, zone_of_node = made_zones(network, streets, settings.zone_count)
        job.note("assumed", "demand", f"The map is cut into {len(ids)} zones.")
    ends = generate(network, streets, zone_of_node, table, settings, job)
    zones, gateways = spread_zones(network, ends.streets, ids, zone_of_node), None
    if settings.gateways or (settings.gateways is None and ends.source != "totals"):
        gateways = find_gateways(network, streets)
        zones = join_zones(zones, gateways.zones)

    cost = trip_costs(network, zones, settings.gravity, job)
    inner_cost = cost[: len(ids), : len(ids)]
    _warn_of_cut_off(ids, ends.purposes, inner_cost, job)
    tables = distribute(ends.purposes, inner_cost, settings.gravity, job)
    if ends.unit == "people":
        tables = {name: _cars(trips, table, settings) for name, trips in tables.items()}
    if gateways and len(gateways.zones):
        share = through_share(network, gateways, settings, job)
        if ends.source != "totals":  # As large a share of the residents' trips leads off the map.
            tables = {name: (1 - share) * trips for name, trips in tables.items()}
        tables = add_gateway_trips(tables, gateways, cost, share, settings)

    layers = [Layer(name, trips, profile(name, settings)) for name, trips in tables.items()]
    demand = Demand(zones, tuple(layer for layer in layers if layer.trips.any()))
    guessed = np.logical_or.outer(zones.gateway, zones.gateway) | (ends.source == "streets")
    return _bearable(demand, guessed, network, job) if guessed.any() else demand


def _known_zones(
    network: Network, streets: Streets, table: Table | None, job: Job
) -> tuple[Texts, Ints]:
    if table is None:
        return mapped_zones(network)
    job.note("given", "demand", f"{len(table):,} zones from the zones file.")
    return table["zone_id"], zone_of_nodes(table, network, streets, job)


def _warn_of_cut_off(
    ids: Texts, purposes: dict[ProfileName, TripEnds], cost: Floats, job: Job
) -> None:
    production, attraction = np.sum(list(purposes.values()), axis=0) > 0
    possible = np.isfinite(cost) & np.outer(production, attraction)
    cut_off = (production & ~possible.any(axis=1)) | (attraction & ~possible.any(axis=0))
    if cut_off.any():
        text = (
            f"{cut_off.sum()} zones are cut off from the others, so their trips are left out: "
            f"{', '.join(ids[cut_off][:10])}. Check the roads into and out of them."
        )
        job.note("warning", "demand", text)


def _cars(people: Floats, table: Table | None, settings: DemandSettings) -> Floats:
    own_share = table["bus_share"] if table is not None and "bus_share" in table else None
    return car_equivalents(people, settings.modes, own_share)


def _bearable(demand: Demand, guessed: Bools, network: Network, job: Job) -> Demand:
    """Thin the `guessed` pairs wherever their quickest routes could not carry the busiest hour."""
    links, start_s = network.links, demand.busiest_s(3600)
    busiest = demand.table(DayType.WEEKDAY, start_s, start_s + 3600)
    green = np.where(links.control == Control.NONE, 1, _GREEN_SHARE)
    bearable = _BEARABLE_LOAD * 3600 * links.capacity_vps * green
    overload = overloads(network, demand.zones, busiest, bearable, job)
    demand = _scaled(demand, np.where(guessed, 1 / overload, 1))
    text = f"The roads are guessed to bear {demand.table().sum():,.0f} trips on a weekday."
    job.note("assumed", "demand", text)
    return demand


def _scaled(demand: Demand, factor: float | Floats) -> Demand:
    layers = [replace(layer, trips=factor * layer.trips) for layer in demand.layers]
    return Demand(demand.zones, tuple(layers))
