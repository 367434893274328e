"""Wall-clock times to instants, through the hour that clocks skip and the one they repeat."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from netsim.core.arrays import Bools, Floats, Ints
from netsim.core.clock import Clock


def to_instants(wall_s: Floats, offset_s: Floats, clock: Clock) -> tuple[Floats, Floats]:
    """The earlier and the later instant of each time. They differ only in a repeated hour.

    A time without an offset is on `clock`. One that the clock skips is NaN.
    """
    early, late = wall_s - offset_s, wall_s - offset_s
    local = np.isnan(offset_s) & ~np.isnan(wall_s)
    whole_s = np.floor(wall_s[local])
    times = pd.DatetimeIndex(whole_s.astype(np.int64).astype("datetime64[s]"))
    readings = []
    for summer in (True, False):
        zoned = times.tz_localize(clock.timezone, np.full(len(times), summer), nonexistent="NaT")
        readings.append(np.where(zoned.isna(), np.nan, zoned.asi8 + (wall_s[local] - whole_s)))
    early[local], late[local] = np.minimum(*readings), np.maximum(*readings)
    return early, late


def second_pass(early_s: Floats, rows: Ints, series: Sequence[Ints]) -> Bools:
    """Which of the `rows`, all in a repeated hour, belong to its second pass.

    The file's order tells: within one series (a detector, a vehicle), a time belongs to the second
    pass if it was seen before, or once the clock has stepped back.
    """
    known = early_s[~np.isnan(early_s)]
    newest_first = np.sign(np.diff(known)).sum() < -len(known) / 1000 and known[0] > known[-1]
    order = slice(None, None, -1 if newest_first else 1)
    times = pd.Series(early_s[rows][order])
    night = (times.diff().abs() > 86_400).cumsum()
    keys = [night, *(codes[rows][order] for codes in series)]
    back = (times.groupby(keys).diff() < 0).groupby(keys)
    # More than one step back means that the rows are in no order.
    stepped_back = back.cummax() & (back.transform("sum") == 1)
    seen = times.groupby([*keys[1:], times]).cumcount() > 0
    return np.asarray(stepped_back | seen)[order]
