"""The loading against answers worked out on paper.

Unless a test says otherwise a link is 300 m long, with 15 m/s, a capacity of 0.5 vehicles a second
and 0.14 vehicles a metre when jammed. So it takes 20 s and stores 42 vehicles.
"""

import numpy as np
import pytest
from pytest import approx

from netsim.network.network import Control, RoadClass
from netsim.supply.conditions import LinkChange
from netsim.supply.junctions import quiet_times
from netsim.supply.loading import load
from netsim.supply.settings import JunctionSettings, SimulationSettings
from tests.network.builders import from_edges, line
from tests.supply.flows import flows, rate, singles, trip_s

SPEED, CAPACITY, JAM = 15.0, 0.5, 0.14
WAVE = CAPACITY / (JAM - CAPACITY / SPEED)
FORK = {"a": (-300, 0), "b": (0, 0), "c": (300, 0), "d": (0, 300), "e": (0, -300), "f": (600, 0)}


def in_packets_of(vehicles):
    return SimulationSettings(packet_vehicles=vehicles)


def congested_density(flow):
    return JAM - flow / WAVE


@pytest.mark.parametrize("packet", [0.1, 1, 5])
def test_bottleneck_queue_and_total_delay(packet):
    # 0.4 veh/s for 1200 s meet 0.25: the queue peaks at 180 and is gone after 1920 s.
    road = line(2, length_m=[6000, 300], capacity_vps=[0.5, 0.25])
    departures = flows(([0, 1], 0, 1200, 0.4))
    loading = load(road, departures, end_s=3000, slot_s=10, settings=in_packets_of(packet))
    delay = 180 * 1920 / 2
    assert loading.queue.sum(axis=1).max() == approx(180, abs=1 + packet)
    assert loading.queue.sum() * 10 == approx(delay, rel=0.012)
    assert loading.trips.vehicles @ (trip_s(loading) - 420) == approx(delay, rel=0.012)
    assert loading.trips.arrive_s.max() == approx(420 + 1920, abs=packet / 0.25)


@pytest.mark.parametrize("spacing_m", [25, 100])
def test_shock_wave_speed(spacing_m):
    count = 3000 // spacing_m
    road = line(count + 1, spacing_m=spacing_m, capacity_vps=[0.5] * count + [0.2])
    departures = flows((range(count + 1), 0, 3000, 0.4))
    loading = load(road, departures, end_s=1500, slot_s=5, settings=in_packets_of(0.1))
    density = loading.vehicles[:, :count] / spacing_m
    arriving, queued = 0.4 / SPEED, congested_density(0.2)
    reached_s = 5 * (density > (arriving + queued) / 2).argmax(axis=0)
    speed = np.polyfit(reached_s, spacing_m * np.arange(count), 1)[0]
    assert speed == approx((0.4 - 0.2) / (arriving - queued), rel=0.01)
    assert density[-20:].mean() == approx(queued, rel=0.01)


def test_a_released_queue_dissolves_at_the_wave_speed_and_leaves_at_capacity():
    road = line(20, spacing_m=100)
    blocked = LinkChange(np.array([19]), end_s=1000, capacity_factor=0)
    loading = load(road, flows((range(20), 0, 2000, 0.4)), end_s=1600, slot_s=2, changes=[blocked])
    assert loading.outflow[:500, 19].sum() == 0
    assert loading.vehicles[499] == approx(100 * JAM)
    moved_s = 2 * (loading.outflow[500:] > 0).argmax(axis=0)
    assert np.polyfit(moved_s, 100 * np.arange(20), 1)[0] == approx(-WAVE, rel=0.01)
    assert rate(loading.outflow, loading, 1000, 1600)[19] == approx(CAPACITY, rel=0.01)


@pytest.mark.parametrize("packet", [0.3, 1, 4])
@pytest.mark.parametrize(
    ("capacities", "demands", "expected"),
    [
        ((0.5, 0.5, 0.5), (0.5, 0.5), (0.25, 0.25)),
        ((1.0, 0.5, 0.6), (1.0, 0.5), (0.4, 0.2)),
        ((0.75, 0.5, 0.5), (0.7, 0.5), (0.3, 0.2)),
        ((1.0, 0.5, 1.35), (1.0, 0.5), (0.9, 0.45)),
        ((0.5, 0.5, 0.5), (0.5, 0.1), (0.4, 0.1)),  # What one leaves unused, the other takes.
    ],
)
def test_a_merge_shares_capacity(capacities, demands, expected, packet):
    lanes = np.array(capacities) / 0.5
    merge = from_edges(FORK, ["ab", "db", "bc"], lanes=lanes, capacity_vps=capacities)
    departures = flows(([0, 2], 0, 4200, demands[0]), ([1, 2], 0, 4200, demands[1]))
    loading = load(merge, departures, end_s=4200, settings=in_packets_of(packet))
    assert rate(loading.outflow, loading, 600, 4200)[:2] == approx(expected, rel=0.015)


def test_a_crossing_shares_an_exit_by_the_capacity_that_is_turned_toward_it():
    # Half of a turns into c, and all of d: 0.25 and 0.5 of capacity compete for 0.3.
    crossing = from_edges(FORK, ["ab", "db", "bc", "be"], capacity_vps=[0.5, 0.5, 0.3, 0.5])
    rows = ([0, 2], 0, 4200, 0.25), ([0, 3], 0, 4200, 0.25), ([1, 2], 0, 4200, 0.5)
    loading = load(crossing, flows(*rows), end_s=4200)
    assert rate(loading.outflow, loading, 600, 4200) == approx([0.2, 0.2, 0.3, 0.1], rel=0.015)


