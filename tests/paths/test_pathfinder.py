import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netsim.paths.astar import Starts, new_goals
from netsim.paths.hierarchy import contract
from netsim.paths.pathfinder import Pathfinder, Spots
from netsim.paths.travel_times import TravelTimes
from tests.network.builders import grid, line
from tests.paths.builders import earliest, is_legal, random_network, random_times


def prepared(network, turn_s=None):
    pathfinder = Pathfinder(network, np.zeros(len(network.turns)) if turn_s is None else turn_s)
    pathfinder.prepare()
    return pathfinder


def random_spots(rng, network, count):
    return rng.integers(len(network.links), size=count, dtype=np.int32), rng.random(count)


def trip_seconds(pathfinder, times, depart_s, origins, destinations):
    seconds = np.full(len(depart_s), np.nan)
    for rows, trips in pathfinder.trips(
        pathfinder.timetable(times), depart_s, origins, destinations
    ):
        driven_s = np.diff(np.r_[0, np.cumsum(trips.link_s)][trips.first])
        seconds[rows] = np.where(np.isfinite(trips.metres), driven_s, trips.metres)
    return seconds


@given(st.integers(0, 10**6))
def test_the_fast_search_equals_the_oracle(seed):
    rng = np.random.default_rng(seed)
    network = random_network(rng)
    times, turn_s = random_times(rng, network), rng.uniform(-30, 30, len(network.turns))
    pathfinder = prepared(network, turn_s)
    timetable = pathfinder.timetable(times)
    for depart_s in rng.uniform(-300, 7500, 3):
        start, goals = random_spots(rng, network, 1), random_spots(rng, network, 2)
        expected = [
            earliest(network, times, depart_s, (start[0][0], start[1][0]), goal, turn_s)
            for goal in zip(*goals, strict=True)
        ]
        reachable = [seconds for seconds in expected if seconds < np.inf]
        for every_goal, wanted in ((True, reachable), (False, sorted(reachable)[:1])):
            ends = Starts(*start, np.zeros(1)), new_goals(*goals)
            paths = pathfinder.paths(timetable, depart_s, *ends, every_goal)
            assert [path.link_s.sum() for path in paths] == pytest.approx(wanted)
            assert all(is_legal(network, path.links) for path in paths)


@given(st.integers(0, 10**6))
def test_bounds_change_no_answer_of_a_batch(seed):
    rng = np.random.default_rng(seed)
    network, trips = random_network(rng, 120), 100
    times, depart_s = random_times(rng, network), rng.uniform(600, 900, trips)
    ends = [Spots(2 * np.arange(trips + 1), *random_spots(rng, network, 2 * trips)) for _ in "od"]
    plain = trip_seconds(Pathfinder(network, np.zeros(len(network.turns))), times, depart_s, *ends)
    assert trip_seconds(prepared(network), times, depart_s, *ends) == pytest.approx(plain)


def test_a_shortcut_that_opens_after_the_bounds_expire_is_taken():
    network = grid(2, 12, speed_ms=1.0)
    seconds = np.tile(network.links.free_time_s, (40, 1))
    east = network.links.tail % 2 + network.links.head % 2 == 2
    seconds[6:, east] = 10
    times, pathfinder = TravelTimes(0, 300, seconds), prepared(network)
    start, goal = network.link_rows(["0-2"]), network.link_rows(["20-22"])
    ends = Starts(start, np.zeros(1), np.zeros(1)), new_goals(goal, np.ones(1))
    (path,) = pathfinder.paths(pathfinder.timetable(times), 0.0, *ends, False)
    assert east[path.links].any()
    assert path.link_s.sum() == pytest.approx(earliest(network, times, 0, (*start, 0), (*goal, 1)))


def test_paths_longer_than_the_room_set_aside_are_all_found():
    network, trips = line(900, spacing_m=15), 20
    first, ones = np.arange(trips + 1), np.ones(trips, np.int32)
    ends = Spots(first, 0 * ones, 0.0 * ones), Spots(first, 899 * ones, 1.0 * ones)
    times = TravelTimes(0, 300, network.links.free_time_s)
    assert trip_seconds(prepared(network), times, np.zeros(trips), *ends) == pytest.approx(900)


def test_a_grid_is_dissected_with_about_as_few_shortcuts_as_theory_promises():
    side = 32
    hierarchy = contract(grid(side))
    assert len(hierarchy.upper) < 31 / 4 * side**2 * np.log2(side) / 2  # Half of George's bound.
    depth = np.ones(side**2, int)
    for node in range(side**2 - 2, -1, -1):
        depth[node] += depth[hierarchy.upper[hierarchy.first[node]]]
    assert depth.max() <= 3 * side + 8  # Halving along the streets, and a cell left uncut.
