"""Made-up counts whose true means are known."""

import numpy as np
import pandas as pd
from scipy import signal

from predictors import Timeline

MONDAY_S = int(pd.Timestamp("2026-05-04", tz="UTC").timestamp())
HALF_HOURS = Timeline(MONDAY_S, 1800)
DAY = HALF_HOURS.slots_per_day


def usual_means(days, series, timeline=HALF_HOURS, level=60.0):
    """[slot, series]: two peaks on a working day, and a lower hump on a day of rest."""
    dates = timeline.dates(0, days * timeline.slots_per_day)
    hour = 24 * dates.slot_of_day / timeline.slots_per_day

    def hump(centre, width):
        return np.exp(-(((hour - centre) / width) ** 2))

    shape = np.where(dates.day_type == 0, hump(8, 2) + hump(17, 3), 0.6 * hump(14, 4)) + 0.1
    return level * shape[:, None] * np.linspace(1, 2, series)


def drift(shape, rng, *, memory=0.9, spread=0.15):
    """Factors about one that wander along the first axis."""
    shocks = rng.normal(0, spread * np.sqrt(1 - memory**2), shape)
    return np.exp(signal.lfilter([1], [1, -memory], shocks, axis=0))


def traffic(days=14, series=4, timeline=HALF_HOURS, *, seed=0):
    """Poisson counts about the usual means, each series with a drift of its own."""
    rng, means = np.random.default_rng(seed), usual_means(days, series, timeline)
    return rng.poisson(means * drift(means.shape, rng)).astype(np.float32)


def negative_binomial(mean, phi, rng):
    return rng.negative_binomial(1 / phi, 1 / (1 + phi * mean)).astype(np.float64)


def roll(predictor, counts, step=0):
    """Predictions for `step` from every slot that the predictor has yet to see."""
    made = []
    for row in counts[predictor.now : len(counts) - step]:
        prediction = predictor.predict(step + 1)
        made.append([prediction.mean[step], prediction.variance[step]])
        predictor.update(row)
    return np.swapaxes(made, 0, 1)


def rmse(made, true):
    return np.sqrt(np.nanmean((made - true) ** 2))
