"""What probes' reported speeds add to their positions.

Two fixes say how long the stretch between them took, but not on which of its links. A reported
speed belongs to one link, and the mean of those sampled through time is the link's length over
its mean travel time, waits included (Edie's space-mean speed).
"""

from typing import NamedTuple

import numpy as np

from netsim.core.arrays import Floats, Ints
from netsim.forecast.times.pooling import sums
from netsim.forecast.times.samples import temper
from netsim.network.network import Network
from netsim.observations.matching.matched import Matched, run_ends

_SHARED_VARIANCE = 0.5
"""The relative variance that is assumed of a link's time when it is shared out between fixes."""
_MOST_TRUST = 0.9
_LEAST_FIXES, _LEAST_CORRELATION = 200, 0.3
_LONGEST_STEP_S = 120.0


class Speedometers(NamedTuple):
    """By traversal: what its fixes stand for. Both are zero where none has a speed."""

    seconds: Floats
    lengths: Floats
    """The distance covered in that time at the reported speeds, in lengths of the link."""
    trust: float
    """Their weight against the times that were shared out, from 0 to 1."""

    @classmethod
    def of(cls, network: Network, trips: Matched, trust: float) -> "Speedometers":
        fixes, rows = trips.fixes, len(trips.link)
        first, last = run_ends(trips.trip[fixes.row])
        gap_s = np.where(first, 0, np.diff(fixes.time_s, prepend=0))
        step_s = np.minimum((gap_s + np.roll(gap_s, -1)) / (2 - (first | last)), _LONGEST_STEP_S)
        seconds = sums(fixes.row, step_s * np.isfinite(fixes.speed_ms), rows)
        metres = sums(fixes.row, step_s * np.nan_to_num(fixes.speed_ms), rows)
        return cls(seconds, metres / np.maximum(network.links.length_m[trips.link], 1), trust)

    def take(self, rows: Ints) -> "Speedometers":
        return Speedometers(self.seconds[rows], self.lengths[rows], self.trust)

    def sharpen(self, expected_s: Floats) -> Floats:
        """Expected times by traversal, longer where the vehicle was seen to be slow."""
        timed = self.seconds > 0
        pace = np.divide(self.lengths * expected_s, self.seconds, np.ones(len(timed)), where=timed)
        return np.asarray(expected_s / (1 - self.trust + self.trust * pace))

    def blend(self, shared_s: Floats, expected_s: Floats) -> tuple[Floats, Floats]:
        """Each traversal as one tempered sample of both kinds: its seconds and its vehicles."""
        tempered_s = temper(shared_s, expected_s)
        # In a jam positions say enough, and the odd surge of speed misleads.
        trust = self.trust * (tempered_s == shared_s)
        # Positions fix the level, so speeds that are all a little off do no harm.
        level = (trust @ self.seconds) / max(trust @ (self.lengths * expected_s), 1e-9)
        level *= (trust @ expected_s) / max(trust @ shared_s, 1e-9)
        vehicles = 1 - trust + trust * level * self.lengths
        return ((1 - trust) * tempered_s + trust * self.seconds) / vehicles, vehicles


def speed_trust(network: Network, trips: Matched) -> float:
    """The weight of a feed's speeds: high where they scatter little on a link, zero if false."""
    given = np.isfinite(trips.fixes.speed_ms)
    row, speed_ms = trips.fixes.row[given], trips.fixes.speed_ms[given].astype(np.float64)
    link, spent_s = trips.link[row], trips.leave_s[row] - trips.enter_s[row]
    fixes = np.bincount(link)
    if len(link) - np.count_nonzero(fixes) < _LEAST_FIXES or not np.ptp(speed_ms):
        return 0.0
    moved_ms = trips.share[row] * network.links.length_m[link] / np.maximum(spent_s, 1)
    if not np.corrcoef(speed_ms, moved_ms)[0, 1] > _LEAST_CORRELATION:
        return 0.0
    mean_ms = np.bincount(link, speed_ms)[link] / fixes[link]
    variance = np.sum((speed_ms - mean_ms) ** 2) / np.sum(mean_ms**2 * (1 - 1 / fixes[link]))
    return float(min(_SHARED_VARIANCE / (_SHARED_VARIANCE + variance), _MOST_TRUST))
