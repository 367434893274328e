import numpy as np
import pytest

from netsim.studies.draws import Draws
from netsim.studies.settings import Uncertainty

EXPOSURE = np.array([3.0, 0.0, 1.0])


def draws(replication=0, seed=0, **inputs):
    return Draws(Uncertainty(**inputs), seed, replication, EXPOSURE)


def test_the_published_rule_scales_half_the_ratios_with_a_variance_of_a_tenth():
    ratio = np.full(40_000, 0.2)
    factor = draws(ratios={"rule": "published"}).ratios(ratio, np.arange(len(ratio))) / ratio
    assert np.mean(factor != 1) == pytest.approx(0.5, abs=0.01)
    assert factor[factor != 1].var() == pytest.approx(0.1, rel=0.04)


def test_only_the_renormalised_rule_keeps_what_leaves_each_link():
    ratio, from_link = np.tile([0.7, 0.25, 1.0], 500), np.repeat(np.arange(1000), [2, 1] * 500)
    published, renormalised = (
        draws(ratios={"rule": rule, "sd": 1}).ratios(ratio, from_link)
        for rule in ("published", "renormalised")
    )
    assert (published.min(), published.max()) == (0, 1)
    assert np.bincount(from_link, published).max() > 1.2
    np.testing.assert_allclose(np.bincount(from_link, renormalised), np.bincount(from_link, ratio))
    assert renormalised[::3].std() > 0.1


def test_an_input_draws_the_same_whatever_else_is_uncertain():
    alone = draws(capacity={}).capacity(5)
    assert (alone == draws(capacity={}, demand_level={}, incidents={}).capacity(5)).all()
    assert (alone != draws(replication=1, capacity={}).capacity(5)).all()
    assert (alone != draws(seed=1, capacity={}).capacity(5)).all()
    assert alone[0] != draws(demand_level={}).demand_level()


def test_incidents_are_a_poisson_process_that_follows_the_traffic():
    days = [draws(n, incidents={"per_hour": 2}).incidents(0, 5400) for n in range(1500)]
    sizes, every = np.array([len(day) for day in days]), [each for day in days for each in day]
    assert (sizes.mean(), sizes.var()) == pytest.approx((3, 3), rel=0.1)
    struck = np.bincount([each.links[0] for each in every]) / len(every)
    assert struck == pytest.approx([0.75, 0, 0.25], abs=0.02)
    assert np.mean([each.end_s - each.start_s for each in every]) == pytest.approx(1800, rel=0.05)


def test_a_higher_rate_adds_to_the_same_incidents():
    few, many = (draws(incidents={"per_hour": rate}).incidents(0, 3600) for rate in (5, 20))
    assert 0 < len(few) < len(many)
    assert [each.start_s for each in few] == [each.start_s for each in many[: len(few)]]


def test_detectors_miscount_fail_and_are_taken_away():
    noisy = draws(detector_noise={"sd": 0.2}, outages={"share": 0.3}).detectors(20_000, 50_000)
    assert np.isnan(noisy).mean() == pytest.approx(0.3, abs=0.01)
    assert (np.nanmean(noisy), np.nanstd(noisy)) == pytest.approx((1, 0.2), abs=0.01)
    few, more = (np.isfinite(draws(sensed={"share": s}).detectors(40, 200)) for s in (0.05, 0.1))
    assert (few.sum(), more.sum(), (few & more).sum()) == (10, 20, 10)
