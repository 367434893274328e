"""Between instants (seconds since 1970, UTC) and a city's own clock and calendar."""

import datetime as dt
import re
from dataclasses import dataclass
from enum import IntEnum
from typing import TypeAlias
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from netsim.core.arrays import Floats, Ints
from netsim.core.errors import InputError

DAY_S = 86_400
SLOT_S = 300
"""The default slot of a forecast."""

AnyTime: TypeAlias = str | dt.datetime | np.datetime64

_TIME_OF_DAY = re.compile(r"([0-3]?\d|4[0-8]):([0-5]\d)(?::([0-5]\d))?")


def seconds_of(time: str) -> float:
    """A time such as 08:30 as seconds after midnight. Hours from 24 on are the next morning."""
    if (match := _TIME_OF_DAY.fullmatch(time)) is None:
        raise ValueError(f'{time!r} is not a time of day; write it like "08:30"')
    hours, minutes, seconds = (int(part or 0) for part in match.groups())
    return 3600.0 * hours + 60 * minutes + seconds


def time_of(seconds: float) -> str:
    """Seconds after midnight as a time such as 08:30."""
    return "{:02}:{:02}".format(*divmod(int(seconds // 60), 60))


class DayType(IntEnum):
    """Days whose traffic is alike. A holiday counts as a Sunday."""

    WEEKDAY = 0
    SATURDAY = 1
    SUNDAY = 2


@dataclass(frozen=True)
class Clock:
    """A time zone by its IANA name, and the holidays there as ISO dates."""

    timezone: str = "UTC"
    holidays: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        try:
            ZoneInfo(self.timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(
                f"Unknown timezone {self.timezone!r}. Use an IANA name such as 'Europe/Helsinki'."
            ) from None

    def instant(self, time: AnyTime) -> float:
        """One time as an instant. Without an offset it is on this clock."""
        try:
            stamp = pd.Timestamp(dt.datetime.fromisoformat(time) if isinstance(time, str) else time)
        except (ValueError, TypeError):
            stamp = pd.NaT
        if stamp is pd.NaT:
            raise InputError(f"{time!r} is not a time. Write it like 2026-05-20T08:30.")
        if stamp.tzinfo is None:
            stamp = stamp.tz_localize(self.timezone, ambiguous="NaT", nonexistent="NaT")
        if stamp is pd.NaT:
            raise InputError(
                f"Clocks in {self.timezone} skip or repeat {time}. Add its offset, such as +02:00."
            )
        return float(stamp.timestamp())

    def local(self, instants_s: Floats | Ints) -> pd.DatetimeIndex:
        """Instants as times in this zone, with their offset."""
        micros = np.round(np.asarray(instants_s, np.float64) * 1e6).astype("datetime64[us]")
        return pd.DatetimeIndex(micros, tz="UTC").tz_convert(self.timezone)

    def wall_s(self, instants_s: Floats | Ints) -> Floats:
        """What the wall clock shows, as seconds since its own 1 January 1970."""
        return np.asarray(self.local(instants_s).tz_localize(None).asi8 / 1e6)

    def calendar(self, instants_s: Floats | Ints) -> tuple[Ints, Floats]:
        """Each instant's `DayType`, and its wall-clock seconds after midnight."""
        day, second = np.divmod(self.wall_s(instants_s), DAY_S)
        weekday = (day.astype(np.int64) + 3) % 7  # 1 January 1970 was a Thursday.
        holiday = np.isin(day, np.array(self.holidays, "datetime64[D]").astype(np.int64))
        return np.where(holiday, DayType.SUNDAY, np.maximum(weekday - 4, 0)), second
