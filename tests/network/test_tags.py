import pytest

from netsim.network.network import RoadClass
from netsim.network.osm.tags import blocks_cars, directions, limit_kmh, restriction, road_class


def tags(text):
    return dict(pair.split("=") for pair in text.split())


def both_ways(text):
    parsed = tags(f"highway=primary {text}")
    return directions(parsed, road_class(parsed, service_roads=True))


@pytest.mark.parametrize(
    ("text", "forward", "backward"),
    [
        ("", 1, 1),
        ("oneway=yes", 1, 0),
        ("oneway=True", 1, 0),
        ("oneway=1", 1, 0),
        ("oneway=-1", 0, 1),
        ("oneway=reverse", 0, 1),
        ("oneway=reversible", 0, 0),
        ("oneway=alternating", 1, 1),
        ("oneway=yes oneway:bicycle=no oneway:bus=no", 1, 0),
        ("oneway=no oneway:motor_vehicle=yes", 1, 0),
        ("highway=motorway", 1, 0),
        ("highway=motorway oneway=no", 1, 1),
        ("junction=roundabout", 1, 0),
        ("junction=circular", 1, 0),
        ("access=private", 0, 0),
        ("access=residential", 0, 0),
        ("access=no motorcar=official", 1, 1),
        ("smoothness=impassable", 0, 0),
        ("access=no motor_vehicle=yes", 1, 1),
        ("access=no psv=yes", 0, 0),
        ("access=yes vehicle=yes motorcar=no", 0, 0),
        ("vehicle=no motorcar=unknown", 0, 0),
        ("motor_vehicle=agricultural;destination", 1, 1),
        ("motor_vehicle=agricultural;forestry", 0, 0),
        ("motor_vehicle:backward=no", 1, 0),
    ],
)
def test_open_directions(text, forward, backward):
    assert [direction is not None for direction in both_ways(text)] == [forward, backward]


@pytest.mark.parametrize(
    ("text", "lanes"),
    [
        ("", [0, 0]),
        ("lanes=4", [2, 2]),
        ("lanes=3", [2, 1]),
        ("lanes=5 lanes:both_ways=1", [2, 2]),
        ("lanes=4 lanes:backward=1", [3, 1]),
        ("lanes:forward=3 lanes:backward=2", [3, 2]),
        ("lanes=3 oneway=-1", [3]),
        ("lanes=2;3 oneway=yes", [2]),
        ("lanes=many", [0, 0]),
        ("lanes=3 oneway=yes lanes:psv=1", [2]),
        ("lanes=3 oneway=yes bus:lanes=||designated busway:right=lane", [2]),
        ("lanes=3 oneway=yes motor_vehicle:lanes=yes|no|no", [1]),
        ("lanes=2 oneway=yes access:lanes=yes|no|yes bicycle:lanes=|designated|", [2]),
        ("lanes=3 oneway=yes busway=opposite_lane", [2]),
        ("lanes=3 oneway=yes lanes:backward=1 lanes:bus:backward=1", [2]),
        ("lanes=6 lanes:bus=2", [2, 2]),
        ("lanes=4 busway:both=lane", [1, 1]),
        ("lanes=4 lanes:bus:forward=1", [1, 2]),
    ],
)
def test_lanes_for_cars(text, lanes):
    assert [direction.lanes for direction in both_ways(text) if direction] == lanes


def test_one_lane_is_shared_only_by_two_directions():
    assert both_ways("lanes=1")[1].shared
    assert not both_ways("lanes=1 oneway=yes")[0].shared


@pytest.mark.parametrize(
    ("text", "kmh"),
    [
        ("50", 50),
        ("50 km/h", 50),
        ("30 mph", 48.28),
        ("30mph", 48.28),
        ("10 knots", 18.52),
        ("50; 30", 30),
        ("100|80|signals", 80),
        ("DE:urban", 50),
        ("RU:urban", 60),
        ("DE:rural", 100),
        ("DE:zone30", 30),
        ("DE:zone:30", 30),
        ("GB:zone20", 32.19),
        ("GB:nsl_single", 96.56),
        ("none", 130),
        ("walk", 7),
        ("signals", 0),
        ("0", 0),
        ("5000", 0),
    ],
)
def test_speed_limits(text, kmh):
    assert limit_kmh(text) == kmh


def test_a_limit_by_direction_beats_the_general_and_the_implied_one():
    speeds = [d.speed_kmh for d in both_ways("maxspeed:forward=70 maxspeed:type=DE:rural")]
    assert speeds == [70, 100]


@pytest.mark.parametrize(
    ("text", "service_roads", "expected"),
    [
        ("highway=road", False, RoadClass.UNCLASSIFIED),
        ("highway=footway", True, None),
        ("highway=construction", True, None),
        ("highway=residential area=yes", True, None),
        ("highway=service", False, None),
        ("highway=service", True, RoadClass.SERVICE),
        ("highway=service service=driveway", True, None),
    ],
)
def test_which_ways_are_roads(text, service_roads, expected):
    assert road_class(tags(text), service_roads=service_roads) == expected


@pytest.mark.parametrize(
    ("text", "blocks"),
    [
        ("barrier=bollard", True),
        ("barrier=bollard motorcar=yes", False),
        ("barrier=toll_booth", False),
        ("barrier=gate", False),
        ("barrier=gate access=private", True),
        ("barrier=gate locked=yes", True),
        ("highway=crossing motor_vehicle=no", False),
    ],
)
def test_barriers(text, blocks):
    assert blocks_cars(tags(text)) == blocks


@pytest.mark.parametrize(
    ("text", "always", "timed"),
    [
        ("restriction=no_u_turn except=psv;motorcycle", True, True),
        ("restriction=no_u_turn except=psv;motorcar", False, False),
        ("restriction:motorcar=no_u_turn", True, True),
        ("restriction:hgv=no_u_turn", False, False),
        ("type=restriction:hgv restriction=no_u_turn", False, False),
        ("restriction=no_right_turn_on_red", False, False),
        ("restriction=no_u_turn hour_on=7", False, True),
        ("restriction:conditional=no_u_turn@(07:00-09:00)", False, True),
        ("restriction:conditional=no_u_turn@(weight>7.5)", False, False),
    ],
)
def test_which_restrictions_bind_cars(text, always, timed):
    parsed = tags(f"type=restriction {text}")
    assert restriction(parsed, timed=False) == ("no_u_turn" if always else None)
    assert restriction(parsed, timed=True) == ("no_u_turn" if timed else None)
