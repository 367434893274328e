"""Where further detectors would cut the uncertainty of the daily flows most."""

from dataclasses import dataclass

import numpy as np

from netsim.core.arrays import Bools, Floats, Ints
from netsim.core.job import Job
from netsim.estimation.posterior import Posterior

_SKETCH = 64
"""Random columns from which every link's gain is estimated at once."""
_SHORTLIST = 8
"""The links with the best estimates, whose gains are then computed exactly."""
_NOISE = 0.02
"""A new detector's variance for each vehicle, against a route's."""


@dataclass(frozen=True, eq=False)
class Sites:
    """In the order chosen, each the best one given those before it."""

    link: Ints
    uncertainty_left: Floats
    """Once it counts too, as a share of today's."""


def choose_sites(posterior: Posterior, allowed: Bools, number: int, seed: int, job: Job) -> Sites:
    """Choose greedily among the `allowed` links. Fewer are returned if the rest carry nothing.

    The uncertainty is the sum over links of variance / (flow + mean flow), which like GEH lies
    between an absolute and a relative error.
    """
    total, random = posterior.total, np.random.default_rng([seed, 4])
    root = 1 / np.sqrt(total + total.mean() + 1e-30)
    probes = root[:, None] * random.standard_normal((len(total), _SKETCH))
    sketch, variance = posterior.covariance(probes), posterior.variance(random)
    noise, free = _NOISE * (total + total.mean()), allowed & (total > 0)
    free[posterior.link] = False
    uncertainty, chosen, gains = root**2 @ variance, [], []
    taken = np.empty((len(total), 0))
    for _ in job.track(range(min(number, int(free.sum()))), "detectors"):
        guess = np.where(free, (sketch**2).mean(axis=1) / (variance + noise), -1)
        short = np.argsort(-guess, kind="stable")[: min(_SHORTLIST, free.sum())]
        units = np.arange(len(total))[:, None] == short
        columns = posterior.covariance(units.astype(np.float32)) - taken @ taken[short].T
        columns /= np.sqrt(np.maximum(columns[short, np.arange(len(short))], 0) + noise[short])
        gain = root**2 @ columns**2
        column = columns[:, gain.argmax()]
        chosen.append(short[gain.argmax()])
        gains.append(gain.max())
        free[chosen[-1]], taken = False, np.column_stack([taken, column])
        sketch -= np.outer(column, column @ probes)
        variance = np.maximum(variance - column**2, 0)
    return Sites(np.array(chosen, np.int64), np.maximum(1 - np.cumsum(gains) / uncertainty, 0))
