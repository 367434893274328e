from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely

from netsim.core.errors import InputError
from netsim.forecast.model import Model
from netsim.guidance.avoid import Avoid
from netsim.guidance.errors import NoRouteError, OffMapError
from netsim.guidance.places import Position
from netsim.guidance.router import Router
from netsim.network.network import RoadClass
from tests.guidance.builders import EIGHT, at, forecast_of, fork, fork_seconds, router_of, way
from tests.network.builders import from_edges, grid, line

SQUARE = {"a": (0, 0), "b": (300, 0), "c": (300, 300), "d": (0, 300)}


def test_a_route_meets_each_road_as_it_will_be_when_reached():
    router = router_of(fork(), fork_seconds(bd=[50, 400, 400]))
    assert way(router.route("s-a", "d-t", depart="2026-05-20T08:00")) == "sabdt"
    # At 08:02 b-d is still clear, but not by the time that the driver gets there.
    assert router.link_times("2026-05-20T08:02")[2] == pytest.approx(50)
    assert way(router.route("s-a", "d-t", depart="2026-05-20T08:02")) == "sacdt"


def test_a_departure_uses_the_latest_forecast_issued_by_then_and_usual_times_beyond():
    model = Model.free_flow(line(1))
    seconds = np.array([100, 200])[:, None, None] * np.ones((2, 24, 1))
    router = Router(model, forecast_of(model, seconds, (EIGHT, EIGHT + 1020)))
    routes = [router.route("0-1", "0-1", depart=EIGHT + s) for s in (-1, 0, 1019, 1020, 7000, 9000)]
    assert [route.seconds for route in routes] == pytest.approx([20, 100, 100, 200, 200, 20])
    assert [route.issued_s for route in routes[:4]] == [None, EIGHT, EIGHT, EIGHT + 1020]


def test_a_new_forecast_leaves_the_old_router_as_it_was():
    old = router_of(fork(), fork_seconds()).prepare()
    new = old.with_forecast(forecast_of(old.model, fork_seconds(bd=[400] * 12)))
    assert [way(router.route("s-a", "d-t")) for router in (new, old)] == ["sacdt", "sabdt"]
    with pytest.raises(InputError, match="another map"):
        old.with_forecast(router_of(line(2), np.ones((1, 2))).forecast)


def test_two_points_on_one_one_way_link_work_in_both_orders():
    router = router_of(from_edges(SQUARE, ["ab", "bc", "cd", "da"]))
    ahead, behind = router.route(at(100, 0), at(250, 0)), router.route(at(250, 0), at(100, 0))
    assert (way(ahead), ahead.metres, ahead.seconds) == (
        "ab",
        pytest.approx(150),
        pytest.approx(10),
    )
    assert (way(behind), behind.metres) == ("abcdab", pytest.approx(1050))


def test_a_point_is_tried_on_each_plausible_link_unless_it_has_a_bearing():
    router = router_of(grid(3))
    assert router.route(at(200, 3), at(100, 3)).link_ids == ["1-0"]
    assert router.route(at(100, 3), at(200, 3)).link_ids == ["0-1"]
    assert router.route(at(296, 302), at(300, 100)).link_ids[-1] == "4-1"
    assert router.route(at(296, 302), at(300, 100)).metres <= 203
    assert router.route(Position(*at(200, 3), bearing_deg=90), at(100, 3)).metres > 500


def test_a_stop_is_approached_from_the_side_that_suits_the_whole_trip():
    router = router_of(grid(3))
    route = router.route(at(100, 0), at(0, 100), via=[at(400, 300)], stop_s=60)
    westward = router.route(at(100, 0), at(0, 100), via=[Position(*at(400, 300), 270)])
    eastward = router.route(at(100, 0), at(0, 100), via=[Position(*at(400, 300), 90)])
    assert eastward.legs[0].seconds < westward.legs[0].seconds
    assert route.seconds == pytest.approx(westward.seconds + 60)
    assert westward.seconds < eastward.seconds


def test_a_point_on_a_road_that_is_cut_off_moves_to_the_network_nearby():
    yard = {"y": (100, -60), "z": (200, -60)}
    router = router_of(from_edges(SQUARE | yard, ["ab", "bc", "cd", "da", "yz"]))
    assert way(router.route(at(150, -60), at(300, 150))) == "abc"
    assert way(router.route(at(120, -60), at(180, -60))) == "yz"
    with pytest.raises(NoRouteError):
        router.route("y-z", "a-b")


