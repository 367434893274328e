"""Which series move together, and which move first, as the data shows it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from predictors.arrays import Floats, Ints, ratio

_PEERS = 6
_SLOW_SLOTS = 3
_LEADERS = 8
_LAGS = 5
_FALSE_LEADER = 0.003
"""Roughly the chance that noise alone gives a series a leader, however many candidates it has."""
_NEIGHBOURS_START = 0.8
"""The share of the evidence needed of a leader which a known neighbour is granted."""
_BLOCK = 1000
_BUSIEST = 2000
"""A block of series is compared with itself, its neighbours and this many more: a linear cost."""


@dataclass(frozen=True, eq=False)
class Relations:
    """Each array is [series, rank], best first."""

    peers: Ints
    """The series that deviate from their usual counts at the same times as this one."""
    peer_weights: Floats
    """They sum to one, or to zero for a series that is like no other."""
    leaders: Ints
    """The series whose surprises come one to five slots before this one's; -1 for none."""

    @classmethod
    def find(cls, deviations: Floats, level: Floats, neighbours: Ints) -> Self:
        """From standardised deviations [slot, series] without gaps, and each series' mean count."""
        slots, series = deviations.shape
        values = np.clip(deviations, -3, 3)
        slow = _unit(np.add.reduceat(values, np.arange(0, slots, _SLOW_SLOTS)))
        fast = _surprises(values)
        peers = np.zeros((series, _PEERS), np.int64)
        likeness = np.zeros((series, _PEERS), np.float32)
        leaders = np.full((series, _LEADERS), -1)
        busiest = np.argsort(-level, kind="stable")[:_BUSIEST]
        for first in range(0, series, _BLOCK):
            block = np.arange(first, min(first + _BLOCK, series))
            known = neighbours[np.isin(neighbours[:, 0], block)]
            others = np.unique(np.concatenate([block, known[:, 1], busiest]))
            itself = block - first, np.searchsorted(others, block)

            together = slow[:, block].T @ slow[:, others]
            together[itself] = 0
            best, strength = _best(together, _PEERS)
            peers[block], likeness[block] = others[best], np.maximum(strength, 0) ** 2

            following, leading = fast[:, block], fast[:, others]
            evidence = np.zeros_like(together)
            for lag in range(1, _LAGS + 1):
                np.maximum(evidence, following[lag:].T @ leading[:-lag], out=evidence)
            evidence = slots * evidence**2  # A squared z-score.
            needed = 2 * np.log(len(others) * _LAGS / _FALSE_LEADER)
            pairs = known[:, 0] - first, np.searchsorted(others, known[:, 1])
            evidence[pairs] += _NEIGHBOURS_START * needed
            evidence[itself] = 0
            best, strength = _best(evidence, _LEADERS)
            leaders[block] = np.where(strength >= needed, others[best], -1)
        ranks = max((leaders >= 0).sum(1).max(), 1)
        weights = ratio(likeness, likeness.sum(1, keepdims=True))
        return cls(peers, weights, leaders[:, :ranks].copy())


def _surprises(values: Floats) -> Floats:
    """What a series' own past and the whole network's present do not explain."""
    past = np.zeros_like(values)
    for lag in range(1, 7):
        past[lag:] += 0.7**lag * values[:-lag]
    for known in (past, values.mean(1, keepdims=True)):
        values = values - known * ratio((values * known).sum(0), (known * known).sum(0))
    return _unit(values)


def _unit(values: Floats) -> Floats:
    return np.asarray(values / (np.linalg.norm(values, axis=0) + 1e-6))


def _best(scores: Floats, count: int) -> tuple[Ints, Floats]:
    """The columns and values of each row's highest scores. Scores are used up."""
    rows, columns, values = np.arange(len(scores)), [], []
    for _ in range(count):
        columns.append(scores.argmax(1))
        values.append(scores[rows, columns[-1]])
        scores[rows, columns[-1]] = 0
    return np.transpose(columns), np.transpose(values)
