"""What must hold on any network under any demand."""

from dataclasses import fields
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from netsim.core.errors import InputError
from netsim.network.network import Control
from netsim.paths.routes import Routes
from netsim.supply import packets
from netsim.supply.conditions import LinkChange
from netsim.supply.departures import Departures
from netsim.supply.loading import Loading, load
from netsim.supply.settings import SimulationSettings
from netsim.supply.simulator import Simulator
from netsim.supply.transmission import SLACK_PACKETS
from tests.network.builders import from_edges, grid, line
from tests.supply.flows import flows, rate, singles, trip_s

SEEDS = st.integers(0, 2**31)


def town(seed):
    """A grid of odd links, random walks that may overload it, and a packet size."""
    rng = np.random.default_rng(seed)
    network = grid(
        3,
        length_m=np.exp(rng.uniform(np.log(3), np.log(400), 24)),
        lanes=rng.integers(1, 4, 24).astype(float),
        speed_ms=rng.uniform(5, 30, 24),
        nodes={"control": rng.choice([Control.NONE, Control.SIGNAL, Control.STOP], 9)},
    )
    turns, rows = network.turns, []
    for _ in range(rng.integers(1, 15)):
        path = [rng.integers(24)]
        for _ in range(rng.integers(0, 9)):
            path.append(rng.choice(turns.to_link[turns.from_link == path[-1]]))
        start_s = rng.uniform(0, 300)
        rows.append((path, start_s, start_s + rng.uniform(1, 600), rng.uniform(0, 0.7) ** 2))
    return network, flows(*rows), SimulationSettings(packet_vehicles=rng.choice([0.4, 1, 3]))


def running(seed, **options):
    network, departures, settings = town(seed)
    simulator = Simulator(network, settings=settings, **options)
    simulator.add(departures)
    return simulator


def assert_same(one, other):
    for part, twin in ((one, other), (one.trips, other.trips), (one.gridlocks, other.gridlocks)):
        for field in fields(part):
            if field.name not in ("trips", "gridlocks"):
                np.testing.assert_array_equal(getattr(part, field.name), getattr(twin, field.name))


@given(SEEDS)
def test_every_vehicle_drives_its_whole_route(seed):
    network, departures, settings = town(seed)
    loading = load(network, departures, end_s=40_000, settings=settings)
    routes, trips = departures.routes, loading.trips
    expected = np.bincount(routes.links, np.repeat(departures.vehicles, np.diff(routes.first)), 24)
    assert np.isfinite(trips.arrive_s).all()
    assert np.bincount(trips.row, trips.vehicles) == approx(departures.vehicles)
    assert loading.inflow.sum(axis=0) == approx(expected, rel=1e-4)
    assert loading.outflow.sum(axis=0) == approx(expected, rel=1e-4)
    on_links_s = (loading.inflow * loading.travel_time_s).sum()
    assert loading.vehicles.sum() * loading.slot_s == approx(on_links_s, rel=0.01, abs=5)


@given(SEEDS)
def test_vehicles_are_conserved_at_any_moment(seed):
    simulator = running(seed, slot_s=60)
    for until_s in (100, 333.3, 800):
        simulator.advance(until_s)
        loading, under_way = Loading.of(simulator), simulator.under_way()
        on_link = np.bincount(under_way.link, under_way.vehicles, 24)
        assert (loading.inflow - loading.outflow).sum(axis=0) == approx(on_link, abs=0.01)
        driving = loading.trips.started & np.isnan(loading.trips.arrive_s)
        assert loading.trips.vehicles[driving].sum() == approx(on_link.sum())


@given(SEEDS)
def test_nobody_overtakes_or_beats_free_flow(seed):
    simulator = running(seed)
    every = np.arange(len(simulator.state.traffic.packets))
    routes = simulator.routes(every)
    visits = []
    while simulator.now_s < 500:
        simulator.advance(simulator.now_s + 2)
        on = simulator.under_way()
        record = simulator.state.traffic.packets[on.packet]
        visits.append(
            (on.link, record["enter_s"], on.packet * 100 + record["at"] - record["first"])
        )
    for (link, enter_s, visit), (_, _, later) in pairwise(visits):
        left = ~np.isin(visit, later)
        first_stayer_s = np.full(24, np.inf)
        np.minimum.at(first_stayer_s, link[~left], enter_s[~left])
        assert (enter_s[left] <= first_stayer_s[link[left]]).all()
    simulator.advance()
    loading, free_s = Loading.of(simulator), simulator.network.links.free_time_s
    assert (
        trip_s(loading) >= np.add.reduceat(free_s[routes.links], routes.first[:-1]) - 1e-4
    ).all()
    assert (loading.travel_time_s >= free_s - 1e-3).all()


