"""The coordinates and options of a request, parsed and checked."""

import re
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Literal, Self, TypeAlias
from urllib.parse import parse_qsl

import polyline
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from netsim.guidance.avoid import Avoid
from netsim.guidance.places import Place, Position
from netsim.server.web.replies import Refusal

Point: TypeAlias = tuple[float, float]

_NUMBER = r"[0-9]{1,9}(\.[0-9]*)?"
_DEGREES = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_PAIR = re.compile(f"({_DEGREES}),({_DEGREES})")
_POLYLINE = re.compile(r"polyline(6?)\(((?:[_-~]{0,6}[?-^])+)\)")
_FARTHEST_M = 10_000.0
_ANNOTATION = "(duration|distance|speed|weight|datasources|nodes)"
_TIME = "ISO 8601, or seconds since 1970. Not in OSRM."


def _each(element: str, description: str) -> Any:
    """An option with an element for each coordinate, of which any may be empty."""
    return Field("", pattern=f"^({element})?(;({element})?)*$", description=description)


def _indices(default: str, description: str) -> Any:
    pattern = "^(all|[0-9]{1,4}(;[0-9]{1,4})*)$"
    return Field(default, pattern=pattern, description=description)


class Options(BaseModel):
    """What all four services take."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
    coordinates_allowed: ClassVar[range]

    bearings: str = _each("[0-9]{1,3},[0-9]{1,3}", "Direction and tolerance, for each point.")
    radiuses: str = _each(f"unlimited|{_NUMBER}", "Metres, for each point. Unlimited is 1 km.")
    approaches: str = _each("curb|opposite|unrestricted", "Only `unrestricted` is supported.")
    hints: str = Field("", description="Accepted and ignored.")
    generate_hints: bool = Field(True, description="Hints are always empty.")
    exclude: str = Field("", description="Any of `motorway` and `toll`, with commas between.")
    snapping: Literal["default", "any"] = "default"
    skip_waypoints: bool = False

    @classmethod
    def parse(cls, query: bytes) -> Self:
        given = parse_qsl(query.decode("latin-1"), errors="replace") if query else ()
        try:
            return cls.model_validate(dict(given))
        except ValidationError as error:
            first = error.errors()[0]
            name, problem = first["loc"][0], first["msg"]
            if first["type"] == "extra_forbidden":
                problem = f"There is no such option. Use {', '.join(cls.model_fields)}"
            raise Refusal("InvalidQuery", f"{name}: {problem}.") from None

    @classmethod
    def openapi(cls) -> list[dict[str, Any]]:
        return [
            {"name": name, "in": "query", "description": schema.pop("description", "")}
            | {"schema": {k: v for k, v in schema.items() if v not in ("", None)}}
            for name, schema in cls.model_json_schema()["properties"].items()
        ]

    def points(self, coordinates: str) -> list[Point]:
        text, allowed = coordinates.removesuffix(".json"), self.coordinates_allowed
        if text.endswith(".flatbuffers"):
            raise unsupported("The flatbuffers format", "Ask for JSON.")
        points = _decode(text)
        if len(points) not in allowed:
            code = "TooBig" if len(points) > allowed[-1] > 1 else "InvalidOptions"
            wanted = f"{allowed[0]} to {allowed[-1]} coordinates" if allowed[1:] else "1 coordinate"
            raise Refusal(code, f"Give {wanted}, not {len(points)}.")
        if not all(abs(lon) <= 180 and abs(lat) <= 90 for lon, lat in points):
            raise Refusal("InvalidValue", "A coordinate is off the globe. Give longitude first.")
        if {*self.elements("approaches", points)} - {"", "unrestricted"}:
            raise unsupported("Keeping to one side of the road", "Use `bearings`.")
        return points

    def places(self, points: list[Point]) -> Sequence[Place]:
        """Plain points where possible, which the router finds all at once."""
        return self.positions(points) if self.bearings or self.radiuses else points

    def positions(self, points: list[Point]) -> list[Position]:
        positions = [Position(*point) for point in points]
        for i, text in enumerate(self.elements("bearings", points)):
            if text:
                bearing, tolerance = map(float, text.split(","))
                if bearing > 360 or tolerance > 180:
                    raise Refusal("InvalidOptions", "A bearing is 0 to 360, its range 0 to 180.")
                positions[i] = positions[i]._replace(bearing_deg=bearing, tolerance_deg=tolerance)
        for i, text in enumerate(self.elements("radiuses", points)):
            if text not in ("", "unlimited"):
                positions[i] = positions[i]._replace(radius_m=min(float(text), _FARTHEST_M))
        return positions

    def elements(self, option: str, points: list[Point]) -> list[str]:
        """An option's element for each point; none if it is not given."""
        if not (text := getattr(self, option)):
            return []
        if len(elements := text.split(";")) != len(points):
            problem = f"{option} has {len(elements)} elements for {len(points)} coordinates."
            raise Refusal("InvalidOptions", problem)
        return list(elements)

    def indices(self, option: str, points: list[Point]) -> list[int]:
        if (text := getattr(self, option)) == "all":
            return list(range(len(points)))
        indices = [int(index) for index in text.split(";")]
        if max(indices) >= len(points) or len(indices) > len(points):
            raise Refusal(
                "InvalidOptions", f"{option} must pick from the {len(points)} coordinates."
            )
        return indices

    @property
    def avoid(self) -> Avoid | None:
        classes = set(self.exclude.split(",")) - {"", "none"}
        if classes - {"motorway", "toll"}:
            raise Refusal("InvalidValue", "Only motorway and toll can be excluded.")
        return Avoid(tolls="toll" in classes, motorways="motorway" in classes) if classes else None


