"""A static equilibrium, and what can be read from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from netsim.core import storage
from netsim.core.arrays import Bools, Floats, Ints
from netsim.core.errors import InputError
from netsim.core.files import AnyPath
from netsim.core.job import Job, blocks
from netsim.core.kernels import kernel
from netsim.core.notebook import captioned
from netsim.paths.dijkstra import Tree
from netsim.supply.static.arcs import Arcs
from netsim.supply.static.bushes import Bushes
from netsim.supply.static.problem import Problem

_KIND, _VERSION = "assignment", 1
_SKIMS = ("cost_s", "seconds", "metres", "toll")


class Selection(NamedTuple):
    """The vehicles that drive at least one of some links."""

    flow: Floats
    """By link: how many of them drive it."""
    trips: pd.DataFrame
    """`class`, `origin`, `destination` and `trips`, for the pairs that have any."""


@dataclass(frozen=True, eq=False, repr=False)
class Assignment:
    """Flows are vehicles in the period. A road's copies count toward the road itself."""

    problem: Problem
    bushes: Bushes
    class_flow: Floats
    """[class, link]."""
    time_s: Floats
    """By link."""
    gaps: tuple[float, ...]
    """The relative gap at the start and after each iteration. All but the last are lower bounds."""
    unserved: float
    """Trips without a route."""

    def __repr__(self) -> str:
        name, iterations = self.problem.network.name, len(self.gaps) - 1
        return f"<Assignment on {name!r}: gap {self.gap:.1e} after {iterations} iterations>"

    def _repr_html_(self) -> str:
        return captioned(self, self.to_frame())

    @property
    def gap(self) -> float:
        """The share of all cost that drivers would save on the cheapest routes at these times."""
        return self.gaps[-1]

    @property
    def flow(self) -> Floats:
        """By link, over all classes."""
        return np.asarray(self.class_flow.sum(axis=0))

    def summary(self) -> dict[str, float]:
        driving = sum(float(traffic.trips.sum()) for traffic in self.problem.classes)
        return {
            "gap": self.gap,
            "iterations": len(self.gaps) - 1,
            "trips": driving + self.problem.within_a_node,
            "within_a_node": self.problem.within_a_node,
            "unserved": self.unserved,
            "vehicle_km": float(self.flow @ self.problem.network.links.length_m / 1000),
            "vehicle_hours": float(self.flow @ self.time_s / 3600),
        }

    def to_frame(self) -> pd.DataFrame:
        """A row for each link, in the map's order."""
        network, classes = self.problem.network, self.problem.classes
        links = network.links
        cars = np.array([traffic.car_equivalents for traffic in classes]) @ self.class_flow
        by_class = zip(classes, self.class_flow, strict=True) if len(classes) > 1 else ()
        return pd.DataFrame(
            {
                "link_id": links.id,
                "from_node_id": network.nodes.id[links.tail],
                "to_node_id": network.nodes.id[links.head],
                "flow": self.flow,
                **{f"flow_{traffic.name}": flow for traffic, flow in by_class},
                "travel_time_s": self.time_s,
                "speed_kmh": 3.6 * links.length_m / np.where(self.time_s > 0, self.time_s, np.nan),
                "volume_capacity": cars / (links.capacity_vps * self.problem.period_s),
            }
        )

    def skims(self, *, job: Job | None = None) -> pd.DataFrame:
        """A row for each class and pair of zones, on its cheapest route; NaN if it has none.

        The columns are `seconds`, `metres`, `toll`, and `cost_s`, which weighs the three together.
        """
        problem, links, count = self.problem, self.problem.network.links, len(self.problem.zones)
        costs, ends = problem.by_arc(self.time_s) + problem.fixed_s(), problem.ends
        measures = np.array([problem.by_arc(m) for m in (self.time_s, links.length_m, links.toll)])
        sums = np.zeros((len(_SKIMS) + 1, len(problem.classes), count, count))

        def add(zones: slice) -> None:
            inside = (problem.zone >= zones.start) & (problem.zone < zones.stop)
            groups, starts = np.nonzero(np.tile(inside, (len(problem.classes), 1)))
            along = np.zeros((len(measures), len(problem.arcs.first) - 1))
            for i, tree in enumerate(problem.trees(costs, groups, starts)):
                _sum_along(tree, measures, along)
                reached = tree.cost[ends.vertex] < np.inf
                vertex, share = ends.vertex[reached], problem.share[starts[i]] * ends.share[reached]
                totals = sums[:, groups[i], problem.zone[starts[i]]]
                values = tree.cost[vertex], *along[:, vertex], 1
                for total, value in zip(totals, values, strict=True):
                    total += np.bincount(ends.zone[reached], share * value, count)

        (job or Job()).map(add, blocks(count, 16), "Skims")
        means = sums[:-1] / np.where(sums[-1] > 0, sums[-1], np.nan)
        at_node = np.flatnonzero(problem.zones.node >= 0)
        means[..., at_node, at_node] = 0
        frame = self._pairs(*np.indices(means.shape[1:]).reshape(3, -1))
        frame[list(_SKIMS)] = means.reshape(len(_SKIMS), -1).T
        return frame

    def select_links(self, link_ids: Sequence[str]) -> Selection:
        """Where the traffic on some links comes from, goes to and drives on the way."""
        problem, bushes, ends = self.problem, self.bushes, self.problem.ends
        links, arcs, count = problem.network.links, problem.arcs, len(problem.zones)
        link_ids = [link_ids] if isinstance(link_ids, str) else list(link_ids)
        if ((rows := problem.network.link_rows(link_ids)) < 0).any():
            raise InputError(
                f"The map has no link {link_ids[rows.argmin()]!r}. Select links by their link_id."
            )
        chosen = np.isin(arcs.road, links.original[rows])
        by_arc, trips = np.zeros(len(arcs.road)), np.zeros((len(problem.classes), count, count))
        for bush, (group, start) in enumerate(zip(bushes.group, bushes.start, strict=True)):
            arc = bushes.arc[bush, : bushes.size[bush]]
            per_car = 1 / problem.classes[group].car_equivalents
            passed = _follow(arcs, arc, per_car * bushes.flow[bush, : len(arc)], chosen, by_arc)
            share = np.bincount(ends.zone, ends.share * passed[ends.vertex], count)
            trips[group, problem.zone[start]] += share * per_car * problem.cars(group, start)
        frame = self._pairs(*np.nonzero(trips)).assign(trips=trips[trips != 0])
        return Selection(np.bincount(arcs.road, by_arc, len(links) + 1)[:-1].astype(float), frame)

    def save(self, path: AnyPath) -> None:
        """Write one file, from which a later assignment can start."""
        bushes, used = self.bushes, self.bushes.size.max(initial=0)
        bushes = bushes._replace(arc=bushes.arc[:, :used], flow=bushes.flow[:, :used])
        storage.save(replace(self, bushes=bushes), path, kind=_KIND, version=_VERSION)

    @classmethod
    def load(cls, path: AnyPath) -> "Assignment":
        return storage.load(cls, path, kind=_KIND, version=_VERSION)

    def _pairs(self, *rows: Ints) -> pd.DataFrame:
        names, ids = [traffic.name for traffic in self.problem.classes], self.problem.zones.id
        columns = zip(("class", "origin", "destination"), rows, (names, ids, ids), strict=True)
        return pd.DataFrame({key: pd.array(of, "str").take(row) for key, row, of in columns})


