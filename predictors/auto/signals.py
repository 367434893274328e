"""What is known at an issue time about how today departs from the usual.

One function makes these inputs for training and for live use, so the two cannot drift apart.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from predictors.arrays import Floats, Ints, filled
from predictors.relations import Relations
from predictors.timeline import Timeline

FLOOR = 1.0
"""Vehicles added to a usual count before dividing by it."""
_SPAN_EDGES = (0, 1, 2, 3, 5, 8, 14, 24, 48)
"""Slots before the issue time. The past is summarised by its mean between each two."""
_LONGEST_S = 5 * 3600
_LEADER_SPANS = 4
_CARRIED = 0.7
"""The share of the deviation before a gap that is taken to last through it."""
_LOUDEST = 10.0
"""The most that one series' deviation can tell others, in standard deviations."""


def spans(timeline: Timeline) -> Floats:
    """[span, slot of the window]: the weights of each span's mean, the latest span first."""
    edges = [edge for edge in _SPAN_EDGES if edge <= timeline.slots_in(_LONGEST_S)]
    age = np.arange(edges[-1])[::-1]
    return np.array([((a <= age) & (age < b)) / (b - a) for a, b in pairwise(edges)], np.float32)


@dataclass(frozen=True, eq=False)
class Signals:
    """Arrays [series, issue, span], but for `coming`. Deviations are in standard deviations."""

    own: Floats
    peers: Floats
    shared: Floats
    """The whole network's relative deviation, as it would show in this series."""
    missing: Floats
    """The share of each span that has no record."""
    roughness: Floats
    """The mean jump of the deviation from slot to slot."""
    past: Floats
    """The usual count, with `FLOOR` added like the next."""
    coming: Floats
    """[series, issue, step]."""
    loud: Floats
    """The latest spans of `own`, as others hear them. An extra last series is silent."""

    def regressors(self, leaders: Ints) -> Floats:
        """[series, issue, input]. The leaders' inputs, which no two series share, come last."""
        heard = [self.loud[leader] for leader in leaders.T]
        return np.concatenate([self.own, self.peers, self.shared, *heard], axis=2)


def read_signals(
    counts: Floats,
    usual: Floats,
    issues: Ints,
    *,
    noise: Floats,
    relations: Relations,
    weights: Floats,
    horizon: int,
) -> Signals:
    """The signals at some rows of `counts` and `usual` [slot, series], from the rows before.

    Each issue needs a whole window of `weights` before it, and `horizon` rows of `usual` from it.
    `noise` is each series' standard deviation over that of a Poisson count.
    """
    window = weights.shape[1]
    first, stop = issues.min() - window, issues.max()
    coming = usual[issues[:, None] + np.arange(horizon)].transpose(2, 0, 1) + FLOOR
    counts, usual = counts[first:stop], usual[first:stop]

    def by_span(values: Floats) -> Floats:
        means = [weights @ values[row : row + window] for row in (issues - window - first).tolist()]
        return np.ascontiguousarray(np.transpose(means, (2, 0, 1)))

    deviation, spread = filled(counts - usual), np.sqrt(usual + FLOOR) * noise
    past, missing = by_span(usual) + FLOOR, by_span(np.isnan(counts).astype(np.float32))
    to_standard = np.sqrt(coming[:, :, :1]) / noise[:, None, None]
    own = by_span(deviation) / past * to_standard
    tamed = np.clip(deviation, -3 * spread, 3 * spread)
    shared = by_span(tamed.mean(1, keepdims=True)) / past.mean(0)
    for span in range(len(weights) - 2, -1, -1):
        own[..., span] += _CARRIED * missing[..., span] * own[..., span + 1]
        shared[..., span] += _CARRIED * missing[..., span].mean(0) * shared[..., span + 1]
    loud = np.clip(own, -_LOUDEST, _LOUDEST)
    standard = deviation / spread
    return Signals(
        own=own,
        peers=np.einsum("sk,skib->sib", relations.peer_weights, loud[relations.peers]),
        shared=shared * to_standard,
        missing=missing,
        roughness=by_span(np.abs(np.diff(standard, axis=0, prepend=standard[:1]))),
        past=past,
        coming=np.ascontiguousarray(coming),
        loud=np.concatenate([loud, np.zeros_like(loud[:1])])[..., :_LEADER_SPANS].copy(),
    )
