"""Forecast traffic counts and speeds: arrays in, arrays out, for thousands of series at once."""

from predictors.dispersion import overdispersion
from predictors.intervals import count_interval
from predictors.predictor import Prediction, Predictor
from predictors.registry import make, names
from predictors.speeds.forecaster import SPEED_METHODS, SpeedForecaster
from predictors.speeds.reports import Reports
from predictors.timeline import Timeline

__all__ = [
    "SPEED_METHODS",
    "Prediction",
    "Predictor",
    "Reports",
    "SpeedForecaster",
    "Timeline",
    "count_interval",
    "make",
    "names",
    "overdispersion",
]
