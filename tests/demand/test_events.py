import numpy as np
import pytest

from netsim.core.clock import Clock, DayType
from netsim.core.job import Job
from netsim.demand.build import build_demand
from netsim.demand.demand import Demand
from netsim.demand.events import add_venues, event_layers
from netsim.demand.settings import DemandSettings
from netsim.network.geometry import distance_m, link_midpoints
from netsim.observations.events import Event
from tests.network.builders import PLANE, grid

CLOCK, NETWORK = Clock("Europe/Helsinki"), grid(8)
SETTINGS = DemandSettings(modes={"bus_share": 0}, events={"road_share": 0.5, "car_occupancy": 2})


def concert(end="2026-05-20T22:00", x=300):
    start_s, end_s = CLOCK.instant("2026-05-20T19:00"), CLOCK.instant(end)
    return Event("Concert", *map(float, PLANE.degrees(x, 300)), start_s, end_s, 8000)


def crowd(event, day):
    demand = build_demand(NETWORK, SETTINGS, events=[event])
    layers = event_layers(
        NETWORK, demand, [event], CLOCK.instant(day), clock=CLOCK, settings=SETTINGS
    )
    return Demand(demand.zones, layers)


def test_a_crowd_comes_before_the_start_and_leaves_after_the_end():
    demand = crowd(concert(), "2026-05-20T03:00")
    coming = demand.table(DayType.WEEKDAY, 17 * 3600, 19 * 3600)
    going = demand.table(DayType.WEEKDAY, 22 * 3600, 23 * 3600)
    assert coming[:-1, -1].sum() == pytest.approx(2000, rel=1e-6)
    assert going[-1, :-1].sum() == pytest.approx(2000, rel=1e-6)
    assert demand.table().sum() == pytest.approx(4000)


def test_those_who_leave_after_midnight_belong_to_the_next_day():
    days = [crowd(concert("2026-05-20T23:45"), f"2026-05-{day}T12:00") for day in (19, 20, 21)]
    before, same, after = (day.table().sum() for day in days)
    assert before == 0 and 0 < after < 2000
    assert same + after == pytest.approx(4000)


def test_a_venue_is_one_zone_of_the_streets_within_a_walk():
    event, usual = concert(), build_demand(NETWORK)
    demand = add_venues(NETWORK, usual, [event, concert("2026-05-20T21:00")])
    assert len(demand.zones) == len(usual.zones) + 1
    np.testing.assert_array_equal(demand.table()[:-1, :-1], usual.table())
    near = distance_m(event.lon, event.lat, *link_midpoints(NETWORK)) <= 500
    assert np.array_equal(demand.zones.destinations.toarray()[-1] > 0, near)


def test_an_event_off_the_map_is_reported():
    usual, job = build_demand(NETWORK), Job()
    assert len(add_venues(NETWORK, usual, [concert(x=50_000)], job=job).zones) == len(usual.zones)
    assert "Concert is left out" in job.notes[0].text
