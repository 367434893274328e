"""The `[observations]` section of a scenario."""

from typing import Literal, TypeAlias

from pydantic import Field, PositiveFloat

from netsim.core.settings import ScenarioPath, Settings
from netsim.tables.settings import TableSettings

Files: TypeAlias = ScenarioPath | tuple[ScenarioPath, ...]
"""A file, a folder, a pattern, or a list of those."""
SpeedUnit: TypeAlias = Literal["kmh", "mph", "ms", "knots"]


class FeedFormat(TableSettings):
    """The format of a table that may hold speeds."""

    speed_unit: SpeedUnit | None = None
    """Of a speed column whose name states none; km/h by default."""


class CountsFormat(FeedFormat):
    """The format of a table of counts."""

    time_marks: Literal["start", "end"] = "start"
    """Which end of its interval a record's time is."""
    per_hour: bool = False
    """Whether a count is a rate in vehicles an hour, and not the vehicles in its interval."""


class ObservationSettings(Settings):
    """What was measured, and how its files are written."""

    counts: Files | None = None
    detectors: Files | None = None
    """Where each `sensor_id` is, if the counts do not say."""
    probes: Files | None = None
    events: Files | None = None
    detector_radius_m: PositiveFloat = 50
    """How far a detector's position may lie from its road."""
    counts_format: CountsFormat = Field(default_factory=CountsFormat)
    detectors_format: TableSettings = Field(default_factory=TableSettings)
    probes_format: FeedFormat = Field(default_factory=FeedFormat)
    events_format: TableSettings = Field(default_factory=TableSettings)
