"""The `[simulation]` section of a scenario, and its `[[changes]]`."""

import datetime as dt
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from netsim.core.clock import DayType, seconds_of
from netsim.core.settings import ScenarioPath, Settings


def _time_of_day(value: Any) -> str:
    text = value.strftime("%H:%M:%S") if isinstance(value, dt.time) else str(value)
    seconds_of(text)
    return text


TimeOfDay = Annotated[str, BeforeValidator(_time_of_day)]


class _Period(Settings):
    start: TimeOfDay = "00:00"
    end: TimeOfDay = "48:00"

    @model_validator(mode="after")
    def _ends_after_start(self) -> Self:
        if self.end_s <= self.start_s:
            raise ValueError(
                f"end {self.end} is not after start {self.start}; past midnight, count on "
                'from "24:00"'
            )
        return self

    @property
    def start_s(self) -> float:
        return seconds_of(self.start)

    @property
    def end_s(self) -> float:
        return seconds_of(self.end)


class JunctionSettings(Settings):
    """What junctions cost. The signal keys stand in wherever `plan` is silent."""

    plan: ScenarioPath | None = None
    """A table with a row for each approach: link_id, cycle_s, green_s."""
    cycle_s: Annotated[float, Field(ge=30)] = 90.0
    lost_s: Annotated[float, Field(ge=0, le=10)] = 4.0
    """Of each phase."""
    stop_s: NonNegativeFloat = 6.0
    give_way_s: NonNegativeFloat = 2.0


class SimulationSettings(_Period):
    """The period, and how finely it is simulated."""

    end: TimeOfDay = "24:00"
    day: Literal["weekday", "saturday", "sunday"] = "weekday"
    date: dt.date | None = None
    """Sets the type of day in place of `day`, and brings in that day's events."""
    slot_min: PositiveInt = 5
    packet_vehicles: PositiveFloat | None = None
    """The vehicles that move as one. By default one, and up to ten where demand is very large."""
    spillback: bool = True
    """Whether queues take space. Without, each link stores any number of vehicles."""
    iterations: PositiveInt = 8
    """The most that the search for an equilibrium may take."""
    gap: NonNegativeFloat = 0.02
    """The relative gap at which that search stops."""
    value_of_time_per_h: PositiveFloat = 15.0
    """In the currency of the tolls."""
    corridor: tuple[str, ...] = ()
    """The ids of the links in the report's time-space diagram. By default the slowest stretch."""
    junctions: JunctionSettings = Field(default_factory=JunctionSettings)

    @property
    def slot_s(self) -> float:
        return 60.0 * self.slot_min

    @property
    def day_type(self) -> DayType:
        return DayType[self.day.upper()]


class NewLink(Settings):
    """A straight road between two nodes of the map."""

    id: str
    from_node: str
    to_node: str
    two_way: bool = False
    """Adds the way back too, with `-back` after its id."""
    lanes: PositiveFloat = 1.0
    speed_kmh: PositiveFloat = 50.0
    lane_capacity_vph: PositiveFloat = 1800.0
    length_m: PositiveFloat | None = None


class Place(Settings):
    lon: Annotated[float, Field(ge=-180, le=180)]
    lat: Annotated[float, Field(ge=-90, le=90)]


class Area(Place):
    radius_m: PositiveFloat


class Crowd(Place):
    name: str = "event"
    attendance: PositiveFloat


class Change(_Period):
    """One entry of `[[changes]]`: to some roads, to the demand, a new link or an event."""

    links: tuple[str, ...] = ()
    street: str | None = None
    """Every link of this name."""
    within: Area | None = None
    """Every link whose middle is in this circle. With `street`, only that street's."""
    closed: bool = False
    lanes_closed: PositiveInt | None = None
    capacity_factor: NonNegativeFloat | None = None
    speed_kmh: PositiveFloat | None = None
    """A limit: slower links keep their speed."""
    toll: PositiveFloat | None = None

    demand_factor: NonNegativeFloat | None = None
    zones: tuple[str, ...] = ()
    """Scales only the trips from or to these."""

    add_link: NewLink | None = None
    event: Crowd | None = None

    @property
    def on_roads(self) -> bool:
        effects = self.lanes_closed, self.capacity_factor, self.speed_kmh, self.toll
        return self.closed or any(effect is not None for effect in effects)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        others = self.demand_factor, self.add_link, self.event
        if self.on_roads + sum(other is not None for other in others) != 1:
            raise ValueError(
                "give each change one of: closed, lanes_closed, capacity_factor, speed_kmh or toll "
                "(which combine); demand_factor; add_link; event"
            )
        if self.on_roads != bool(self.links or self.street or self.within):
            raise ValueError("a change to roads, and no other, needs links, street or within")
        if self.links and (self.street or self.within):
            raise ValueError("name the roads either by links, or by street and within")
        if self.zones and self.demand_factor is None:
            raise ValueError("zones only goes with demand_factor")
        if self.event and not {"start", "end"} <= self.model_fields_set:
            raise ValueError("an event needs a start and an end")
        return self