def test_a_point_beyond_the_maps_edge_moves_as_far_as_its_radius():
    stub = {"y": (100, -700), "z": (200, -700)}
    router = router_of(from_edges(SQUARE | stub, ["ab", "bc", "cd", "da", "yz"]))
    assert way(router.route(at(150, -700), at(300, 150))) == "abc"
    with pytest.raises(NoRouteError):
        router.route(Position(*at(150, -700), radius_m=500), at(300, 150))


def test_a_given_path_is_timed_and_drawn_like_the_route_that_drives_it():
    router = router_of(fork(), fork_seconds(bd=[80, 90]), extra_s=10.0)
    route = router.route(at(-150, 0), at(850, 0))
    leg = router.along(route.links, 0.75, 0.5)
    assert (leg.seconds, leg.metres) == pytest.approx((route.seconds, route.metres), rel=1e-4)
    np.testing.assert_allclose(leg.geometry, route.geometry, atol=1e-7)
    for wrong in (([],), ([99],), ([0], 0.6, 0.4)):
        with pytest.raises(InputError):
            router.along(*wrong)


def test_a_link_is_reached_through_its_copy_where_a_restriction_needs_one():
    positions = {"s": (-300, 0), "r": (0, -300), "a": (0, 0), "b": (300, 0)}
    edges, turns = ["sa", "ra", "ab", "ab"], [(0, 2), (1, 3)]
    network = from_edges(positions, edges, turns=turns, id=["s", "r", "road", "copy"])
    links = replace(network.links, original=np.int32([0, 1, 2, 2]))
    router = router_of(replace(network, links=links)).prepare()
    assert router.route("r", "road").link_ids == ["r", "copy"]
    with pytest.raises(NoRouteError):
        router.route("r", "road", avoid=Avoid(links=["road"]))
    assert not router.reroute(router.route("r", "road"), "copy").changed
    slow = Router(router.model, speeds=pd.DataFrame({"link_id": ["copy"], "travel_time_s": 500}))
    assert slow.route("r", "road").seconds == pytest.approx(520)


def test_turn_delays_and_the_models_trip_terms_are_in_the_time():
    model = router_of(fork(), scale=1.5, extra_s=30.0).model
    turn_s = np.where(model.network.turns.to_link == 1, 25.0, -2.0)
    router = Router(replace(model, times=replace(model.times, turn_s=turn_s)))
    route = router.route("s-a", "d-t")
    assert router.along(route.links).seconds == pytest.approx(route.seconds)
    assert router.along([0, 1, 2, 5]).seconds == pytest.approx(30 + 1.5 * (170 + 25 - 4))
    assert router.along([0, 2]).seconds == np.inf
    assert (way(route), route.seconds) == ("sacdt", pytest.approx(30 + 1.5 * (190 - 6)))


@pytest.mark.parametrize(
    "avoid",
    [
        Avoid(links=["b-d"]),
        Avoid(tolls=True),
        Avoid(motorways=True),
        Avoid(areas=[(*at(150, 100), *at(250, 200))]),
        Avoid(areas=[shapely.Point(at(400, 300)).buffer(1e-4)]),
        Avoid(areas=[shapely.box(*at(150, 100), *at(250, 200)).__geo_interface__]),
    ],
)
def test_avoided_roads_are_kept_off(avoid):
    classes = np.where(np.arange(6) == 1, RoadClass.MOTORWAY, RoadClass.PRIMARY)
    router = router_of(fork(toll=[0, 0, 2, 0, 0, 0], road_class=classes))
    assert way(router.route("s-a", "d-t")) == "sabdt"
    assert way(router.route("s-a", "d-t", avoid=avoid)) == "sacdt"


def test_the_best_departure_waits_for_the_jam_to_clear_and_no_longer():
    router = router_of(line(1), np.array([[200], [200], [100], [15], [15], [90]]))
    route = router.best_departure("0-1", "0-1", earliest=EIGHT, latest=EIGHT + 1700)
    assert (route.depart_s - EIGHT, route.seconds) == (1080, 15)


def test_alternatives_differ_and_are_not_much_slower():
    router = router_of(grid(8))
    fastest = router.route(at(100, 0), at(2100, 2000))
    routes = [fastest, *router.alternatives(fastest)]
    assert len(routes) == 4
    for i, route in enumerate(routes):
        assert route.seconds <= 1.3 * fastest.seconds
        assert all(np.isin(route.links[1:-1], r.links).mean() < 0.7 for r in routes[:i])
    slow = router_of(fork(), fork_seconds(cd=[200] * 12))
    assert slow.alternatives(slow.route("s-a", "d-t")) == []


