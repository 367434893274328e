import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from netsim.core import storage
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.observations.live import FeedReader
from netsim.observations.placement import compass_deg
from netsim.observations.settings import ObservationSettings
from tests.network.builders import PLANE, line
from tests.observations.feeds import CLOCK, long, read, traffic

ROAD = line(2, two_way=True, lanes=3, osm_ways=["11", "11", "11 12", "12 11"])
"""Links 0-1 and 1-2 run east, 300 m each; 1-0 and 2-1 run west."""
WIDE = traffic({"a": 900, "b": 300}, slot_min=60)


def at(east_m, north_m=5):
    lon, lat = PLANE.degrees(east_m, north_m)
    return {"lon": float(lon), "lat": float(lat)}


def counted(a, b):
    """Counts with the columns that say where detectors a and b are."""
    return long(WIDE).merge(pd.DataFrame([{"sensor_id": "a", **a}, {"sensor_id": "b", **b}]))


@pytest.mark.parametrize(
    ("place", "link"),
    [
        ({"link_id": "2-1"}, "2-1"),
        (at(400) | {"bearing": 275}, "2-1"),
        (at(100) | {"direction": "Eastbound"}, "0-1"),
        ({"lon": at(100)["lat"], "lat": at(100)["lon"], "direction": "EB"}, "0-1"),
        ({"osm_way": 12, "direction": "W"}, "2-1"),
        (at(290) | {"osm_way": 12, "bearing": 90}, "1-2"),
    ],
)
def test_a_detector_is_placed_by_its_own_columns_or_by_a_table(tmp_path, place, link):
    table = counted(place, {"link_id": "1-0"})
    table.drop(columns=["time", "count"]).drop_duplicates().to_csv(tmp_path / "a.csv", index=False)
    for counts, _ in (read(table, ROAD), read(long(WIDE), ROAD, detectors=tmp_path / "a.csv")):
        assert ROAD.links.id[counts.link].tolist() == counts.sensor_id.tolist()
        assert_array_equal(counts.for_sensors([link, "1-0"]).count, WIDE)


def test_positions_alone_or_bare_link_ids_tell_detectors_apart():
    table = counted(at(100) | {"bearing": 90}, at(100) | {"bearing": 270})
    assert_array_equal(read(table.drop(columns="sensor_id"), ROAD)[0].count, WIDE)
    assert read(WIDE.set_axis(["0-1", "1-2"], axis=1), ROAD)[0].link.tolist() == [0, 2]


@pytest.mark.parametrize(
    ("place", "problem"),
    [
        ({"link_id": "9-9"}, "no such link"),
        (at(100), "runs both ways"),
        (at(100, 80) | {"bearing": 90}, "within 50 m"),
        (at(100) | {"bearing": 0}, "within 50 m"),
        ({"osm_way": 12}, "runs both ways"),
        ({"osm_way": 12, "bearing": 0}, "does not run in that direction"),
        ({"osm_way": 1}, "no such OSM way"),
        ({"link_id": ""}, "it has no place"),
    ],
)
def test_a_detector_that_fits_no_road_is_named_and_left_out(place, problem):
    counts, notes = read(counted({"link_id": "0-1"}, place), ROAD)
    assert counts.sensor_id.tolist() == ["0-1"]
    assert "row 2: detector 'b" in notes
    assert problem in notes
    with pytest.raises(InputError, match=problem):
        read(counted(place, place), ROAD)


def test_lanes_are_summed_and_a_missing_lane_makes_a_gap():
    table = counted({"lane": 1, "speed_ms": 10}, {"lane": 2, "speed_ms": 20})
    counts, notes = read(table.assign(sensor_id="0-1").drop(25), ROAD)
    total = WIDE.sum(axis=1).mask(np.arange(24) == 12)
    assert_array_equal(counts.count[:, 0], total)
    assert_allclose(counts.speed_ms[:, 0], WIDE @ [10, 20] / total, rtol=1e-6)
    assert "fewer lanes than the map" in notes


def test_detectors_side_by_side_are_summed_and_say_what_they_cover():
    east = {"bearing": 90, "lanes": 1}
    counts, notes = read(counted(at(100) | east, at(105) | east), ROAD)
    assert_array_equal(counts.count[:, 0], WIDE.sum(axis=1))
    assert counts.lane_share.tolist() == [2 / 3]
    assert "only some lanes" in notes


def test_stations_in_a_row_are_not_summed():
    counts, notes = read(counted(at(50) | {"bearing": 90}, at(250) | {"bearing": 90}), ROAD)
    assert_array_equal(counts.count, WIDE[["b"]])
    assert "counts the same vehicles" in notes


def test_directions_of_one_site_stay_apart():
    table = counted({"direction": "in"}, {"direction": "out"}).assign(sensor_id="gate")
    assert read(table)[0].sensor_id.tolist() == ["gate|in", "gate|out"]


def test_a_detector_listed_at_two_places_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text("sensor_id,link_id\na,0-1\na,1-0\n")
    with pytest.raises(InputError, match="row 3, column sensor_id: it is listed at two places"):
        read(long(WIDE), ROAD, detectors=tmp_path / "a.csv")


def test_compass_words():
    words = ["N", "SB", "north-east", "South West", "Westbound", "inbound", "1", ""]
    assert_array_equal([compass_deg(word) for word in words], [0, 180, 45, 225, 270, *[np.nan] * 3])


def test_one_name_in_two_spellings_is_one_detector():
    table = long(WIDE[["a"]]).assign(sensor_id=["Töölö N", "To\u0308o\u0308lo\u0308\xa0N"] * 12)
    assert_array_equal(read(table)[0].count, WIDE[["a"]])


def test_a_saved_reader_keeps_the_places_and_the_interval(tmp_path):
    listing, job = tmp_path / "a.csv", Job()
    listing.write_text("sensor_id,link_id,lanes\na,0-1,2\nb,1-2,\n")
    history, _ = read(long(WIDE), ROAD, detectors=listing)
    reader = FeedReader.of(ObservationSettings(detectors=listing), ROAD, history, job)
    storage.save(reader, tmp_path / "a.zip", kind="reader", version=1)
    listing.unlink()
    reader = storage.load(FeedReader, tmp_path / "a.zip", kind="reader", version=1)
    live = reader.counts(long(WIDE[:1]), ROAD, CLOCK, job)
    assert (live.slot_s, live.link.tolist(), live.lane_share.tolist()) == (3600, [0, 2], [2 / 3, 1])
    assert_array_equal(live.count, WIDE[:1])


def test_ids_that_are_no_links_are_told_of_the_detectors_table():
    with pytest.raises(InputError, match="place the detectors in a `detectors` table"):
        read(WIDE, ROAD)
