"""Everything that one cycle made. Queries read one snapshot from start to end."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from netsim.core.arrays import Floats
from netsim.core.clock import SLOT_S
from netsim.forecast.forecast import Forecast
from netsim.guidance.router import Router
from netsim.observations.records import Counts


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Before the first forecast there is only the router, which then gives usual times."""

    router: Router
    issued_s: int | None = None
    counts: Counts | None = None
    """The cleaned counts of the last day or two."""
    incidents: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The reported ones since yesterday, in the store's columns; like `events`."""
    events: pd.DataFrame = field(default_factory=pd.DataFrame)
    observed_s: float | None = None
    """The end of the newest count or fix behind the forecast."""
    cache: dict[str, Any] = field(default_factory=dict)
    """For answers that many clients ask alike."""

    @property
    def forecast(self) -> Forecast | None:
        return self.router.forecast

    def slot_at(self, now_s: float) -> tuple[int, int]:
        """The number of the slot that holds this instant, and when it starts."""
        origin_s = self.issued_s or 0
        slot = max(int((now_s - origin_s) // SLOT_S), 0)
        return slot, origin_s + slot * SLOT_S

    def ahead(self, measure: str, now_s: float, slots: int) -> Floats:
        """[slot, link]: a measure of `Forecast` from this instant's slot on.

        Where an old forecast has run out, travel times are the usual ones and the rest is NaN.
        """
        model, (first, start_s) = self.router.model, self.slot_at(now_s)
        links = len(model.network.links)
        left: Floats = np.empty((0, links), np.float32)
        if self.forecast is not None:
            left = getattr(self.forecast, measure)[0, first : first + slots]
        if not (lacking := slots - len(left)):
            return left
        if measure == "travel_time_s":
            rest = model.times.usual(start_s + SLOT_S * len(left), lacking, clock=model.clock)
        else:
            rest = np.full((lacking, links), np.nan, np.float32)
        return np.vstack([left, rest])
