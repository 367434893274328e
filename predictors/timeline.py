"""Where each row of a table of counts lies on the local clock and calendar."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from predictors.arrays import Ints

DAY_S = 86_400
SUNDAY = 6
DAY_TYPE = np.array([0, 0, 0, 0, 0, 1, 2])
"""By weekday: Monday to Friday, Saturday or Sunday."""


class Dates(NamedTuple):
    """Slots on the wall clock."""

    day: Ints
    """Days since 1 January 1970."""
    weekday: Ints
    """Monday is 0. A holiday counts as a Sunday."""
    slot_of_day: Ints

    @property
    def day_type(self) -> Ints:
        """0 for Monday to Friday, 1 for Saturday, 2 for Sunday or a holiday."""
        return np.asarray(DAY_TYPE[self.weekday])


@dataclass(frozen=True)
class Timeline:
    """Evenly spaced slots. Slot 0, the first row of the history, starts at `start_s`.

    Attributes:
        start_s: Seconds since 1970, UTC.
        slot_s: The length of a slot. It must divide a day.
        timezone: An IANA name. Profiles follow its wall clock across clock changes.
        holidays: ISO dates that count as Sundays.
    """

    start_s: int
    slot_s: int
    timezone: str = "UTC"
    holidays: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.slot_s <= 0 or DAY_S % self.slot_s:
            raise ValueError(f"A slot of {self.slot_s} s does not divide a day. Use 300 or 900.")

    @property
    def slots_per_day(self) -> int:
        return DAY_S // self.slot_s

    def slots_in(self, seconds: float) -> int:
        """The nearest whole number of slots, and at least one."""
        return max(1, round(seconds / self.slot_s))

    def dates(self, first: int, slots: int) -> Dates:
        """The dates of `slots` slots from slot `first`, which may be negative."""
        instants = self.start_s + self.slot_s * np.arange(first, first + slots)
        utc = pd.DatetimeIndex(instants.astype("datetime64[s]"), tz="UTC")
        day, second = np.divmod(utc.tz_convert(self.timezone).tz_localize(None).asi8, DAY_S)
        return Dates(day, self.weekdays(day), second // self.slot_s)

    def weekdays(self, days: Ints) -> Ints:
        """The weekday of each day since 1970, which began on a Thursday."""
        holiday = np.isin(days, np.array(self.holidays, "datetime64[D]").astype(np.int64))
        return np.where(holiday, SUNDAY, (days + 3) % 7)
