from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from netsim.core.job import Job
from netsim.observations.records import Traversals
from tests.estimation.builders import (
    DAY_SLOTS,
    MONDAY_S,
    counted,
    demand_between,
    estimated,
    fork,
    slot_rates,
)
from tests.network.builders import from_edges, line

FORK = fork()
EVEN = demand_between(FORK, {("s", "x"): 5000, ("s", "y"): 5000})
ROAD = line(24)
ALONG = demand_between(ROAD, {(0, 24): 9000})


def test_without_counts_the_demand_stands():
    fitted = estimated(FORK, EVEN, None)
    assert_allclose(fitted.usual.count[0].sum(axis=0), [1e4, 1e4, 5e3, 5e3, 5e3, 5e3], 1e-4)
    assert fitted.tides is None and not fitted.findings.iterations


def test_counts_on_a_forks_approach_and_one_branch_give_the_other_branch():
    left = np.where(np.arange(DAY_SLOTS) < DAY_SLOTS // 2, 70, 20)
    fitted = estimated(FORK, EVEN, counted(FORK, {"a-b": 100, "b-l": left}, days=5))
    assert slot_rates(FORK, fitted, hour=6)["r-y"] == pytest.approx(30, rel=0.04)
    assert slot_rates(FORK, fitted, hour=18)["r-y"] == pytest.approx(80, rel=0.04)

    turns = fitted.usual.turn_frame(FORK).query("day_type == 'weekday' and start == '06:00'")
    shares = turns.query("from_link == 'a-b'").set_index("to_link")["share"]
    assert_allclose(shares[["b-l", "b-r"]], [0.7, 0.3], atol=0.015)
    links = fitted.usual.link_frame(FORK).query("day_type == 'weekday' and start == '06:00'")
    assert_allclose(links["trips_starting"], [1200, 0, 0, 0, 0, 0], atol=12)
    assert_allclose(links["trips_ending"], [0, 0, 0, 0, 840, 360], atol=15)
    trips = fitted.findings.od_frame().query("day_type == 'weekday' and start == '18:00'")
    assert_allclose(trips.set_index("destination")["trips"][["x", "y"]], [240, 960], atol=15)


def test_a_route_that_the_prior_lacks_is_generated():
    positions = {"s": (0, 0), "a": (300, 0), "far": (600, 330), "b": (900, 0), "t": (1200, 0)}
    network = from_edges(positions, ["sa", "ab", ("a", "far"), ("far", "b"), "bt"])
    counts = counted(network, {"a-b": 60, "a-far": 30}, days=5)
    demand = demand_between(network, {("s", "t"): 17_000})
    fitted = estimated(network, demand, counts, behaviour_rounds=0, iterations=8)
    first, second, *_, last = fitted.findings.iterations
    assert second.routes_added >= 1
    assert last.objective < first.objective / 2
    assert slot_rates(network, fitted)["far-b"] == pytest.approx(30, rel=0.15)


def test_one_detector_that_contradicts_a_row_of_others_is_listed_and_outvoted():
    rates = dict.fromkeys(ROAD.links.id[::2], 40) | {"10-11": 15}
    job = Job(threads=1)
    fitted = estimated(ROAD, ALONG, counted(ROAD, rates), job=job)
    [suspect] = fitted.findings.suspects
    assert suspect.sensor_id == "10-11"
    assert suspect.expected == pytest.approx(40 * DAY_SLOTS, rel=0.02)
    assert_allclose(list(slot_rates(ROAD, fitted).values()), 40, rtol=0.02)
    assert any(note.kind == "warning" and "10-11" in note.text for note in job.notes)


def test_an_outage_is_not_read_as_empty_roads():
    counts = counted(ROAD, {"3-4": 40, "9-10": 40})
    counts.count[100:400, 0] = counts.count[130:170, 1] = np.nan
    assert_allclose(estimated(ROAD, ALONG, counts).usual.count[0], 480, rtol=0.02)


def test_a_detector_on_some_lanes_is_scaled_and_yields_to_whole_ones():
    alone = counted(ROAD, {"3-4": 20}, lane_share=0.5)
    assert slot_rates(ROAD, estimated(ROAD, ALONG, alone))["20-21"] == pytest.approx(40, rel=0.03)
    busy_lane = counted(ROAD, {"3-4": 26, "9-10": 40, "12-13": 40}, lane_share=[0.5, 1, 1])
    assert slot_rates(ROAD, estimated(ROAD, ALONG, busy_lane))["3-4"] == pytest.approx(40, rel=0.03)


def test_a_jammed_links_low_count_is_not_read_as_low_demand():
    jam = np.arange(DAY_SLOTS) // 12 == 8
    rates = {"3-4": 40, "9-10": np.where(jam, 10, 40)}

    def trips(speed_ms):
        fitted = estimated(ROAD, ALONG, counted(ROAD, rates, speed_ms=[15, speed_ms]))
        return fitted.findings.trips[[8]].sum()

    assert trips(np.where(jam, 1, 15)) > 420
    assert trips(15) < 330


def test_a_count_that_no_route_explains_still_holds_on_its_own_link():
    positions = {i: (300 * i, 0) for i in range(9)} | {"p": (0, 500), "q": (300, 500)}
    network = from_edges(positions, [*((i, i + 1) for i in range(8)), "pq"])
    counts = counted(network, dict.fromkeys(network.links.id[:6], 40) | {"p-q": 12})
    rates = slot_rates(network, estimated(network, demand_between(network, {(0, 8): 9e3}), counts))
    assert rates["p-q"] == pytest.approx(12, rel=0.05)
    assert rates["7-8"] == pytest.approx(40, rel=0.02)


def test_doubt_grows_away_from_the_evidence():
    doubt = estimated(FORK, EVEN, counted(FORK, {"b-l": 30})).doubt
    unexplained = dict(zip(FORK.links.id, doubt.unexplained, strict=True))
    assert unexplained["b-l"] < unexplained["l-x"] < unexplained["a-b"] < unexplained["r-y"]


def fleet(paths):
    sizes, link = [len(path) for path in paths], FORK.link_rows(np.concatenate(paths))
    trip = np.repeat(np.arange(len(paths)), sizes)
    enter_s = MONDAY_S + trip * 86_400 / len(paths) + 20.0 * (np.arange(len(trip)) % 4)
    return Traversals(trip, trip, link, enter_s, enter_s + 20, np.ones(len(trip)))


def test_probes_give_the_split_and_a_detector_their_expansion():
    left, right = ["s-a", "a-b", "b-l", "l-x"], ["s-a", "a-b", "b-r", "r-y"]
    counts = counted(FORK, {"a-b": 100})
    assert slot_rates(FORK, estimated(FORK, EVEN, counts))["l-x"] == pytest.approx(50, rel=0.05)
    rates = slot_rates(FORK, estimated(FORK, EVEN, counts, fleet([left, left, left, right] * 200)))
    assert rates["l-x"] == pytest.approx(75, rel=0.1)
    assert rates["l-x"] + rates["r-y"] == pytest.approx(100, rel=0.02)


def test_detectors_overrule_a_biased_fleet():
    taxis = fleet([["s-a", "a-b", "b-l", "l-x"]] * 700 + [["s-a", "a-b", "b-r", "r-y"]] * 100)
    fitted = estimated(FORK, EVEN, counted(FORK, {"a-b": 100, "b-l": 40}), taxis)
    assert slot_rates(FORK, fitted)["r-y"] == pytest.approx(60, rel=0.06)


def test_detectors_that_counted_nothing_leave_the_demand_with_a_warning():
    counts, job = counted(FORK, {"a-b": 0}), Job(threads=1)
    for dead in (counts, replace(counts, count=np.nan * counts.count)):
        assert estimated(FORK, EVEN, dead, job=job).usual.count[0, :, 0].sum() > 9990
    assert any(note.kind == "warning" for note in job.notes)
