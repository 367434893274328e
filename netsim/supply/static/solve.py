"""Find the user equilibrium: no driver can lower their cost by taking another route."""

import math
from functools import partial

import numpy as np

from netsim.core.arrays import Floats
from netsim.core.job import Job, blocks
from netsim.supply.static.assignment import Assignment
from netsim.supply.static.bushes import Bushes, add_flows, carry, improve, with_room
from netsim.supply.static.delay import Roads, empty_roads, retime_all
from netsim.supply.static.forks import Forks, find_forks, join_forks, level
from netsim.supply.static.problem import Problem

_BLOCK = 32
"""Bushes that a thread takes at a time."""
_SWEEP_BUDGET = 30
"""Steps along forks in a round, for each arc of the bushes: a few times the cost of the rest."""
_LEVEL_TO = 1e-4
"""The sweeps of a round end once the forks hold this share of the gap that it began with.

Going so deep costs little, and settles the flows on quiet roads, which barely show in the gap.
"""


def solve(
    problem: Problem,
    *,
    gap: float = 1e-6,
    iterations: int = 500,
    warm_start: Assignment | None = None,
    job: Job | None = None,
) -> Assignment:
    """Assign the trips until the relative gap is at most `gap`.

    A round improves every bush at fixed costs, on threads, and then levels all their forks in one
    order, so the result does not depend on the threads.
    """
    job = job or Job()
    roads, fixed_s = empty_roads(problem.network.links, problem.period_s), problem.fixed_s()
    bushes, unserved = _plant(problem, roads.time_s[problem.arcs.road] + fixed_s, warm_start, job)
    parts, gaps = blocks(len(bushes.root), _BLOCK), []
    for iteration in job.track(range(iterations + 1), "Rounds"):
        bushes = with_room(bushes, problem.arcs)
        cars = _load(problem, bushes, roads)
        costs = roads.time_s[problem.arcs.road] + fixed_s
        spent = float(np.sum(costs[cars > 0] * cars[cars > 0]))
        found = job.map(partial(_grow, problem, costs, fixed_s, bushes), parts)
        # The bushes know a lower bound on the gap for nothing. Only searches know the gap itself.
        saving = seen = math.fsum(part for part, _ in found)
        if seen <= gap * spent or iteration == iterations:
            saving = spent - math.fsum(job.map(partial(_least_cost, problem, costs, bushes), parts))
        gaps.append(max(saving, 0) / spent if spent else 0.0)
        if gaps[-1] <= gap or iteration == iterations:
            break
        budget = _SWEEP_BUDGET * int(bushes.size.sum())
        level(
            join_forks([forks for _, forks in found]), bushes.flow, roads, budget, _LEVEL_TO * seen
        )

    if gaps[-1] > gap:
        text = f"The gap is still {gaps[-1]:.1e} after {iterations} iterations. Allow more."
        job.note("warning", "assignment", text)
    if unserved:
        text = f"{unserved:,.6g} trips have no route and are not assigned. See the skims for which."
        job.note("warning", "assignment", text)
    class_flow = [
        np.bincount(problem.arcs.road, own, len(roads.volume))[:-1] / traffic.car_equivalents
        for own, traffic in zip(cars, problem.classes, strict=True)
    ]
    time_s = roads.time_s[problem.network.links.original]
    return Assignment(problem, bushes, np.array(class_flow), time_s, tuple(gaps), unserved)


