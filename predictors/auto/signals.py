"""What is known at an issue time about how today departs from the usual.

One function makes these inputs for training and for live use, so the two cannot drift apart.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from predictors.arrays import Floats, Ints, filled, kernel, known_mean
from predictors.relations import Relations
from predictors.timeline import Timeline

FLOOR = 1.0
"""Vehicles added to a usual count before dividing by it."""
LEADER_SPANS = 4
_SPAN_EDGES = (0, 1, 2, 3, 5, 8, 14, 24, 48)
"""Slots before the issue time. The past is summarised by its mean between each two."""
_LONGEST_S = 5 * 3600
_CARRIED = 0.7
"""The share of the deviation before a gap that is taken to last through it."""
_LOUDEST = 10.0
"""The most that one series' deviation can tell others, in standard deviations."""
_LOUDEST_SHARED = 3.0
"""And the most that it can add to the whole network's."""


@dataclass(frozen=True, eq=False)
class Scales:
    """What is fixed about each series before any regression."""

    noise: Floats
    """The standard deviation about the usual count, over that of a Poisson count."""
    peak: Floats
    """The count that one slot in a hundred exceeds, which stands in for capacity."""
    relations: Relations
    edges: Ints
    """Of the spans, in slots before the issue time."""
    horizon: int

    @classmethod
    def fit(
        cls, counts: Floats, usual: Floats, neighbours: Ints, timeline: Timeline, horizon: int
    ) -> Self:
        deviations = (counts - usual) / np.sqrt(usual + FLOOR)
        noise = np.maximum(np.sqrt(known_mean(deviations**2, otherwise=1.0)), 0.2)
        relations = Relations.find(filled(deviations) / noise, usual.mean(0), neighbours)
        peak = np.quantile(filled(counts, usual), 0.99, axis=0) + FLOOR
        longest = max(timeline.slots_in(_LONGEST_S), _SPAN_EDGES[LEADER_SPANS])
        edges = np.array([edge for edge in _SPAN_EDGES if edge <= longest])
        return cls(noise, peak, relations, edges, horizon)

    @property
    def window(self) -> int:
        """How many slots before an issue time are read."""
        return int(self.edges[-1])

    @property
    def common(self) -> int:
        """How many of the regressors mean the same for every series. They come first."""
        return 3 * (len(self.edges) - 1)

    @property
    def regressors(self) -> int:
        return int(self.common + LEADER_SPANS * self.relations.leaders.shape[1])


class Signals:
    """The signals at some issue times, from the rows of counts before each.

    Attributes:
        own: [series, issue, span], like the next three, the latest span first: the deviation, in
            standard deviations.
        past: The usual count, with `FLOOR` added.
        missing: The share of each span that has no record.
        roughness: The mean jump of the deviation from slot to slot.
    """

    def __init__(self, scales: Scales, counts: Floats, usual: Floats, issues: Ints) -> None:
        """`issues` are rising rows of `counts` and `usual` [slot, series].

        Each needs a whole window before it, and a horizon of `usual` from it.
        """
        rows = slice(issues[0] - scales.window, issues[-1] + scales.horizon)
        self._scales, self._issues = scales, issues - rows.start
        self._counts = np.ascontiguousarray(counts[rows], np.float32)
        self._usual = np.add(usual[rows], FLOOR, dtype=np.float32, order="C")
        series, spans = counts.shape[1], len(scales.edges) - 1
        means = np.empty((4, series, len(issues), spans), np.float32)
        sums, network = np.zeros((2, self._issues[-1] + 1, 4))
        _summarise(
            self._counts,
            self._usual,
            scales.noise,
            self._issues,
            scales.edges,
            sums,
            network,
            means,
        )
        self.own, self.past, self.missing, self.roughness = means
        deviation, expected, gaps, _ = -np.diff(
            network[self._issues[:, None] - scales.edges].T, axis=1
        )
        shared = deviation / expected
        carried = _CARRIED * gaps / (series * np.diff(scales.edges)[:, None])
        for span in range(spans - 2, -1, -1):
            shared[span] += carried[span] * shared[span + 1]
        self._shared = np.ascontiguousarray(shared.T, np.float32)

    def regressors(self, rows: Ints) -> Floats:
        """[row, issue, input] for some series: by span, their own deviation, their peers' and the
        whole network's as it would show in them; then each leader's latest spans."""
        scales, related = self._scales, self._scales.relations
        made = np.zeros((len(rows), len(self._issues), scales.regressors), np.float32)
        unit = np.sqrt(self._usual[self._issues[:, None], rows]) / scales.noise[rows]
        peers = related.peers, related.peer_weights
        _gather(self.own, self._shared, unit, rows, *peers, related.leaders, made)
        return made

    def coming(self, rows: Ints) -> Floats:
        """[row, issue, step]: the usual count, with `FLOOR` added."""
        return self._ahead(self._usual[:, rows])

    def spread(self, rows: Ints) -> Floats:
        """[row, issue, step]: the vehicles in one standard deviation."""
        return self._ahead(self._spread(rows))

    def outcomes(self, rows: Ints) -> Floats:
        """[row, issue, step]: the deviations that followed, for training; NaN for gaps."""
        deviations = self._counts[:, rows] + FLOOR - self._usual[:, rows]
        return self._ahead(deviations / self._spread(rows))

    def _spread(self, rows: Ints) -> Floats:
        return np.asarray(np.sqrt(self._usual[:, rows]) * self._scales.noise[rows])

    def _ahead(self, values: Floats) -> Floats:
        windows = sliding_window_view(np.ascontiguousarray(values.T), self._scales.horizon, axis=1)
        return np.asarray(windows.take(self._issues, 1))


