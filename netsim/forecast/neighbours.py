"""Which detectors lie next to which, as rows of (detector, neighbour), nearest first."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from netsim.core.arrays import Floats, Ints, Texts
from netsim.core.files import AnyPath
from netsim.core.job import Job
from netsim.network.network import Network, TurnKind
from netsim.paths.dijkstra import empty_tree, search
from netsim.paths.graph import turn_graph
from netsim.tables.read import read_table
from netsim.tables.table import Column

_EACH_WAY = 3
"""How many neighbours a detector keeps upstream, and how many downstream."""
_REACH_S = 1800.0


def network_neighbours(network: Network, link: Ints) -> Ints:
    """The nearest detectors upstream and downstream, by free-flow time, of those on `link`.

    Two searches serve all detectors: every link learns the last detector before it and the first
    after it, and each turn then joins one of the former to one of the latter.
    """
    turns = network.turns
    before, since_s = _nearest_detector(network, link, reverse=False)
    after, until_s = _nearest_detector(network, link, reverse=True)
    joined = pd.DataFrame(
        {
            "upper": before[turns.from_link],
            "lower": after[turns.to_link],
            "seconds": since_s[turns.from_link] + until_s[turns.to_link] + _turn_s(network),
        }
    )
    joined = joined[np.isfinite(joined.seconds) & (joined.upper != joined.lower)]
    joined = joined.sort_values("seconds", kind="stable").drop_duplicates(["upper", "lower"])
    sides = (["lower", "upper"], ["upper", "lower"])
    pairs = pd.concat(
        joined.groupby(side[0]).head(_EACH_WAY)[side].set_axis([0, 1], axis=1) for side in sides
    )
    return np.asarray(pairs.drop_duplicates(), np.int64)


def read_neighbours(path: AnyPath, sensor_id: Texts, *, job: Job) -> Ints:
    """From a table of `sensor_id, neighbour_id`. Rows that name other detectors are left out."""
    columns = [Column("sensor_id", "text"), Column("neighbour_id", "text")]
    table = read_table(path, columns, job=job)
    index = pd.Index(sensor_id, dtype=object)
    pairs = np.column_stack([index.get_indexer(table[column.name]) for column in columns])
    known = (pairs >= 0).all(1)
    if not known.all():
        job.note(
            "warning",
            "neighbours",
            f"{(~known).sum():,} of the {len(pairs):,} rows of {path} name a detector that has no "
            "counts, and are left out.",
        )
    return np.asarray(pairs[known], np.int64)


def nearby_parts(detectors: Ints, pairs: Ints, largest: int) -> list[Ints]:
    """Cut detectors into equal parts of at most `largest`, which few pairs of neighbours cross."""
    if len(detectors) <= largest:
        return [detectors]
    size = max(detectors.max(), pairs.max(initial=0)) + 1
    joined = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), (size, size))
    order = csgraph.reverse_cuthill_mckee(joined[detectors][:, detectors])
    parts = np.array_split(detectors[order], -(-len(detectors) // largest))
    return [np.sort(part) for part in parts]


def _turn_s(network: Network) -> Floats:
    """Closes U-turns, which would make the two sides of a road each other's neighbours."""
    return np.where(network.turns.kind == TurnKind.U_TURN, np.inf, 0.0)


def _nearest_detector(network: Network, link: Ints, *, reverse: bool) -> tuple[Ints, Floats]:
    """By link: the nearest detector against the search's direction, and the seconds to it."""
    graph, turns = turn_graph(network, reverse=reverse), network.turns
    tree = empty_tree(graph)
    sources, detectors = np.unique(link, return_index=True)
    sources, detectors = sources[sources >= 0].astype(np.int32), detectors[sources >= 0]
    entered = turns.from_link if reverse else turns.to_link
    weight = network.links.free_time_s[entered] + _turn_s(network)
    search(graph, weight, sources, np.zeros(len(sources)), np.empty(0, np.int32), _REACH_S, tree)
    has_parent = np.isfinite(tree.cost) & (tree.parent >= 0)
    root = np.where(has_parent, tree.parent, np.arange(len(tree.cost)))
    while (root[root] != root).any():
        root = root[root]
    detector = np.full(len(root), -1)
    detector[sources] = detectors
    return detector[root], tree.cost
