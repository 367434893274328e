"""Where the traffic of closed links goes.

Stretches of trips through a closure are drawn from the dividing ratios, upstream and downstream.
Each is taken off its links, and put on the best open way between its ends.
"""

import numpy as np
from scipy import sparse

from netsim.core.arrays import Floats, Ints
from netsim.estimation.sample import Costs
from netsim.network.network import Network
from netsim.paths.dijkstra import Tree, empty_tree, path_to, search
from netsim.paths.graph import Graph, turn_graph

_STRETCHES, _DRIVERS = 400, 8
_REACH_LINKS = 16
"""How far before a closure drivers may turn off, and how far after it they rejoin."""
_WANDER = 1.1
"""A stretch that costs more than this, against the best way between its ends, is shortened."""
_LONGEST_DETOUR_S = 1800.0


def diversions(
    network: Network, costs: Costs, ratios: Floats, flow: Floats, closed: Ints
) -> sparse.csr_array:
    """[closed link, link]: the change in flow for each vehicle that would have used the former.

    `ratios` by turn and `flow` by link are those of a usual day. Traffic that has no way round
    is taken off its stretch and put nowhere.
    """
    turns, links, random = network.turns, len(network.links), np.random.default_rng(0)
    onward = sparse.csr_array((ratios, (turns.from_link, turns.to_link)), (links, links))
    arriving = sparse.csr_array(onward.T * flow)
    back = sparse.diags_array(1 / (np.maximum(flow, arriving.sum(axis=1)) + 1e-30)) @ arriving
    draws = np.ceil(_STRETCHES * (flow[closed] + 1e-9) / (flow[closed] + 1e-9).sum()).astype(int)
    row = np.repeat(np.arange(len(closed)), draws)
    before, after = (_walk(steps, closed[row], random) for steps in (back, onward))
    stretches = np.column_stack([before[:, :0:-1], after])

    barred = np.isin(np.arange(links), closed)
    graph = turn_graph(network)
    tree, open_s, changes = empty_tree(graph), costs.link_s[turns.to_link], []
    for driver in range(_DRIVERS):
        weight = np.where(barred, np.inf, costs.drawn(random))[turns.to_link] + costs.turn_s
        for stretch, at in zip(stretches[driver::_DRIVERS], row[driver::_DRIVERS], strict=True):
            old = _direct(stretch, costs.link_s, open_s, graph, tree)
            new: Ints = old[~barred[old]].astype(np.int32)
            if len(new):
                limit_s = _LONGEST_DETOUR_S + 2 * costs.link_s[old].sum()
                search(graph, weight, new[:1], np.zeros(1), new[-1:], limit_s, tree)
                new = path_to(tree, int(new[-1]))
            # A stretch is drawn once for each closed link on it, but must move only once.
            share = 1 / (draws[at] * barred[old].sum())
            moved = np.append(np.full(len(new), share), np.full(len(old), -share))
            changes.append((moved, np.full(len(moved), at), np.append(new, old)))
    moved, rows, columns = map(np.concatenate, zip(*changes, strict=True))
    return sparse.csr_array((moved, (rows, columns)), (len(closed), links))


def _direct(stretch: Ints, link_s: Floats, open_s: Floats, graph: Graph, tree: Tree) -> Ints:
    """The middle of a stretch, cut where it wanders: the ratios forget a trip's goal."""
    reach = _REACH_LINKS
    while True:
        part = stretch[_REACH_LINKS - reach : _REACH_LINKS + reach + 1]
        part = part[part >= 0].astype(np.int32)
        enough_s = link_s[part[1:]].sum() / _WANDER
        search(graph, open_s, part[:1], np.zeros(1), part[-1:], enough_s, tree)
        if reach == 1 or not tree.cost[part[-1]] < enough_s:
            return part
        reach //= 2


def _walk(steps: sparse.csr_array, start: Ints, random: np.random.Generator) -> Ints:
    """[walk, step]: links drawn by the chances in `steps[link, next]`; -1 once the trip ends."""
    running, following = np.append(0, np.cumsum(steps.data, dtype=float)), np.r_[steps.indices, -1]
    walked = [start]
    for _ in range(_REACH_LINKS):
        here = walked[-1]
        drawn = running[steps.indptr[here]] + random.random(len(here))
        at = np.searchsorted(running, drawn, "right") - 1
        walked.append(np.where((here >= 0) & (at < steps.indptr[here + 1]), following[at], -1))
    return np.column_stack(walked)