@kernel
def _sum_along(tree: Tree, measures: Floats, along: Floats) -> None:
    """Sum `measures` [measure, arc] along a tree, into `along` [measure, vertex]."""
    for row in range(len(measures)):
        along[row, tree.order[0]] = 0.0
        for vertex in tree.order[1 : tree.settled[0]]:
            along[row, vertex] = along[row, tree.parent[vertex]] + measures[row, tree.arc[vertex]]


@kernel
def _follow(arcs: Arcs, arc: Ints, flow: Floats, chosen: Bools, total: Floats) -> Floats:
    """Add to `total` the flow of one bush that drives a chosen arc, earlier or later.

    Returns, by vertex, the share of the arriving flow that has done so. All that passes a vertex
    is taken to have come by its arcs in the same proportions.
    """
    vertices = len(arcs.first) - 1
    inflow, passed, bound = np.zeros(vertices), np.zeros(vertices), np.zeros(vertices)
    for at in range(len(arc)):
        inflow[arcs.head[arc[at]]] += flow[at]
    for at in range(len(arc)):
        if flow[at] > 0:
            before = 1.0 if chosen[arc[at]] else passed[arcs.tail[arc[at]]]
            passed[arcs.head[arc[at]]] += before * flow[at] / inflow[arcs.head[arc[at]]]
    for at in range(len(arc) - 1, -1, -1):
        if flow[at] > 0:
            tail, head = arcs.tail[arc[at]], arcs.head[arc[at]]
            after = 1.0 if chosen[arc[at]] else bound[head] / inflow[head]
            bound[tail] += after * flow[at]
            total[arc[at]] += flow[at] * (after + (1 - after) * passed[tail])
    return passed
