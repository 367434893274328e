"""The master problem: route flows by departure period that meet the counts and keep to the prior.

With x on the prior's routes, z on generated ones, and v the counts that they imply, it minimises

    Σ (v - count)² / (2 variance)  +  Σ (x log(x / prior) - x + prior + charge z) / spread

over x, z ≥ 0. There are millions of flows but only one price for each detector and period, and
the flows follow from the prices in closed form. So it is the dual that is solved.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from netsim.core.arrays import Bools, Floats
from netsim.core.job import Job
from netsim.estimation.passages import Passages

_LARGEST_EXPONENT = 20.0
_STRIDE = 0.25
"""A generated route that earns one unit above its charge gains this share of a mean count."""


@dataclass(frozen=True, eq=False)
class Targets:
    """What the detectors ask for, by [detector, period]."""

    count: Floats
    variance: Floats
    """Infinite where there is no record."""
    at_least: Bools
    """Where more than `count` is no error."""


@dataclass(frozen=True, eq=False)
class Solution:
    flow: Floats
    """[route, period]: the prior's routes, and then the generated ones."""
    price: Floats
    """[detector, period]: by how much one more vehicle there would lower the objective."""


@dataclass(frozen=True, eq=False)
class Master:
    passages: Passages
    targets: Targets
    prior: Floats
    """[route, period], float32."""
    spread: Floats
    """By period: the variance of a route's flow about its prior, for each vehicle of the prior."""
    charge: Floats
    """By generated route."""

    def objective(self, flow: Floats, job: Job) -> float:
        miss, known = self._miss(flow, job), len(self.prior)
        anchor = special.kl_div(flow[:known], self.prior).sum(axis=0, dtype=np.float64)
        anchor += self.charge @ flow[known:]
        return float((miss**2 / self.targets.variance).sum() / 2 + (anchor / self.spread).sum())

    def solve(
        self, start: Solution | None, job: Job, *, steps: int = 60, tolerance: float = 1e-4
    ) -> Solution:
        """Improve on `start`, which may lack the newest routes.

        The charge is linear, so generated flows take one proximal step from where they were.
        Repeated calls converge to the optimum; without generated routes one call reaches it.
        """
        targets = self.targets
        seen = np.isfinite(targets.variance)
        before = np.zeros((len(self.charge), self.prior.shape[1]), np.float32)
        price = np.zeros(seen.shape) if start is None else start.price
        if start is not None:
            before[: len(start.flow) - len(self.prior)] = start.flow[len(self.prior) :]
        if not seen.any():
            return Solution(np.concatenate([self.prior, 0 * before]), price)
        expected = self.passages.counts(np.concatenate([self.prior, before]), job)
        curvature = self.spread * np.fmax(expected, targets.count) + targets.variance
        scale = 1 / np.sqrt(curvature[seen])

        def scaled_dual(point: Floats) -> tuple[float, Floats]:
            trial = np.zeros(seen.shape)
            trial[seen] = point * scale
            value, gradient, _ = self.dual(trial, before, job)
            return value, gradient[seen] * scale

        best = optimize.minimize(
            scaled_dual,
            price[seen] / scale,
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(np.where(targets.at_least[seen], 0, -np.inf), np.inf),
            options={"maxiter": steps, "maxfun": 2 * steps, "ftol": tolerance, "gtol": tolerance},
        )
        price = np.zeros(seen.shape)
        price[seen] = best.x * scale
        return Solution(self.dual(price, before, job)[2], price)

    def dual(self, price: Floats, before: Floats, job: Job) -> tuple[float, Floats, Floats]:
        """The dual's negative at these prices, its gradient, and the flows that they call for."""
        known, seen = len(self.prior), np.isfinite(self.targets.variance)
        count = np.where(seen, self.targets.count, 0)
        variance = np.where(seen, self.targets.variance, 0)
        flow = self.passages.earnings(price, job)
        flow *= self.spread.astype(np.float32)
        old, new = flow[:known], flow[known:]
        np.expm1(np.minimum(old, _LARGEST_EXPONENT, out=old), out=old)
        old *= self.prior
        value = old.sum(axis=0, dtype=np.float64)
        old += self.prior
        stride = _STRIDE * count.sum(axis=0) / np.maximum(seen.sum(axis=0), 1) + 1e-9
        new[:] = np.maximum(before + stride * (new - self.charge[:, None]), 0)
        value += ((new - before) * (new + before)).sum(axis=0, dtype=np.float64) / (2 * stride)
        total = (value / self.spread).sum() + (price * (variance * price / 2 - count)).sum()
        return float(total), self.passages.counts(flow, job) - count + variance * price, flow

    def _miss(self, flow: Floats, job: Job) -> Floats:
        miss = np.nan_to_num(self.targets.count - self.passages.counts(flow, job))
        return np.where(self.targets.at_least, np.maximum(miss, 0), miss)
