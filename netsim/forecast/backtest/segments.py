"""Cut the roads into segments, and turn matched GPS fixes into reports of speed on them."""

from dataclasses import dataclass

import numpy as np

from netsim.core.arrays import Floats, Ints, offsets
from netsim.core.errors import InputError
from netsim.network.network import Network
from netsim.observations.matching.matched import Matched
from netsim.observations.records import Probes
from predictors.speeds.reports import Reports


@dataclass(frozen=True, eq=False)
class Segments:
    """Link i is cut into the equal segments `first[i]:first[i + 1]`, in driving order."""

    first: Ints
    upstream: Ints
    """By segment: the one before it, or -1. At a junction, the one that most probes came from."""
    downstream: Ints

    @property
    def link(self) -> Ints:
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))


def cut_segments(network: Network, driven: Matched, length_m: float | None) -> Segments:
    """Segments as near `length_m` as each link allows, or whole links without it."""
    if length_m is not None and not length_m >= 10:
        raise InputError(f"Segments of {length_m:g} m are too short. Use 10 m or more.")
    links = network.links
    pieces = np.maximum(np.round(links.length_m / (length_m or np.inf)), 1).astype(np.int64)
    first = offsets(pieces)
    road = links.original[driven.link].astype(np.int64)
    joined = np.flatnonzero(np.diff(driven.trip) == 0)
    moves, uses = np.unique(road[joined] * len(links) + road[joined + 1], return_counts=True)
    tail, head = np.divmod(moves[np.argsort(uses, kind="stable")], len(links))
    upstream, downstream = np.arange(first[-1]) - 1, np.arange(first[-1]) + 1
    upstream[first[:-1]] = downstream[first[1:] - 1] = -1
    # The most used move is assigned last, and so it stays.
    upstream[first[head]], downstream[first[tail + 1] - 1] = first[tail + 1] - 1, first[head]
    return Segments(first, upstream, downstream)


def speed_reports(network: Network, probes: Probes, driven: Matched, segments: Segments) -> Reports:
    """A report for each fix, in metres a second.

    A fix without a speed of its own gets the mean speed since the fix before. The times at which
    links were entered are no use here: they come from the next fix, which lies in the future.
    """
    fixes, links = driven.fixes, network.links
    length_m = links.length_m[driven.link]
    travelled_m = np.cumsum(length_m)[fixes.row] - (1 - fixes.fraction) * length_m[fixes.row]
    elapsed_s: Floats = np.diff(fixes.time_s, prepend=np.nan)
    elapsed_s[(np.diff(driven.trip[fixes.row], prepend=-1) != 0) | (elapsed_s <= 0)] = np.nan
    since_last_ms = np.maximum(np.diff(travelled_m, prepend=0), 0) / elapsed_s
    spot_ms = probes.speed_ms[fixes.probe]
    road = links.original[driven.link[fixes.row]]
    pieces = np.diff(segments.first)[road]
    piece = np.clip((fixes.fraction * pieces).astype(np.int64), 0, pieces - 1)
    speed_ms = np.where(np.isnan(spot_ms), since_last_ms, spot_ms)
    return Reports.of(segments.first[road] + piece, fixes.time_s, speed_ms)
