"""Who drives on one day. Every case of a seed meets the same drivers, so cases compare in pairs."""

from dataclasses import dataclass

import numpy as np

from netsim.core.arrays import Bools, Floats
from netsim.paths.routes import Routes
from netsim.supply.departures import Departures

_PUNCTUALITY_S = 300.0
"""The standard deviation of a driver's departure from day to day."""


@dataclass(frozen=True, eq=False)
class Drivers:
    """By packet, in order of departure."""

    habits: Routes
    """The route of a usual day."""
    depart_s: Floats
    vehicles: Floats
    guided: Bools
    follows: Bools
    """Guided, and does as told."""

    @classmethod
    def draw(
        cls,
        usual: Departures,
        period_s: tuple[float, float],
        rng: np.random.Generator,
        *,
        share: float,
        compliance: float,
        demand_factor: Floats | float,
    ) -> "Drivers":
        """A day of the usual packets. Those guided at one share are guided at every larger one."""
        start_s, end_s = period_s
        count, span_s = len(usual.route), end_s - start_s
        # Reflecting at the period's ends keeps the flow there as it was.
        offset_s = (usual.start_s - start_s + rng.normal(0, _PUNCTUALITY_S, count)) % (2 * span_s)
        depart_s = start_s + np.minimum(offset_s, 2 * span_s - offset_s)
        order = np.argsort(depart_s, kind="stable")
        guided = rng.random(count) < share
        follows = guided & (rng.random(count) < compliance)
        habits = usual.routes.take(usual.route[order])
        return cls(
            habits, depart_s[order], (demand_factor * usual.vehicles)[order], guided, follows
        )
