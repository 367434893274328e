import copy
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse import linalg

from netsim import InputError
from netsim.estimation.completion import Completion
from netsim.estimation.statement import solve_statement
from tests.estimation.builders import fork
from tests.network.builders import grid

FORMS = "hard", "soft", "default"
TOWN = grid(4)


def town(form, seed=0, surprise=0.15):
    random, turns, links = np.random.default_rng(seed), TOWN.turns, len(TOWN.links)
    ratios = random.uniform(0.2, 1, len(turns))
    ratios *= 0.85 / np.bincount(turns.from_link, ratios)[turns.from_link]
    passing = sparse.csc_array((ratios, (turns.to_link, turns.from_link)), (links, links))
    sources = random.uniform(5, 10, (links, 3))
    expected = linalg.spsolve(sparse.eye_array(links, format="csc") - passing, sources).T
    link = random.choice(links, 8, replace=False)
    sensed = expected[:, link] * random.lognormal(0, surprise, (3, 8))
    return Completion.of(form, TOWN, ratios, expected, link, sensed)


def forked(form, sensed):
    network = fork()
    ratios = np.where(network.links.id[network.turns.from_link] == "a-b", 0.5, 1.0)
    expected = np.array([[100.0, 100, 50, 50, 50, 50]])
    link = network.link_rows(list(sensed))
    return Completion.of(form, network, ratios, expected, link, np.array([[*sensed.values()]]))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(2))
def test_each_fast_completion_equals_its_cvxpy_statement(form, seed):
    problem = town(form, seed)
    problem.sensed[1, 0] = np.nan
    fast = problem.complete()
    assert np.abs(fast - problem.expected).max() > 0.5
    assert_allclose(fast, solve_statement(problem), rtol=1e-4)


@pytest.mark.parametrize("form", FORMS)
def test_with_a_road_in_the_fast_completion_equals_its_statement_too(form):
    problem = forked(form, {"s-a": 130.0, "b-l": 45.0})
    assert_allclose(problem.complete(), solve_statement(problem), rtol=1e-4)


@pytest.mark.parametrize("form", FORMS)
def test_no_surprise_changes_nothing_and_a_common_one_scales_every_link(form):
    problem = town(form, surprise=0)
    assert_allclose(problem.complete(), problem.expected, rtol=1e-5)
    assert_allclose(problem.complete(sensed=1.3 * problem.sensed), 1.3 * problem.expected, 2e-3)
    assert_allclose(problem.complete(sensed=np.nan * problem.sensed), problem.expected, 1e-5)


def test_hard_flows_obey_the_ratios_that_they_are_given():
    problem = forked("hard", {"s-a": 120.0})
    ratios = problem.ratios.copy()
    ratios[problem.ratios == 0.5] = 0.8, 0.2
    flow = problem.complete(ratios)[0]
    assert_allclose(flow / flow[0], [1, 1, 0.8, 0.2, 0.8, 0.2], rtol=1e-5)
    assert flow[0] == pytest.approx(120, rel=0.02)


def test_what_one_branch_of_a_fork_gains_the_other_loses():
    problem = forked("default", {"a-b": 100.0, "b-l": 70.0, "l-x": 70.0})
    _, approach, left, right, _, beyond = problem.complete()[0]
    assert left + right == pytest.approx(approach, abs=0.1)
    assert right == pytest.approx(beyond, abs=0.1)
    # On paper: the detectors lift every link by a fifth, to 120, 60 and 60. Trips then start with
    # a variance of 100 and turn with one of 25, and a detector's own variance is its usual flow.
    passes = np.array([[1, 0], [0.5, 1], [0.5, 1]])
    noise, surprise = np.array([100, 50, 50]), np.array([-20, 10, 10])
    curvature = np.diag([1 / 100, 1 / 25]) + passes.T / noise @ passes
    started, turned = np.linalg.solve(curvature, passes.T / noise @ surprise)
    assert_allclose([left, right], 60 + started / 2 + np.array([turned, -turned]), atol=1)


@pytest.mark.parametrize("form", FORMS)
def test_a_silent_detector_is_as_one_that_never_was(form):
    silent = forked(form, {"a-b": 120.0, "b-l": np.nan})
    assert_allclose(silent.complete(), forked(form, {"a-b": 120.0}).complete(), rtol=1e-6)


@given(st.sampled_from(FORMS), st.integers(0, 1000))
def test_flows_are_never_negative_and_earlier_calls_leave_no_trace(form, seed):
    problem, random = town(form, seed, surprise=2), np.random.default_rng(seed)
    first = problem.complete()
    ratios = np.clip(problem.ratios * random.normal(1, 0.5, len(problem.ratios)), 0, 1)
    other = problem.complete(ratios)
    assert (first >= 0).all() and (other >= 0).all() and np.isfinite(other).all()
    assert not np.allclose(first, other)
    for again in (problem, copy.copy(problem), pickle.loads(pickle.dumps(problem))):
        assert (again.complete() == first).all()


def test_a_users_constraint_holds_and_sends_traffic_elsewhere():
    problem = forked("default", {"a-b": 100.0})
    flow = solve_statement(problem, lambda flow: [flow[2] <= 20])[0]
    assert flow[2] == pytest.approx(20, abs=1e-3)
    assert flow[3] > 55


def test_constraints_that_nothing_meets_or_that_are_not_convex_are_explained():
    problem = forked("soft", {"a-b": 100.0})
    with pytest.raises(InputError, match="No flows meet"):
        solve_statement(problem, lambda flow: [flow[2] <= -1])
    with pytest.raises(InputError, match="convex"):
        solve_statement(problem, lambda flow: [flow[2] ** 2 >= 1])
