"""Roads as straight segments, and the chains of them that become links."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from netsim.core.arrays import Bools, Floats, Ints, group, offsets, ranges
from netsim.network.geometry import distance_m
from netsim.network.osm.extract import UNITS_A_DEGREE, Extract


class Chains(NamedTuple):
    """Chain i drives the segments `segment[first[i]:first[i + 1]]`, in order."""

    first: Ints
    segment: Ints

    @property
    def start(self) -> Ints:
        return self.segment[self.first[:-1]]

    @property
    def end(self) -> Ints:
        return self.segment[self.first[1:] - 1]

    def take(self, rows: Ints) -> "Chains":
        sizes = np.diff(self.first)[rows]
        return Chains(offsets(sizes), self.segment[ranges(self.first[rows], sizes)])


@dataclass(frozen=True, eq=False)
class Segments:
    """Both directions of every step of every road, open or not.

    Even segments run along their way, and segment `s ^ 1` is the reverse of `s`.
    """

    node_id: Ints
    """By node, ascending."""
    lon: Floats
    lat: Floats
    tail: Ints
    head: Ints
    way_id: Ints
    style: Ints
    absent_nodes: int

    @classmethod
    def of(cls, extract: Extract) -> "Segments":
        """Ways are cut where their nodes are absent, and never bridged."""
        ways = np.frombuffer(extract.ways, np.int64).reshape(-1, 4)
        ref, x, y = np.frombuffer(extract.points, np.int64).reshape(-1, 3).T
        way = np.repeat(np.arange(len(ways)), ways[:, 1])
        # Joined extracts repeat the ways on their border.
        unique = np.zeros(len(ways), bool)
        unique[np.unique(ways[:, 0], return_index=True)[1]] = True
        placed = (np.abs(x) <= 180 * UNITS_A_DEGREE) & (np.abs(y) <= 90 * UNITS_A_DEGREE)
        joined = (way[:-1] == way[1:]) & (ref[:-1] != ref[1:]) & placed[:-1] & placed[1:]
        step = np.flatnonzero(joined & unique[way[1:]])
        step = step[np.argsort(ways[way[step], 0], kind="stable")]
        point = np.column_stack([step, step + 1]).ravel()
        node_id, seen, tail = np.unique(ref[point], return_index=True, return_inverse=True)
        return cls(
            node_id=node_id,
            lon=x[point[seen]] / UNITS_A_DEGREE,
            lat=y[point[seen]] / UNITS_A_DEGREE,
            tail=tail,
            head=tail[np.arange(len(tail)) ^ 1],
            way_id=ways[way[point], 0],
            style=ways[way[step], 2:].ravel(),
            absent_nodes=len(np.unique(ref[~placed])),
        )

    @cached_property
    def length_m(self) -> Floats:
        tail, head = self.tail[::2], self.head[::2]
        return np.repeat(
            distance_m(self.lon[tail], self.lat[tail], self.lon[head], self.lat[head]), 2
        )

    @cached_property
    def degree(self) -> Ints:
        """By node: how many arms it has."""
        return np.bincount(self.tail)

    @cached_property
    def _leaving(self) -> tuple[Ints, Ints]:
        return group(self.tail, len(self.node_id))

    def arriving(self, node: int) -> Ints:
        first, leaving = self._leaving
        return leaving[first[node] : first[node + 1]] ^ 1

    def nodes(self, ids: list[int]) -> Ints:
        """The rows of some node ids, with -1 for those that lie on no road."""
        rows = np.minimum(np.searchsorted(self.node_id, ids), len(self.node_id) - 1)
        return np.where(self.node_id[rows] == ids, rows, -1)

    def along(self, way_id: int) -> Ints:
        """A way's segments in its own direction."""
        start, end = np.searchsorted(self.way_id, [way_id, way_id + 1]).tolist()
        return np.arange(int(start), int(end), 2)

    def changes(self) -> Bools:
        """By node: whether the road is not the same on its two sides."""
        node, one, other = self._pairs(self.degree == 2)
        style, changes = self.style, np.zeros(len(self.node_id), bool)
        changes[node] = (style[one ^ 1] != style[other]) | (style[other ^ 1] != style[one])
        return changes

    def chains(self, stops: Bools) -> Chains:
        """Join segments across every node with two arms that is not one of the `stops`.

        Rings and loops are cut further, so that no chain ends where it starts.
        """
        passed = (self.degree == 2) & ~stops
        while True:
            root, rank, in_ring = self._rank(passed)
            if in_ring.any():
                lowest = np.full(len(root), len(passed))
                np.minimum.at(lowest, root[in_ring], self.tail[in_ring])
                passed[lowest[root[in_ring]]] = False
                continue
            sizes = np.bincount(root, minlength=len(root))
            order = np.empty(len(root), np.int64)
            order[offsets(sizes)[root] + rank] = np.arange(len(root))
            chains = Chains(offsets(sizes[sizes > 0]), order)
            start, end = chains.start, chains.end
            loops = np.flatnonzero((self.tail[start] == self.head[end]) & (start < end ^ 1))
            if not len(loops):
                return chains
            passed[self.tail[order[(chains.first[loops] + chains.first[loops + 1]) // 2]]] = False

    def _pairs(self, chosen: Bools) -> tuple[Ints, Ints, Ints]:
        """Some nodes with two arms, and the two segments that leave each."""
        (first, leaving), node = self._leaving, np.flatnonzero(chosen)
        return node, leaving[first[node]], leaving[first[node] + 1]

    def _rank(self, passed: Bools) -> tuple[Ints, Ints, Bools]:
        """By segment: its chain's first segment, its place in the chain, and whether it has none.

        In a ring, the lowest segment stands for the first. Pointers to the segment before are
        doubled until they rest, which takes a few passes over arrays and nothing to compile.
        """
        _, one, other = self._pairs(passed)
        root = np.arange(len(self.tail))
        root[other], root[one] = one ^ 1, other ^ 1
        follows = passed[self.tail]
        rank, lowest = follows.astype(np.int64), np.arange(len(root))
        moving = np.flatnonzero(follows[root])
        for _ in range(len(root).bit_length()):
            before = root[moving]
            rank[moving] += rank[before]
            lowest[moving] = np.minimum(lowest[moving], lowest[before])
            root[moving] = root[before]
            moving = moving[follows[root[moving]]]
        in_ring = follows[root]
        return np.where(in_ring, lowest, root), rank, in_ring
