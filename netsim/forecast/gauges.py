"""The detectors as measures of the usual flows, and of today's tides in them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from netsim.core.arrays import Floats, Ints
from netsim.core.clock import DAY_S, SLOT_S, Clock
from netsim.estimation.history import History
from netsim.estimation.tides import Tides
from netsim.estimation.usual import Usual, road_totals
from netsim.network.network import Network
from netsim.observations.records import Counts

_LESSON_S = 14 * DAY_S
"""The history from which the tides' dynamics are learned."""


@dataclass(frozen=True, eq=False)
class Gauges:
    """By detector that has a history."""

    column: Ints
    """Its place among all the detectors."""
    link: Ints
    scale: Floats
    """What it records for each vehicle on `link`. NaN for a suspect, which is thus not heard."""
    tides: Tides | None

    @classmethod
    def of(
        cls, network: Network, usual: Usual, history: History, tides: Tides | None, counts: Counts
    ) -> "Gauges":
        # A detector also counts the link's copies.
        daily = usual.count.sum(axis=(0, 1)) + 1e-6
        scale = history.scale * (road_totals(network, daily) / daily)[history.link]
        sound = np.isfinite(history.variance).any(axis=(0, 2))
        column = pd.Index(counts.sensor_id, dtype=object).get_indexer(history.sensor_id)
        return cls(column, history.link, np.where(sound, scale, np.nan).astype(np.float32), tides)

    def taught(self, usual: Usual, counts: Counts, clock: Clock) -> "Gauges":
        """With tides that rise and fade as they did in these counts."""
        if self.tides is None:
            return self
        lesson = counts.between(max(counts.start_s, counts.end_s - _LESSON_S), counts.end_s)
        return replace(self, tides=self.tides.learned(*self._read(usual, lesson, clock)))

    def tide(
        self,
        usual: Usual,
        history: Counts,
        live: Counts | None,
        issued_s: int,
        slots: int,
        clock: Clock,
    ) -> Floats | float:
        """[slot, link]: the factor on the usual flows, from the day of records before the issue."""
        if self.tides is None:
            return 1.0
        end_s = issued_s - (issued_s - history.start_s) % SLOT_S
        recent = joined(history, live, SLOT_S, end_s - DAY_S, end_s)
        return self.tides.forecast(*self._read(usual, recent, clock), slots)

    def _read(self, usual: Usual, counts: Counts, clock: Clock) -> tuple[Floats, Floats]:
        """[slot, detector]: the vehicles on its link, and their usual number."""
        counts = counts.resample(SLOT_S)
        starts_s = counts.start_s + SLOT_S * np.arange(len(counts.count))
        return counts.count[:, self.column] / self.scale, usual.at(starts_s, clock, self.link)


def joined(history: Counts, live: Counts | None, slot_s: int, start_s: int, end_s: int) -> Counts:
    """The records of the history's detectors between two instants. Where both have one, live's."""

    def cut(counts: Counts) -> Counts:
        # Cut first, or a long record would be spread over slots that end before it does.
        some = replace(counts, speed_ms=None).between(start_s, end_s)
        return some.resample(slot_s, start_s % slot_s).between(start_s, end_s)

    old = cut(history)
    if live is None:
        return old
    new = cut(live).for_sensors(history.sensor_id).count
    return replace(old, count=np.where(np.isnan(new), old.count, new))
