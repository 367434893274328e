"""Routes as GeoJSON and GPX, and isochrones as GeoJSON."""

import datetime as dt
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

import numpy as np

from netsim.core.arrays import Floats
from netsim.core.errors import InputError
from netsim.core.files import AnyPath, whole_file
from netsim.guidance.streets import Step
from netsim.network.geometry import Shapes

if TYPE_CHECKING:
    from netsim.guidance.reach import Isochrone
    from netsim.guidance.route import Leg, Route

_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def figures(route: "Route") -> dict[str, Any]:
    """A route's figures, in JSON's own types."""
    return {
        "depart": route.depart.isoformat(timespec="seconds"),
        "arrive": route.arrive.isoformat(timespec="seconds"),
        "seconds": round(route.seconds, 2),
        "seconds_low": round(route.seconds_low, 2),
        "seconds_high": round(route.seconds_high, 2),
        "metres": round(route.metres, 1),
        "link_ids": route.link_ids,
    }


def step_figures(step: Step) -> dict[str, Any]:
    return {
        "instruction": step.instruction,
        "kind": step.kind,
        "modifier": step.modifier,
        "name": step.name,
        "metres": round(step.metres, 1),
        "seconds": round(step.seconds, 1),
    }


def geojson(routes: Sequence["Route"]) -> dict[str, Any]:
    def feature(kind: str, points: Floats, properties: dict[str, Any]) -> dict[str, Any]:
        geometry = {"type": kind, "coordinates": np.round(points, 6).tolist()}
        return {"type": "Feature", "geometry": geometry, "properties": properties}

    features = []
    for number, route in enumerate(routes, 1):
        mark = {"route": number}
        features.append(feature("LineString", route.geometry, mark | figures(route)))
        features += [feature("Point", s.geometry[0], mark | step_figures(s)) for s in route.steps]
    return {"type": "FeatureCollection", "features": features}


def gpx(routes: Sequence["Route"]) -> str:
    add = ElementTree.SubElement
    root = ElementTree.Element(
        "gpx", version="1.1", creator="netsim", xmlns="http://www.topografix.com/GPX/1/1"
    )

    def point(parent: ElementTree.Element, tag: str, at: Floats, **children: str) -> None:
        element = add(parent, tag, lat=f"{at[1]:.6f}", lon=f"{at[0]:.6f}")
        for child, text in children.items():
            add(element, child).text = _NOT_XML.sub(" ", text)

    for number, route in enumerate(routes, 1):  # The schema wants all routes before any track.
        steps = add(root, "rte")
        add(steps, "name").text = f"Route {number}"
        for step in route.steps:
            point(steps, "rtept", step.geometry[0], name=step.name, desc=step.instruction)
    for number, route in enumerate(routes, 1):
        track = add(root, "trk")
        add(track, "name").text = f"Route {number}"
        for leg in route.legs:
            segment = add(track, "trkseg")
            for at, passed_s in zip(leg.geometry, _passed_s(leg), strict=True):
                time = dt.datetime.fromtimestamp(round(passed_s), dt.UTC)
                point(segment, "trkpt", at, time=f"{time:%Y-%m-%dT%H:%M:%SZ}")
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + ElementTree.tostring(root, "unicode")


def save(routes: Sequence["Route"], path: AnyPath) -> None:
    suffix = Path(path).suffix.lower()
    if suffix not in (".geojson", ".json", ".gpx"):
        raise InputError(f"Cannot write a route as {path}. End the name in .geojson or .gpx.")
    text = gpx(routes) if suffix == ".gpx" else json.dumps(geojson(routes), ensure_ascii=False)
    _write(text, path)


def save_isochrones(isochrones: Sequence["Isochrone"], path: AnyPath) -> None:
    """Write GeoJSON, the largest first, so that a viewer draws the smaller ones on top."""
    if Path(path).suffix.lower() not in (".geojson", ".json"):
        raise InputError(f"Cannot write isochrones as {path}. End the name in .geojson.")
    features = [each.__geo_interface__ for each in sorted(isochrones, key=lambda i: -i.minutes)]
    _write(json.dumps({"type": "FeatureCollection", "features": features}), path)


def _write(text: str, path: AnyPath) -> None:
    with whole_file(path) as draft:
        draft.write_text(text, "utf-8")


def _passed_s(leg: "Leg") -> Floats:
    """When each point of a leg is passed."""
    run_m = np.cumsum(Shapes(np.array([0, len(leg.geometry)]), *leg.geometry.T).steps_m() + 1e-6)
    link_start_s = np.r_[0, np.cumsum(leg.link_s)]
    return np.asarray(leg.depart_s + np.interp(run_m, run_m[leg.link_point], link_start_s))
