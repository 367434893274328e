"""The random inputs of one run.

Each input of each replication has a stream of its own, keyed by the seed, the replication's number
and the input's name. So no worker's order matters, cases meet the same luck, and adding an input
leaves the others' draws as they were.
"""

import zlib
from dataclasses import dataclass, field

import numpy as np

from netsim.core.arrays import Floats, Ints
from netsim.studies.settings import Factor, Uncertainty
from netsim.supply.conditions import LinkChange


@dataclass(frozen=True, eq=False)
class Draws:
    """By default nothing is uncertain, and every method leaves its input as it is."""

    uncertainty: Uncertainty = field(default_factory=Uncertainty)
    seed: int = 0
    replication: int = 0
    exposure: Floats = field(default_factory=lambda: np.zeros(0))
    """By link: the weights with which incidents strike."""
    redrawn: frozenset[str] = frozenset()
    """The inputs that take a second, independent draw, for Sobol's indices."""

    def ratios(self, ratio: Floats, from_link: Ints) -> Floats:
        """The dividing ratios, each of a turn out of `from_link`."""
        if (settings := self.uncertainty.ratios) is None:
            return ratio
        rng = self._stream("ratios")
        chosen = rng.random(len(ratio)) < settings.share
        factor = 1 + chosen * settings.sd * rng.standard_normal(len(ratio))
        drawn = np.where(factor == 1, ratio, np.clip(ratio * factor, 0, 1))
        if settings.rule == "renormalised":
            before, after = (np.bincount(from_link, each)[from_link] for each in (ratio, drawn))
            with np.errstate(divide="ignore", invalid="ignore"):
                drawn = np.where(after > 0, drawn * (before / after), ratio)
        return drawn.astype(ratio.dtype)

    def demand_level(self) -> float:
        return float(self._factors("demand_level", 1)[0])

    def demand(self, origin_zone: Ints, destination_zone: Ints) -> Floats:
        """By trip: the factor on its vehicles, from both the level and the pattern."""
        zones = max(origin_zone.max(initial=0), destination_zone.max(initial=0)) + 1
        leaving, arriving = self._factors("demand_pattern", 2 * int(zones)).reshape(-1, 2).T
        return np.asarray(self.demand_level() * leaving[origin_zone] * arriving[destination_zone])

    def detectors(self, detectors: int, links: int) -> Floats:
        """By detector: the factor on its counts, which is NaN if it is out or was never there."""
        gain = self._factors("detector_noise", detectors)
        if outages := self.uncertainty.outages:
            gain[self._stream("outages").random(detectors) < outages.share] = np.nan
        if sensed := self.uncertainty.sensed:
            order = self._stream("sensed").permutation(detectors)
            gain[order[round(sensed.share * links) :]] = np.nan
        return gain

    def capacity(self, links: int) -> Floats:
        """By link: the factor on its capacity."""
        return self._factors("capacity", links)

    def guided(self, share: float) -> tuple[float, int]:
        """The share of drivers who are guided, about this one, and the seed of their day."""
        if (settings := self.uncertainty.guided) is None:
            return share, 0
        rng = self._stream("guided")
        drawn = share + settings.spread * rng.uniform(-1, 1)
        return min(max(drawn, 0.0), 1.0), int(rng.integers(2**32))

    def incidents(self, start_s: float, end_s: float) -> list[LinkChange]:
        if (settings := self.uncertainty.incidents) is None or not self.exposure.any():
            return []
        rng, chance = self._stream("incidents"), self.exposure / self.exposure.sum()
        # Counting the arrivals of a Poisson process makes a higher rate add to the same incidents.
        expected, changes = settings.per_hour * (end_s - start_s) / 3600, []
        while (expected := expected - rng.exponential()) > 0:
            link, strikes_s = rng.choice(len(chance), 1, p=chance), rng.uniform(start_s, end_s)
            clears_s = strikes_s + 60 * settings.duration_min * rng.exponential()
            changes.append(LinkChange(link, strikes_s, clears_s, settings.capacity_factor))
        return changes

    def _factors(self, name: str, count: int) -> Floats:
        factor: Factor | None = getattr(self.uncertainty, name)
        if factor is None:
            return np.ones(count)
        variance = np.log1p(factor.sd**2)
        return self._stream(name).lognormal(-variance / 2, variance**0.5, count)

    def _stream(self, name: str) -> np.random.Generator:
        key = self.replication, zlib.crc32(name.encode()), int(name in self.redrawn)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))
