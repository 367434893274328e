"""What holds on any network, with any forecast."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netsim.core.job import Job
from netsim.guidance.avoid import Avoid
from netsim.guidance.errors import NoRouteError
from netsim.network.geometry import distance_m
from tests.guidance.builders import EIGHT, random_points, random_router
from tests.paths.builders import is_legal

seeds = st.integers(0, 10**6)


def route_or_none(router, *places, **options):
    with suppress(NoRouteError):
        return router.route(places[0], places[-1], via=places[1:-1], **options)


def random_trip(seed, places=2):
    """A router, and places that a route joins."""
    rng = np.random.default_rng(seed)
    router = random_router(rng)
    while route_or_none(router, *(points := random_points(rng, router, places))) is None:
        pass
    return rng, router, points


@given(seeds, st.integers(2, 3))
def test_leaving_later_never_arrives_earlier(seed, places):
    rng, router, points = random_trip(seed, places)
    depart_s = EIGHT + np.sort(rng.uniform(0, 9000, 40))
    arrive_s = [t + route_or_none(router, *points, depart=t).seconds for t in depart_s]
    assert np.diff(arrive_s).min() > -1e-3


@given(seeds, st.integers(2, 3))
def test_arrive_by_inverts_leave_at(seed, places):
    rng, router, points = random_trip(seed, places)
    out = route_or_none(router, *points, depart=EIGHT + rng.uniform(3600, 5400))
    due_s = out.depart_s + out.seconds + 1e-3
    back = route_or_none(router, *points, arrive_by=due_s)
    assert back.depart_s > out.depart_s - 0.01
    assert back.depart_s + back.seconds <= due_s
    later = route_or_none(router, *points, depart=back.depart_s + 0.01)
    assert later.depart_s + later.seconds > due_s


@given(seeds)
def test_tables_batches_and_single_routes_agree(seed):
    rng = np.random.default_rng(seed)
    router, depart_s = random_router(rng), EIGHT + int(rng.integers(-2000, 8000))
    ids = router.model.network.links.id
    places, avoid = [*random_points(rng, router, 4), ids[0]], Avoid(links=rng.choice(ids[1:], 3))
    pairs = [(a, b) for a in places for b in places]
    routes = [route_or_none(router, *pair, depart=depart_s, avoid=avoid) for pair in pairs]
    names = ["seconds", "metres", "seconds_low", "seconds_high"]
    expected = np.array([[getattr(route, name, np.nan) for name in names] for route in routes])

    table = router.table(places, depart=depart_s, avoid=avoid).to_frame(range(5), range(5))
    np.testing.assert_allclose(table[names[:2]], expected[:, :2], atol=0.011)

    def columns(side, place):
        point = {f"{side}_lon": place[0], f"{side}_lat": place[1]}
        return {f"{side}_link": place} if isinstance(place, str) else point

    queries = pd.DataFrame([columns("from", a) | columns("to", b) for a, b in pairs])
    queries = queries.assign(query_id=queries.index, depart=pd.Timestamp(depart_s, unit="s"))
    answers = router.prepare().routes(queries, avoid=avoid)
    np.testing.assert_allclose(answers[names], expected, atol=0.011)
    assert (answers.reason != "").tolist() == [route is None for route in routes]


@given(seeds)
def test_no_route_takes_a_banned_turn_or_a_closed_link(seed):
    _, router, points = random_trip(seed, 3)
    fastest = route_or_none(router, *points)
    closed = fastest.link_ids[len(fastest.links) // 2]
    assert is_legal(router.model.network, fastest.links)
    if round_about := route_or_none(router, *points, avoid=Avoid(links=[closed])):
        for route in (round_about, *router.alternatives(round_about)):
            assert is_legal(router.model.network, route.links)
            assert closed not in route.link_ids


@given(seeds)
def test_links_steps_and_geometry_add_up_to_the_route(seed):
    _, router, points = random_trip(seed, 3)
    route = route_or_none(router, *points, stop_s=90)
    assert sum(step.seconds for step in route.steps) + 90 == pytest.approx(route.seconds)
    assert sum(step.metres for step in route.steps) == pytest.approx(route.metres)
    drawn_m = distance_m(*route.geometry[:-1].T, *route.geometry[1:].T).sum()
    assert drawn_m == pytest.approx(route.metres, rel=2e-3, abs=0.01)
    assert route.legs[1].geometry[0] == pytest.approx(route.legs[0].geometry[-1], abs=1e-8)
    assert route.legs[1].depart_s - route.depart_s == pytest.approx(route.legs[0].seconds + 90)


def test_a_batch_does_not_depend_on_threads_or_on_order():
    rng = np.random.default_rng(1)
    router = random_router(rng)
    ends = rng.choice(router.model.network.links.id, (2, 1500))
    depart = pd.to_datetime(EIGHT + rng.integers(-1000, 4500, 1500), unit="s")
    queries = pd.DataFrame({"from_link": ends[0], "to_link": ends[1], "depart": depart})
    queries["query_id"] = queries.index
    alone = router.routes(queries, job=Job(threads=1))
    backward = router.routes(queries[::-1], job=Job(threads=3))[::-1].reset_index(drop=True)
    pd.testing.assert_frame_equal(alone, backward)