class NearestOptions(Options):
    coordinates_allowed = range(1, 2)

    number: int = Field(1, ge=1, description="How many links; up to 100.")


class TableOptions(Options):
    coordinates_allowed = range(1, 251)

    sources: str = _indices("all", "Indices of coordinates, with semicolons between.")
    destinations: str = _indices("all", "Like `sources`.")
    annotations: str = Field("duration", pattern="^(duration|distance)(,(duration|distance))?$")
    fallback_speed: Annotated[float, Field(gt=0)] | None = None
    fallback_coordinate: Literal["input", "snapped"] = "input"
    scale_factor: float = Field(1.0, gt=0)
    depart: str = Field("", description=_TIME)


class PathOptions(Options):
    """What `route` and `match` take."""

    steps: bool = False
    geometries: Literal["polyline", "polyline6", "geojson"] = "polyline"
    overview: Literal["simplified", "full", "false"] = "simplified"
    annotations: str = Field("false", pattern=f"^(true|false|{_ANNOTATION}(,{_ANNOTATION})*)$")
    waypoints: str = _indices("all", "The coordinates at which legs end.")

    @property
    def annotated(self) -> tuple[str, ...]:
        if "nodes" in self.annotations:
            raise unsupported("The annotation `nodes`", "The map keeps no nodes between junctions.")
        if self.annotations == "true":
            return "distance", "duration", "weight", "speed", "datasources"
        return () if self.annotations == "false" else tuple(self.annotations.split(","))

    def stops(self, points: list[Point]) -> list[int]:
        stops = self.indices("waypoints", points)
        if stops != sorted({0, *stops, len(points) - 1}):
            raise Refusal("InvalidValue", "waypoints must rise from the first index to the last.")
        return stops


class RouteOptions(PathOptions):
    coordinates_allowed = range(2, 26)

    alternatives: str = Field("false", pattern="^(true|false|[0-9]{1,4})$", description="Up to 3.")
    continue_straight: Literal["default", "true", "false"] = "default"
    depart: str = Field("", description=f"Now by default. {_TIME}")
    arrive_by: str = Field("", description=f"Leave as late as this allows. {_TIME}")
    probability: Annotated[float, Field(gt=0, lt=1)] | None = Field(
        None, description="With `arrive_by`: how sure to be. Not in OSRM."
    )
    deadline: str = Field("", description=f"Take the route likeliest to arrive by then. {_TIME}")

    @property
    def alternative_count(self) -> int:
        count = int({"false": "0", "true": "1"}.get(self.alternatives, self.alternatives))
        if count > 3:
            raise Refusal("TooBig", "Ask for at most 3 alternatives.")
        return count


class MatchOptions(PathOptions):
    coordinates_allowed = range(2, 501)

    timestamps: str = Field(
        "", pattern="^([0-9]{1,10}(;[0-9]{1,10})*)?$", description="Seconds since 1970."
    )
    gaps: Literal["split", "ignore"] = "split"
    tidy: bool = Field(False, description="Accepted. Clustered points never need tidying.")


def unsupported(what: str, remedy: str) -> Refusal:
    return Refusal("NotImplemented", f"{what} is not supported. {remedy}")


def _decode(text: str) -> list[Point]:
    if encoded := _POLYLINE.fullmatch(text):
        try:
            return polyline.decode(encoded[2], int(encoded[1] or 5), geojson=True)
        except IndexError:
            raise Refusal("InvalidQuery", "The polyline is cut short.") from None
    pairs = [_PAIR.fullmatch(pair) for pair in text.split(";")]
    if not all(pairs):
        raise Refusal("InvalidQuery", "Write the coordinates as lon,lat;lon,lat or polyline(...).")
    return [(float(pair[1]), float(pair[2])) for pair in pairs if pair]
