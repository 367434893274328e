"""The `[network]` section of a scenario."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PositiveFloat

from netsim.core.settings import ScenarioPath, Settings
from netsim.network.network import RoadClass, labels
from netsim.network.units import unit_name


def _road_class(name: str) -> str:
    if name not in labels(RoadClass):
        raise ValueError(f"{name!r} is not a road class; use {', '.join(labels(RoadClass))}")
    return name


def _box(box: tuple[float, float, float, float]) -> tuple[float, float, float, float]:
    west, south, east, north = box
    if not (-180 <= west < east <= 180 and -90 <= south < north <= 90):
        raise ValueError("give west, south, east and north, in that order and in degrees")
    return box


RoadClassName = Annotated[str, AfterValidator(_road_class)]
_AnySpelling = BeforeValidator(lambda text: unit_name(str(text)))


class RoadDefaults(Settings):
    """What a class of road has where the map is silent. Lanes are in each direction."""

    speed_kmh: PositiveFloat | None = None
    lanes: PositiveFloat | None = None
    lane_capacity_vph: PositiveFloat | None = None
    lane_jam_density_vpkm: PositiveFloat | None = None


class NetworkSettings(Settings):
    """Which map to read, and what it does not say about itself."""

    path: ScenarioPath | None = None
    place: Annotated[str, Field(min_length=1)] | None = None
    """An area to download instead, such as "Piedmont, California"."""
    bbox: Annotated[tuple[float, float, float, float], AfterValidator(_box)] | None = None
    """A box to download instead: west, south, east and north in degrees."""
    cache: ScenarioPath | None = None
    """Where downloads are kept; `~/.cache/netsim` by default."""
    drives_on_left: bool | None = None
    """By default as the map shows, or else on the right."""
    length_unit: Annotated[Literal["km", "mile", "meter", "foot"], _AnySpelling] | None = None
    speed_unit: Annotated[Literal["kph", "mph", "mps"], _AnySpelling] | None = None
    time_unit_s: PositiveFloat = 60.0
    """The seconds in a unit of the free-flow times of a TNTP map, or of GMNS's `VDF_fftt1`."""
    crs: str | None = None
    """The coordinate system of a GMNS, TNTP or GraphML map, such as `EPSG:3735`."""
    service_roads: bool = False
    """Whether to keep OpenStreetMap's alleys and other service roads."""
    timed_restrictions: bool = True
    """Whether a turn that OpenStreetMap forbids at certain hours is forbidden, at all hours."""
    u_turns: Literal["where_needed", "everywhere"] = "where_needed"
    """Where a vehicle may turn back along its road, unless the map lists its turns."""
    defaults: dict[RoadClassName, RoadDefaults] = {}  # noqa: RUF012
    """By road class, as in `[network.defaults.residential]`."""
