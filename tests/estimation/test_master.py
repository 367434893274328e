import itertools

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

from netsim.estimation.master import Master, Targets
from netsim.estimation.passages import Passages, watchers
from netsim.estimation.pricing import Columns, price_routes
from netsim.estimation.sample import Costs
from netsim.estimation.settings import EstimationSettings
from netsim.paths.routes import Routes
from tests.demand.builders import zones_at_nodes
from tests.estimation.builders import JOB
from tests.network.builders import from_edges, line


def ladder():
    """One-way streets that lead east and north over three by three nodes."""
    positions = {i: (i % 3 * 300 + 20 * (i // 3) ** 2, i // 3 * 330) for i in range(9)}
    positions |= {"in": (-300, 0), "out": (1000, 660), "side": (300, 1000)}
    edges = [(i, i + 1) for i in range(9) if i % 3 < 2] + [(i, i + 3) for i in range(6)]
    return from_edges(positions, [("in", 0), *edges, (8, "out"), (7, "side")])


def all_routes(network):
    graph = nx.DiGraph(zip(network.turns.from_link, network.turns.to_link, strict=True))
    first, *last = network.link_rows(["in-0", "8-out", "7-side"])
    return [np.array(p, np.int32) for end in last for p in nx.all_simple_paths(graph, first, end)]


def passages_of(network, paths, link, seconds):
    routes = Routes.from_paths(paths)
    return Passages.timed(routes, watchers(network, link)[routes.links], len(link), seconds, JOB)


def matrix_of(passages, routes, periods):
    units = np.eye(routes * periods).reshape(-1, routes, periods)
    return np.column_stack([passages.counts(unit, JOB).ravel() for unit in units])


def random_master(seed, periods=3):
    network, random = ladder(), np.random.default_rng(seed)
    paths, link = all_routes(network), network.link_rows(["0-1", "3-4", "4-7", "5-8"])
    seconds = random.uniform(500, 9000, (len(network.links), periods))
    variance = random.uniform(1, 4, (len(link), periods))
    variance[0, 1] = np.inf
    targets = Targets(random.uniform(10, 60, variance.shape), variance, variance > 3.3)
    prior = random.uniform(2, 9, (len(paths) - 2, periods)).astype(np.float32)
    spread, charge = random.uniform(1, 3, periods), np.array([0.1, 0.3])
    return Master(passages_of(network, paths, link, seconds), targets, prior, spread, charge)


def cvxpy_optimum(master):
    targets, (known, periods) = master.targets, master.prior.shape
    flow = cp.Variable((known + len(master.charge), periods), nonneg=True)
    made = matrix_of(master.passages, *flow.shape) @ cp.vec(flow, order="C")
    miss, weight = targets.count.ravel() - made, 1 / targets.variance.ravel()
    floor = targets.at_least.ravel()
    misfit = (weight * floor) @ cp.pos(miss) ** 2 + (weight * ~floor) @ miss**2
    anchor = cp.sum(cp.kl_div(flow[:known], master.prior), axis=0) + master.charge @ flow[known:]
    return cp.Problem(cp.Minimize(misfit / 2 + anchor @ (1 / master.spread))).solve(cp.CLARABEL)


def converge(master, solution=None):
    for _ in range(60):
        solution = master.solve(solution, JOB, tolerance=1e-9)
    return solution


def test_a_count_is_credited_to_the_period_in_which_its_vehicles_left():
    network = line(2)
    seconds = np.full((2, 24), 2700.0)
    passages = passages_of(network, [np.arange(2)], np.arange(2), seconds)
    flow = np.zeros((1, 24))
    flow[0, 23] = 100
    counts = passages.counts(flow, JOB)
    # Three quarters of an hour to the first detector, and an hour and a half to the second.
    assert_allclose(counts[0, [23, 0]], [25, 75], atol=0.3)
    assert_allclose(counts[1, [0, 1]], [50, 50], atol=0.3)
    assert_allclose(counts.sum(axis=1), 100)


@pytest.mark.parametrize("seed", range(3))
def test_the_gradient_equals_finite_differences(seed):
    master, random = random_master(seed), np.random.default_rng(seed)
    price, before = random.normal(0, 0.1, (4, 3)), random.uniform(5, 9, (2, 3)).astype(np.float32)
    gradient, step = master.dual(price, before, JOB)[1], 2e-3
    for cell in np.ndindex(price.shape):
        nudge = np.zeros(price.shape)
        nudge[cell] = step
        up, down = (master.dual(price + sign * nudge, before, JOB)[0] for sign in (1, -1))
        assert (up - down) / (2 * step) == pytest.approx(gradient[cell], rel=2e-3, abs=0.02)


def test_the_prices_are_the_gradient_of_the_misfit_in_the_route_flows():
    master = random_master(0)
    solution, step = converge(master), 0.05
    earned = master.passages.earnings(solution.price, JOB)
    flow = solution.flow.astype(float)
    for route, period in itertools.product((-2, -1), range(3)):
        nudge = np.zeros(flow.shape)
        nudge[route, period] = step
        slope = (master.objective(flow + nudge, JOB) - master.objective(flow, JOB)) / step
        reduced = master.charge[route] / master.spread[period] - earned[route, period]
        assert slope == pytest.approx(reduced, abs=0.04)


@pytest.mark.parametrize("seed", range(3))
def test_the_master_reaches_cvxpys_optimum(seed):
    master = random_master(seed)
    reached = master.objective(converge(master).flow, JOB)
    assert reached == pytest.approx(cvxpy_optimum(master), rel=1e-3)


def test_column_generation_reaches_cvxpys_optimum_over_all_routes():
    network, periods = ladder(), 2
    settings = EstimationSettings(new_trip_charge=0.2, detour_charge_per_min=6)
    paths, link = all_routes(network), network.link_rows(["0-3", "1-4", "4-5", "7-side"])
    link_s = network.links.free_time_s
    seconds, costs = (
        np.tile(link_s[:, None], periods),
        Costs(link_s, np.zeros(len(network.turns)), 0),
    )
    count = np.array([[50.0, 20], [30, 45], [40, 10], [25, 35]])
    targets = Targets(count, np.full(count.shape, 4.0), np.zeros(count.shape, bool))
    prior, spread = np.full((1, periods), 20, np.float32), np.full(periods, 2.0)

    def master(new, charge):
        passages = passages_of(network, [paths[0], *new], link, seconds)
        return Master(passages, targets, prior, spread, np.array(charge))

    def charge(path):
        best_s = min(link_s[rival].sum() for rival in paths if rival[-1] == path[-1])
        return 0.2 + 6 * (link_s[path].sum() - best_s) / 60

    zones = zones_at_nodes(network, [9, 10, 11])
    starts = np.repeat(network.link_rows(["in-0"]), periods), np.arange(periods)
    columns, solution, objectives = Columns(), None, []
    for _ in range(8):
        restricted = master(columns.paths, columns.charge)
        solution = converge(restricted, solution)
        objectives.append(restricted.objective(solution.flow, JOB))
        reward = np.vstack([solution.price * spread, 0 * spread])[watchers(network, link)]
        columns = price_routes(
            network, zones, costs, seconds, reward, starts, columns, settings, JOB
        )
    optimum = cvxpy_optimum(master(paths, [charge(path) for path in paths]))
    assert objectives[0] > 5 * optimum
    assert objectives[-1] == pytest.approx(optimum, rel=2e-3)
    assert (np.diff(objectives) < 1e-2).all()
    assert len(columns.paths) < len(paths)
