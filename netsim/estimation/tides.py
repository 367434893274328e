"""Today's departure from a usual day, as tides in the trips from and to each district.

One detector's five-minute count is mostly noise. But when more people leave a district, every
link that their routes use rises together, and thousands of detectors see it at once. The districts'
levels are recombined into patterns that the detectors measure independently, so that each has a
Kalman filter of its own, with a part that fades within hours and one that lasts the day.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize, sparse

from netsim.core.arrays import Floats
from netsim.core.clock import SLOT_S
from netsim.core.kernels import kernel
from netsim.demand.demand import Zones
from netsim.estimation.districts import cluster_zones
from netsim.estimation.posterior import Posterior
from netsim.estimation.prior import Prior
from netsim.network.network import Network

_DISTRICTS, _PATTERNS = 96, 96
_OWN_NOISE = 0.1
"""The part of a count's noise that other detectors on the same routes do not share."""
_LASTING_S = 12 * 3600.0
_LARGEST_Z = 5.0
"""A count's surprise is cut off here, so that one incident or fault moves no district."""
_ASSUMED = np.log([0.05**2, 0.05**2, 3600.0, 1.0])
"""The variances of the passing and lasting parts, the first one's lifetime, and the dispersion."""
_LEEWAY = np.array([[-8, -8, -1.5, -3], [5, 5, 2, 3]])
"""How far below and above those the learned ones may lie."""


@dataclass(frozen=True, eq=False)
class Tides:
    pattern: Floats
    """[link, pattern], float32: the relative change for one unit. The first is one everywhere."""
    gauge: Floats
    """[detector, pattern]: reads each pattern from surprises scaled by the root of the usual."""
    precision: Floats
    """By pattern: of a reading from the counts of one whole day."""
    daily: float
    """The detectors' total on that day."""
    dynamics: Floats
    """[parameter, pattern], as the logarithms in `_ASSUMED`."""

    @classmethod
    def of(cls, network: Network, zones: Zones, prior: Prior, posterior: Posterior) -> "Tides":
        passes, flow = posterior.passes, posterior.flow
        district = cluster_zones(zones, _DISTRICTS)
        districts, route = district.max() + 1, np.arange(len(flow))
        ends = np.append(district[prior.origin], districts + district[prior.destination])
        by_end = sparse.csr_array(
            (np.tile(flow, 2), (np.tile(route, 2), ends)), (len(flow), 2 * districts)
        )
        total = posterior.total + 1e-9
        share = (passes.T @ by_end).toarray() / total[:, None]
        pattern = np.column_stack([np.ones(len(total)), share])

        counted = total[posterior.link] + 1e-3 * total[posterior.link].mean()
        effect = pattern[posterior.link] * counted[:, None]
        inverses = posterior.inverses(_OWN_NOISE * counted + posterior.noise)
        weighted = posterior.apart(inverses, effect)
        information = effect.T @ weighted
        # Take the common level out of the districts, and keep what the detectors see best.
        basis = np.vstack([-information[:1, 1:] / information[0, 0], np.eye(2 * districts)])
        seen, axes = linalg.eigh(basis.T @ information @ basis)
        kept = np.flatnonzero(seen > 1e-6 * information[0, 0])[::-1][: _PATTERNS - 1]
        basis = np.column_stack([np.eye(len(basis), 1), basis @ axes[:, kept]])
        precision = np.append(information[0, 0], seen[kept])
        return cls(
            pattern=(pattern @ basis)[network.links.original].astype(np.float32),
            gauge=(weighted @ basis * np.sqrt(counted)[:, None] / precision).astype(np.float32),
            precision=precision,
            daily=float(counted.sum()),
            dynamics=np.tile(_ASSUMED[:, None], len(precision)),
        )

    def learned(self, count: Floats, usual: Floats) -> "Tides":
        """With the dynamics most likely to have made `count[slot, detector]`, NaN for gaps."""
        reading, precision = self._read(count, usual)
        dynamics = self.dynamics.copy()
        for columns in (slice(1), slice(1, None)):
            # Neighbouring patterns tell much the same, so a third of them is enough.
            some = [
                np.ascontiguousarray(table[:, columns][:, ::3]) for table in (reading, precision)
            ]

            def misfit(values: Floats, some: list[Floats] = some) -> float:
                tiled = np.tile(values[:, None], some[0].shape[1])
                return (
                    _run(some[0], some[1], tiled)[0] + float(((values - _ASSUMED) ** 2).sum()) / 4
                )

            bounds = optimize.Bounds(*(_ASSUMED + _LEEWAY))
            best = optimize.minimize(
                misfit, _ASSUMED, bounds=bounds, options={"maxiter": 25, "ftol": 1e-6}
            )
            dynamics[:, columns] = best.x[:, None]
        return replace(self, dynamics=dynamics)

    def forecast(self, count: Floats, usual: Floats, slots: int) -> Floats:
        """[slot, link]: the factor on the usual flow in the slots after `count[slot, detector]`."""
        passing, lasting = _run(*self._read(count, usual), self.dynamics)[1][:2]
        ahead_s, lifetime_s = SLOT_S * np.arange(1, slots + 1)[:, None], np.exp(self.dynamics[2])
        level = passing * np.exp(-ahead_s / lifetime_s) + lasting * np.exp(-ahead_s / _LASTING_S)
        return np.asarray(np.maximum(1 + level.astype(np.float32) @ self.pattern.T, 0))

    def _read(self, count: Floats, usual: Floats) -> tuple[Floats, Floats]:
        """[slot, pattern]: each slot's reading and its precision."""
        seen = np.isfinite(count)
        count, total = np.where(seen, count, 0), usual.sum(axis=1, keepdims=True) + 1e-9
        expected = (usual * seen).sum(axis=1, keepdims=True)
        level = (count.sum(axis=1, keepdims=True) - expected) / (expected + 1e-9)
        # Silent detectors follow the rest.
        scale = np.sqrt(usual + 0.05 * total / usual.shape[1])
        common = level * usual / scale
        own = np.where(seen, (count - usual) / scale - common, 0)
        limit = _LARGEST_Z * np.sqrt((1 + 0.01 * usual) * (1 + np.abs(level)))
        reading = (common + np.clip(own, -limit, limit)) @ self.gauge / np.sqrt(total / self.daily)
        return reading.astype(np.float64), expected / self.daily * self.precision