@kernel
def _summarise(
    counts: Floats,
    usual: Floats,
    noise: Floats,
    issues: Ints,
    edges: Ints,
    sums: Floats,
    network: Floats,
    means: Floats,
) -> None:
    """Fill `means` from running `sums` of each series, and add those sums up in `network`."""
    for series in range(len(noise)):
        before = tamed = 0.0
        for slot in range(issues[-1]):
            deviation = counts[slot, series] + FLOOR - usual[slot, series]
            gap = math.isnan(deviation)
            deviation = 0.0 if gap else deviation
            spread = math.sqrt(usual[slot, series]) * noise[series]
            sums[slot + 1, 0] = sums[slot, 0] + deviation
            sums[slot + 1, 1] = sums[slot, 1] + usual[slot, series]
            sums[slot + 1, 2] = sums[slot, 2] + gap
            sums[slot + 1, 3] = sums[slot, 3] + (abs(deviation / spread - before) if slot else 0.0)
            before = deviation / spread
            tamed += min(max(before, -_LOUDEST_SHARED), _LOUDEST_SHARED) * spread
            network[slot + 1, 0] += tamed
            network[slot + 1, 1] += sums[slot + 1, 1]
            network[slot + 1, 2] += sums[slot + 1, 2]
        for k in range(len(issues)):
            unit, own = math.sqrt(usual[issues[k], series]) / noise[series], 0.0
            for span in range(len(edges) - 2, -1, -1):
                stop, first = issues[k] - edges[span], issues[k] - edges[span + 1]
                share = 1 / (stop - first)
                past = sums[stop, 1] - sums[first, 1]
                missing = (sums[stop, 2] - sums[first, 2]) * share
                own = (sums[stop, 0] - sums[first, 0]) / past * unit + _CARRIED * missing * own
                means[0, series, k, span] = own
                means[1, series, k, span] = past * share
                means[2, series, k, span] = missing
                means[3, series, k, span] = (sums[stop, 3] - sums[first, 3]) * share


@kernel
def _gather(
    own: Floats,
    shared: Floats,
    unit: Floats,
    rows: Ints,
    peers: Ints,
    peer_weights: Floats,
    leaders: Ints,
    made: Floats,
) -> None:
    issues, spans = shared.shape
    loudest = np.float32(_LOUDEST)
    for row in range(len(rows)):
        series = rows[row]
        for k in range(issues):
            for span in range(spans):
                made[row, k, span] = own[series, k, span]
                made[row, k, 2 * spans + span] = shared[k, span] * unit[k, row]
        for rank in range(peers.shape[1]):
            peer, weight = peers[series, rank], peer_weights[series, rank]
            for k in range(issues):
                for span in range(spans):
                    heard = min(max(own[peer, k, span], -loudest), loudest)
                    made[row, k, spans + span] += weight * heard
        for rank in range(leaders.shape[1]):
            leader, first = leaders[series, rank], 3 * spans + rank * LEADER_SPANS
            for k in range(issues if leader >= 0 else 0):
                for span in range(LEADER_SPANS):
                    made[row, k, first + span] = min(max(own[leader, k, span], -loudest), loudest)
