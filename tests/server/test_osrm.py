from urllib.parse import quote

import numpy as np
import polyline
import pytest
import shapely
from routingpy import OSRM
from routingpy.exceptions import RouterApiError

from netsim.server.web.osrm.lines import encoded, simplified
from tests.server.town import NOW, at, minutes, on_loopback, path

CORNER = (100, 0), (300, 250)
"""200 m east along Quay, then 250 m north along Abbey Lane, at 15 m/s."""
TRIP = path(*CORNER)


def ask(http, service, coordinates, **options):
    answer = http.get(f"/{service}/v1/driving/{coordinates}", params=options)
    assert (answer.status_code, answer.json()["code"]) == (200, "Ok"), answer.text
    return answer.json()


def test_routingpy_gets_directions_and_a_matrix(serve):
    points = [at(*point) for point in CORNER]
    with on_loopback(serve()[0]) as url:
        client = OSRM(base_url=url)
        route = client.directions(points, steps=True, annotations=True, overview="full")
        assert (route.duration, route.distance) == pytest.approx((30, 450), abs=1)
        assert np.allclose(route.geometry, [points[0], at(300, 0), points[1]], atol=1e-5)
        assert len(client.directions([at(10, 0), at(1200, 1190)], alternatives=True)) == 2
        matrix = client.matrix(points)
        assert np.allclose(matrix.distances, [[0, 450], [450, 0]], atol=1)
        assert np.allclose(matrix.durations, [[0, 30], [30, 0]], atol=0.1)
        with pytest.raises(RouterApiError, match="NoSegment"):
            client.directions([points[0], [13.4, 52.5]])


def test_steps_and_annotations_add_up_to_the_route(http):
    options = {"steps": "true", "annotations": "true", "geometries": "geojson", "overview": "full"}
    answer = ask(http, "route", path((100, -20), (300, 250)), **options)
    [route], [leg] = answer["routes"], answer["routes"][0]["legs"]
    start = {"location": at(100, 0), "name": "Quay", "distance": 20, "hint": ""}
    assert answer["waypoints"][0] == start | {"distance": pytest.approx(20, abs=0.2)}
    assert leg["summary"] == "Quay, Abbey Lane"
    depart, turn, arrive = leg["steps"]
    assert (depart["maneuver"]["type"], arrive["maneuver"]["type"]) == ("depart", "arrive")
    manoeuvre = {"type": "turn", "modifier": "left", "bearing_before": 90, "bearing_after": 0}
    assert turn["maneuver"].items() >= manoeuvre.items()
    assert turn["intersections"] == [
        {"location": at(300, 0), "bearings": [0, 270], "entry": [True, False], "in": 1, "out": 0}
    ]
    for name in ("distance", "duration"):
        assert sum(step[name] for step in leg["steps"]) == pytest.approx(route[name], abs=0.2)
        assert sum(leg["annotation"][name]) == pytest.approx(route[name], abs=0.2)
        assert len(leg["annotation"][name]) == len(route["geometry"]["coordinates"]) - 1
    assert leg["annotation"]["speed"] == [15, 15]


def test_geometries_agree_and_coordinates_may_be_a_polyline(http):
    trip = path((100, 0), (1100, 0))
    [full] = ask(http, "route", trip, geometries="geojson", overview="full")["routes"]
    line = full["geometry"]["coordinates"]
    assert len(line) == 5
    for name, precision in (("polyline", 5), ("polyline6", 6)):
        encoded = quote(f"{name}({polyline.encode(line[::4], precision, geojson=True)})", "()")
        [route] = ask(http, "route", f"{encoded}.json", geometries=name)["routes"]
        assert np.allclose(
            polyline.decode(route["geometry"], precision, True), line[::4], atol=1e-5
        )
    bare = ask(http, "route", trip, overview="false", skip_waypoints="true")
    assert "waypoints" not in bare
    assert "geometry" not in bare["routes"][0]
    assert ask(http, "route", path((100, 0), (100, 0)))["routes"][0]["distance"] == 0