@given(SEEDS)
def test_no_link_exceeds_its_capacity_or_storage(seed):
    simulator = running(seed, end_s=1500, slot_s=1)
    simulator.advance()
    loading, limits = Loading.of(simulator), simulator.state.conditions
    packet = loading.trips.vehicles.max(initial=0)
    for table, capacity in ((loading.inflow, limits.entry_vps), (loading.outflow, limits.exit_vps)):
        excess = np.cumsum(np.vstack([np.zeros(24), table - capacity]), axis=0)
        in_any_window = excess - np.minimum.accumulate(excess)
        assert in_any_window.max() <= (SLACK_PACKETS + 1) * packet + 1e-3
    allowed = np.maximum(limits.storage, packet) + packet
    allowed[loading.gridlocks.link] += 2 * packet
    assert (np.cumsum(loading.inflow - loading.outflow, axis=0) <= allowed + 1e-3).all()


def test_a_full_link_holds_its_length_times_the_jam_density():
    road = line(5, length_m=[300, 45, 100, 12, 50], lanes=[1, 2, 3, 2, 1])
    blocked = LinkChange(np.array([4]), capacity_factor=0)
    loading = load(road, flows((range(5), 0, 900, 0.5)), end_s=900, changes=[blocked])
    assert loading.vehicles[-1] == approx(np.round([42, 12.6, 42, 3.36, 7]))


@given(st.floats(1e-9, 0.9), st.floats(1, 80_000))
def test_a_trickle_is_all_loaded(vehicles, span_s):
    departures = flows(([0, 1, 2], 0, span_s, vehicles / span_s), ([0], 0, 3600, 0.3))
    assert load(line(3), departures).outflow[:, 2].sum() == approx(vehicles, rel=1e-5, abs=0)


def test_very_many_trickles_are_pooled_without_loss():
    count = packets.MANY_FLOWS + 10_000
    routes, route = Routes.from_paths([[0], [1], [2]]), np.arange(count) * 3 // count
    vehicles = np.random.default_rng(0).uniform(0, 0.05, count)
    loading = load(
        line(3), Departures(routes, route, np.zeros(count), np.full(count, 9e3), vehicles)
    )
    assert len(loading.trips.row) < count / 10
    assert loading.trips.vehicles.sum() == approx(vehicles.sum(), rel=1e-12)
    assert loading.outflow.sum(axis=0) == approx(np.bincount(route, vehicles), abs=0.51)


def test_packets_grow_with_the_demand():
    road = line(1, lanes=400)
    sizes = [len(load(road, flows(([0], 0, 3600, q)), end_s=1).trips.row) for q in (15, 150)]
    assert sizes == [54_000, 54_000]


@pytest.mark.parametrize("packet", [0.5, 1, 10])
@pytest.mark.parametrize("demand", [0.05, 0.45, 0.8])
@pytest.mark.parametrize("control", [Control.NONE, Control.SIGNAL])
def test_cutting_a_road_into_pieces_of_ten_metres_changes_little(control, demand, packet):
    measures = []
    for count in (1, 100):
        road = line(count, spacing_m=1000 / count, nodes={"control": [0] * count + [control]})
        departures = flows((range(count), 0, 3600, demand))
        settings = SimulationSettings(packet_vehicles=packet)
        loading = load(road, departures, end_s=12_000, settings=settings)
        measures.append([trip_s(loading).mean(), rate(loading.outflow, loading, 600, 3600)[-1]])
    assert measures[1] == approx(measures[0], rel=0.02)


@given(SEEDS, st.lists(st.floats(0, 1500), max_size=4))
def test_a_resumed_run_equals_an_unbroken_one(tmp_path_factory, seed, stops_s):
    changes = [
        LinkChange(np.array([3, 8]), 200.1, 700, capacity_factor=0.2),
        LinkChange(np.array([5, 11]), 300, 600, closed=True),
    ]
    whole, broken = (running(seed, end_s=1500, changes=changes) for _ in range(2))
    whole.advance()
    path = tmp_path_factory.mktemp("run") / "state.netsim"
    for stop_s in stops_s:
        broken.advance(stop_s)
        broken.save(path)
        broken = Simulator.load(path, broken.network).copy()
    broken.advance()
    assert_same(Loading.of(whole), Loading.of(broken))


@given(SEEDS)
def test_a_change_made_on_the_way_equals_one_known_from_the_start(seed):
    change = LinkChange(np.arange(0, 24, 5), 400, 900, lanes_closed=1, speed_factor=0.5)
    known, surprised = running(seed, end_s=2000, changes=[change]), running(seed, end_s=2000)
    surprised.advance(250)
    surprised.set_changes([change])
    for simulator in (known, surprised):
        simulator.advance()
    assert_same(Loading.of(known), Loading.of(surprised))


