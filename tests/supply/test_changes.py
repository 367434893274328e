"""Each kind of change, on a town whose answers are known."""

import numpy as np
import pytest

from netsim import InputError, load_scenario, simulate
from netsim.api.inputs import Inputs
from netsim.core.job import Job
from netsim.supply.changes import apply_changes, describe
from tests.network.builders import PLANE

DIRECT_S, ROUND_S = 80, 40 + 1000 / 15
LON, LAT = PLANE.degrees(300, 0)
MIDDLE = f"lon = {LON}, lat = {LAT}"
BYPASS = 'add_link = { id = "bypass", from_node = "o", to_node = "d", speed_kmh = 108 }'


def counts(simulation):
    return simulation.links().groupby("link_id")["count"].sum()


def test_without_changes_all_drive_the_direct_way(town):
    totals = simulate(town()).totals
    assert (totals.trips, totals.finished) == (600, 600)
    assert totals.mean_trip_s == pytest.approx(DIRECT_S)
    assert totals.vehicle_km == pytest.approx(600 * 1.2)
    assert totals.vehicle_hours == pytest.approx(600 * DIRECT_S / 3600)
    assert totals.delay_hours == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    "what",
    [
        'links = ["a-b"]; closed = true',
        'street = "high street"; lanes_closed = 2',
        f"within = {{ {MIDDLE}, radius_m = 50 }}; closed = true",
        'links = ["a-b"]; toll = 1.0',
        'links = ["a-b"]; speed_kmh = 10',
    ],
)
def test_drivers_go_round_while_a_change_lasts(town, what):
    simulation = simulate(town(f'{what}; start = "08:20"; end = "08:40"'))
    assert simulation.totals.finished == 600
    assert counts(simulation)["a-c"] == pytest.approx(200, abs=8)
    assert simulation.totals.mean_trip_s == pytest.approx((2 * DIRECT_S + ROUND_S) / 3, rel=0.02)


def test_nobody_enters_a_closed_link(town):
    closure = 'links = ["a-b"]; closed = true; start = "08:20"; end = "08:40"'
    inflow = simulate(town(closure)).links().query("link_id == 'a-b'").set_index("time")["inflow"]
    assert inflow["08:20":"08:35"].sum() == 0 and inflow["08:15"] > 0 and inflow["08:45"] > 0


@pytest.mark.parametrize(
    "what", ["capacity_factor = 0.125", "lanes_closed = 1; capacity_factor = 0.25"]
)
def test_less_capacity_makes_the_queue_of_a_bottleneck(town, what):
    # 600 an hour meet 450, so the last waits 20 minutes.
    totals = simulate(town(f'links = ["b-d"]; {what}', more="iterations = 1")).totals
    assert totals.finished == 600
    assert totals.delay_hours == pytest.approx(600 * (20 / 60) / 2, rel=0.02)


def test_trips_that_cannot_arrive_are_all_counted(town):
    blocked = simulate(town('links = ["b-d"]; capacity_factor = 0', more="iterations = 1")).totals
    assert blocked.finished == 0 and blocked.waiting > 0 and blocked.unfinished > 0
    assert blocked.waiting + blocked.unfinished == blocked.trips == 600

    cut_off = simulate(town('links = ["a-b", "a-c"]; closed = true; start = "08:30"'))
    totals = cut_off.totals
    assert totals.unserved == pytest.approx(300, abs=5) and totals.finished + totals.unserved == 600
    assert any("no route" in note.text for note in cut_off.notes)


def test_a_new_link_is_used_from_its_opening(town):
    simulation = simulate(town(f'{BYPASS}; start = "08:30"', more="junctions.give_way_s = 0"))
    assert counts(simulation)["bypass"] == pytest.approx(300, abs=2)
    assert simulation.totals.mean_trip_s == pytest.approx((DIRECT_S + 40) / 2, rel=0.01)


@pytest.mark.parametrize(
    ("change", "trips"),
    [
        ("demand_factor = 1.5", 900),
        ('demand_factor = 2; start = "08:30"', 900),
        ('demand_factor = 0; zones = ["d"]; end = "08:15"', 450),
    ],
)
def test_demand_is_scaled(town, change, trips):
    assert simulate(town(change)).totals.trips == pytest.approx(trips)


