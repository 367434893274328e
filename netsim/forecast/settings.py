"""The `[forecast]` section of a scenario."""

from typing import Literal

from pydantic import Field

from netsim.core.settings import Settings
from netsim.forecast.predictor_settings import PredictorSettings


class ForecastSettings(Settings):
    predictor: PredictorSettings = Field(default_factory=PredictorSettings)
    completion: Literal["default", "soft", "hard"] = "default"
    """How the detectors' forecasts are carried to the other links."""