@given(SEEDS)
def test_recent_slots_equal_those_of_the_whole_run(seed):
    simulator = running(seed, slot_s=60)
    simulator.advance(600)
    whole, recent = Loading.of(simulator), Loading.of(simulator, 430)
    assert recent.start_s == 420
    np.testing.assert_array_equal(recent.observed_time_s, whole.observed_time_s[7:])
    assert recent.vehicles == approx(whole.vehicles[7:], abs=1e-3)


@pytest.mark.parametrize("packet", [0.5, 1, 5])
def test_an_overloaded_ring_is_reported_and_loses_no_vehicle(packet):
    corners = {0: (0, 0), 1: (100, 0), 2: (100, 100), 3: (0, 100)}
    feeders = {4 + i: (3 * x - 100, 3 * y - 100) for i, (x, y) in corners.items()}
    edges = [(i, (i + 1) % 4) for i in range(4)] + [(4 + i, i) for i in range(4)]
    rows = [([4 + i, i, (i + 1) % 4, (i + 2) % 4], 0, 600, 0.5) for i in range(4)]
    settings = SimulationSettings(packet_vehicles=packet)
    loading = load(from_edges(corners | feeders, edges), flows(*rows), settings=settings)
    assert loading.gridlocks.link.tolist() == [0, 1, 2, 3]
    assert (loading.gridlocks.first_s < 600).all()
    assert loading.trips.vehicles[np.isfinite(loading.trips.arrive_s)].sum() == approx(1200)
    assert loading.outflow.sum(axis=0) == approx([900] * 4 + [300] * 4)
    assert loading.vehicles[:, :4].max() <= 14 + 2 * packet


def test_a_long_ring_keeps_moving():
    # Its holes take 440 s to go round, so it would crawl if only a ring without any were released.
    angles = np.arange(12) * np.pi / 6
    places = {i: (400 * np.cos(angle), 400 * np.sin(angle)) for i, angle in enumerate(angles)}
    network = from_edges(places, [(i, (i + 1) % 12) for i in range(12)])
    rows = [((i + np.arange(9)) % 12, 0, 1800, 0.1) for i in range(12)]
    loading = load(network, flows(*rows), end_s=3600)
    assert len(loading.gridlocks.link) == 12
    assert loading.outflow[6:].min() > 300 / 10


def test_a_long_queue_is_not_a_gridlock():
    blocked = LinkChange(np.array([4]), end_s=5000, capacity_factor=0)
    assert load(line(5), flows((range(5), 0, 900, 0.5)), changes=[blocked]).gridlocks.link.size == 0


def test_a_link_that_nobody_enters_shows_the_queue_ahead():
    blocked = LinkChange(np.array([0]), end_s=1800, capacity_factor=0)
    loading = load(line(1), singles([0], [150]), end_s=2400, changes=[blocked])
    assert loading.travel_time_s[:, 0] == approx(
        [1650, 1350, 1050, 750, 450, 150, 20, 20], abs=0.01
    )
    assert loading.observed_time_s[6, 0] == approx(1650)


def test_drivers_can_be_added_and_rerouted_on_the_way():
    spots = {"a": (0, 0), "b": (300, 0), "c": (600, 0), "d": (300, 300)}
    simulator = Simulator(from_edges(spots, ["ab", "bc", "bd", "dc"]), end_s=900)
    simulator.add(singles([0, 1], [0, 5, 15]))
    blocked = LinkChange(np.array([1]), end_s=600, capacity_factor=0)
    simulator.set_changes([blocked])
    simulator.advance(22)
    on = simulator.under_way()
    assert (on.link.tolist(), on.destination.tolist()) == ([1, 0, 0], [1, 1, 1])
    with pytest.raises(InputError, match="link it is on"):
        simulator.reroute(on.packet[:1], Routes.from_paths([[0, 2, 3]]))
    simulator.reroute(on.packet[2:], Routes.from_paths([[0, 2, 3]]))
    simulator.add(singles([2], [0, 100]))
    simulator.advance()
    trips = Loading.of(simulator).trips
    assert trips.row.tolist() == [0, 1, 2, 3, 4]
    assert trips.arrive_s == approx([600, 602, 55 + 20 * 2**0.5, 42, 120], abs=0.01)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (([0], 0, 10, -1), "not negative"),
        (([0], 0, 10, np.nan), "finite"),
        (([0], 10, 0, -1), "before they start"),
        (([], 0, 10, 1), "at least one link"),
        (([0, 7], 0, 10, 1), "from 0 to 2"),
    ],
)
def test_bad_departures_are_refused(row, message):
    with pytest.raises(InputError, match=message):
        load(line(3), flows(row))


def test_a_run_resumes_only_on_its_own_network(tmp_path):
    Simulator(line(3)).save(tmp_path / "state")
    with pytest.raises(InputError, match="another network"):
        Simulator.load(tmp_path / "state", line(3, spacing_m=200))
