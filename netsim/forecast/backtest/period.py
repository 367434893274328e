"""Which days are held out, and which horizons are tested."""

import datetime as dt
from collections.abc import Sequence

import numpy as np
import pandas as pd

from netsim.core.clock import DAY_S, Clock
from netsim.core.errors import InputError


def held_out_from_s(first_s: float, last_s: float, test_days: int, clock: Clock) -> int:
    """The midnight that begins the last `test_days` days of records, and leaves a day before it."""
    first, last = clock.local(np.array([first_s, last_s]))
    spare = (last.date() - clock.local(np.array([first_s + DAY_S - 1]))[0].date()).days
    if not 1 <= test_days <= spare:
        remedy = f"Use from 1 to {spare}." if spare >= 1 else "Give at least two days of records."
        raise InputError(
            f"Cannot test on {test_days} days: the records run from {first:%Y-%m-%d %H:%M} to "
            f"{last:%Y-%m-%d %H:%M}, and at least one day must be left to learn from. {remedy}"
        )
    midnight = pd.Timestamp(last.date() - dt.timedelta(days=test_days - 1))
    zoned = midnight.tz_localize(clock.timezone, ambiguous=True, nonexistent="shift_forward")
    return int(zoned.timestamp())


def checked_horizons_s(horizons_s: Sequence[float]) -> list[float]:
    """In rising order, each once."""
    if not len(horizons_s) or not all(0 < seconds <= DAY_S / 2 for seconds in horizons_s):
        raise InputError("Give one or more horizons, each above 0 and up to 12 hours.")
    return sorted({round(float(seconds), 3) for seconds in horizons_s})
