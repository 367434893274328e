"""The doubly constrained gravity model."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from netsim.core.arrays import Floats
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.demand.settings import DeterrenceShape

_TOLERANCE = 1e-9
"""Of all trips, the share by which the margins may miss."""
_MAX_ROUNDS = 2000
_LEAST_LOG_WEIGHT = -200.0
"""Keeps a remote pair possible, and Furness's factors within floating point."""


@dataclass(frozen=True)
class Deterrence:
    """How a pair's weight falls with its cost c, given the decay b.

    `exponential` is exp(-b c), `power` is c^-b, and `combined` is Tanner's sqrt(c) exp(-b c),
    which also thins the trips short enough to walk.
    """

    shape: DeterrenceShape
    decay: float

    def weights(self, cost: Floats) -> Floats:
        """[origin, destination], up to a factor for each origin. Zero where cost is infinite."""
        reachable = np.isfinite(cost)
        cost = np.where(reachable, cost, 0)
        if self.shape == "exponential":
            log_weight = -self.decay * cost
        else:
            log_cost = np.log(np.maximum(cost, cost.min(where=cost > 0, initial=1.0)))
            power = self.shape == "power"
            log_weight = -self.decay * log_cost if power else log_cost / 2 - self.decay * cost
        log_weight -= log_weight.max(axis=1, keepdims=True, where=reachable, initial=-np.inf)
        return np.where(reachable, np.exp(np.clip(log_weight, _LEAST_LOG_WEIGHT, 0)), 0)


def gravity(
    production: Floats,
    attraction: Floats,
    cost: Floats,
    deterrence: Deterrence,
    *,
    job: Job | None = None,
) -> Floats:
    """Trips [origin, destination] whose rows sum to `production` and columns to `attraction`.

    `cost` is infinite for a pair without trips. `furness` says what becomes of margins that
    cannot both be met.
    """
    return furness(production, attraction, deterrence.weights(cost), job=job)


def furness(rows: Floats, columns: Floats, seed: Floats, *, job: Job | None = None) -> Floats:
    """Scale the rows and columns of `seed` in turn until they sum to the given totals.

    The columns' totals are first scaled to the rows', within each group of zones that trade
    trips. A row without any partner stays empty. Where the zeros of `seed` rule out the columns'
    totals, the rows' hold, and `job` gets a warning.
    """
    trips = seed * np.outer(rows > 0, columns > 0)
    rows = np.where(trips.any(axis=1), rows, 0)
    columns = _matched(rows, columns, trips)
    allowed_miss = _TOLERANCE * rows.sum()
    for _ in range(_MAX_ROUNDS):
        trips *= _ratio(rows, trips.sum(axis=1))[:, None]
        arriving = trips.sum(axis=0)
        if (miss := np.abs(arriving - columns).sum()) <= allowed_miss:
            return trips
        trips *= _ratio(columns, arriving)
    if job is not None and miss > 1e-3 * rows.sum():
        job.note(
            "warning",
            "demand",
            f"No table meets both the productions and the attractions: {miss / 2:,.0f} trips end "
            "in other zones than their totals ask. Check the totals of zones that few can reach.",
        )
    trips *= _ratio(rows, trips.sum(axis=1))[:, None]
    return trips


def mean_cost(trips: Floats, cost: Floats) -> float:
    """The cost of the average trip."""
    made = trips > 0
    return float(np.average(cost[made], weights=trips[made])) if made.any() else 0.0


def fit_deterrence(
    production: Floats, attraction: Floats, cost: Floats, shape: DeterrenceShape, mean: float
) -> Deterrence:
    """The deterrence function under which the average trip costs `mean`."""
    from scipy.optimize import brentq

    def mean_at(decay: float) -> float:
        return mean_cost(gravity(production, attraction, cost, Deterrence(shape, decay)), cost)

    longest = mean_at(0)
    steep = 1.0 if shape == "power" else 1 / mean
    for _ in range(7):
        if (shortest := mean_at(steep)) <= mean <= longest:
            return Deterrence(shape, brentq(lambda b: mean_at(b) - mean, 0, steep, rtol=1e-6))
        steep *= 2
    raise InputError(
        f"No {shape} deterrence gives a mean trip of {mean:g}: these zones allow {shortest:.3g} "
        f"to {longest:.3g}. Give a mean in that range; it counts only travel within the map."
    )


def _matched(rows: Floats, columns: Floats, seed: Floats) -> Floats:
    pairs = sparse.csr_array(seed > 0)
    graph = sparse.block_array([[None, pairs], [pairs.T, None]])
    groups, group = csgraph.connected_components(graph, directed=False)
    of_row, of_column = np.split(group, [len(rows)])
    wanted = np.bincount(of_row, rows, groups).astype(float)
    present = np.bincount(of_column, columns, groups).astype(float)
    return np.asarray(columns * _ratio(wanted, present)[of_column])


def _ratio(wanted: Floats, present: Floats) -> Floats:
    return np.divide(wanted, present, out=np.zeros(len(wanted)), where=present > 1e-290)
