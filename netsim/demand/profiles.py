"""When trips leave: arrays [DayType, minute of the day], whose weekday row sums to one."""

import numpy as np

from netsim.core.arrays import Floats
from netsim.core.clock import DayType
from netsim.demand.demand import DAY_MINUTES
from netsim.demand.settings import DemandSettings, ProfileName, ProfileSettings

_Peaks = tuple[tuple[float, float, float], ...]
"""A day as a sum of bells: (hour of the peak, its standard deviation in hours, its share)."""

_WORK: _Peaks = ((7.9, 0.95, 0.72), (6.2, 0.9, 0.08), (11.5, 3.0, 0.18), (21.0, 2.5, 0.02))
_HOME: _Peaks = ((17.1, 1.15, 0.68), (13.5, 2.2, 0.12), (20.5, 2.4, 0.18), (6.5, 2.0, 0.02))
_OTHER: _Peaks = ((9.0, 1.6, 0.14), (12.5, 2.2, 0.36), (17.8, 2.5, 0.46), (23.5, 3.5, 0.04))
_LEISURE: _Peaks = ((11.8, 2.2, 0.45), (17.0, 2.9, 0.48), (23.8, 3.0, 0.07))
_SHIFT_OUT: _Peaks = ((8.3, 1.7, 0.65), (14.0, 4.0, 0.35))
_SHIFT_HOME: _Peaks = ((16.5, 2.2, 0.65), (20.0, 4.5, 0.35))

_DEFAULTS: dict[ProfileName, tuple[_Peaks, _Peaks, float, float]] = {
    # The weekday, the weekend, and Saturday's and Sunday's trips as shares of the weekday's.
    "work": (_WORK, _SHIFT_OUT, 0.3, 0.18),
    "home": (_HOME, _SHIFT_HOME, 0.3, 0.18),
    "school": (((7.7, 0.4, 1.0),), (), 0, 0),
    "school_home": (((14.5, 0.9, 1.0),), (), 0, 0),
    "other": (_OTHER, _LEISURE, 1.15, 1.0),
}


def profile(name: ProfileName, settings: DemandSettings) -> Floats:
    """A purpose's profile, from the scenario or by default. `through` and `all` are mixtures."""
    if name in settings.profiles:
        return _from_hours(settings.profiles[name])
    if name in ("through", "all"):
        commuting = (profile("work", settings) + profile("home", settings)) / 2
        share = settings.work_share
        return share * commuting + (1 - share) * profile("other", settings)
    weekday, weekend, saturday, sunday = _DEFAULTS[name]
    return np.array([_bells(weekday), saturday * _bells(weekend), sunday * _bells(weekend)])


def window(start_s: float, end_s: float) -> Floats:
    """Departures spread evenly between two times of every day. The end may be past midnight."""
    edges_s = 60.0 * np.arange(2 * DAY_MINUTES + 1)
    left = np.clip((edges_s - start_s) / (end_s - start_s), 0, 1)
    return every_day(np.diff(left).reshape(2, DAY_MINUTES).sum(axis=0))


def every_day(shares: Floats) -> Floats:
    """The profile with the same shares by minute on every type of day."""
    return np.tile(shares, (len(DayType), 1))


def _bells(peaks: _Peaks) -> Floats:
    hours = (np.arange(DAY_MINUTES) + 0.5) / 60
    shares = np.zeros(DAY_MINUTES)
    for peak, spread, share in peaks:
        bell = np.exp(-0.5 * (((hours - peak + 12) % 24 - 12) / spread) ** 2)
        shares += share * bell / bell.sum()
    return shares


def _from_hours(given: ProfileSettings) -> Floats:
    """Minutes that keep each hour's total, without a step at the hour where none is needed."""
    from scipy.interpolate import PchipInterpolator

    saturday = given.saturday or given.weekday
    hourly = np.array([given.weekday, saturday, given.sunday or saturday]) / sum(given.weekday)
    left = np.pad(np.cumsum(hourly, axis=1), ((0, 0), (1, 0)))
    by_minute = PchipInterpolator(np.arange(25), left, axis=1)(np.arange(DAY_MINUTES + 1) / 60)
    return np.asarray(np.maximum(np.diff(by_minute), 0))
