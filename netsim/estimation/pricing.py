"""The pricing step: find the routes that would earn more at the detectors than they are charged."""

from dataclasses import dataclass

import numpy as np

from netsim.core.arrays import Floats, Ints
from netsim.core.clock import DAY_S
from netsim.core.job import Job, blocks
from netsim.core.kernels import kernel
from netsim.demand.demand import Zones
from netsim.estimation.sample import Costs, trace
from netsim.estimation.settings import EstimationSettings
from netsim.network.network import Network
from netsim.paths.dijkstra import Tree, empty_tree, search
from netsim.paths.graph import turn_graph
from netsim.paths.routes import Routes
from netsim.paths.timed import search_timed
from netsim.paths.travel_times import TravelTimes


@dataclass(frozen=True, eq=False)
class Columns:
    """Generated routes. They may be driven in any period."""

    paths: tuple[Ints, ...] = ()
    charge: tuple[float, ...] = ()

    @property
    def routes(self) -> Routes:
        return Routes.from_paths(self.paths)


def price_routes(
    network: Network,
    zones: Zones,
    costs: Costs,
    seconds: Floats,
    reward: Floats,
    starts: tuple[Ints, Ints],
    known: Columns,
    settings: EstimationSettings,
    job: Job,
) -> Columns:
    """`known`, and the best new route from each of `starts`, which are first links and periods.

    `seconds` and `reward` are [link, period]: the time to drive the link, and what passing it earns
    in the units of a charge. A reward that exceeds its link's cost would make cycles pay, so the
    search caps it there. The routes that it finds are then judged on the whole reward.
    """
    periods, graph = seconds.shape[1], turn_graph(network)
    period_s, per_s = DAY_S / periods, max(settings.detour_charge_per_min / 60, 1e-9)
    times = TravelTimes(0, period_s, seconds.T)
    price = np.ascontiguousarray(costs.link_s - times.seconds - reward.T / per_s, np.float32)
    weight = costs.link_s[network.turns.to_link] + costs.turn_s
    ends = np.unique(zones.destinations.indices).astype(np.int32)
    everywhere, whole = ends[:0], np.ones(1)

    def price_block(block: slice) -> list[tuple[Ints, float]]:
        best, tree, found = empty_tree(graph), empty_tree(graph), []
        leave_s = np.zeros(len(network.links))
        for link, period in zip(starts[0][block], starts[1][block], strict=True):
            source, depart_s = np.array([link], np.int32), float((period + 0.5) * period_s)
            search(graph, weight, source, costs.link_s[source], everywhere, np.inf, best)
            search_timed(
                graph, times, costs.turn_s, price, depart_s, source, whole, everywhere, np.inf,
                tree, leave_s,
            )  # fmt: skip
            passing = (leave_s // period_s).astype(np.int64) % periods
            cost_s, earned = costs.link_s.copy(), reward[np.arange(len(reward)), passing]
            _accumulate(tree, weight, cost_s, earned)
            reached = ends[np.isfinite(tree.cost[ends])]
            charge = settings.new_trip_charge + per_s * (cost_s[reached] - best.cost[reached])
            gain = earned[reached] - charge
            if gain.max(initial=0) > 1e-4:
                last = gain.argmax()
                found.append((trace(tree, reached[last : last + 1])[2], float(charge[last])))
        return found

    columns = {p.tobytes(): (p, c) for p, c in zip(known.paths, known.charge, strict=True)}
    for part in job.map(price_block, blocks(len(starts[0]), 16)):
        for path, charge in part:
            columns.setdefault(path.tobytes(), (path, charge))
    return Columns(*zip(*columns.values(), strict=True))


@kernel
def _accumulate(tree: Tree, weight: Floats, cost_s: Floats, earned: Floats) -> None:
    """Turn each link's own cost and earnings into those of the tree's path to it."""
    for i in range(tree.settled[0]):
        link = tree.order[i]
        before = tree.parent[link]
        if before >= 0:
            cost_s[link] = cost_s[before] + weight[tree.arc[link]]
            earned[link] += earned[before]
