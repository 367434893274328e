"""From restriction relations to the sequences of links that they forbid."""

from collections.abc import Iterator
from itertools import pairwise, product

import numpy as np

from netsim.core.arrays import Ints
from netsim.network.geometry import bearing_deg, signed_angle
from netsim.network.osm.extract import Extract, Restriction
from netsim.network.osm.segments import Segments

_ANGLES = {"straight_on": 0, "right_turn": 90, "u_turn": 180, "left_turn": -90}
_FITS_DEG = 60


def anchors(segments: Segments, extract: Extract) -> Ints:
    """The nodes at which links must end for the restrictions to be told apart."""
    nodes = [segments.nodes([node for rule in extract.restrictions for node in rule.via_nodes])]
    for rule in extract.restrictions:
        for steps in filter(len, map(segments.along, rule.via_ways)):
            nodes.append(np.array([segments.tail[steps[0]], segments.head[steps[-1]]]))
    rows = np.concatenate(nodes)
    return rows[rows >= 0]


def forbidden_sequences(
    segments: Segments, link_of: Ints, extract: Extract
) -> tuple[list[tuple[int, ...]], int]:
    """The forbidden sequences of links, and how many restrictions do not fit the map's roads.

    `link_of` is by segment: the link that drives it, or -1 if it is closed. A sequence may hold a
    turn back in the middle of a link, which is then as good as one at its end.
    """
    forbidden, misfits = set(), 0
    for restriction in extract.restrictions:
        moves = list(_moves(restriction, segments, extract))
        if restriction.rule.startswith("only_"):
            # Being sent the wrong way down a one-way street is a mistake in the map.
            moves = [move for move in moves if all(link_of[s] >= 0 for s in move if s >= 0)]
        misfits += not moves
        banned = _departures(moves, segments) if restriction.rule.startswith("only_") else moves
        for move in banned:
            if min(links := link_of[list(move)].tolist()) >= 0:
                onward = (b for a, b in pairwise(links) if a != b)
                forbidden.add((links[0], *onward))
    return sorted(links for links in forbidden if len(links) > 1), misfits


def _moves(
    restriction: Restriction, segments: Segments, extract: Extract
) -> Iterator[tuple[int, ...]]:
    """The runs of segments that a relation names. One that leaves the kept roads ends in -1."""
    only = restriction.rule.startswith("only_")
    for from_way, to_way in product(restriction.from_ways, restriction.to_ways):
        leaves_map = only and not len(segments.along(to_way)) and to_way not in extract.closed_ways
        moves = []
        for entry, via, exit_ in _passages(restriction, segments):
            arriving, leaving = segments.arriving(entry), segments.arriving(exit_) ^ 1
            starts = arriving[segments.way_id[arriving] == from_way].tolist()
            ends = [-1] if leaves_map else leaving[segments.way_id[leaving] == to_way].tolist()
            moves += [(start, *via, end) for start, end in product(starts, ends)]
        yield from _as_named(moves, restriction.rule, segments)


def _passages(restriction: Restriction, segments: Segments) -> Iterator[tuple[int, list[int], int]]:
    """Each way through the via members: the node of entry, the segments, the node of exit."""
    if not restriction.via_ways:
        yield from ((node, [], node) for node in segments.nodes(restriction.via_nodes) if node >= 0)
        return
    ways = [segments.along(way) for way in dict.fromkeys(restriction.via_ways)]
    if not all(
        len(way) and (segments.head[way[:-1]] == segments.tail[way[1:]]).all() for way in ways
    ):
        return
    # The members may be listed in any order, and drawn in either direction.
    runs = [(i, run.tolist()) for i, way in enumerate(ways) for run in (way, way[::-1] ^ 1)]
    starting: dict[int, list[tuple[int, list[int]]]] = {}
    for i, run in runs:
        starting.setdefault(segments.tail[run[0]], []).append((i, run))
    for i, run in runs:
        used, via = {i}, list(run)
        while onward := [r for r in starting[segments.head[via[-1]]] if r[0] not in used]:
            used.add(onward[0][0])
            via += onward[0][1]
        if len(used) == len(ways):
            yield segments.tail[via[0]], via, segments.head[via[-1]]


def _as_named(moves: list[tuple[int, ...]], rule: str, segments: Segments) -> list[tuple[int, ...]]:
    """Where a way runs on past the junction, the moves that turn as the rule's name says."""
    angle = _ANGLES.get(rule.partition("_")[2])
    if len(moves) < 2 or angle is None:
        return moves
    if moves[0][-1] < 0:
        return []  # Nothing tells which approach is meant.
    ends = np.array([(move[0], move[-1]) for move in moves])
    tail, head = segments.tail[ends], segments.head[ends]
    bearing = bearing_deg(
        segments.lon[tail], segments.lat[tail], segments.lon[head], segments.lat[head]
    )
    off = np.abs(signed_angle(bearing[:, 1] - bearing[:, 0] - angle))
    return [
        move for move, fits in zip(moves, off <= max(off.min(), _FITS_DEG), strict=True) if fits
    ]


def _departures(moves: list[tuple[int, ...]], segments: Segments) -> Iterator[tuple[int, ...]]:
    """Every way of starting on one of the compulsory moves and then leaving them all."""
    begun = {move[:length] for move in moves for length in range(1, len(move) + 1)}
    for move in moves:
        for length in range(1, len(move)):
            for other in (segments.arriving(segments.head[move[length - 1]]) ^ 1).tolist():
                if (astray := (*move[:length], other)) not in begun:
                    yield astray
