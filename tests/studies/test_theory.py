"""Studies of a fork, against answers derived on paper.

With a share p of the ratios multiplied by N(1, σ²), a branch carries its usual flow times a factor
of mean 1 and variance a = pσ². A level of variance b multiplies every link. At σ = 0.1 no ratio
reaches 0 or 1.
"""

import numpy as np
import pytest
from scipy.stats import norm

from tests.studies.builders import FLOW_VPH, assert_within_error, study_of

RATIOS = {"share": 0.5, "sd": 0.1}
A, B = 0.5 * 0.1**2, 0.08**2


@pytest.fixture(scope="module")
def both_rules():
    return study_of(replications=1000, uncertainty={"ratios": RATIOS})


def test_the_published_rule_gives_the_derived_mean_variance_and_sensitivity(both_rules):
    links = both_rules.links(0)
    assert_within_error(links, "flow_vph_mean", FLOW_VPH)
    assert_within_error(links, "flow_vph_sd", FLOW_VPH * [0, 1, 1] * A**0.5)
    assert_within_error(both_rules.cases()[:1], "sensitivity", 0.5**0.5)
    assert both_rules.sensitivity == both_rules.cases()["change"][0] / 0.1


def test_the_renormalised_rule_only_moves_vehicles_between_the_branches(both_rules):
    # To first order a share r becomes r + r(1 - r)(e₁ - e₂), and the other branch gets the rest.
    moved = 1200 * 0.6 * 0.4 * (2 * A) ** 0.5
    assert_within_error(both_rules.links(1), "flow_vph_sd", [0, moved, moved])
    sensitivity = 2**0.5 * moved / np.hypot(720, 480) / 0.1
    assert_within_error(both_rules.cases()[1:], "sensitivity", sensitivity)
    driven = both_rules.measures().query("measure == 'vehicle_km'")["sd"].to_numpy()
    assert driven[1] < 1e-4 * driven[0]


def test_the_cap_at_one_loses_the_derived_flow():
    # The mean of a Gaussian held within 0 and 1.
    sd = np.array([0.6, 0.4]) * 0.8
    low, high = -np.array([0.6, 0.4]) / sd, np.array([0.4, 0.6]) / sd
    mean = sd * (norm.pdf(low) - norm.pdf(high) - low * (norm.cdf(high) - norm.cdf(low)))
    ratios = {"share": 1, "sd": 0.8, "rule": "published"}
    links = study_of(replications=1000, uncertainty={"ratios": ratios}).links()[1:]
    assert_within_error(links, "flow_vph_mean", 1200 * (mean + norm.sf(high)))


def test_sobol_indices_are_those_of_a_product():
    inputs = {"ratios": RATIOS | {"rule": "published"}, "demand_level": {"sd": 0.08}}
    inputs["capacity"] = {"sd": 0.01}
    found = study_of(replications=800, uncertainty=inputs, rank_inputs=True)
    stem, branches = 1200**2, 720**2 + 480**2
    alone = np.array([branches * A, (stem + branches) * B, 0])
    together = branches * A * B
    variance, table = alone.sum() + together, found.inputs().query("output == 'flow_vph'")
    assert table["input"].tolist() == ["ratios", "demand_level", "capacity"]
    assert_within_error(table, "first_order", alone / variance, at_most=0.05)
    assert_within_error(table, "total", (alone + together * np.array([1, 1, 0])) / variance)
    assert table["total"].iloc[2] == 0
    assert np.isnan(found.sensitivity)


@pytest.mark.parametrize("ratios", [{"sd": 0}, {"share": 0}])
def test_no_perturbation_gives_no_spread(ratios):
    found = study_of(replications=5, uncertainty={"ratios": ratios})
    assert not found.cases().drop(columns="case").to_numpy().any()
    assert not found.links().filter(regex="_sd|_error").to_numpy().any()


def test_common_random_numbers_make_a_difference_far_surer_than_either_mean():
    found = study_of(replications=100, uncertainty={}, sweep={"demand_level": {"sd": [0.2, 0.21]}})
    second = found.measures().query("measure == 'vehicle_km'").iloc[1]
    assert second["case"] == "demand_level.sd = 0.21"
    assert 0 < second["difference_error"] < 0.06 * second["mean_error"]
    links = found.links(1)
    assert (links["flow_vph_difference_error"] < 0.06 * links["flow_vph_mean_error"]).all()


def test_a_study_stops_at_the_first_replication_that_is_precise_enough():
    inputs = {"demand_level": {"sd": 0.1}}
    found = study_of(uncertainty=inputs, measure="vehicle_km", precision=0.01)
    values = found.replications()["vehicle_km"]
    assert 60 < len(values) < 160  # (0.1 / 0.01)² on average.
    assert values.sem() / values.mean() <= 0.01 < values[:-1].sem() / values[:-1].mean()
    last = found.convergence().iloc[-1]
    assert (last["estimate"], last["estimate_error"]) == pytest.approx(
        (values.mean(), values.sem())
    )