@pytest.mark.parametrize("seed", range(5))
def test_lines_are_simplified_and_packed_as_the_libraries_do(seed):
    rng = np.random.default_rng(seed)
    line = rng.uniform(-80, 80, 2) + np.cumsum(rng.normal(1e-4, 1e-4, (400, 2)), axis=0)
    tolerance = np.abs(line - line[0]).max() / 1000
    theirs = shapely.simplify(shapely.LineString(line), tolerance, preserve_topology=False)
    assert 2 < len(simplified(line)) < 400
    assert np.array_equal(simplified(line), theirs.coords)
    line[-2:] = (-180, -90), (180, 90)
    for digits in (5, 6):
        assert encoded(line, digits) == polyline.encode(line.tolist(), digits, geojson=True)


def test_a_bearing_chooses_the_direction_of_setting_off(http):
    [route] = ask(http, "route", TRIP, bearings="270,20;", steps="true")["routes"]
    assert route["legs"][0]["steps"][0]["maneuver"]["bearing_after"] == 270
    assert route["distance"] > 600


def test_a_point_that_is_only_passed_makes_no_leg(http):
    trip = path((100, 0), (450, 0), (600, 250))
    assert len(ask(http, "route", trip)["routes"][0]["legs"]) == 2
    answer = ask(http, "route", trip, waypoints="0;2", steps="true")
    [leg] = answer["routes"][0]["legs"]
    assert [round(step["distance"]) for step in leg["steps"]] == [500, 250, 0]
    assert len(answer["waypoints"]) == 2


def test_times_intervals_and_chances(http):
    [now] = ask(http, "route", TRIP)["routes"]
    assert (now["depart"], now["arrive"]) == (NOW, minutes(0.5))
    assert now["duration_low"] < now["duration"] < now["duration_high"]
    for written in ("2026-05-12T09:00", "2026-05-12T09:00:00+03:00", "1778565600"):
        answer = http.get(f"/route/v1/driving/{TRIP}?depart={written}").json()
        assert answer["routes"][0]["depart"] == minutes(60)
    [sure] = ask(http, "route", TRIP, arrive_by=minutes(30), probability=0.95)["routes"]
    assert sure["arrive"] < minutes(30)
    assert sure["chance_on_time"] == pytest.approx(0.95, abs=0.03)
    assert ask(http, "route", TRIP, deadline=minutes(0.1))["routes"][0]["chance_on_time"] == 0


def test_a_table_marks_or_estimates_what_cannot_be_reached(http):
    points = path(*CORNER, (2500, 100))
    answer = ask(http, "table", points, sources="0", destinations="1;2", scale_factor=2)
    assert answer["durations"] == [[pytest.approx(60, abs=0.2), None]]
    assert "distances" not in answer
    assert [end["name"] for end in answer["destinations"]] == ["Abbey Lane", "Island Road"]
    guessed = ask(http, "table", points, sources="0", fallback_speed=10)
    assert guessed["fallback_speed_cells"] == [[0, 2]]
    assert guessed["durations"][0][2] == pytest.approx(240.3, abs=0.5)


def test_nearest_is_sorted_by_distance(http):
    found = ask(http, "nearest", path((100, 30)), number=4)["waypoints"]
    assert [round(each["distance"]) for each in found] == [30, 30, 100, 100]
    [north] = ask(http, "nearest", path((100, 30)), bearings="0,20")["waypoints"]
    assert (north["link_id"], north["name"]) == ("0-5", "West Gate")


def test_match_follows_the_trace_and_drops_an_outlier(http):
    trace = [(50, 4), (200, -5), (305, 100), (150, 150), (296, 250), (400, 304), (550, 297)]
    stamps = ";".join(str(1_778_560_000 + 15 * k) for k in range(len(trace)))
    answer = ask(http, "match", path(*trace), timestamps=stamps, steps="true")
    [matching], points = answer["matchings"], answer["tracepoints"]
    assert matching["distance"] == pytest.approx(800, abs=3)
    assert matching["confidence"] == pytest.approx(6 / 7, abs=1e-3)
    assert [point and point["waypoint_index"] for point in points] == [0, 1, 2, None, 3, 4, 5]
    assert len(matching["legs"]) == 5
    [whole] = ask(http, "match", path(*trace), waypoints="0;6", steps="true")["matchings"]
    names = [step["name"] for step in whole["legs"][0]["steps"]]
    assert names == ["Quay", "Abbey Lane", "Mill Road", "Mill Road"]


