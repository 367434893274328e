"""Take further days of counts into the usual flows, without estimating the routes again."""

from dataclasses import replace

import numpy as np

from netsim.core.clock import Clock, DayType
from netsim.estimation.completion import Completion
from netsim.estimation.history import History
from netsim.estimation.usual import Usual, smooth_shape
from netsim.network.network import Network
from netsim.observations.records import Counts

_OWN_NOISE = 0.1
"""Against a forecast's: a change in a mean over days is far surer."""


def follow_history(
    network: Network, usual: Usual, old: Counts, new: Counts, clock: Clock, half_life_days: float
) -> Usual:
    """Carry the change in each detector's means, from the `old` history to the `new`, to all links.

    Both have the same detectors, and `lane_share` turns their records into their links' flows.
    """
    before, after = (
        History.of(c, network, clock, usual.periods, half_life_days) for c in (old, new)
    )
    count = usual.count.copy()
    for day in DayType:
        periods = np.flatnonzero(np.isfinite(after.count[day]).any(axis=0))
        if not len(periods):
            continue
        expected = count[day, periods]
        was, now = (history.count[day][:, periods].T for history in (before, after))
        own = expected[:, after.link]
        sensed = np.maximum(own + np.nan_to_num(now - np.where(np.isnan(was), own, was)), 0)
        sensed[:, np.isnan(now).all(axis=0)] = np.nan
        ratios = usual.mean_day(network, day)[0]
        problem = Completion.of("default", network, ratios, expected, after.link, sensed)
        problem = replace(problem, sensed_variance=_OWN_NOISE * problem.sensed_variance)
        count[day, periods] = problem.complete()
    return replace(usual, count=count, shape=smooth_shape(after.shape, usual.shape))
