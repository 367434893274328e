"""Forecasts, simulations and the closed loop, through the public function."""

import numpy as np
import pytest
from scipy import integrate, stats

import netsim
from tests.studies.builders import assert_within_error

ROADWORKS = {"name": "Roadworks", "changes": [{"links": ["a-b"], "closed": True}]}
TRIP = {"origin": "o-a", "destination": "d-e", "after_min": 15}


def simulated(scenario, replications, subject="simulation", **keys):
    return netsim.study(
        scenario, {"subject": subject, **keys}, replications=replications, workers=1
    )


@pytest.fixture(scope="module")
def forecast(demo):
    def run(replications=6, **keys):
        at = demo.model.clock.local(demo.forecast.issued_s)[0]
        options = {"counts": demo.counts, "replications": replications, "workers": 1}
        return netsim.study(demo.model, keys, at=at, **options)

    return run


def test_the_base_of_a_forecast_is_the_forecast(forecast, demo):
    links = forecast(2, horizon_min=60).links()
    flow_vph, seconds = demo.forecast.count[0].sum(axis=0), demo.forecast.travel_time_s[0]
    np.testing.assert_allclose(links["flow_vph_base"], flow_vph, rtol=1e-4, atol=1e-3)
    np.testing.assert_allclose(links["travel_time_s_base"], seconds.mean(axis=0), rtol=1e-4)


def test_holding_the_travel_times_leaves_the_flows_as_they_were(forecast):
    inputs = {"ratios": {"rule": "published"}, "incidents": {"per_hour": 40}}
    held, free = (forecast(3, uncertainty=inputs, hold_times=h).links() for h in (True, False))
    assert held["flow_vph_sd"].equals(free["flow_vph_sd"])
    assert (held["travel_time_s_sd"].any(), free["travel_time_s_sd"].any()) == (False, True)


def test_every_completion_responds_under_both_rules(forecast):
    cases = forecast(sweep={"completion": ["hard", "soft", "default"]}).cases()
    assert cases["case"].tolist()[:3] == [
        "hard, published",
        "hard, renormalised",
        "soft, published",
    ]
    published, renormalised = cases["sensitivity"].to_numpy().reshape(3, 2).T
    assert (published > renormalised).all()
    assert len(set(renormalised[renormalised > 0.01])) == 3


@pytest.mark.parametrize(
    ("name", "key", "values"),
    [
        ("detector_noise", "sd", [0, 0.05, 0.2]),
        ("outages", "share", [0, 0.1, 0.9]),
        ("demand_level", "sd", [0, 0.05, 0.2]),
    ],
)
def test_a_forecast_moves_more_as_an_input_gets_worse(forecast, name, key, values):
    change = forecast(uncertainty={}, sweep={f"{name}.{key}": values}).cases()["change"]
    assert 0 == change[0] < change[1] < change[2]


def test_a_forecast_moves_as_fewer_links_are_sensed(forecast):
    change = forecast(uncertainty={}, sweep={"sensed.share": [0.15, 0.01]}).cases()["change"]
    assert 0 < change[0] < change[1]
    with pytest.raises(netsim.InputError, match="can take some away, but not add any"):
        forecast(uncertainty={"sensed": {"share": 0.9}})


@pytest.mark.parametrize("inputs", [{"incidents": {"per_hour": 10}}, {"capacity": {"sd": 0.5}}])
def test_blocked_roads_slow_a_forecast(forecast, inputs):
    hours = forecast(3, uncertainty=inputs).measures().set_index("measure").loc["vehicle_hours"]
    assert hours["low"] > hours["base"]
    assert hours["sd"] > 0


def test_a_case_closes_a_road_in_a_forecast(forecast, demo):
    link = demo.forecast.count[0, 0].argmax()
    case = {
        "name": "Shut",
        "changes": [{"links": [demo.model.network.links.id[link]], "closed": True}],
    }
    found = forecast(2, cases=[case], uncertainty={"ratios": {"rule": "published"}})
    assert np.isinf([found.links(n)["travel_time_s_base"][link] for n in (0, 1)]).tolist() == [0, 1]
    assert found.links(1)["flow_vph_mean"][link] == 0


