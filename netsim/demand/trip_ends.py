"""Trip generation: how many trips each zone produces and attracts, by purpose."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from netsim.core.arrays import Floats, Ints
from netsim.core.job import Job
from netsim.demand.settings import DemandSettings, ProfileName
from netsim.demand.streets import Streets
from netsim.demand.structures import structure_ends
from netsim.network.geometry import Plane
from netsim.network.network import Network
from netsim.tables.table import Table

_DAILY_TRIPS_A_KM = 200.0
"""Vehicle trips for each kilometre of one side of a street, where nothing else is known."""
_UNLISTED_SHARE = 0.1
"""Of the trip ends, those left to the streets' length, as no list of structures is complete."""


class TripEnds(NamedTuple):
    """Trips on a weekday, by zone."""

    production: Floats
    attraction: Floats


@dataclass(frozen=True, eq=False)
class Generation:
    source: Literal["totals", "structures", "streets"]
    unit: Literal["vehicles", "people"]
    purposes: dict[ProfileName, TripEnds]
    streets: Streets
    """Weighted by the structures along them, where those are known."""


def generate(
    network: Network,
    streets: Streets,
    zone_of_node: Ints,
    zones_file: Table | None,
    settings: DemandSettings,
    job: Job,
) -> Generation:
    """Trip ends from the best source at hand: the zones' totals, structures, or the streets."""
    if zones_file is not None and "production" in zones_file:
        if settings.structures:
            job.note("warning", "demand", "`structures` is not used, as the zones have totals.")
        purposes = _by_purpose(_zone_totals(zones_file, job), settings)
        return Generation("totals", settings.unit, purposes, streets)

    zone_of_link = _nearest_zones(network, zone_of_node)[network.links.tail]

    def by_zone(by_link: Floats) -> Floats:
        return np.bincount(zone_of_link, by_link, zone_of_node.max() + 1).astype(float)

    if settings.structures:
        ends = structure_ends(settings.structures, network, streets, settings, job)
        purposes = _structure_purposes({key: by_zone(end) for key, end in ends.items()})
        listed = np.sum(list(ends.values()), axis=0)
        listed *= (1 - _UNLISTED_SHARE) * streets.frontage_m.sum() / listed.sum()
        streets = replace(streets, frontage_m=listed + _UNLISTED_SHARE * streets.frontage_m)
        return Generation("structures", "people", purposes, streets)

    job.note("assumed", "demand", "Trips start and end in proportion to the streets' length.")
    frontage_m = streets.frontage_m if streets.frontage_m.any() else network.links.length_m
    trips = by_zone(frontage_m) / 1000 * _DAILY_TRIPS_A_KM
    return Generation("streets", "vehicles", _by_purpose(TripEnds(trips, trips), settings), streets)


def _zone_totals(table: Table, job: Job) -> TripEnds:
    ends = TripEnds(table["production"], table["attraction"])
    produced, attracted = (total.sum() for total in ends)
    if abs(produced - attracted) > 0.001 * produced:
        text = (
            f"The zones produce {produced:,.0f} trips and attract {attracted:,.0f}, so the "
            "attractions are scaled to the productions."
        )
        job.note("assumed", "demand", text)
    return ends


def _by_purpose(ends: TripEnds, settings: DemandSettings) -> dict[ProfileName, TripEnds]:
    """Totals as those of work and of the rest, unless they are origins and destinations."""
    if not settings.round_trips:
        return {"all": ends}
    work = settings.work_share
    shares: dict[ProfileName, float] = {"work": work, "other": 1 - work}
    return {
        name: TripEnds(share * ends.production, share * ends.attraction)
        for name, share in shares.items()
    }


def _structure_purposes(ends: dict[str, Floats]) -> dict[ProfileName, TripEnds]:
    """The homes' trips, shared among the purposes as the attractions are."""
    names: tuple[ProfileName, ...] = ("work", "school", "other")
    attracted = sum(ends[name].sum() for name in names)
    return {
        name: TripEnds(ends["home"] * ends[name].sum() / attracted, ends[name]) for name in names
    }


def _nearest_zones(network: Network, zone_of_node: Ints) -> Ints:
    """By node: its zone, or that of the nearest node which has one."""
    zone, zoned = zone_of_node.copy(), zone_of_node >= 0
    if not zoned.all():
        from scipy.spatial import KDTree

        position = Plane.around(network).metres(network.nodes.lon, network.nodes.lat)
        points = np.column_stack(position)
        zone[~zoned] = zone[zoned][KDTree(points[zoned]).query(points[~zoned])[1]]
    return zone
