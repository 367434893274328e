import numpy as np
import pytest

from netsim.guidance.router import Router
from tests.guidance.builders import EIGHT, fork, router_of, way
from tests.network.builders import line

Z = 1.6449


def road(links=40, **spread):
    """A straight road's router and ends, with only the given kinds of spread."""
    spread = {"area": 0.0, "trip": 0.0} | spread | {"link": np.full(links, spread.get("link", 0.0))}
    return router_of(line(links), **spread), "0-1", f"{links - 1}-{links}"


def mean_width(router, *ends):
    """The interval's width over the time, averaged over seeds."""
    routes = [Router(router.model, seed=seed).route(*ends) for seed in range(12)]
    return np.mean([(r.seconds_high - r.seconds_low) / r.seconds for r in routes])


def test_a_spread_that_the_whole_trip_shares_gives_the_lognormal_interval():
    router, *ends = road(trip=0.2)
    route = router.route(*ends, depart=EIGHT)
    assert [route.seconds_low, route.seconds_high] == pytest.approx(
        800 * np.exp([-0.2 * Z, 0.2 * Z]), rel=1e-3
    )
    chances = [route.chance_by(EIGHT + s) for s in (0, 800, route.seconds_high, 9999)]
    assert chances == pytest.approx([0, 0.5, 0.95, 1], abs=1e-3)


def test_independent_links_average_out():
    assert mean_width(*road(link=0.5)) == pytest.approx(2 * Z * 0.5 / np.sqrt(40), rel=0.07)


@pytest.mark.parametrize("range_m", [300.0, 2000.0, 1e6])
def test_nearby_links_vary_together(range_m):
    apart_m = 300 * np.subtract.outer(np.arange(40), np.arange(40))
    deviation = 0.1 * np.sqrt(np.exp(-0.5 * (apart_m / range_m) ** 2).mean())
    assert mean_width(*road(area=0.1, range_m=range_m)) == pytest.approx(
        2 * Z * deviation, rel=0.07
    )


def test_the_latest_departure_is_on_time_with_the_probability_asked():
    router, *ends = road(trip=0.2)
    route = router.route(*ends, arrive_by=EIGHT, probability=0.95)
    assert EIGHT - route.depart_s == pytest.approx(800 * np.exp(0.2 * Z), rel=1e-3)
    assert route.chance_by(EIGHT) == pytest.approx(0.95, abs=1e-3)


def test_a_loose_deadline_favours_the_steady_road_and_a_tight_one_the_gamble():
    router = router_of(fork(), link=np.array([0, 0.8, 0.8, 0.02, 0.02, 0]), area=0.0, trip=0.0)
    fastest = router.route("s-a", "d-t", depart=EIGHT)
    assert way(router.most_reliable(fastest, EIGHT + 200)) == "sacdt"
    assert way(router.most_reliable(fastest, EIGHT + 175)) == way(fastest) == "sabdt"
