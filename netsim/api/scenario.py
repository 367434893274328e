"""The scenario file, parsed at the edge. Each stage receives only its own section."""

import datetime as dt
import difflib
from pathlib import Path
from typing import Annotated, Any, TypeAlias

from pydantic import AfterValidator, Field, NonNegativeInt, PositiveInt

from netsim.api.shipped import DEFAULT_EXAMPLE, SCENARIO_FILE, shipped_examples
from netsim.core.clock import Clock
from netsim.core.errors import InputError
from netsim.core.files import AnyPath
from netsim.core.settings import ScenarioPath, Settings
from netsim.core.toml import parse_settings, read_settings
from netsim.demand.settings import DemandSettings
from netsim.estimation.settings import EstimationSettings
from netsim.forecast.settings import ForecastSettings
from netsim.guidance.loop.settings import GuidanceSettings
from netsim.network.settings import NetworkSettings
from netsim.observations.settings import ObservationSettings
from netsim.supply.settings import Change, SimulationSettings
from netsim.supply.static.settings import AssignmentSettings

FORMAT_VERSION = 1


class RunSettings(Settings):
    """What `netsim run` forecasts and routes."""

    at: dt.datetime | None = None
    """The issue time. By default just before the busiest hour of the last day observed."""
    horizon_min: PositiveInt = 60
    queries: ScenarioPath | None = None
    """Trips to route. By default a few are drawn from the demand."""
    replications: NonNegativeInt | None = None
    """Of the Monte Carlo study of the dividing ratios. By default 50, and fewer on large maps."""


class Scenario(Settings):
    """A map and whatever else is known. What it leaves out is derived or defaulted."""

    name: str = ""
    description: str = ""
    timezone: Annotated[str, AfterValidator(lambda name: Clock(name).timezone)] = "UTC"
    holidays: tuple[dt.date, ...] = ()
    seed: NonNegativeInt = 0
    network: NetworkSettings = Field(default_factory=NetworkSettings)
    demand: DemandSettings = Field(default_factory=DemandSettings)
    observations: ObservationSettings = Field(default_factory=ObservationSettings)
    assignment: AssignmentSettings = Field(default_factory=AssignmentSettings)
    simulation: SimulationSettings = Field(default_factory=SimulationSettings)
    changes: tuple[Change, ...] = ()
    estimation: EstimationSettings = Field(default_factory=EstimationSettings)
    forecast: ForecastSettings = Field(default_factory=ForecastSettings)
    guidance: GuidanceSettings = Field(default_factory=GuidanceSettings)
    run: RunSettings = Field(default_factory=RunSettings)

    @property
    def clock(self) -> Clock:
        return Clock(self.timezone, tuple(day.isoformat() for day in self.holidays))


ScenarioSource: TypeAlias = Scenario | AnyPath | dict[str, Any]


def load_scenario(source: ScenarioSource = DEFAULT_EXAMPLE) -> Scenario:
    """A scenario from a TOML file, its folder, an example's name, a bare map, or a dict of keys."""
    if isinstance(source, Scenario):
        return source
    if isinstance(source, dict):
        return parse_settings(Scenario, source, origin="The scenario")
    path = Path(source)
    if (path / SCENARIO_FILE).is_file():
        path /= SCENARIO_FILE
    elif not path.is_file() and str(source) in (examples := shipped_examples()):
        # A folder of outputs named after an example must not hide the example.
        path = path if any(path.glob("link.*")) else examples[str(source)]
    elif not path.exists():
        close = difflib.get_close_matches(str(source), shipped_examples(), n=1)
        raise InputError(
            f"{source} does not exist. "
            + (f"Did you mean the example {close[0]}? " if close else "")
            + f"Name a scenario file, a map, or one of: {', '.join(shipped_examples())}."
        )
    if path.suffix.lower() == ".toml":
        return read_settings(Scenario, path, version=FORMAT_VERSION)
    return Scenario(network=NetworkSettings(path=path))
