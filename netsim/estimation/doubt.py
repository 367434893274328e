"""How far the usual flows may be from the truth. It grows with the distance from evidence."""

from dataclasses import dataclass

import numpy as np

from netsim.core.arrays import Floats, Ints
from netsim.estimation.evidence import Evidence
from netsim.estimation.posterior import Posterior
from netsim.estimation.usual import DAY_SLOTS

_UNCHECKED = 0.5
"""The relative error that is assumed of flows which no count has checked."""


@dataclass(frozen=True, eq=False)
class Doubt:
    unexplained: Floats
    """By link: the share of its prior variance that the detectors leave."""
    daily: Floats
    """By link: the variance of the relative error of its daily flow."""
    spread: Floats
    """[DayType, period]: the further variance for each vehicle of the period. NaN if unchecked."""

    @classmethod
    def of(
        cls,
        posterior: Posterior,
        evidence: Evidence | None,
        spread: Floats,
        original: Ints,
        seed: int,
    ) -> "Doubt":
        total = posterior.total
        if evidence is None:
            return cls(np.ones(len(total), np.float32), np.zeros(len(total), np.float32), spread)
        floor = 0.01 * total.mean() + 1e-9
        variance = posterior.variance(np.random.default_rng([seed, 3]))
        unexplained = np.minimum((variance + floor) / (total + floor), 1)
        unexplained[evidence.link] = 0
        daily = unexplained * evidence.spread / (total + floor) + evidence.bias**2
        # A suspect link's flow lies somewhere between its own count and the others' opinion.
        doubted = evidence.link[evidence.suspect]
        daily[doubted] = (
            evidence.error_variance[evidence.suspect] / (3 * total + floor)[doubted] ** 2
        )
        by_link = (table[original].astype(np.float32) for table in (unexplained, daily))
        return cls(next(by_link), next(by_link), spread)

    def variance(self, count: Floats, day: Ints, period: Ints) -> Floats:
        """[slot, link]: of the usual part of `count[slot, link]`, in slots of these periods."""
        spread = self.spread[day, period, None] * self.spread.shape[1] / DAY_SLOTS
        relative = self.daily + np.isnan(spread) * _UNCHECKED**2
        return np.asarray(relative * count**2 + np.nan_to_num(spread) * self.unexplained * count)
