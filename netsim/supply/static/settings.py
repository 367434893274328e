"""The `[assignment]` section of a scenario."""

from typing import Self

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from netsim.core.settings import ScenarioPath, Settings
from netsim.network.settings import RoadClassName
from netsim.supply.settings import TimeOfDay


class VehicleClass(Settings):
    """Vehicles that choose their routes alike."""

    name: str
    trips: ScenarioPath | None = None
    """The class's own table. By default it takes from the scenario's demand."""
    share: NonNegativeFloat = 1.0
    """Of those trips."""
    car_equivalents: PositiveFloat = 1.0
    toll_weight: NonNegativeFloat | None = None
    """By default the section's, as is `distance_weight`."""
    distance_weight: NonNegativeFloat | None = None
    banned_links: tuple[str, ...] = ()
    banned_roads: tuple[RoadClassName, ...] = ()
    """Road classes, such as "residential"."""


class AssignmentSettings(Settings):
    gap: PositiveFloat = 1e-6
    """The relative gap at which to stop."""
    iterations: PositiveInt = 500
    """The most to take."""
    toll_weight: NonNegativeFloat = 0.0
    """Minutes for a unit of toll."""
    distance_weight: NonNegativeFloat = 0.0
    """Minutes for the map's own unit of length."""
    start: TimeOfDay | None = None
    """Of the weekday period to assign. By default the busiest."""
    hours: PositiveFloat = 1.0
    """The period's length, by which hourly capacities are multiplied."""
    classes: tuple[VehicleClass, ...] = ()

    @model_validator(mode="after")
    def _distinct_classes(self) -> Self:
        if len({group.name for group in self.classes}) < len(self.classes):
            raise ValueError("give every class a name of its own")
        return self
