"""The two forecasts that any other must beat."""

import numpy as np

from predictors.arrays import Floats
from predictors.predictor import Predictor


class LastValue(Predictor):
    """Repeats the latest record of the past day."""

    def learn(self, counts: Floats) -> None:
        pass

    def forecast(self, steps: int) -> Floats:
        age = np.isnan(self.recent[::-1]).argmin(0)
        return np.tile(self.recent[-1 - age, np.arange(len(age))], (steps, 1))


class HistoricalMean(Predictor):
    """The mean of the history at that time of day, on that type of day."""

    def learn(self, counts: Floats) -> None:
        pass

    def forecast(self, steps: int) -> Floats:
        return self.usual(0, steps)