@pytest.mark.parametrize(("jam_s", "changed"), [(50, False), (110, False), (200, True)])
def test_a_driver_is_rerouted_only_for_enough_gain(jam_s, changed):
    router = router_of(fork(), fork_seconds())
    route = router.route("s-a", "d-t")
    later = router.with_forecast(forecast_of(router.model, fork_seconds(bd=[jam_s] * 12)))
    advice = later.reroute(route, at(-300, 0), at=EIGHT + 30)
    assert (advice.changed, way(advice.route)) == (changed, "sacdt" if changed else "sabdt")
    assert advice.gain_s == pytest.approx(max(jam_s - 70, 0), abs=1e-3)
    assert advice.route.metres == pytest.approx(1600 if changed else 1400)


def test_rerouting_keeps_the_stops_ahead_and_helps_a_driver_who_strayed():
    router = router_of(grid(4))
    route = router.route(at(100, 0), at(900, 800), via=[at(500, 0), at(900, 400)], depart=EIGHT)
    on_route = router.reroute(route, route.link_ids[2], at=EIGHT + 45)
    assert (on_route.changed, len(on_route.route.legs)) == (False, 2)
    strayed = router.reroute(route, at(300, 150), at=EIGHT + 20)
    assert (strayed.changed, len(strayed.route.legs)) == (True, 3)


def test_isochrones_cover_what_the_table_says_is_in_reach():
    router, origin = router_of(grid(9)), at(1200, 1100)
    near, far = router.isochrones(origin, [0.5, 1], depart=EIGHT)
    assert far.area.contains(near.area)
    points = [at(x, y) for x in range(0, 2401, 300) for y in range(50, 2400, 100)]
    seconds = router.table([origin], points, depart=EIGHT).seconds[0]
    inside = shapely.contains_xy(far.area, np.array(points))
    assert inside[seconds <= 60].all()
    assert not inside[seconds > 90].any()


def test_an_isochrone_counts_the_road_reached_once():
    router = router_of(from_edges(SQUARE, ["ab", "bc", "cd", "da"]))
    found = router.isochrones(at(100, 0), [0.1, 1, 1.25, 5])
    assert [isochrone.road_m for isochrone in found] == pytest.approx([90, 900, 1125, 1200])


def test_threads_may_share_a_router():
    network, rng = grid(10), np.random.default_rng(0)
    router = router_of(network, rng.uniform(20, 60, (12, len(network.links))))
    trips = [(*rng.choice(network.links.id, 2), EIGHT + rng.uniform(0, 30_000)) for _ in range(300)]

    def seconds(trip):
        return router.route(*trip[:2], depart=trip[2]).seconds

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(seconds, trips)) == [seconds(trip) for trip in trips]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"origin": (50.0, 10.0)}, OffMapError, "longitude first"),
        ({"origin": (np.nan, 10.0)}, InputError, "not a place"),
        ({"origin": "x-y"}, InputError, "no link 'x-y'"),
        ({"origin": "d-t", "destination": "s-a"}, NoRouteError, "one-way"),
        ({"origin": "d-t", "destination": "s-a", "arrive_by": EIGHT}, NoRouteError, "one-way"),
        ({"avoid": Avoid(links=["d-t"])}, NoRouteError, "Avoid less"),
        ({"avoid": Avoid(links=["x"])}, InputError, "no link 'x'"),
        ({"avoid": Avoid(areas=[{"type": "Blob"}])}, InputError, "area to avoid"),
        ({"depart": "soon"}, InputError, "not a time"),
        ({"depart": np.inf}, InputError, "not a time"),
        ({"depart": EIGHT, "arrive_by": EIGHT}, InputError, "not both"),
        ({"probability": 0.9}, InputError, "arrive by"),
        ({"arrive_by": EIGHT, "probability": 90}, InputError, "below 1"),
        ({"via": ["a-b"], "stop_s": [1, 2]}, InputError, "one for each"),
    ],
)
def test_a_bad_request_is_explained(options, error, message):
    with pytest.raises(error, match=message):
        router_of(fork()).route(**{"origin": "s-a", "destination": "d-t"} | options)
