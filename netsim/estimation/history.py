"""What the detectors count on a usual day of each type."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from netsim.core.arrays import Bools, Floats, Ints, Texts
from netsim.core.clock import DAY_S, SLOT_S, Clock, DayType
from netsim.estimation.usual import DAY_SLOTS
from netsim.network.network import Network
from netsim.observations.records import Counts

_JAM_SPEED = 0.35
"""Below this share of a detector's speed in its fastest periods, its link is jammed."""
_LANE_ERROR = 0.3
"""How far the lanes that a detector misses may differ from those that it covers."""


@dataclass(frozen=True, eq=False)
class History:
    """Means over the days, scaled to all lanes, for the detectors that have any record."""

    sensor_id: Texts
    link: Ints
    count: Floats
    """[DayType, detector, period]; NaN where there is no record."""
    variance: Floats
    """Of `count`, from counting noise; infinite where there is no record."""
    jammed: Bools
    """As `count`: where a queue holds the count down, so that demand may be higher."""
    scale: Floats
    """By detector: what it records for each vehicle of `count`."""
    scale_error: Floats
    """By detector: the relative error that scaling to all lanes brings."""
    shape: Floats
    """[DayType, slot of the day]: the level of all detectors together; NaN without records."""
    days: Floats
    """By DayType: its share of the records."""
    half_life_days: float

    @classmethod
    def of(
        cls, counts: Counts, network: Network, clock: Clock, periods: int, half_life_days: float
    ) -> "History":
        if counts.slot_s != SLOT_S:
            counts = counts.resample(SLOT_S)
        seen = np.isfinite(counts.count)
        used = np.flatnonzero(seen.any(axis=0) & (counts.link >= 0))
        seen, lane_share = seen[:, used], counts.lane_share[used]
        count = np.where(seen, counts.count[:, used], 0)

        age_s = SLOT_S * np.arange(len(count))[::-1]
        weight = (0.5 ** (age_s / DAY_S / half_life_days)).astype(np.float32)
        day, second = clock.calendar(counts.start_s + SLOT_S * np.arange(len(count)))
        cell = day * DAY_SLOTS + (second // SLOT_S).astype(np.int64)
        into = sparse.csr_array(
            (weight, (cell, np.arange(len(cell)))), shape=(len(DayType) * DAY_SLOTS, len(cell))
        )

        def by_period(slots: Floats) -> Floats:
            table = slots.reshape(len(DayType), periods, DAY_SLOTS // periods, len(used))
            return np.asarray(table.sum(axis=2, dtype=np.float64).transpose(0, 2, 1))

        total, records = into @ count, into @ seen
        with np.errstate(invalid="ignore", divide="ignore"):
            shape = total.sum(axis=1) / (records @ (total.sum(axis=0) / records.sum(axis=0)))
            # A period with gaps is filled in along the common shape.
            level = np.nan_to_num(shape)[:, None] + 1e-6
            exposure = by_period(records * level) / by_period(np.broadcast_to(level, total.shape))
            exposure *= lane_share[:, None]
            mean = by_period(total) / exposure
            variance = (by_period(total) + 1) / exposure**2
            jammed = np.zeros(mean.shape, bool)
            if counts.speed_ms is not None:
                speed_ms = counts.speed_ms[:, used]
                timed = np.where(speed_ms > 0, count, 0)
                pace = by_period(into @ np.where(timed > 0, timed / speed_ms, 0))
                jammed = _jammed(by_period(into @ timed) / pace, mean)
        days = np.bincount(day, seen.sum(axis=1) * weight, len(DayType))
        return cls(
            sensor_id=counts.sensor_id[used],
            link=network.links.original[counts.link[used]],
            count=mean,
            variance=variance,
            jammed=jammed,
            scale=lane_share,
            scale_error=_LANE_ERROR * np.abs(1 - lane_share),
            shape=shape.reshape(len(DayType), DAY_SLOTS),
            days=days / max(days.sum(), 1e-300),
            half_life_days=half_life_days,
        )

    def __len__(self) -> int:
        return len(self.link)

    @property
    def observed(self) -> Floats:
        """[DayType, period]: the weight in `daily`, zero where no detector has a record."""
        return np.asarray(self.days[:, None] * np.isfinite(self.count).any(axis=1))

    def daily(self) -> tuple[Floats, Floats]:
        """By detector: the count over the observed periods of a mean day, and its variance."""
        seen = np.isfinite(self.count)
        weight = self.observed[:, None, :] * seen
        count = np.where(seen, self.count, 0)
        size = (weight * count).sum(axis=(0, 2)) / weight.sum(axis=(0, 2)) + 1e-9
        level = count.sum(axis=1) / np.maximum(size @ seen, 1e-300) + 1e-9
        covered = (weight * level[:, None]).sum(axis=(0, 2)) / (self.observed * level).sum()
        total = (weight * count).sum(axis=(0, 2)) / covered
        noise = (weight**2 * np.where(seen, self.variance, 0)).sum(axis=(0, 2)) / covered**2
        # The hours that a detector never saw need not follow the others'.
        return total, noise + total**2 * (self.scale_error**2 + (0.3 * (1 - covered)) ** 2)


def _jammed(speed_ms: Floats, count: Floats) -> Bools:
    """Slow, and passing less than the link is known to manage."""
    busy = np.nan_to_num(count) >= 0.2 * (most := np.nan_to_num(count).max((0, 2), keepdims=True))
    fastest = np.where(busy, np.nan_to_num(speed_ms), 0).max(axis=(0, 2), keepdims=True)
    return np.asarray((speed_ms < _JAM_SPEED * fastest) & (count < most))