def _plant(
    problem: Problem, costs: Floats, earlier: Assignment | None, job: Job
) -> tuple[Bushes, float]:
    """Load every start's trips on its earlier bush or its cheapest tree; count those left over."""
    wanted = [traffic.trips.sum(axis=1)[problem.zone] > 0 for traffic in problem.classes]
    group, start = (rows.astype(np.int32) for rows in np.nonzero(wanted))
    size, no_arcs = np.zeros(len(start), np.int32), np.zeros((len(start), 0))
    bushes = Bushes(problem.root[start], start, group, size, no_arcs.astype(np.int32), no_arcs)
    if earlier is not None:
        bushes = _inherited(bushes, problem, earlier, job)
    bushes = with_room(bushes, problem.arcs)

    def plant(block: slice) -> float:
        rows = np.arange(block.start, block.stop)
        new = rows[size[rows] == 0]
        for bush, tree in zip(new, problem.trees(costs, group[new], start[new]), strict=True):
            size[bush] = tree.settled[0] - 1
            bushes.arc[bush, : size[bush]] = tree.arc[tree.order[1 : tree.settled[0]]]
        unserved = 0.0
        for bush in rows:
            arc, flow = bushes.arc[bush, : size[bush]], bushes.flow[bush, : size[bush]]
            cars = problem.cars(group[bush], start[bush])
            ending = problem.ends.spread(cars, problem.arcs)
            carry(problem.arcs, arc, flow, ending)
            if (left := cars.sum() - ending[bushes.root[bush]]) > 1e-9 * cars.sum():
                unserved += left / problem.classes[group[bush]].car_equivalents
        return float(unserved)

    no_exit = ~np.isin(np.arange(len(problem.zones)), problem.zone)
    stuck = [traffic.trips[no_exit].sum() for traffic in problem.classes]
    return bushes, math.fsum([*stuck, *job.map(plant, blocks(len(start), _BLOCK))])


def _inherited(bushes: Bushes, problem: Problem, earlier: Assignment, job: Job) -> Bushes:
    """The empty bushes, with an earlier one in place wherever root and open arcs are the same."""
    before, old = earlier.problem, earlier.bushes
    rows = {(before.classes[group].name, old.root[b]): b for b, group in enumerate(old.group)}
    closed = {traffic.name: np.isinf(traffic.fixed_s) for traffic in before.classes}
    same_graph = all(map(np.array_equal, problem.arcs, before.arcs))
    arc, flow = (
        np.zeros((len(bushes.root), old.size.max(initial=0)), t) for t in (np.int32, float)
    )
    for group, traffic in enumerate(problem.classes):
        if not (
            same_graph and np.array_equal(closed.get(traffic.name, ()), np.isinf(traffic.fixed_s))
        ):
            text = f"Class {traffic.name} starts cold: the warm start lacks it, or has other roads."
            job.note("warning", "assignment", text)
            continue
        for bush in np.flatnonzero(bushes.group == group):
            if (row := rows.get((traffic.name, bushes.root[bush]))) is not None:
                size = bushes.size[bush] = old.size[row]
                arc[bush, :size], flow[bush, :size] = old.arc[row, :size], old.flow[row, :size]
    return bushes._replace(arc=arc, flow=flow)


def _load(problem: Problem, bushes: Bushes, roads: Roads) -> Floats:
    """Sum the bushes afresh, so that rounding never builds up. Returns cars [class, arc]."""
    cars = np.zeros((len(problem.classes), len(problem.arcs.road)))
    add_flows(bushes, cars)
    roads.volume[:] = np.bincount(problem.arcs.road, cars.sum(axis=0), len(roads.volume))
    retime_all(roads)
    return cars


def _grow(
    problem: Problem, costs: Floats, fixed_s: Floats, bushes: Bushes, block: slice
) -> tuple[float, Forks]:
    saving = improve(problem.arcs, costs, bushes, block.start, block.stop)
    no_road = len(problem.network.links)
    return saving, find_forks(problem.arcs, costs, fixed_s, bushes, block, no_road)


def _least_cost(problem: Problem, costs: Floats, bushes: Bushes, block: slice) -> float:
    """What the trips of some bushes would cost on the cheapest routes of the whole graph."""
    groups, starts, ends, total = bushes.group[block], bushes.start[block], problem.ends, []
    for group, start, tree in zip(
        groups, starts, problem.trees(costs, groups, starts), strict=True
    ):
        cost, cars = tree.cost[ends.vertex], ends.share * problem.cars(group, start)[ends.zone]
        total.append(np.sum(cars * np.where(cost < np.inf, cost, 0)))
    return math.fsum(total)
