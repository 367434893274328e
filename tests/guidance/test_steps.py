from xml.etree import ElementTree

import numpy as np
import pytest
import shapely

from netsim.network.network import Control, RoadClass
from tests.guidance.builders import EIGHT, at, router_of
from tests.network.builders import from_edges, line


def instructions(network, origin, destination):
    return [step.instruction for step in router_of(network).route(origin, destination).steps]


def test_turns_and_new_names_are_told_and_plain_crossings_are_not():
    positions = {"a": (0, 0), "b": (100, 0), "c": (200, 0), "d": (300, 0), "e": (300, 100)}
    positions |= {"f": (400, 100), "x": (100, 100), "y": (300, -100), "z": (300, 200)}
    names = ["High", "High", "Low", "Mill", "Mill", "Side", "Side", "Side"]
    network = from_edges(positions, ["ab", "bc", "cd", "de", "ef", "bx", "dy", "ez"], name=names)
    assert instructions(network, "a-b", "e-f") == [
        "Head east on High",
        "Continue onto Low",
        "Turn left onto Mill",
        "Turn right to stay on Mill",
        "Arrive",
    ]


def test_a_dead_end_asks_for_a_u_turn():
    assert instructions(line(1, two_way=True), "0-1", "1-0")[1] == "Make a U-turn"


def test_ramps_and_forks():
    positions = {"a": (0, 0), "b": (300, 0), "c": (600, 0), "d": (600, -60), "e": (900, -60)}
    network = from_edges(
        positions | {"f": (900, -180), "g": (1200, -180)},
        ["ab", "bc", "bd", "de", "df", "fg"],
        name=["A1", "A1", "", "", "", "A2"],
        road_class=[RoadClass.MOTORWAY] * 2 + [RoadClass.MOTORWAY_LINK] * 3 + [RoadClass.MOTORWAY],
    )
    assert instructions(network, "a-b", "b-c") == ["Head east on A1", "Arrive"]
    told = instructions(network, "a-b", "f-g")
    assert told[1:-1] == ["Take the exit", "Keep right", "Merge onto A2"]


@pytest.mark.parametrize(("arm", "number"), [("e", 1), ("n", 2), ("w", 3)])
def test_a_roundabout_counts_its_exits(arm, number):
    ring = {"s": (0, -20), "e": (20, 0), "n": (0, 20), "w": (-20, 0)}
    arms = {name.upper(): (10 * x, 10 * y) for name, (x, y) in ring.items()}
    network = from_edges(
        ring | arms,
        ["se", "en", "nw", "ws", "Ss", "eE", "nN", "wW"],
        name=["Ring"] * 4 + ["In", "Out", "Out", "Out"],
        nodes={"control": np.repeat([Control.ROUNDABOUT, Control.NONE], 4)},
    )
    told = instructions(network, "S-s", f"{arm}-{arm.upper()}")
    assert told[1:-1] == [f"At the roundabout, take exit {number} onto Out"]


def test_geojson_and_gpx_carry_the_line_the_times_and_names_as_text():
    name = "<b>Fish & Chip</b> Row"
    route = router_of(line(2, name=name)).route(at(150, 0), at(450, 0), depart=EIGHT)
    drawn, first, _ = route.to_geojson()["features"]
    points = shapely.get_coordinates(shapely.geometry.shape(drawn))
    assert points == pytest.approx(np.array([at(150, 0), at(300, 0), at(450, 0)]), abs=1e-6)
    assert (drawn["properties"]["seconds"], first["properties"]["name"]) == (20, name)

    gpx = ElementTree.fromstring(route.to_gpx())
    assert gpx.findtext("{*}rte/{*}rtept/{*}name") == name
    passed = [time.text for time in gpx.findall(".//{*}trkpt/{*}time")]
    assert passed == [f"2026-05-20T08:00:{second:02}Z" for second in (0, 10, 20)]
