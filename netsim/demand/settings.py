"""The `[demand]` section of a scenario."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from netsim.core.settings import ScenarioPath, Settings
from netsim.tables.settings import TableSettings

Share = Annotated[float, Field(ge=0, le=1)]
Hourly = Annotated[tuple[NonNegativeFloat, ...], Field(min_length=24, max_length=24)]
DeterrenceShape = Literal["exponential", "power", "combined"]
ProfileName = Literal["work", "home", "school", "school_home", "other", "through", "all"]


class GravitySettings(Settings):
    """How trips fall off with distance. Give at most one of `decay` and the two means."""

    deterrence: DeterrenceShape = "exponential"
    cost: Literal["time", "distance"] = "time"
    """Free-flow minutes, or kilometres along the shortest route."""
    decay: NonNegativeFloat | None = None
    """The deterrence function's parameter, per minute or kilometre."""
    mean_trip_min: PositiveFloat | None = None
    mean_trip_km: PositiveFloat | None = None

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        if sum(v is not None for v in (self.decay, self.mean_trip_min, self.mean_trip_km)) > 1:
            raise ValueError("give only one of decay, mean_trip_min and mean_trip_km")
        return self


class ModeSettings(Settings):
    """From people to the road space that they take."""

    bus_share: Share = 0.15
    """Of the people who travel by road."""
    car_occupancy: Annotated[float, Field(ge=1)] = 1.3
    bus_occupancy: Annotated[float, Field(ge=1)] = 20.0
    bus_car_equivalents: PositiveFloat = 2.5


class TripRate(Settings):
    """People's trips by road on a weekday, both ways, for 100 m² of a structure's floor."""

    home: NonNegativeFloat = 0
    """Trips that it produces. The other keys are trips that it attracts, by purpose."""
    work: NonNegativeFloat = 0
    school: NonNegativeFloat = 0
    other: NonNegativeFloat = 0


class ProfileSettings(Settings):
    """Departures in each hour from midnight, on any scale. The weekday's sum stands for one."""

    weekday: Hourly
    saturday: Hourly | None = None
    """Like the weekday if left out."""
    sunday: Hourly | None = None
    """Like Saturday if left out."""

    @model_validator(mode="after")
    def _some_trips(self) -> Self:
        if not any(self.weekday):
            raise ValueError("weekday needs an hour above zero")
        return self


class EventSettings(Settings):
    """How a crowd comes and goes."""

    road_share: Share = 0.6
    """Of the attendance, those who come by car or bus."""
    car_occupancy: Annotated[float, Field(ge=1)] = 2.5
    arrival_min: PositiveFloat = 120
    """The crowd sets out over this long before the start."""
    departure_min: PositiveFloat = 60
    """The crowd leaves over this long after the end."""
    walk_m: PositiveFloat = 500
    """Cars park on the streets within this distance."""


class DemandSettings(Settings):
    """Trips come from `trips`, else the totals in `zones`, else `structures`, else the map."""

    zones: ScenarioPath | None = None
    zone_count: PositiveInt | None = None
    """How many zones to make where neither a file nor the map has any."""
    trips: ScenarioPath | None = None
    structures: ScenarioPath | None = None
    zones_format: TableSettings = Field(default_factory=TableSettings)
    """How to read the file, where its contents do not settle it. So too the next two."""
    trips_format: TableSettings = Field(default_factory=TableSettings)
    structures_format: TableSettings = Field(default_factory=TableSettings)
    unit: Literal["vehicles", "people"] = "vehicles"
    """What `trips` and the totals in `zones` count."""
    round_trips: bool = True
    """Whether totals count both ways of a tour at its home end, or are origins and destinations."""
    scale: NonNegativeFloat = 1.0
    work_share: Share = 0.4
    """Of all trips, those to work and back."""
    gateways: bool | None = None
    """Whether traffic crosses the map's edge. By default it does, unless totals are given."""
    through_share: Share | None = None
    """Of the traffic that enters by a gateway, what leaves by another. By default from the area."""
    gravity: GravitySettings = Field(default_factory=GravitySettings)
    modes: ModeSettings = Field(default_factory=ModeSettings)
    events: EventSettings = Field(default_factory=EventSettings)
    rates: dict[str, TripRate] = Field(default_factory=dict)
    """By kind of structure. These replace or add to the default rates."""
    profiles: dict[ProfileName, ProfileSettings] = Field(default_factory=dict)