def test_simulated_flow_is_the_product_of_the_demands_factors(village):
    inputs = {"demand_level": {"sd": 0.1}, "demand_pattern": {"sd": 0.1}}
    found = simulated(village, 250, uncertainty=inputs, rank_inputs=True)
    level, pattern = 0.01, 1.01**2 - 1  # The origin has one factor, and the destination another.
    variance, driven = (1 + level) * (1 + pattern) - 1, found.measures()[4:5]
    assert driven["measure"].item() == "vehicle_km"
    assert_within_error(driven, "mean", 240)
    assert_within_error(driven, "sd", 240 * variance**0.5)
    indices = found.inputs().query("output == 'vehicle_km'")
    assert_within_error(indices, "first_order", np.array([level, pattern]) / variance, at_most=0.1)
    assert_within_error(indices, "total", 1 - np.array([pattern, level]) / variance, at_most=0.1)


def test_a_route_stays_best_as_often_as_its_queue_stays_short(village):
    """High Street is cut to the 600 vehicles an hour that come, times a lognormal factor f.

    After t seconds the wait is t (1 / f - 1), and Hill Lane wins once that passes 26.7 s.
    """
    narrow = {"name": "Narrow", "changes": [{"links": ["a-b"], "capacity_factor": 0.4}]}
    found = simulated(
        village, 200, uncertainty={"capacity": {"sd": 0.2}}, cases=[narrow], trips=[TRIP]
    )
    sigma = np.log1p(0.2**2) ** 0.5
    factor = stats.lognorm(sigma, scale=1.2 * np.exp(-(sigma**2) / 2))
    wide, narrow = found.trips()[:1], found.trips()[1:]
    assert (wide["stays_best"].item(), wide["lost_s"].item()) == (1, 0)
    assert_within_error(narrow, "stays_best", factor.sf(900 / (900 + 26.7)))
    wait_s = integrate.quad(lambda f: 900 * (1 / f - 1) * factor.pdf(f), 0.3, 1)[0]
    assert_within_error(narrow, "difference", wait_s, at_most=5)


def test_a_case_gets_its_own_equilibrium_on_the_same_luck(village):
    bypass = {"id": "new", "from_node": "o", "to_node": "e", "speed_kmh": 100}
    cases = [ROADWORKS, {"name": "Bypass", "changes": [{"add_link": bypass}]}]
    found = simulated(village, 10, uncertainty={"demand_level": {}}, cases=cases, trips=[TRIP])
    assert found.trips()["base"][:2].tolist() == pytest.approx([80, 106.7], abs=0.1)
    flows = [found.links(case)["flow_vph_mean"].to_numpy() for case in range(3)]
    assert flows[1] == pytest.approx(flows[0][0] * np.array([1, 0, 1, 1, 1, 1]), rel=1e-4)
    assert found.links(1)["flow_vph_difference"][1] == pytest.approx(-flows[0][1])
    assert not flows[2].any()


def test_the_costliest_closure_is_the_one_without_a_way_round(village):
    closures = {"links": ["a-c", "a-b", "b-d"], "replications": 3}
    table = simulated(village, 5, uncertainty={}, closures=closures).closures()
    assert table["link_id"].tolist() == ["b-d", "a-b", "a-c"]
    assert table["unserved"].tolist() == [200, 0, 0]
    assert table["cost_hours"][1:].tolist() == pytest.approx([200 * 26.7 / 3600, 0], rel=0.03)


def test_a_busy_stretch_is_closed_only_once(village):
    assert len(simulated(village, 1, uncertainty={}, closures={}).closures()) == 1


def test_guidance_saves_time_only_with_drivers_to_guide_and_detectors_to_see_by(village):
    scenario = netsim.load_scenario(village).model_dump(exclude_unset=True)
    scenario["guidance"] = {"sensed_share": 1}
    scenario["changes"] = [{"links": ["a-b"], "capacity_factor": 0.1}]
    sweep = {"outages.share": [0, 1], "guided.share": [0, 0.8]}
    found = simulated(scenario, 3, "guidance", sweep=sweep, uncertainty={"demand_level": {}})
    nobody, guided, _, blind = found.measures().query("measure == 'saved_s'")["mean"]
    assert nobody == 0
    assert guided > 100 + abs(blind)
    assert found.links(1)["flow_vph_difference"][2] > 50


@pytest.mark.parametrize("subject", ["simulation", "guidance"])
def test_a_certain_day_has_no_spread(village, subject):
    found = simulated(village, 3, subject, uncertainty={"capacity": {"sd": 0}})
    assert not found.links().filter(like="_sd").to_numpy().any()
    assert not found.cases()["change"].any()
