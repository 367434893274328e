"""From the zones' trip ends to a layer for each purpose."""

import numpy as np

from netsim.core.arrays import Floats
from netsim.core.job import Job
from netsim.demand.demand import Zones
from netsim.demand.gateways import Gateways, through_trips
from netsim.demand.gravity import Deterrence, fit_deterrence, gravity, mean_cost
from netsim.demand.settings import DemandSettings, GravitySettings, ProfileName
from netsim.demand.skims import zone_skims
from netsim.demand.trip_ends import TripEnds
from netsim.network.network import Network

_USUAL_DECAY = {
    ("exponential", "min"): 0.1,
    ("exponential", "km"): 0.15,
    ("power", "min"): 1.0,
    ("power", "km"): 1.0,
    ("combined", "min"): 0.17,
    ("combined", "km"): 0.25,
}
_WAY_BACK: dict[ProfileName, ProfileName] = {
    "work": "home",
    "school": "school_home",
    "other": "other",
}


def trip_costs(network: Network, zones: Zones, settings: GravitySettings, job: Job) -> Floats:
    """The skims in the unit of the deterrence function."""
    if _unit(settings) == "km":
        return zone_skims(network, zones, network.links.length_m, job=job) / 1000
    return zone_skims(network, zones, job=job) / 60


def distribute(
    purposes: dict[ProfileName, TripEnds], cost: Floats, settings: GravitySettings, job: Job
) -> dict[ProfileName, Floats]:
    """Trips [origin, destination] by profile. Half of a purpose's go out, and half come back."""
    tables: dict[ProfileName, Floats] = {}
    target = settings.mean_trip_min or settings.mean_trip_km
    for name, ends in purposes.items():
        deterrence = _stated_deterrence(settings)
        if target and ends.production.any():
            deterrence = fit_deterrence(*ends, cost, settings.deterrence, target)
        trips = gravity(*ends, cost, deterrence, job=job)
        if name in _WAY_BACK:
            # Where one-way roads leave no way back, the return is not on this map.
            back = trips.T * np.isfinite(cost) / 2
            tables[name] = trips - back.T
            tables[_WAY_BACK[name]] = tables.get(_WAY_BACK[name], 0) + back
        else:
            tables[name] = trips
    rule = "fitted to the mean trip" if target else f"with a decay of {deterrence.decay:.3g}"
    text = (
        f"The gravity model's deterrence is {settings.deterrence}, {rule}. The mean trip is "
        f"{mean_cost(np.sum(list(tables.values()), axis=0), cost):.1f} {_unit(settings)} on empty "
        "roads, without waits at junctions."
    )
    job.note("given" if target or settings.decay is not None else "assumed", "demand", text)
    return tables


def add_gateway_trips(
    tables: dict[ProfileName, Floats],
    gateways: Gateways,
    cost: Floats,
    through_share: float,
    settings: DemandSettings,
) -> dict[ProfileName, Floats]:
    """The tables with the gateways as further zones.

    Most commuters who cross the edge live outside and work inside, as a map is cut round a town.
    """
    count = len(cost) - len(gateways.zones)
    inside, outside = slice(count), slice(count, None)
    weights = _stated_deterrence(settings.gravity).weights(cost)
    visits = np.sum([trips.sum(axis=0) + trips.sum(axis=1) for trips in tables.values()], axis=0)
    visits += 1e-9  # A map too small for trips of its own still draws visitors.

    def to_zones(daily: Floats, weight: Floats) -> Floats:
        total = weight.sum(axis=1, keepdims=True)
        return np.asarray(daily[:, None] * weight / np.where(total > 0, total, 1))

    inward, outward, through = np.zeros((3, *cost.shape))
    across = through_trips(gateways, cost[outside, outside], through_share)
    through[outside, outside] = across
    entering = np.maximum(gateways.entering - across.sum(axis=1), 0)
    leaving = np.maximum(gateways.leaving - across.sum(axis=0), 0)
    inward[outside, inside] = to_zones(entering, weights[outside, inside] * visits)
    outward[inside, outside] = to_zones(leaving, weights[inside, outside].T * visits).T

    work = settings.work_share
    added: dict[ProfileName, Floats] = {
        "work": work * (0.7 * inward + 0.3 * outward),
        "home": work * (0.3 * inward + 0.7 * outward),
        "other": (1 - work) * (inward + outward),
        "through": through,
    }
    for name, trips in tables.items():
        added.setdefault(name, np.zeros_like(cost))[inside, inside] += trips
    return added


def _unit(settings: GravitySettings) -> str:
    by_distance = settings.cost == "distance" and settings.mean_trip_min is None
    return "km" if by_distance or settings.mean_trip_km else "min"


def _stated_deterrence(settings: GravitySettings) -> Deterrence:
    usual = _USUAL_DECAY[settings.deterrence, _unit(settings)]
    return Deterrence(settings.deterrence, usual if settings.decay is None else settings.decay)
