"""What a chart's axis spans, and where its ticks stand."""

import datetime as dt
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from netsim.core.arrays import Floats
from netsim.core.clock import DAY_S, time_of

_MARGIN = 0.04
_MOST_TIME_TICKS = 8
_TIME_STEPS_S = 60 * np.array([5, 15, 30, 60, 120, 180, 360, 720, 1440])


@dataclass(frozen=True)
class Axis:
    """Whatever is left out follows the data."""

    label: str = ""
    low: float | None = None
    high: float | None = None
    ticks: Mapping[float, str] | None = None

    def fitted(self, values: Floats, most_ticks: int) -> tuple[float, float, dict[float, str]]:
        """Both ends, and the ticks between them."""
        known = values[np.isfinite(values)]
        least, most = (float(known.min()), float(known.max())) if known.size else (0.0, 1.0)
        least = least if self.low is None else self.low
        most = most if self.high is None else self.high
        is_flat = most - least <= 1e-9 * abs(most)
        margin = max(_MARGIN * abs(most), 1.0) if is_flat else _MARGIN * (most - least)
        low = least - margin if self.low is None else least
        high = most + margin if self.high is None or most <= low else most
        ticks = round_ticks(low, high, most_ticks) if self.ticks is None else self.ticks
        return low, high, {at: text for at, text in ticks.items() if low <= at <= high}

    def holding(self, values: Floats) -> "Axis":
        """With its ends fixed around these values, so that several charts can share it."""
        low, high, _ = self.fitted(values, 1)
        return replace(self, low=low, high=high)


def round_ticks(low: float, high: float, most: int, least_step: float = 0) -> dict[float, str]:
    """Up to about `most` multiples of 1, 2 or 5 times a power of ten."""
    wanted = max((high - low) / most, least_step)
    power = 10.0 ** math.floor(math.log10(wanted))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= wanted)
    decimals = max(-math.floor(math.log10(step)), 0)
    multiples = range(math.ceil(low / step), math.floor(high / step) + 1)
    return {k * step: f"{k * step:,.{decimals}f}" for k in multiples}


def clock_axis(start_s: float, end_s: float) -> Axis:
    """For seconds after midnight."""
    return Axis("", start_s, end_s, {at: time_of(at) for at in _round_times(start_s, end_s)})


def calendar_axis(start_s: float, end_s: float) -> Axis:
    """For times as `Clock.wall_s` gives them. A midnight shows its date."""

    def text(wall_s: float) -> str:
        time = dt.datetime.fromtimestamp(wall_s, dt.UTC)
        return f"{time:%H:%M}" if wall_s % DAY_S else f"{time:%a} {time.day} {time:%b}"

    return Axis("", start_s, end_s, {at: text(at) for at in _round_times(start_s, end_s)})


def _round_times(start_s: float, end_s: float) -> list[float]:
    wanted_s = (end_s - start_s) / _MOST_TIME_TICKS
    steps_s = np.append(_TIME_STEPS_S, DAY_S * math.ceil(wanted_s / DAY_S))
    step_s = float(steps_s[steps_s >= wanted_s][0])
    return [k * step_s for k in range(math.ceil(start_s / step_s), int(end_s // step_s) + 1)]
