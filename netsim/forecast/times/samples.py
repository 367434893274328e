"""Both feeds as one kind of record: how long some vehicles took on a link."""

from typing import NamedTuple

import numpy as np

from netsim.core.arrays import Bools, Floats, Ints
from netsim.network.network import Network
from netsim.observations.matching.matched import run_ends
from netsim.observations.records import Counts, Traversals

_CRAWL_MS = 0.1
"""A detector that reports less is taken to mean this."""
_MOST_VEHICLES = 3.0
"""Vehicles that pass together share their luck, so a record counts for no more than this many."""
_ORDINARY_DELAY_S = 40.0
"""About one red light."""
_JAM_RATIO = 3.0
_QUIET_PERCENTILE = 30
_SEEN_SHARE = 0.3
"""Detectors that see less than this share of the wait at signals measure speed at a spot."""


class Samples(NamedTuple):
    """A row for each record. `link` is never a copy."""

    link: Ints
    enter_s: Floats
    seconds: Floats
    vehicles: Floats
    """How many independent vehicles it is worth."""

    def take(self, rows: Ints | Bools | slice) -> "Samples":
        return Samples._make(column[rows] for column in self)

    @classmethod
    def join(cls, *parts: "Samples") -> "Samples":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @classmethod
    def empty(cls) -> "Samples":
        return cls(np.empty(0, np.int32), np.empty(0), np.empty(0), np.empty(0))


def temper(seconds: Floats, expected_s: Floats) -> Floats:
    """The times, with a delay capped at one red light or at the expected time, if that is longer.

    One vehicle that was stuck for an hour then hardly moves a fit, while a link that jams on
    most days still climbs to its jammed time. This is Huber's estimator.
    """
    return np.minimum(seconds, expected_s + np.maximum(expected_s, _ORDINARY_DELAY_S))


def is_jam(seconds: Floats, usual_s: Floats) -> Bools:
    return np.asarray(seconds > np.maximum(_JAM_RATIO * usual_s, usual_s + _ORDINARY_DELAY_S))


def whole_rows(traversals: Traversals) -> Bools:
    """By row: whether its link was driven from end to end, and then left by a turn."""
    first, last = run_ends(traversals.trip)
    return ~last & (~first | (traversals.share >= 1))


def probe_samples(network: Network, traversals: Traversals) -> Samples:
    """A sample for every row, whole or not."""
    link, enter_s = network.links.original[traversals.link], traversals.enter_s
    return Samples(link, enter_s, traversals.leave_s - enter_s, np.ones(len(link)))


def detector_samples(
    network: Network, counts: Counts | None, unseen_s: Floats, *, period_s: int = 0
) -> Samples:
    """Each detector's mean time in each slot, or in each longer period, in order of time.

    `unseen_s` is by link: the wait at its end that its detector does not see. A record's
    `enter_s` is the middle of its period.
    """
    if counts is None or counts.speed_ms is None:
        return Samples.empty()
    seen = np.isfinite(counts.speed_ms) & (counts.count > 0)
    count = np.where(seen, counts.count, 0)
    pace = np.where(seen, 1 / np.maximum(counts.speed_ms, np.float32(_CRAWL_MS)), 0) * count
    step = max(period_s // counts.slot_s, 1)
    if step > 1 and len(count):
        starts = np.arange(0, len(count), step)
        count, pace = np.add.reduceat(count, starts), np.add.reduceat(pace, starts)
    period, detector = np.nonzero(count)
    link, vehicles = counts.link[detector].astype(np.int32), count[period, detector]
    seconds = network.links.length_m[link] * pace[period, detector] / vehicles + unseen_s[link]
    middle_s = counts.start_s + (period + 0.5) * step * counts.slot_s
    return Samples(link, middle_s, seconds, np.minimum(vehicles, _MOST_VEHICLES * step**0.5))


def quiet_detector_s(network: Network, counts: Counts | None) -> Floats:
    """By link: the time that its detector implies when traffic flows freely, or NaN."""
    seconds = np.full(len(network.links), np.nan)
    if counts is not None and counts.speed_ms is not None and len(counts.speed_ms):
        ordered = np.sort(np.where(counts.count > 0, counts.speed_ms, np.nan), axis=0)
        rank = np.isfinite(ordered).sum(axis=0) * (100 - _QUIET_PERCENTILE) // 100
        speed_ms = np.maximum(ordered[rank, np.arange(len(rank))], _CRAWL_MS)
        seconds[counts.link] = network.links.length_m[counts.link] / speed_ms
    return seconds


def are_spot_speeds(network: Network, detector_s: Floats, quiet_s: Floats) -> bool:
    """Whether detectors miss the wait at junctions, as loops do, rather than time whole links."""
    free_s = network.links.free_time_s
    waits = np.isfinite(detector_s) & (quiet_s - free_s > 5)
    seen = (detector_s - free_s)[waits] / (quiet_s - free_s)[waits]
    return bool(waits.any() and np.median(seen) < _SEEN_SHARE)
