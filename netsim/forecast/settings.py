"""The `[forecast]` section of a scenario."""

from pydantic import Field

from netsim.core.settings import Settings
from netsim.estimation.settings import Form
from netsim.forecast.predictor_settings import PredictorSettings


class ForecastSettings(Settings):
    predictor: PredictorSettings = Field(default_factory=PredictorSettings)
    completion: Form = "default"
    """How the detectors' forecasts are carried to the other links."""
