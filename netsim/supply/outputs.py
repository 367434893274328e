"""What a planner reads from a loading: totals, skims, tables by road, and a corridor."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from netsim.core.arrays import Floats, Ints
from netsim.core.errors import InputError
from netsim.network.network import Network, TurnKind
from netsim.supply.journeys import Journeys
from netsim.supply.loading import Loading
from netsim.supply.simulator import Simulator

_CORRIDOR_M = 1500.0
"""How far the default corridor reaches each way from its slowest link."""


@dataclass(frozen=True)
class Totals:
    """`trips` is the sum of the four kinds that follow it."""

    trips: float
    """Those due to leave by the end of the run."""
    finished: float
    unfinished: float
    """Still on the road."""
    waiting: float
    """Still waiting for room on their first link."""
    unserved: float
    """Without a route, or cut off by a closure."""
    mean_trip_s: float
    """Of the finished trips, any wait to start included."""
    vehicle_km: float
    vehicle_hours: float
    delay_hours: float
    """Vehicle-hours beyond free flow: at junctions, in queues and waiting to start."""


@dataclass(frozen=True, eq=False)
class Skims:
    """A row for each pair of zones and hour of departure that has trips."""

    origin: Ints
    destination: Ints
    hour: Ints
    trips: Floats
    finished: Floats
    seconds: Floats
    """The mean of the finished trips, like `metres`."""
    metres: Floats


def count_trips(
    simulator: Simulator, loading: Loading, journeys: Journeys, routed: Ints
) -> tuple[Totals, Skims]:
    """Account for every journey. `routed` names the journey of each row of the departures."""
    trips, length_m = loading.trips, simulator.network.links.length_m
    due = trips.depart_s < loading.end_s
    arrived, going = np.isfinite(trips.arrive_s), due & ~trips.stranded
    spent_s = due * (np.where(arrived, trips.arrive_s, loading.end_s) - trips.depart_s)
    routes = simulator.routes(np.arange(len(due)))
    metres = routes.totals(length_m)
    done = trips.vehicles * (going & arrived)
    wanted = journeys.vehicles * (journeys.depart_s < loading.end_s)

    hours = float(trips.vehicles @ spent_s) / 3600
    moving = loading.vehicles.sum(dtype=float) - loading.queue.sum(dtype=float)
    totals = Totals(
        trips=_whole(wanted.sum()),
        finished=_whole(done.sum()),
        unfinished=_whole(trips.vehicles[going & trips.started & ~arrived].sum()),
        waiting=_whole(trips.vehicles[going & ~trips.started].sum()),
        unserved=_whole(np.delete(wanted, routed[trips.row[going]]).sum()),
        mean_trip_s=float(done @ spent_s / done.sum()) if done.any() else np.nan,
        vehicle_km=float(loading.outflow.sum(axis=0, dtype=float) @ length_m) / 1000,
        vehicle_hours=hours,
        delay_hours=max(hours - float(moving) * loading.slot_s / 3600, 0.0),
    )

    keys = journeys.origin_zone, journeys.destination_zone, (journeys.depart_s // 3600).astype(int)
    shape = [int(key.max(initial=0)) + 1 for key in keys]
    cells, cell = np.unique(np.ravel_multi_index(keys, shape), return_inverse=True)
    wanted_by_cell = np.bincount(cell, wanted, len(cells)).astype(float)
    kept = wanted_by_cell > 0
    finished, seconds, distance = (
        np.bincount(cell[routed[trips.row]], done * value, len(cells))[kept].astype(float)
        for value in (1, spent_s, metres)
    )
    origin, destination, hour = np.unravel_index(cells[kept], shape)
    some = np.where(finished > 0, finished, np.nan)
    leaving = wanted_by_cell[kept]
    skims = Skims(origin, destination, hour, leaving, finished, seconds / some, distance / some)
    return totals, skims


def _whole(vehicles: float) -> float:
    """A sum of packets without its rounding error, so that whole trips come out whole."""
    return float(f"{vehicles:.10g}")


def by_road(network: Network, loading: Loading) -> Loading:
    """The loading in which a road and its copies for turn restrictions all show their sum."""
    original = network.links.original
    shared = np.flatnonzero(np.bincount(original)[original] > 1)
    if len(shared) == 0:
        return loading
    road = np.unique(original[shared], return_inverse=True)[1]
    member = sparse.csr_array((np.ones(len(shared)), (np.arange(len(shared)), road)))

    def total(table: Floats) -> Floats:
        merged = table.copy()
        merged[:, shared] = (table[:, shared] @ member)[:, road]
        return merged

    def mean(table: Floats, weight: Floats) -> Floats:
        merged, weight = table.copy(), weight[:, shared]
        with np.errstate(invalid="ignore"):
            pooled = (np.nan_to_num(table[:, shared]) * weight) @ member / (weight @ member)
        merged[:, shared] = np.where(
            np.isnan(pooled[:, road]), table[:, original[shared]], pooled[:, road]
        )
        return merged

    return replace(
        loading,
        inflow=total(loading.inflow),
        outflow=total(loading.outflow),
        travel_time_s=mean(loading.travel_time_s, loading.inflow),
        observed_time_s=mean(loading.observed_time_s, loading.outflow),
        vehicles=total(loading.vehicles),
        queue=total(loading.queue),
    )


def pooled(loading: Loading, slots: int) -> tuple[Floats, Floats, Floats]:
    """[period, link] for periods of so many slots: vehicles an hour, travel time and mean queue."""
    first = np.arange(0, len(loading.inflow), slots)

    def mean(table: Floats) -> Floats:
        return np.array([table[slot : slot + slots].mean(axis=0) for slot in first])

    weight = loading.inflow + np.float32(1e-9)
    time_s = mean(weight * loading.travel_time_s) / mean(weight)
    return mean(loading.outflow) * (3600 / loading.slot_s), time_s, mean(loading.queue)


def named_corridor(network: Network, ids: tuple[str, ...]) -> Ints:
    """The rows of links that follow one another."""
    rows, links = network.link_rows(list(ids)), network.links
    if (rows < 0).any():
        raise InputError(f"simulation.corridor: the network has no link {ids[rows.argmin()]}.")
    for before, after in pairwise(rows):
        if links.head[before] != links.tail[after]:
            raise InputError(
                f"simulation.corridor: link {links.id[after]} does not start where "
                f"{links.id[before]} ends. List links in driving order."
            )
    return rows


def slowest_corridor(network: Network, loading: Loading) -> Ints:
    """The link with most delay, and the busy road that leads straight to it and on from it."""
    links, turns, flow = network.links, network.turns, loading.outflow.sum(axis=0)
    appeal = np.where(turns.kind == TurnKind.THROUGH, 3, turns.kind != TurnKind.U_TURN)
    ends = links.original[turns.from_link], links.original[turns.to_link]
    corridor = [int(loading.queue.sum(axis=0).argmax())]
    for here, there in (ends, ends[::-1]):
        reach_m = 0.0
        while reach_m < _CORRIDOR_M:
            exits = np.flatnonzero(here == corridor[-1])
            score = appeal[exits] * flow[there[exits]] * ~np.isin(there[exits], corridor)
            if not score.any():
                break
            corridor.append(int(there[exits[score.argmax()]]))
            reach_m += links.length_m[corridor[-1]]
        corridor.reverse()
    return np.array(corridor)
