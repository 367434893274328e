"""The live error of past forecasts, against the counts that have come in since."""

from typing import NamedTuple

import numpy as np

from netsim.core.arrays import Floats
from netsim.core.clock import SLOT_S
from netsim.forecast.forecast import Forecast
from netsim.observations.records import Counts

HORIZONS_MIN = (5, 15, 30, 60)
"""From the issue time to the end of the slot."""
_WINDOW_S = 3600


class Score(NamedTuple):
    """Over the detectors' slots that ended in the last hour. Errors are in vehicles a slot."""

    samples: int
    mae: float
    rmse: float
    coverage: float
    """The share of counts inside the 90% interval."""


class Scorer:
    def __init__(self) -> None:
        self._waiting: dict[tuple[int, int], Floats] = {}
        """By horizon and the start of the slot: [count or low or high, link]."""
        self.scores: dict[int, Score] = {}
        """By horizon, for those that have any."""

    def update(self, forecast: Forecast, counts: Counts | None) -> None:
        """Keep a new forecast if its slots are the detectors', and score the earlier ones."""
        issued_s = int(forecast.issued_s[0])
        since_s = issued_s // SLOT_S * SLOT_S - _WINDOW_S
        self._waiting = {key: kept for key, kept in self._waiting.items() if key[1] >= since_s}
        for horizon in HORIZONS_MIN:
            if issued_s % SLOT_S == 0 and (slot := 60 * horizon // SLOT_S - 1) < forecast.slots:
                measures = forecast.count, forecast.count_low, forecast.count_high
                kept = np.array([measure[0, slot] for measure in measures])
                self._waiting[horizon, issued_s + slot * SLOT_S] = kept
        self.scores = {} if counts is None else self._score(counts, since_s, issued_s)

    def _score(self, counts: Counts, since_s: int, now_s: int) -> dict[int, Score]:
        hour = counts.between(since_s - counts.slot_s, now_s).resample(SLOT_S, 0)
        hour = hour.between(since_s, since_s + _WINDOW_S)
        seen, scores = hour.count / hour.lane_share, {}
        for horizon in HORIZONS_MIN:
            made = np.full((3, *seen.shape), np.nan)
            for slot in range(len(seen)):
                if (kept := self._waiting.get((horizon, since_s + slot * SLOT_S))) is not None:
                    made[:, slot] = kept[:, hour.link]
            known = ~np.isnan(made[0] + seen)
            if known.any():
                (mean, low, high), count = made[:, known], seen[known]
                error, inside = mean - count, (low <= count) & (count <= high)
                figures = np.abs(error).mean(), np.sqrt((error**2).mean()), inside.mean()
                scores[horizon] = Score(len(count), *map(float, figures))
        return scores
