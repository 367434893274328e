"""Estimates from independent replications, each with its standard error."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from netsim.core.arrays import Bools, Floats


class Estimate(NamedTuple):
    """A value or an array of them, and the Monte Carlo standard error of each."""

    value: Floats
    error: Floats


@dataclass(frozen=True, eq=False)
class Moments:
    """Running sums for an array of quantities, in constant memory. Only finite values count."""

    origin: Floats
    """Each quantity's first value. Sums about it lose no digits, and a constant's are zero."""
    sums: Floats
    """[power, ...]: of the distances from the origin, to the powers 0 to 4."""

    @classmethod
    def empty(cls, shape: tuple[int, ...]) -> Self:
        return cls(np.zeros(shape), np.zeros((5, *shape)))

    @classmethod
    def of(cls, samples: Floats) -> Self:
        """Of `samples[replication, ...]`."""
        if not len(samples):
            return cls.empty(samples.shape[1:])
        known = np.isfinite(samples)
        origin = np.take_along_axis(samples, known.argmax(axis=0)[None, ...], axis=0)[0]
        return cls(origin, _powers(samples, origin, known).sum(axis=1))

    def add(self, sample: Floats) -> Self:
        """With one more replication. This object stays as it was."""
        origin = np.where(self.sums[0] > 0, self.origin, sample)
        sums = _powers(sample, origin, np.isfinite(sample))
        sums += self.sums
        return type(self)(origin, sums)

    @np.errstate(divide="ignore", invalid="ignore")
    def mean(self) -> Estimate:
        count = self.sums[0]
        return Estimate(self.origin + self.sums[1] / count, self.sd().value / np.sqrt(count))

    @np.errstate(divide="ignore", invalid="ignore")
    def sd(self) -> Estimate:
        """Its error comes from the fourth moment, so it assumes no particular distribution."""
        count = self.sums[0]
        first, second, third, fourth = self.sums[1:] / count
        variance = np.maximum(second - first**2, 0) * count / (count - 1)
        central = fourth - 4 * first * third + 6 * first**2 * second - 3 * first**4
        of_variance = np.maximum(central - variance**2 * (count - 3) / (count - 1), 0) / count
        return root(Estimate(variance, np.sqrt(of_variance)))


def _powers(values: Floats, origin: Floats, known: Bools) -> Floats:
    powers = np.zeros((5, *np.shape(values)))
    powers[0] = known
    np.subtract(values, origin, out=powers[1, ...], where=known)
    for power in range(2, 5):
        np.multiply(powers[power - 1], powers[1], out=powers[power, ...])
    return powers


@np.errstate(divide="ignore", invalid="ignore")
def root(square: Estimate) -> Estimate:
    value = np.sqrt(square.value)
    return Estimate(value, np.where(value == 0, square.error, square.error / (2 * value)))


@np.errstate(divide="ignore", invalid="ignore")
def ratio_of_means(above: Floats, below: Floats) -> Estimate:
    """Over the first axis, with the delta method's error, which heeds how the two covary."""
    known = np.isfinite(above + below)
    above, below = (np.where(known, each, np.nan) for each in (above, below))
    scale = Moments.of(below).mean().value
    value = Moments.of(above).mean().value / scale
    return Estimate(value, Moments.of(above - value * below).mean().error / scale)


def quantile(samples: Floats, probability: float) -> Estimate:
    """Of one quantity. The error is how far its rank's binomial error reaches."""
    samples = samples[np.isfinite(samples)]
    if not len(samples):
        return Estimate(*np.full(2, np.nan))
    reach = (probability * (1 - probability) / len(samples)) ** 0.5
    low, value, high = np.quantile(samples, np.clip(probability + reach * np.arange(-1, 2), 0, 1))
    return Estimate(value, (high - low) / 2)


@np.errstate(divide="ignore", invalid="ignore")
def share(happened: Bools) -> Estimate:
    """Over the first axis. What was never seen may yet happen, so the error is never zero."""
    count, times = len(happened), happened.sum(axis=0)
    cautious = (times + 1) / (count + 2)
    return Estimate(times / np.float64(count), np.sqrt(cautious * (1 - cautious) / count))