def test_a_blocked_diverge_holds_the_free_branch():
    # A quarter of the traffic turns into 0.05 veh/s, so 0.2 veh/s pass in all.
    diverge = from_edges(FORK, ["ab", "bc", "bd"], capacity_vps=[0.5, 0.5, 0.05])
    loading = load(diverge, flows(([0, 1], 0, 4200, 0.3), ([0, 2], 0, 4200, 0.1)), end_s=4200)
    assert rate(loading.outflow, loading, 1200, 4200) == approx([0.2, 0.15, 0.05], rel=0.01)


def test_spillback_past_a_junction_stops_traffic_that_never_meets_the_cause():
    roads = from_edges(FORK, ["ab", "bc", "cf", "bd"])
    departures = flows(([0, 1, 2], 0, 1500, 0.1), ([0, 3], 0, 1500, 0.1))
    blocked = LinkChange(np.array([2]), end_s=1200, capacity_factor=0)
    loading = load(
        roads, departures, end_s=3000, slot_s=5, changes=[blocked], settings=in_packets_of(0.1)
    )
    side = loading.inflow[:, 3]
    full_s, freed_s = 20 + 2 * 42 / 0.1, 1200 + 600 / WAVE
    stopped = np.flatnonzero(side[10:300] == 0) + 10
    assert 5 * stopped[0] == approx(full_s, abs=5)
    assert 5 * (stopped[-1] + 1) == approx(freed_s, abs=5)
    assert side.sum() == approx(150)


@pytest.fixture
def signal(tmp_path):
    """A link that ends at a light with 40 s of green in 100 s, which lets 0.2 veh/s through."""
    (tmp_path / "plan.csv").write_text("link_id,cycle_s,green_s\n0-1,100,40\n")
    settings = SimulationSettings(junctions=JunctionSettings(plan=tmp_path / "plan.csv"))
    return line(1, spacing_m=1500), settings


def webster_terms(flow, cycle=100, green=0.4):
    x = flow / (green * CAPACITY)
    uniform = cycle * (1 - green) ** 2 / (2 * (1 - green * x))
    correction = 0.65 * (cycle / flow**2) ** (1 / 3) * x ** (2 + 5 * green)
    return uniform, x**2 / (2 * flow * (1 - x)), -correction


@pytest.mark.parametrize("flow", [0.02, 0.1, 0.19])
def test_even_arrivals_wait_websters_uniform_delay(signal, flow):
    road, settings = signal
    loading = load(road, flows(([0], 0, 7200, flow)), end_s=7200, settings=settings)
    assert loading.travel_time_s[8:20].mean() - 100 == approx(webster_terms(flow)[0], rel=0.005)


@pytest.mark.parametrize("flow", [0.06, 0.12, 0.16])
def test_random_arrivals_wait_websters_delay(signal, flow):
    road, settings = signal
    depart_s = np.random.default_rng(0).exponential(1 / flow, 20_000).cumsum()
    loading = load(road, singles([0], depart_s), end_s=depart_s[-1] + 999, settings=settings)
    delay_s = loading.inflow[:, 0] @ loading.travel_time_s[:, 0] / 20_000 - 100
    assert delay_s == approx(sum(webster_terms(flow)[:2]), rel=0.05)
    assert delay_s == approx(sum(webster_terms(flow)), rel=0.17)


def test_a_saturated_signal_passes_its_green_share(signal):
    road, settings = signal
    loading = load(road, flows(([0], 0, 3600, 0.4)), end_s=3600, settings=settings)
    assert rate(loading.outflow, loading, 600, 3600)[0] == approx(0.2, rel=0.005)


def test_the_default_signal_splits_its_green_by_capacity():
    control = [Control.SIGNAL if name == "b" else Control.NONE for name in FORK]
    crossing = from_edges(FORK, ["ab", "db", "bc"], lanes=[2, 1, 3], nodes={"control": control})
    green = np.array([2 / 3, 1 / 3]) * (90 - 8) / 90
    assert quiet_times(crossing) == approx([*(20 + 45 * (1 - green) ** 2), 20])
    loading = load(crossing, flows(([0, 2], 0, 3600, 1), ([1, 2], 0, 3600, 1)), end_s=3600)
    assert rate(loading.outflow, loading, 600, 3600)[:2] == approx(green * [1, 0.5], rel=0.005)


@pytest.mark.parametrize(
    ("control", "side_road", "waits_s"),
    [
        (Control.NONE, RoadClass.PRIMARY, [0, 0]),
        (Control.NONE, RoadClass.RESIDENTIAL, [0, 2]),
        (Control.STOP, RoadClass.PRIMARY, [6, 6]),
        (Control.STOP, RoadClass.RESIDENTIAL, [0, 6]),
        (Control.ROUNDABOUT, RoadClass.PRIMARY, [2, 2]),
    ],
)
def test_who_waits_at_a_junction_without_lights(control, side_road, waits_s):
    nodes = {"control": [control if name == "b" else Control.NONE for name in FORK]}
    classes = [RoadClass.PRIMARY, side_road, RoadClass.PRIMARY]
    crossing = from_edges(FORK, ["ab", "db", "bc"], road_class=classes, nodes=nodes)
    loading = load(crossing, flows(([0, 2], 0, 10, 0.1), ([1, 2], 100, 110, 0.1)), end_s=300)
    assert trip_s(loading) == approx(40 + np.array(waits_s))
