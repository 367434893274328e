"""The historical mean by type of day and time of day, and counts laid out day by day."""

import numpy as np

from predictors.arrays import Floats, Ints, filled, known_mean, ratio
from predictors.timeline import DAY_TYPE, Dates, Timeline


def by_day(counts: Floats, timeline: Timeline) -> tuple[Floats, Ints]:
    """Counts as [day, slot of day, series] with NaN for gaps, and the number of each day.

    Of an hour that the clocks repeat, the second pass is kept.
    """
    dates = timeline.dates(0, len(counts))
    days = np.arange(dates.day[0], dates.day[-1] + 1)
    table = np.full((len(days), timeline.slots_per_day, counts.shape[1]), np.nan, np.float32)
    table[dates.day - days[0], dates.slot_of_day] = counts
    return table, days


def historical_mean(counts: Floats, timeline: Timeline) -> Floats:
    """The mean count [day type, slot of day, series].

    A slot without a record takes the mean of all types of day, then the series' level times the
    shape of all series. A series without any record takes the mean of the others.
    """
    table, days = by_day(counts, timeline)
    level = known_mean(counts, otherwise=np.nan)
    level = filled(level, known_mean(level))
    any_day = known_mean(table, otherwise=np.nan)
    seen = ~np.isnan(any_day)
    shape = ratio(filled(any_day).sum(1), seen @ level, 1.0)
    any_day = filled(any_day, shape[:, None] * level)
    day_type = DAY_TYPE[timeline.weekdays(days)]
    means = [known_mean(table[day_type == kind], otherwise=any_day) for kind in range(3)]
    return np.array(means, np.float32)


def on_dates(profile: Floats, dates: Dates) -> Floats:
    """A profile [day type, slot of day, series] as [slot, series]."""
    return np.asarray(profile[dates.day_type, dates.slot_of_day])


def traffic_level(usual: Floats, profile: Floats) -> Ints:
    """0, 1 or 2 where the usual count [slot, series] is low, average or high for its series."""
    mean = profile.mean(1)[DAY_TYPE].mean(0)
    return np.asarray((usual > 0.75 * mean).astype(np.int8) + (usual > 1.25 * mean))
