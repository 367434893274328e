"""How far to believe the prior and each detector, and how much is then known of each link.

Route flows are taken to stray from their prior independently, with a variance of `spread` for each
vehicle. Two links then covary by the flow that they share, and all the rest is the algebra of a
Gaussian process. Where detectors are many it is done for each district apart.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from netsim.core.arrays import Bools, Floats, Ints
from netsim.estimation.behaviour import Totals
from netsim.estimation.districts import detector_districts
from netsim.estimation.passages import shared_flow
from netsim.network.network import Network
from netsim.paths.routes import Routes

_SUSPECT_Z = 6.0
"""Standard deviations between a count and what the other detectors imply for it. So many,
because the errors of route choice have heavy tails."""
_UNROUTED = 0.01
"""Traffic that no route of the sample stands for, as a share of a mean count and of each count."""
_ASSUMED_BIAS = 0.03
_MIX_DOUBT = 0.25


@dataclass(frozen=True, eq=False)
class Evidence:
    link: Ints
    """By detector."""
    spread: float
    bias: float
    """The standard deviation of a sound detector's relative error."""
    variance: Floats
    """By detector: the variance of its count about the flow of the routes that pass it."""
    error_variance: Floats
    """The part of that which is the detector's own error."""
    expected: Floats
    """By detector: the count that the prior and the other detectors imply."""
    suspect: Ints
    """The detectors that contradict the others, worst first. Their variance has been raised."""


def weigh(network: Network, routes: Routes, flow: Floats, totals: Totals) -> Evidence:
    """Find the spread and the bias by maximum likelihood, and the detectors that do not fit."""
    passes, districts = totals.passes(network, routes), detector_districts(network, totals.link)
    count, noise, made = totals.count, totals.variance, passes.T @ flow
    miss, size = count - made, (count + made) / 2
    unrouted = _unrouted(miss, size)
    # Where the routes bring next to nothing, it is they that are wrong and not the count.
    routed = made >= count / 10
    kernels = [shared_flow(passes[:, rows], flow) for rows in districts]
    assumed = 0.02 * size.mean() + 1e-9
    spread, bias = float(np.mean(miss**2 / (size + unrouted))) + assumed, _ASSUMED_BIAS
    expected, doubt = made.copy(), np.zeros(len(count))
    for _ in range(6):
        own = spread * unrouted + (bias * size) ** 2 + noise
        fits, worth = np.zeros(2), np.zeros(2)
        suspects: list[tuple[float, int]] = []
        for rows, kernel in zip(districts, kernels, strict=True):
            inverse = invert(spread * kernel, own[rows])
            found = _doubt(inverse, miss[rows], routed[rows])
            doubt[rows] = 0
            for row, (z, variance) in found.items():
                doubt[rows[row]] = variance
                suspects.append((-z, rows[row]))
            pull, sharp = inverse @ miss[rows], np.diag(inverse)
            expected[rows] = count[rows] - pull / sharp
            biased = (bias * size[rows]) ** 2
            others = biased + noise[rows] + doubt[rows]
            fits += pull @ miss[rows] - others @ pull**2, biased @ pull**2
            worth += len(rows) - others @ sharp, biased @ sharp
        # MacKay's updates, eased by one imagined detector that behaves as assumed.
        spread = (spread * fits[0] + assumed) / (worth[0] + 1)
        bias = float(np.sqrt((bias**2 * fits[1] + _ASSUMED_BIAS**2) / (worth[1] + 1)))
    error = (bias * size) ** 2 + noise + doubt
    variance = spread * _UNROUTED * (size + size.mean()) + error
    worst_first = np.array([row for _, row in sorted(suspects)], np.int64)
    return Evidence(
        totals.link, spread, bias, variance, error, np.maximum(expected, 0), worst_first
    )


def best_mix(
    network: Network, rivals: Sequence[tuple[Routes, Floats]], totals: Totals, assumed: float
) -> float:
    """The share of the second of two sets of routes and their flows that fits the counts best."""
    count, noise = totals.count, totals.variance
    sets = [(totals.passes(network, routes), flow) for routes, flow in rivals]
    made = [passes.T @ flow for passes, flow in sets]
    apart, miss = made[1] - made[0], count - (1 - assumed) * made[0] - assumed * made[1]
    size = count - miss / 2
    spread = np.mean(miss**2 / (size + _UNROUTED * size.mean() + 1e-9)) + 1e-9
    own = spread * _unrouted(miss, size) + noise + 1e-9
    pull, sharp = 0.0, _MIX_DOUBT**-2
    for rows in detector_districts(network, totals.link):
        kernel = sum(shared_flow(p[:, rows], f / 2) for p, f in sets)
        weighted = invert(spread * kernel, own[rows]) @ apart[rows]
        pull, sharp = pull + weighted @ miss[rows], sharp + weighted @ apart[rows]
    return float(np.clip(assumed + pull / sharp, 0.01, 0.95))


def _unrouted(miss: Floats, size: Floats) -> Floats:
    """The flow, in a count's variance, that it shares with no other."""
    # A link that is far busier than its prior says has, by that alone, a doubtful prior.
    busier = np.maximum(miss, 0) ** 2 / (4 * size + 1e-9)
    return np.asarray(_UNROUTED * (size + size.mean()) + busier + 1e-9)


def invert(covariance: Floats, own: Floats) -> Floats:
    total = covariance + np.diag(own)
    scale = 1 / np.sqrt(np.diag(total))
    return np.asarray(
        linalg.inv(total * scale * scale[:, None], assume_a="pos") * scale * scale[:, None]
    )


def _doubt(inverse: Floats, miss: Floats, routed: Bools) -> dict[int, tuple[float, float]]:
    """Discount the worst detector until none is suspect, updating `inverse` in place.

    One at a time, since a faulty detector also makes its sound neighbours look wrong. Returns each
    one's distance in standard deviations, and the variance added.
    """
    found: dict[int, tuple[float, float]] = {}
    while len(found) < len(miss) // 3:
        pull, sharp = inverse @ miss, np.diag(inverse)
        z = routed * np.abs(pull) / np.sqrt(sharp)
        if z[worst := int(z.argmax())] < _SUSPECT_Z:
            break
        added, column = (3 * pull[worst] / sharp[worst]) ** 2, inverse[worst].copy()
        found[worst] = float(z[worst]), added
        inverse -= np.outer(column / (1 / added + column[worst]), column)
    return found
