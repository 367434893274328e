"""What advice saved, against the same day without it."""

from typing import NamedTuple

import numpy as np

from netsim.core.arrays import Bools, Floats
from netsim.guidance.loop.day import Day

LOSS_S = 30.0


class Savings(NamedTuple):
    """Means over vehicles. A saving below zero is a loss, and that of an empty group is NaN."""

    guided_s: float
    """Saved on a guided trip, whether or not its driver follows advice."""
    others_s: float
    all_s: float
    trip_s: float
    unguided_trip_s: float
    """The mean trip when nobody is guided."""
    diverted_share: float
    worse_off_share: float
    """Those who lose over `LOSS_S`, whatever the mean."""
    unfinished_share: float

    @classmethod
    def of(cls, day: Day, without: Day) -> "Savings":
        """Compare each driver with themselves on the day `without` advice."""

        def mean(values: Floats | Bools, among: Bools | bool = True) -> float:
            weights = day.vehicles * among
            return float(weights @ values / weights.sum()) if weights.any() else np.nan

        saved_s = without.seconds - day.seconds
        return cls(
            guided_s=mean(saved_s, day.guided),
            others_s=mean(saved_s, ~day.guided),
            all_s=mean(saved_s),
            trip_s=mean(day.seconds),
            unguided_trip_s=mean(without.seconds),
            diverted_share=mean(day.diverted),
            worse_off_share=mean(saved_s < -LOSS_S),
            unfinished_share=mean(~day.finished),
        )
