from dataclasses import replace

import numpy as np
import pytest

from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.observations.matching import matcher
from netsim.observations.matching.matched import Fixes, share_time
from netsim.observations.matching.matcher import match
from tests.network.builders import from_edges, grid, line
from tests.observations.drives import Drive, fixes_at, random_routes, report


@pytest.fixture(scope="module")
def town():
    return grid(8)


def ids(network, trips):
    """Each trip's link ids."""
    return [" ".join(network.links.id[trips.link[trips.trip == t]]) for t in np.unique(trips.trip)]


def steady(network, count, seed=0):
    routes = random_routes(network, count, np.random.default_rng(seed))
    return [Drive.along(route, np.full(len(route), 30.0)) for route in routes]


def assert_legal(network, trips):
    within = np.diff(trips.trip) == 0
    moves = set(zip(trips.link[:-1][within], trips.link[1:][within], strict=True))
    assert moves <= set(zip(network.turns.from_link, network.turns.to_link, strict=True))
    assert (trips.leave_s >= trips.enter_s).all()
    np.testing.assert_allclose(trips.leave_s[:-1][within], trips.enter_s[1:][within])


@pytest.mark.parametrize("every_s", [1, 5, 30])
def test_noisy_fixes_give_the_routes_that_were_driven(town, every_s):
    drives = steady(town, 25)
    trips = match(town, report(town, drives, every_s, noise_m=8))
    assert_legal(town, trips)
    for vehicle, drive in enumerate(drives):
        np.testing.assert_array_equal(trips.link[trips.vehicle == vehicle], drive.links)


def test_fixes_two_minutes_apart_give_routes_as_short_as_the_true_ones(town):
    drives = steady(town, 25)
    trips = match(town, report(town, drives, 120, noise_m=8, heading=True))
    assert_legal(town, trips)
    assert np.bincount(trips.vehicle).tolist() == [len(drive.links) for drive in drives]


def test_steady_drives_get_their_true_times(town):
    (drive,) = steady(town, 1)
    trips = match(town, report(town, [drive], 45))
    np.testing.assert_allclose(trips.leave_s[:-1], drive.times_s[1:-1], atol=0.1)
    np.testing.assert_allclose(trips.share[[0, 1, -1]], [0.75, 1, 0.75], atol=1e-3)


def test_time_between_fixes_is_shared_by_expected_times():
    rows, progress = np.array([0, 2]), np.array([0.5, 0.25])
    fixes = Fixes(
        np.arange(2), rows, progress, progress, np.array([100.0, 190.0]), np.full(2, np.nan)
    )
    enter_s, leave_s = share_time(np.zeros(3, int), fixes, np.array([10.0, 30.0, 40.0]))
    np.testing.assert_allclose(leave_s - enter_s, [10, 60, 20])


def test_standing_still_and_a_fix_that_falls_behind_make_no_u_turn():
    road, rng = line(3, two_way=True), np.random.default_rng(0)
    x = np.r_[50, 200, 400, 380, 450 + rng.normal(0, 8, 40), 600, 800]
    trips = match(road, fixes_at(10 * np.arange(len(x)), x, rng.normal(0, 8, len(x))), noise_m=8)
    assert ids(road, trips) == ["0-1 1-2 2-3"]


def test_an_outlier_is_skipped(town):
    x, y = 100 + 150 * np.arange(8), np.zeros(8)
    y[4] = 900
    trips = match(town, fixes_at(10 * np.arange(8), x, y))
    assert ids(town, trips) == ["0-1 1-2 2-3 3-4"]
    assert 4 not in trips.fixes.probe


def test_a_tunnel_is_bridged_and_a_long_silence_is_a_break():
    road, x = line(10), [100, 200, 2800, 2900]
    assert len(ids(road, match(road, fixes_at([0, 10, 250, 260], x, 0)))) == 1
    assert ids(road, match(road, fixes_at([0, 10, 900, 910], x, 0))) == ["0-1", "9-10"]


def test_a_trace_that_leaves_the_map_makes_two_trips():
    road, x = line(10), 100 + 200 * np.arange(14)
    trips = match(road, fixes_at(20 * np.arange(14), x, np.where(abs(x - 1400) < 800, 700, 0)))
    assert ids(road, trips) == ["0-1 1-2", "7-8 8-9"]


@pytest.fixture(scope="module")
def side_by_side():
    """A motorway, a slow road 16 m beside it, and no way between them."""
    places = {"a": (0, 0), "b": (2000, 0), "c": (0, 16), "d": (2000, 16)}
    return from_edges(places, [("a", "b"), ("c", "d")], speed_ms=[30.0, 8.0])


def test_a_few_fixes_nearer_a_parallel_road_do_not_move_the_trip(side_by_side):
    y = [0, 2, 13, 15, -3, 1, 0, 2]
    trips = match(side_by_side, fixes_at(20 * np.arange(8), 100 + 160 * np.arange(8), y), noise_m=8)
    assert ids(side_by_side, trips) == ["a-b"]