def test_a_long_silence_splits_a_trace_unless_gaps_are_ignored(http):
    trace, stamps = path((50, 0), (250, 0), (650, 0), (850, 0)), "0;20;2000;2020"
    assert len(ask(http, "match", trace, timestamps=stamps)["matchings"]) == 2
    assert len(ask(http, "match", trace, timestamps=stamps, gaps="ignore")["matchings"]) == 1


@pytest.mark.parametrize(
    ("url", "code"),
    [
        (f"/route/v1/car/{TRIP};13.4,52.5", "NoSegment"),
        (f"/table/v1/car/{TRIP};13.4,52.5", "NoSegment"),
        ("/nearest/v1/car/0,0", "NoSegment"),
        (f"/route/v1/car/{path((150, 150), (0, 0))}?radiuses=50;", "NoSegment"),
        (f"/route/v1/car/{path((100, 0), (2500, 100))}", "NoRoute"),
        ("/match/v1/car/0,0;0,0.001", "NoMatch"),
        ("/route/v1/car", "InvalidUrl"),
        (f"/drive/v1/car/{TRIP}", "InvalidService"),
        (f"/route/v2/car/{TRIP}", "InvalidVersion"),
        ("/route/v1/car/nan,1;2,3", "InvalidQuery"),
        ("/route/v1/car/polyline(_p~iF)", "InvalidQuery"),
        (f"/route/v1/car/{TRIP}?overview=some", "InvalidQuery"),
        (f"/route/v1/car/{TRIP}?colour=red", "InvalidQuery"),
        ("/route/v1/car/10,50", "InvalidOptions"),
        (f"/nearest/v1/car/{TRIP}", "InvalidOptions"),
        (f"/route/v1/car/{TRIP}?radiuses=5", "InvalidOptions"),
        (f"/route/v1/car/{TRIP}?bearings=400,10;", "InvalidOptions"),
        (f"/table/v1/car/{TRIP}?sources=2", "InvalidOptions"),
        ("/route/v1/car/10,95;10,50", "InvalidValue"),
        (f"/route/v1/car/{TRIP}?depart=soon", "InvalidValue"),
        (f"/route/v1/car/{TRIP}?depart=0001-01-01", "InvalidValue"),
        (f"/route/v1/car/{TRIP}?exclude=hills", "InvalidValue"),
        (f"/route/v1/car/{TRIP}?waypoints=1;0", "InvalidValue"),
        (f"/match/v1/car/{TRIP}?timestamps=9;1", "InvalidValue"),
        ("/route/v1/car/" + ";".join(["10,50"] * 26), "TooBig"),
        (f"/route/v1/car/{TRIP}?alternatives=4", "TooBig"),
        (f"/trip/v1/car/{TRIP}", "NotImplemented"),
        ("/tile/v1/car/tile(1,2,13).mvt", "NotImplemented"),
        (f"/route/v1/foot/{TRIP}", "NotImplemented"),
        (f"/route/v1/car/{TRIP}.flatbuffers", "NotImplemented"),
        (f"/route/v1/car/{TRIP}?approaches=curb;curb", "NotImplemented"),
        (f"/route/v1/car/{TRIP}?annotations=nodes", "NotImplemented"),
        (f"/route/v1/car/{TRIP};10,50?continue_straight=false", "NotImplemented"),
    ],
)
def test_refusals_have_osrm_codes(http, url, code):
    answer = http.get(url)
    assert (answer.status_code, answer.json()["code"]) == (400, code)
    assert answer.json()["message"]
