"""Find the interval at which each detector reports, and the slot of each record."""

from dataclasses import dataclass

import numpy as np

from netsim.core.arrays import Bools, Floats, Ints, offsets, ranges
from netsim.core.clock import DAY_S
from netsim.core.job import blocks
from netsim.observations.cleaning import Fault

_INTERVALS_S = np.array([10, 15, 20, 30, *(60 * m for m in (1, 2, 3, 5, 6, 10, 15, 20, 30, 60))])
_JITTER = 0.2
"""A record may be stamped this share of its interval early or late."""
_FIRST_GAPS = 48
"""A detector's interval comes from its first gaps, so that later records cannot change it."""
_CHANGE_GAPS = 12
_STRAY_DAYS = 60


@dataclass(frozen=True)
class Records:
    """Rows of a table, sorted by detector and then time."""

    row: Ints
    detector: Ints
    time_s: Floats

    @classmethod
    def sort(cls, usable: Bools, detector: Ints, time_s: Floats) -> "Records":
        records = cls(np.arange(len(usable), dtype=np.int32), detector, time_s).keep(usable)
        if (np.diff(records.detector) < 0).any():
            # The narrowest type gets numpy's radix sort.
            narrow = records.detector.astype(np.min_scalar_type(records.detector.max()))
            records = records._take(np.argsort(narrow, kind="stable"))
        if (records.gaps_s() < 0).any():
            records = records._take(np.lexsort((records.time_s, records.detector)))
        return records

    def keep(self, chosen: Bools) -> "Records":
        return self if chosen.all() else self._take(chosen)

    def _take(self, chosen: Ints | Bools) -> "Records":
        return Records(self.row[chosen], self.detector[chosen], self.time_s[chosen])

    def gaps_s(self) -> Floats:
        """The time since the detector's last record; NaN for its first."""
        gaps_s = np.full(len(self.row), np.nan, np.float32)
        same = self.detector[1:] == self.detector[:-1]
        np.subtract(self.time_s[1:], self.time_s[:-1], out=gaps_s[1:], where=same)
        return gaps_s


def strays(time_s: Floats) -> Bools:
    """A few records that lie months from all others, as from a clock that was reset."""
    stray = np.zeros(len(time_s), np.bool_)
    if np.fmax.reduce(time_s, initial=-np.inf) - np.fmin.reduce(time_s, initial=np.inf) > (
        _STRAY_DAYS * DAY_S
    ):
        known = ~np.isnan(time_s)
        day = ((time_s[known] - time_s[known].min()) // DAY_S).astype(np.int64)
        days = np.flatnonzero(np.bincount(day))
        period = np.searchsorted(days[1:][np.diff(days) > _STRAY_DAYS], day, "right")
        size = np.bincount(period)
        stray[known] = ((size < size.max() / 100) | ((size == 1) & (size.max() > 2)))[period]
    return stray


def find_intervals(records: Records, detectors: int, usual_s: int | None) -> tuple[int, Ints]:
    """The interval of most detectors, and each one's own. Zero if the records do not tell.

    `usual_s` stands in where there are too few records to tell.
    """
    sizes = np.bincount(records.detector, minlength=detectors)
    first = ranges(offsets(sizes)[:-1], np.minimum(sizes, _FIRST_GAPS + 1))
    gaps_s = records.gaps_s()[first]
    detector, gaps_s = records.detector[first][gaps_s > 0], gaps_s[gaps_s > 0]
    gaps = np.bincount(detector, minlength=detectors)
    if usual_s is not None and gaps.max(initial=0) < 3:
        return usual_s, np.full(detectors, usual_s)

    misfit = np.abs(gaps_s[:, None] / _INTERVALS_S - 1)
    fits = misfit.min(axis=1) <= _JITTER
    votes = np.zeros((detectors, len(_INTERVALS_S)), np.int64)
    np.add.at(votes, (detector[fits], misfit.argmin(axis=1)[fits]), 1)
    if not fits.any() or 10 * fits.sum() < len(fits):
        return 0, np.zeros(detectors, np.int64)
    own, agreeing = votes.argmax(axis=1), votes.max(axis=1)
    common = np.bincount(own, agreeing > 0).argmax()
    # Outages make gaps longer, so a longer interval needs nearly every gap to agree.
    sure = (agreeing >= 3) & (agreeing > np.where(own > common, 0.8, 0.5) * gaps)
    return int(_INTERVALS_S[common]), _INTERVALS_S[np.where(sure, own, common)]


def find_slots(records: Records, slot_s: int, *, causal: bool) -> tuple[int, Ints, Ints]:
    """For detectors with one interval: when slot 0 starts, and each record's slot and `Fault`."""
    gaps_s = records.gaps_s()
    # Hourly slots start on the half hour, in UTC, where the zone's offset has a half.
    phases_s = records.time_s[np.isnan(gaps_s)]
    phases_s = np.append(phases_s, records.time_s[:_FIRST_GAPS]) % slot_s
    on_time = np.minimum(phases_s, slot_s - phases_s) <= _JITTER * slot_s
    usual_s = np.bincount(np.round(phases_s).astype(np.int64)).argmax()
    phase_s = 0 if on_time.mean() >= 0.5 else int(usual_s)
    start_s = round((records.time_s.min() - phase_s) / slot_s) * slot_s + phase_s

    slot, fault = np.empty(len(gaps_s), np.int32), np.zeros(len(gaps_s), np.int8)
    for rows in blocks(len(slot), 1 << 18):
        exact = (records.time_s[rows] - start_s) / slot_s
        slot[rows] = np.rint(exact)
        fault[rows][np.abs(exact - slot[rows]) > _JITTER] = Fault.OFF_GRID
    fault[_other_interval(gaps_s, slot_s, causal)] = Fault.OTHER_INTERVAL
    return start_s, slot, fault


def _other_interval(gaps_s: Floats, slot_s: int, causal: bool) -> Ints:
    """Records in a long run of equal gaps that are not the interval: the detector was reset."""
    odd = np.flatnonzero((np.abs(gaps_s - slot_s) > 2 * _JITTER * slot_s) & (gaps_s > 0))
    begins = (np.diff(odd, prepend=-2) > 1) | (np.abs(np.diff(gaps_s[odd], prepend=0)) > 5)
    run = np.cumsum(begins) - 1
    so_far = np.arange(len(odd)) - np.flatnonzero(begins)[run] + 1
    return np.asarray(odd[(so_far if causal else np.bincount(run)[run]) >= _CHANGE_GAPS])
