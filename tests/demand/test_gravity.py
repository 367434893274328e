import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.demand.gravity import Deterrence, fit_deterrence, furness, gravity, mean_cost

SHAPES = ["exponential", "power", "combined"]


def town(seed, zones=12):
    rng = np.random.default_rng(seed)
    place = rng.uniform(0, 20, (zones, 2))
    cost = 1 + np.linalg.norm(place[:, None] - place, axis=2)
    production, attraction = rng.uniform(10, 1000, (2, zones))
    return production, attraction * production.sum() / attraction.sum(), cost


@given(st.integers(0, 10_000), st.sampled_from(SHAPES), st.floats(0, 0.6))
def test_both_margins_are_met(seed, shape, decay):
    production, attraction, cost = town(seed)
    trips = gravity(production, attraction, cost, Deterrence(shape, decay))
    np.testing.assert_allclose(trips.sum(axis=1), production, rtol=1e-6)
    np.testing.assert_allclose(trips.sum(axis=0), attraction, rtol=1e-5)


@pytest.mark.parametrize(
    ("shape", "function"),
    [
        ("exponential", lambda c: np.exp(-0.3 * c)),
        ("power", lambda c: c**-0.3),
        ("combined", lambda c: np.sqrt(c) * np.exp(-0.3 * c)),
    ],
)
def test_trips_are_the_deterrence_times_a_factor_for_each_end(shape, function):
    production, attraction, cost = town(1)
    trips = gravity(production, attraction, cost, Deterrence(shape, 0.3))
    assert np.linalg.matrix_rank(trips / function(cost), tol=1e-8) == 1


def test_two_zones_match_the_answer_on_paper():
    # Equal totals and weights of 1 and 1/4 keep four fifths of the trips at home.
    cost, ends = np.array([[1.0, 2], [2, 1]]), np.array([100.0, 100])
    np.testing.assert_allclose(
        gravity(ends, ends, cost, Deterrence("power", 2)), [[80, 20], [20, 80]]
    )


def test_attractions_are_scaled_within_each_island():
    seed = np.kron(np.eye(2), np.ones((2, 2)))
    trips = furness(np.array([10.0, 10, 1, 1]), np.array([1.0, 3, 50, 50]), seed)
    np.testing.assert_allclose(trips.sum(axis=0), [5, 15, 1, 1])
    assert trips[:2, 2:].sum() == trips[2:, :2].sum() == 0


def test_margins_that_cannot_both_hold_are_reported():
    job, seed = Job(), np.array([[1.0, 0], [1, 1]])
    trips = furness(np.array([90.0, 10]), np.array([50.0, 50]), seed, job=job)
    np.testing.assert_allclose(trips.sum(axis=1), [90, 10])
    assert "40 trips" in job.notes[0].text


def test_a_remote_zone_keeps_its_trips():
    cost, ends = np.array([[np.inf, 9e3], [9e3, np.inf]]), np.array([5.0, 5])
    np.testing.assert_allclose(
        gravity(ends, ends, cost, Deterrence("exponential", 1)), [[0, 5], [5, 0]]
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_fitting_recovers_the_decay_from_the_mean_trip(shape):
    production, attraction, cost = town(2)
    mean = mean_cost(gravity(production, attraction, cost, Deterrence(shape, 0.4)), cost)
    fitted = fit_deterrence(production, attraction, cost, shape, mean)
    assert fitted.decay == pytest.approx(0.4, rel=1e-4)


@pytest.mark.parametrize("mean", [0.5, 100])
def test_an_impossible_mean_names_the_possible_range(mean):
    with pytest.raises(InputError, match=r"allow \d.* to \d"):
        fit_deterrence(*town(2), "exponential", mean)
