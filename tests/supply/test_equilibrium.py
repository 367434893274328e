"""Route choice against equilibria worked out on paper."""

import numpy as np
import pytest

from netsim.core.job import Job
from netsim.supply.conditions import LinkChange
from netsim.supply.equilibrium import equilibrate
from netsim.supply.settings import JunctionSettings, SimulationSettings
from tests.network.builders import from_edges, grid
from tests.supply.flows import between_nodes, rate, trip_s

NEAR, FAR = 1, 3


def two_routes():
    """From a to d: 200 s by a road that passes 0.25 a second, or 320 s by one without a limit."""
    return from_edges(
        {"o": (-300, 0), "a": (0, 0), "b": (1000, 0), "c": (500, 900), "d": (2000, 0)},
        [("o", "a"), ("a", "b"), ("b", "d"), ("a", "c"), ("c", "d")],
        length_m=[300, 2850, 150, 2400, 2400],
        lanes=[3, 3, 1, 3, 3],
        capacity_vps=[1.5, 1.5, 0.25, 1.5, 1.5],
    )


def settle(network, demand, changes=(), job=None, **settings):
    defaults = {"end": "01:30", "slot_min": 1, "junctions": JunctionSettings(give_way_s=0)}
    settings = SimulationSettings(**defaults | settings)
    return equilibrate(network, demand, changes=changes, settings=settings, job=job)


def from_o_to_d(network, trips):
    return between_nodes(network, [0, len(network.nodes) - 1], [[0, trips], [0, 0]], 0, 3600)


def test_two_routes_take_the_same_time_once_the_queue_has_grown():
    # At 0.5 a second the wait grows by a second each second, so it makes up the 120 s after two
    # minutes. From then on the near road takes its capacity, and the far one the rest.
    network = two_routes()
    found = settle(network, from_o_to_d(network, 1800), iterations=60, gap=0.005)
    loading = found.loading
    steady = loading.trips.depart_s > 600
    assert rate(loading.inflow, loading, 600, 3600)[[NEAR, FAR]] == pytest.approx(0.25, rel=0.04)
    near = np.diff(found.departures.routes.first) > 0
    near &= found.departures.routes.links[found.departures.routes.first[:-1] + 1] == NEAR
    for takes in (near, ~near):
        assert trip_s(loading)[steady & takes].mean() == pytest.approx(20 + 320, rel=0.05)
    assert found.gaps[-1] < 0.03 < found.gaps[0]


def test_the_gap_is_the_share_of_time_that_the_best_routes_would_save():
    # All take the near road, so whoever leaves at t waits t and would save t - 120 on the other.
    network, job = two_routes(), Job()
    demand = between_nodes(network, [0, 4], [[0, 300], [0, 0]], 0, 600)
    found = settle(network, demand, job=job, iterations=1)
    assert found.gaps == pytest.approx([480**2 / 2 / (600 * (220 + 300))], rel=0.1)
    assert any("The gap is still" in note.text for note in job.notes)


@pytest.mark.parametrize(("toll", "taken"), [(0.45, NEAR), (0.55, FAR)])
def test_a_toll_counts_by_the_value_of_time(toll, taken):
    network = two_routes()  # Two minutes are worth 0.5 at 15 an hour.
    found = settle(network, from_o_to_d(network, 100), [LinkChange(np.array([NEAR]), toll=toll)])
    assert found.loading.outflow[:, taken].sum() == pytest.approx(100)


def test_braess_a_short_cut_slows_everyone():
    # Each way has a narrow road of 100 s and a wide one of 400 s, and carries half of 0.5 a second
    # freely. A short cut joins the narrow roads, whose queue then grows until the far way is as
    # good: the first narrow road and its wait take as long as the wide one. The second narrow
    # road follows suit, so every trip tends to 400 + 400 s.
    places = {"o": (-300, 0), "a": (0, 0), "b": (1000, 900), "c": (1000, -900), "d": (2000, 0)}
    roads = [("o", "a"), ("a", "b"), ("b", "d"), ("a", "c"), ("c", "d"), ("b", "c")]
    length_m, wide = [15, 1500, 6000, 6000, 1500, 15], {"lanes": 4, "capacity_vps": 2.0}
    narrow = LinkChange(np.array([1, 4]), capacity_factor=0.3 / 2)
    late_s = []
    for count in (5, 6):
        network = from_edges(places, roads[:count], length_m=length_m[:count], **wide)
        loading = settle(network, from_o_to_d(network, 1800), [narrow], iterations=60).loading
        late_s.append(trip_s(loading)[loading.trips.depart_s > 2400].mean())
    assert late_s[0] == pytest.approx(500, rel=0.05)
    assert late_s[1] == pytest.approx(800, rel=0.12)


def test_a_pair_without_a_route_is_kept_apart():
    network = two_routes()
    found = settle(network, between_nodes(network, [0, 4], [[0, 30], [20, 0]], 0, 600))
    assert found.journeys.vehicles.sum() == 50
    assert found.journeys.vehicles[found.routed].sum() == found.loading.trips.vehicles.sum() == 30


def test_threads_do_not_change_the_result():
    network = grid(9)
    demand = between_nodes(network, np.arange(81), 1 - np.eye(81), 0, 600)
    one, two = (settle(network, demand, job=Job(threads=n), iterations=2) for n in (1, 2))
    np.testing.assert_array_equal(one.loading.outflow, two.loading.outflow)
    np.testing.assert_array_equal(one.gaps, two.gaps)
