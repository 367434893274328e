"""What the junction at its end costs each link, in capacity and in time."""

from dataclasses import dataclass

import numpy as np

from netsim.core.arrays import Bools, Floats, Ints
from netsim.core.job import Job
from netsim.network.geometry import link_bearings, signed_angle
from netsim.network.network import Control, Network, RoadClass
from netsim.supply.settings import JunctionSettings, SimulationSettings
from netsim.tables.read import read_table
from netsim.tables.table import Column

_INSIDE_JUNCTION_M = 30.0
"""A link this short between two signals lies inside one junction, whose lights work together."""

_LEAST_SPLIT = 0.25
"""The least share of the green time for either phase. A signal without a side road gives it to
those who cross on foot."""

_PLAN = (
    Column("link_id", "text", ("ib_link_id", "link")),
    Column("cycle_s", "number", ("cycle", "cycle_length")),
    Column("green_s", "number", ("green",)),
)


@dataclass(frozen=True, eq=False)
class Junctions:
    """By link."""

    green: Floats
    """The share of time in which vehicles may leave: one without a signal."""
    wait_s: Floats
    """The mean wait of a lone vehicle."""


def quiet_times(network: Network, settings: SimulationSettings | None = None) -> Floats:
    """By link: the free-flow time plus the expected wait at its junction when it is empty."""
    return network.links.free_time_s + junctions(network, settings).wait_s


def junctions(
    network: Network, settings: SimulationSettings | None = None, job: Job | None = None
) -> Junctions:
    """Signals from the plan or by default, and the waits of roads that stop or give way."""
    rules, job = (settings or SimulationSettings()).junctions, job or Job()
    links, nodes = network.links, network.nodes
    control = links.control
    is_road = links.road_class != RoadClass.CONNECTOR
    inside = (nodes.control[links.tail] == control) & (links.length_m < _INSIDE_JUNCTION_M)
    signalled = (control == Control.SIGNAL) & is_road & ~inside

    cycle_s, green = np.full(len(links), rules.cycle_s), np.ones(len(links))
    if signalled.any():
        usable = 1 - 2 * rules.lost_s / rules.cycle_s
        green[signalled] = usable * _splits(network, is_road)[signalled]
    if rules.plan is not None:
        planned = _apply_plan(network, rules, cycle_s, green, job)
        signalled &= ~planned
        job.note("given", "signals", f"Timings of {planned.sum():,} approaches, from a plan.")
    if signalled.any():
        job.note(
            "assumed",
            "signals",
            f"{signalled.sum():,} approaches have no plan: two phases in a cycle of "
            f"{rules.cycle_s:g} s, with green in proportion to capacity.",
        )

    importance = -(links.road_class // 2)  # A slip road ranks with the road that it serves.
    minor = is_road & (importance < _by_node(network, importance, is_road))
    # Where every approach bears the node's sign, it is only meant for the minor ones, if any.
    all_signed = _by_node(network, control == Control.NONE, is_road) == 0
    obeys_sign = is_road & (minor | ~all_signed | (_by_node(network, minor, is_road) == 0))
    wait_s = np.select(
        [
            (green < 1) | (control == Control.SIGNAL),
            (control == Control.STOP) & obeys_sign,
            ((control == Control.YIELD) & obeys_sign) | minor,
            (control == Control.ROUNDABOUT) & is_road & (nodes.control[links.tail] != control),
        ],
        [cycle_s * (1 - green) ** 2 / 2, rules.stop_s, rules.give_way_s, rules.give_way_s],
    )
    return Junctions(green, wait_s)


def _by_node(network: Network, values: Floats | Ints | Bools, among: Bools) -> Floats:
    """By link: the greatest value of the chosen links that end where it does."""
    greatest = np.full(len(network.nodes), -np.inf)
    np.maximum.at(greatest, network.links.head[among], values[among].astype(float))
    return greatest[network.links.head]


def _splits(network: Network, is_road: Bools) -> Floats:
    """By link: its share of the green, where the widest approach's axis forms one phase."""
    capacity, bearing = network.links.capacity_vps, link_bearings(network)[1]
    widest = is_road & (capacity == _by_node(network, capacity, is_road))
    axis = np.maximum(_by_node(network, bearing, widest), 0)
    on_axis = np.abs(signed_angle(2 * (bearing - axis))) <= 90
    main = np.maximum(_by_node(network, capacity, is_road & on_axis), 1e-9)
    side = np.maximum(_by_node(network, capacity, is_road & ~on_axis), 0)
    split = np.clip(main / (main + side), _LEAST_SPLIT, 1 - _LEAST_SPLIT)
    return np.asarray(np.where(on_axis, split, 1 - split))


def _apply_plan(
    network: Network, rules: JunctionSettings, cycle_s: Floats, green: Floats, job: Job
) -> Bools:
    """Overwrite the timings that the plan gives, and say which links those are."""
    assert rules.plan is not None
    plan = read_table(rules.plan, _PLAN, job=job)
    rows = network.link_rows(plan["link_id"])
    repeated = np.ones(len(rows), bool)
    repeated[np.unique(rows, return_index=True)[1]] = False
    fits = (plan["green_s"] > 0) & (plan["green_s"] <= plan["cycle_s"])
    unknown = "the network has no such link. Name the link that ends at the light."
    twice = "the link is listed twice. Add up its greens in one row."
    plan.refuse(
        (rows < 0, "link_id", unknown),
        (repeated & (rows >= 0), "link_id", twice),
        (~(plan["cycle_s"] > 0), "cycle_s", "give the cycle in seconds, above zero."),
        (~fits, "green_s", "give seconds above zero and at most the cycle."),
    )
    entry = np.full(len(green), -1)
    entry[network.links.original[rows]] = np.arange(len(rows))
    entry = entry[network.links.original]
    planned = entry >= 0
    cycle_s[planned] = plan["cycle_s"][entry[planned]]
    green[planned] = plan["green_s"][entry[planned]] / cycle_s[planned]
    return planned
