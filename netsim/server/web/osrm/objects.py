"""Routes, legs, steps and waypoints as OSRM writes them."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from netsim.core.arrays import Floats
from netsim.guidance.route import Leg
from netsim.guidance.streets import Step
from netsim.network.geometry import Shapes
from netsim.network.network import Network
from netsim.server.web.osrm.lines import encoded, simplified
from netsim.server.web.osrm.options import PathOptions, Point

Json: TypeAlias = dict[str, Any]

_METRES_A_DEGREE = 111_195.0


def waypoint(asked: Point, at: Sequence[float], name: str, *, hint: bool) -> Json:
    """Where a point was put on the road."""
    lon, lat = round(float(at[0]), 6), round(float(at[1]), 6)
    east = (lon - asked[0]) * math.cos(math.radians(lat))
    metres = round(_METRES_A_DEGREE * math.hypot(east, lat - asked[1]), 1)
    found = {"location": [lon, lat], "name": name, "distance": metres}
    return found | {"hint": ""} if hint else found


def route_object(
    legs: Sequence[Leg], stops: Sequence[int], network: Network, options: PathOptions
) -> Json:
    """Legs end to end. Those between two `stops`, which count their ends from 0, become one."""
    route = _totals(sum(leg.seconds for leg in legs), sum(leg.metres for leg in legs))
    route["weight_name"] = "duration"
    route["legs"] = [_leg(legs[start:end], network, options) for start, end in pairwise(stops)]
    if options.overview != "false":
        line = _joined([leg.geometry for leg in legs])
        line = simplified(line) if options.overview == "simplified" else line
        route["geometry"] = _geometry(line, options)
    return route


def _totals(seconds: float, metres: float) -> Json:
    duration = round(seconds, 1)
    return {"duration": duration, "weight": duration, "distance": round(metres, 1)}


def _leg(parts: Sequence[Leg], network: Network, options: PathOptions) -> Json:
    leg = _totals(sum(part.seconds for part in parts), sum(part.metres for part in parts))
    leg["steps"], leg["summary"] = [], ""
    if options.steps:
        stretches = _stretches(parts)
        leg["steps"] = [_step(stretch, network, options) for stretch in stretches]
        leg["summary"] = _summary([step for stretch in stretches for step in stretch])
    if wanted := options.annotated:
        metres, seconds = np.hstack([_segments(part) for part in parts])
        known = {
            "distance": metres.round(1),
            "duration": seconds.round(1),
            "weight": seconds.round(1),
            "speed": (metres / np.maximum(seconds, 1e-9)).round(1),
            "datasources": np.zeros(len(metres), np.int64),
        }
        leg["annotation"] = {name: known[name] for name in wanted}
        if "datasources" in wanted:
            leg["annotation"]["metadata"] = {"datasource_names": ["forecast"]}
    return leg


def _stretches(parts: Sequence[Leg]) -> list[list[Step]]:
    """The steps, grouped so that nobody is told to arrive and depart at a point only passed."""
    stretches = [[step] for step in parts[0].steps]
    for part in parts[1:]:
        stretches.pop()
        stretches[-1].append(part.steps[0])
        stretches += [[step] for step in part.steps[1:]]
    return stretches


def _step(stretch: list[Step], network: Network, options: PathOptions) -> Json:
    step, line = stretch[0], _joined([each.geometry for each in stretch])
    location = line[0].round(6).tolist()
    before, after = round(step.bearing_before_deg) % 360, round(step.bearing_after_deg) % 360
    maneuver: Json = {"type": step.kind, "location": location, "instruction": step.instruction}
    maneuver |= {"bearing_before": before, "bearing_after": after}
    maneuver |= {name: value for name in ("modifier", "exit") if (value := getattr(step, name))}

    roads = {"in": (before + 180) % 360, "out": after}
    roads.pop({"depart": "in", "arrive": "out"}.get(step.kind, ""), None)
    ways = sorted(roads, key=roads.__getitem__)
    intersection = {
        "location": location,
        "bearings": [roads[way] for way in ways],
        "entry": [way == "out" or len(ways) == 1 for way in ways],
        **{way: index for index, way in enumerate(ways)},
    }
    return _totals(sum(s.seconds for s in stretch), sum(s.metres for s in stretch)) | {
        "name": step.name,
        "mode": "driving",
        "driving_side": "left" if network.drives_on_left else "right",
        "geometry": _geometry(line, options),
        "maneuver": maneuver,
        "intersections": [intersection],
    }


def _summary(steps: list[Step]) -> str:
    """The two streets that are followed furthest, in driving order."""
    metres = Counter[str]()
    for step in steps:
        metres[step.name] += round(step.metres)
    del metres[""]
    longest = {name for name, _ in metres.most_common(2)}
    return ", ".join(name for name in metres if name in longest)


def _segments(leg: Leg) -> Floats:
    """[metres or seconds, segment of the line]: each link's figures, shared out by length."""
    drawn_m = Shapes(np.array([0, len(leg.geometry)]), *leg.geometry.T).steps_m()[1:] + 1e-9
    link = np.repeat(np.arange(len(leg.links)), np.diff(leg.link_point))
    share = drawn_m / np.bincount(link, drawn_m)[link]
    return np.array([leg.link_m[link] * share, leg.link_s[link] * share])


def _joined(lines: list[Floats]) -> Floats:
    return lines[0] if len(lines) == 1 else np.vstack([lines[0], *(x[1:] for x in lines[1:])])


def _geometry(line: Floats, options: PathOptions) -> Json | str:
    if options.geometries == "geojson":
        return {"type": "LineString", "coordinates": line.round(6).tolist()}
    return encoded(line, 6 if options.geometries == "polyline6" else 5)
