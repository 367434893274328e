"""Usual travel times through the week, in the compact form that a model stores."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netsim.core.arrays import Floats, Ints
from netsim.core.clock import DAY_S, Clock, DayType
from netsim.network.network import Network

KNOTS = 48
"""A day's profile has a value in the middle of each half hour, and runs straight between them."""
KNOT_S = DAY_S // KNOTS
LEAST_S = 0.1
ASSUMED_JAM_RATE = 0.0005
_SUNDAY = 6


def fastest_s(network: Network) -> Floats:
    """By link: the least time that is believed, whatever the feeds say."""
    return np.asarray(np.maximum(0.6 * network.links.free_time_s, LEAST_S))


class WeekTime(NamedTuple):
    """Instants as places in the week."""

    day_type: Ints
    weekday: Ints
    """Monday is 0. A holiday is a Sunday."""
    second: Floats
    """After midnight, on the wall clock."""

    @classmethod
    def of(cls, instants_s: Floats | Ints, clock: Clock) -> "WeekTime":
        day_type, second = clock.calendar(instants_s)
        weekday = (clock.wall_s(instants_s) // DAY_S + 3).astype(np.int64) % 7
        return cls(day_type, np.where(day_type == DayType.SUNDAY, _SUNDAY, weekday), second)


@dataclass(frozen=True, eq=False)
class Profile:
    """A link's usual time is `base_s × exp(daily + weekly)`."""

    base_s: Floats
    """By link."""
    daily: Floats | None = None
    """[DayType, knot, link], float16. None where times never change."""
    weekly: Floats | None = None
    """[weekday, knot]: how that day differs from its type, on all links alike."""
    jam_rate: Floats | None = None
    """[DayType, knot, link], float16: the share of its vehicles that have met a jam."""

    def jam_rate_at(self, instant_s: float, clock: Clock) -> Floats:
        """By link, float32."""
        if self.jam_rate is None:
            return np.full(len(self.base_s), ASSUMED_JAM_RATE, np.float32)
        day_type, second = clock.calendar(np.array([instant_s]))
        return np.asarray(self.jam_rate[day_type[0], int(second[0] // KNOT_S)], np.float32)

    def at(self, instants_s: Floats | Ints, clock: Clock) -> Floats:
        """[instant, link], float32."""
        seconds = np.tile(self.base_s.astype(np.float32), (len(instants_s), 1))
        if self.daily is None:
            return seconds
        when = WeekTime.of(instants_s, clock)
        # The first and last quarter of an hour hold their knot's value.
        place = np.clip(when.second / KNOT_S - 0.5, 0, KNOTS - 1)
        before = np.minimum(place.astype(np.int64), KNOTS - 2)
        past = (place - before).astype(np.float32)[:, None]
        knot: Ints = when.day_type * KNOTS + before
        knots, row = np.unique(np.stack([knot, knot + 1]), return_inverse=True)
        values = self.daily.reshape(-1, len(self.base_s))[knots].astype(np.float32)
        log = (1 - past) * values[row[0]] + past * values[row[1]]
        if self.weekly is not None:
            early, late = (self.weekly[when.weekday, before + i, None] for i in (0, 1))
            log += (1 - past) * early + past * late
        seconds *= np.exp(log)
        return seconds