def test_speed_tells_parallel_roads_apart(side_by_side):
    probes = fixes_at(10 * np.arange(6), 100 + 280 * np.arange(6), 9)
    assert ids(side_by_side, match(side_by_side, probes, noise_m=8)) == ["c-d"]
    fast = replace(probes, speed_ms=np.full(6, 28.0))
    assert ids(side_by_side, match(side_by_side, fast, noise_m=8)) == ["a-b"]


def test_heading_tells_the_two_sides_of_a_street_apart():
    road, probes = line(1, two_way=True), fixes_at([0, 2], [150, 153], 0)
    for heading_deg, link in ((90.0, "0-1"), (270.0, "1-0")):
        back = replace(probes, lon=probes.lon[::-1]) if heading_deg > 180 else probes
        trips = match(road, replace(back, heading_deg=np.full(2, heading_deg)), noise_m=10)
        assert ids(road, trips) == [link]


def test_headings_that_are_always_zero_are_not_used(town):
    drives, job = steady(town, 10), Job()
    probes = report(town, drives, 20, noise_m=5)
    trips = match(town, replace(probes, heading_deg=0 * probes.lon), job=job)
    np.testing.assert_array_equal(trips.link, np.concatenate([drive.links for drive in drives]))
    assert "headings" in job.notes[0].text


def test_a_banned_turn_is_driven_around():
    places = {"a": (0, 0), "b": (300, 0), "c": (300, 300), "d": (360, 0), "e": (360, 300)}
    edges = [("a", "b"), ("b", "c"), ("b", "d"), ("d", "e"), ("e", "c"), ("c", "f")]
    turns = [(0, 2), (2, 3), (3, 4), (4, 5), (1, 5)]
    roads = from_edges(places | {"f": (300, 900)}, edges, turns=turns)
    trips = match(roads, fixes_at([0, 10, 70, 80], [50, 150, 300, 300], [0, 0, 500, 600]))
    assert ids(roads, trips) == ["a-b b-d d-e e-c c-f"]


def test_a_parked_vehicle_ends_its_trip_but_one_in_a_queue_does_not():
    road, x = line(3), np.r_[50, 250, np.full(30, 450), 650, 850]
    probes = fixes_at(30 * np.arange(len(x)), x, 0)
    trips = match(road, probes)
    assert ids(road, trips) == ["0-1 1-2", "1-2 2-3"]
    assert (trips.leave_s - trips.enter_s).max() < 60
    assert len(ids(road, match(road, replace(probes, speed_ms=np.full(len(x), 2.0))))) == 1


def test_empty_taxis_are_left_out():
    road, probes = line(6), fixes_at(10 * np.arange(12), 75 + 150 * np.arange(12), 0)
    occupied = ~np.isin(np.arange(12), range(4, 8))
    assert ids(road, match(road, replace(probes, occupied=occupied))) == ["0-1 1-2", "4-5 5-6"]


def test_the_noise_is_measured(town):
    probes = report(town, steady(town, 40), 10, noise_m=15)
    assert match(town, probes).receiver.noise_m == pytest.approx(15, rel=0.15)


def test_threads_and_blocks_change_nothing(town, monkeypatch):
    probes = report(town, steady(town, 30), 15, noise_m=10)
    whole = match(town, probes, job=Job(threads=1))
    monkeypatch.setattr(matcher, "_BLOCK_FIXES", 50)
    cut = match(town, probes, job=Job(threads=3))
    np.testing.assert_array_equal(cut.link, whole.link)
    np.testing.assert_array_equal(cut.trip, whole.trip)
    np.testing.assert_allclose(cut.enter_s, whole.enter_s, atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_any_scatter_of_fixes_gives_legal_trips(town, seed):
    rng = np.random.default_rng(seed)
    x, y = np.cumsum(rng.standard_t(2, (2, 400)) * 60, axis=1) % 2400
    time_s = np.cumsum(rng.choice([1, 10, 100, 400], 400, p=[0.3, 0.5, 0.18, 0.02]))
    trips = match(town, fixes_at(time_s, x, y, np.arange(400, dtype=np.int32) // 57))
    assert len(trips.link)
    assert_legal(town, trips)


@pytest.mark.parametrize("x", [[], [100], [90_000, 90_100, 90_200]])
def test_nothing_to_match_gives_no_trips(town, x):
    job = Job()
    assert len(match(town, fixes_at(10 * np.arange(len(x)), x, 0), job=job).link) == 0
    assert [note.kind for note in job.notes] == ["warning"] * bool(x)


def test_bad_options_and_maps_without_coordinates_are_refused(town):
    probes = fixes_at([0, 10], [50, 150], 0)
    for option in ("noise_m", "max_gap_s", "parked_s"):
        with pytest.raises(InputError, match="above zero"):
            match(town, probes, **{option: 0})
    with pytest.raises(InputError, match="no real coordinates"):
        match(replace(town, located=False), probes)


def test_a_trips_ends_include_the_fixes_just_off_the_map():
    road, x = line(6), 100 + 150 * np.arange(10)
    trips = match(road, fixes_at(10 * np.arange(10), x, [200, 0, 0, 0, 0, 0, 0, 0, 150, 300]))
    assert trips.fixes.probe[[0, -1]].tolist() == [1, 7]
    assert np.concatenate(trips.end_fixes()).tolist() == [0, 9]