def test_an_event_adds_its_crowd_and_leaves_the_other_trips_as_they_were():
    period = {"simulation": {"start": "21:00", "end": "26:00", "iterations": 1}}
    plain = load_scenario("event").model_dump(exclude_unset=True) | period
    concert = plain["changes"][0] | {"start": "23:00", "end": "23:45"}
    before, after = (simulate(plain, changes=changes) for changes in ([], [concert]))
    cars = 15_000 * 0.6 * (0.85 / 2.5 + 0.15 / 20 * 2.5)
    # Much of the crowd leaves after midnight.
    assert after.totals.trips - before.totals.trips == pytest.approx(2 * cars)
    old, new = before.plans.journeys, after.plans.journeys
    old_trips = np.maximum(new.origin_zone, new.destination_zone) < len(before.plans.zone_id)
    np.testing.assert_array_equal(new.depart_s[old_trips], old.depart_s)
    np.testing.assert_array_equal(new.destination[old_trips], old.destination)


def test_changes_are_applied_to_a_copy(town):
    inputs = Inputs(scenario := load_scenario(town(BYPASS, "demand_factor = 2")), Job())
    network, demand, _ = apply_changes(inputs.network, inputs.demand, scenario.changes)
    assert (len(inputs.network.links), len(network.links)) == (5, 6)
    assert (inputs.demand.table().sum(), demand.table().sum()) == pytest.approx((600, 1200))


def test_all_mistakes_are_named_at_once(town):
    mistakes = {
        'links = ["a-x"]; closed = true': "entry 1: the network has no links a-x",
        'street = "Hihg Street"; toll = 1': "entry 2: .* Did you mean 'High Street'",
        "within = { lon = 11, lat = 50, radius_m = 9 }; toll = 1": "entry 3: the nearest",
        'links = ["a-b"]; lanes_closed = 1': "",
        'links = ["a-b"]; lanes_closed = 2; start = "09:00"': "entry 5: .* more lanes than",
        'demand_factor = 2; zones = ["z"]': "entry 6: there are no zones z",
        'add_link = { id = "a-b", from_node = "o", to_node = "d" }': "entry 7: .* a-b already",
        'add_link = { id = "n", from_node = "o", to_node = "x" }': "entry 8: .* no node x",
    }
    with pytest.raises(InputError, match="(?s)" + ".*".join(mistakes.values())):
        simulate(town(*mistakes))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("closed = true", "needs links, street or within"),
        ('links = ["a-b"]', "give each change one of"),
        ('links = ["a-b"]; closed = true; demand_factor = 2', "give each change one of"),
        ('links = ["a-b"]; closed = true; start = "9:00"; end = "8:00"', "is not after start"),
        ('links = ["a-b"]; closed = true; start = "9 am"', "not a time of day"),
        (f"event = {{ {MIDDLE}, attendance = 5 }}", "needs a start and an end"),
    ],
)
def test_a_malformed_change_is_refused(town, change, message):
    with pytest.raises(InputError, match=message):
        load_scenario(town(change))


def test_a_change_outside_the_period_is_described_in_a_warning(town):
    path = town('links = ["a-b"]; speed_kmh = 30; toll = 2; start = "11:00"; end = "12:00"')
    words = "Links a-b: limit 30 km/h, toll 2, from 11:00 to 12:00"
    assert describe(load_scenario(path).changes[0]) == words
    assert f"{words}: outside the simulated period." in [n.text for n in simulate(path).notes]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a-x,60,30", "row 2, column link_id: the network has no such link"),
        ("a-b,60,30\na-b,60,10", "row 3, column link_id: the link is listed twice"),
        ("a-b,60,61", "row 2, column green_s"),
    ],
)
def test_a_wrong_signal_plan_is_refused(town, tmp_path, rows, message):
    (tmp_path / "plan.csv").write_text(f"link_id,cycle_s,green_s\n{rows}\n")
    with pytest.raises(InputError, match=message):
        simulate(town(more='junctions.plan = "plan.csv"'))