def _run(reading: Floats, precision: Floats, dynamics: Floats) -> tuple[float, Floats]:
    """The negative log-likelihood, and by pattern the two parts and their three covariances."""
    passing, lasting, lifetime_s, dispersion = np.exp(dynamics)
    state = np.stack([0 * passing, 0 * passing, passing, 0 * passing, lasting])
    kept = np.exp(-SLOT_S / lifetime_s), float(np.exp(-SLOT_S / _LASTING_S))
    return _filter(reading, precision / dispersion, passing, lasting, *kept, state), state


@kernel
def _filter(
    reading: Floats,
    precision: Floats,
    passing: Floats,
    lasting: Floats,
    kept: Floats,
    b: float,
    state: Floats,
) -> float:
    misfit = 0.0
    for slot in range(reading.shape[0]):
        for k in range(reading.shape[1]):
            a = kept[k]
            x, y, xy = a * state[0, k], b * state[1, k], a * b * state[3, k]
            xx = passing[k] + a * a * (state[2, k] - passing[k])
            yy = lasting[k] + b * b * (state[4, k] - lasting[k])
            sharp = precision[slot, k] / (1 + precision[slot, k] * (xx + 2 * xy + yy))
            miss, on_x, on_y = reading[slot, k] - x - y, xx + xy, xy + yy
            if sharp > 0:
                misfit += (sharp * miss * miss - np.log(sharp)) / 2
            state[0, k], state[1, k] = x + on_x * sharp * miss, y + on_y * sharp * miss
            state[2, k], state[4, k] = xx - on_x * on_x * sharp, yy - on_y * on_y * sharp
            state[3, k] = xy - on_x * on_y * sharp
    return misfit
