import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from netsim.api.shipped import shipped_examples
from netsim.core import storage
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.guidance.loop.adviser import Adviser
from netsim.guidance.loop.drivers import Drivers
from netsim.guidance.loop.ledger import queueing_s
from netsim.guidance.loop.loop import ClosedLoop
from netsim.guidance.loop.savings import Savings
from netsim.guidance.loop.settings import GuidanceSettings
from netsim.guidance.loop.trial import Trial
from netsim.paths.routes import Routes
from netsim.supply.conditions import LinkChange
from netsim.supply.departures import Departures
from netsim.supply.equilibrium import Equilibrium, drive_packets
from netsim.supply.journeys import Journeys
from netsim.supply.loading import Loading
from netsim.supply.settings import SimulationSettings
from tests.network.builders import from_edges

EIGHT, TRIPS = 28_800.0, 1200
CRASH_S = EIGHT + 600, EIGHT + 2400


def three_roads(**settings):
    """An hour's drivers all take b, where a crash passes a quarter of them.

    The way by c is a little longer and nearly as narrow. That by e is longer still, and wide.
    """
    positions = {"s": (-600, 0), "a": (0, 0), "b": (1500, 0), "c": (1000, -500), "e": (1000, 900)}
    positions |= {"d": (2000, 0), "t": (2200, 0)}
    edges = ["sa", "ab", "bd", "ac", "cd", "ae", "ed", "dt"]
    capacity_vps = np.array([1, 1, 1, 0.1, 0.1, 1, 1, 1])
    network = from_edges(positions, edges, speed_ms=20.0, capacity_vps=capacity_vps, lanes=2)
    period = SimulationSettings(start="08:00", end="09:00")
    depart_s, ones = EIGHT + np.arange(TRIPS) * 3600 / TRIPS, np.ones(TRIPS)
    zeros, habit = np.zeros(TRIPS, np.int32), network.link_rows(["s-a", "a-b", "b-d", "d-t"])
    departures = Departures(Routes.from_paths([habit]), zeros, depart_s, depart_s, ones)
    simulator = drive_packets(network, departures, (), period)
    usual = Equilibrium(
        zones=None,
        journeys=Journeys(zeros, zeros, zeros, zeros, depart_s, ones),
        routed=np.arange(TRIPS),
        departures=departures,
        simulator=simulator,
        loading=Loading.of(simulator),
        gaps=np.zeros(1),
    )
    crash = LinkChange(network.link_rows(["a-b"]), *CRASH_S, capacity_factor=1 / 12)
    return ClosedLoop.around(usual, [crash], GuidanceSettings(**{"sensed_share": 0.5} | settings))


@pytest.fixture(scope="module")
def loop():
    return three_roads()


def tuned(loop, **settings):
    return replace(loop, settings=loop.settings.model_copy(update=settings))


def through(loop, day, link_id):
    """By slot: the vehicles that entered a link."""
    return day.loading.inflow[:, loop.network.link_rows([link_id])[0]]


def test_an_unguided_day_loses_what_queueing_theory_says(loop):
    calm = replace(loop, incidents=()).drive(1)
    lost_s = loop.drive(1).seconds.sum() - calm.seconds.sum()
    arrive_vps, blocked_vps, open_vps, lasts_s = TRIPS / 3600, 1 / 12, 1.0, 1800
    longest = (arrive_vps - blocked_vps) * lasts_s
    triangle_s = longest * (lasts_s + longest / (open_vps - arrive_vps)) / 2
    assert calm.finished.all()
    assert lost_s == pytest.approx(triangle_s, rel=0.1)


@pytest.mark.parametrize("advice", ["current", "forecast", "spread"])
def test_advice_goes_round_an_incident_and_leaves_a_usual_day_alone(loop, advice):
    saved = loop.replicate(1, share=0.3, advice=advice)
    assert saved.guided_s > saved.others_s > 0
    assert saved.all_s == pytest.approx(saved.unguided_trip_s - saved.trip_s)
    assert not replace(loop, incidents=()).drive(1, share=1.0, advice=advice).diverted.any()


def test_spread_advice_does_not_move_the_jam_to_a_narrow_road_without_a_detector(loop):
    loop = tuned(loop, compliance=1.0)
    assert loop.network.link_rows(["a-c"])[0] not in loop.sensed
    plain, spread = (loop.drive(1, share=1.0, advice=advice) for advice in ("forecast", "spread"))
    assert through(loop, plain, "a-e").sum() < 0.2 * through(loop, spread, "a-e").sum()
    assert spread.seconds.mean() < 0.8 * plain.seconds.mean()


def test_advice_knows_of_an_incident_only_from_reports_that_have_arrived(loop, monkeypatch):
    seen, expect = [], Adviser.expect

    def spy(adviser, reports, now_s):
        seen.append(now_s - reports.end_s)
        return expect(adviser, reports, now_s)

    monkeypatch.setattr(Adviser, "expect", spy)
    day = tuned(loop, report_delay_s=900.0).drive(1, share=1.0, advice="current")
    assert set(seen[3:]) == {900}
    first_s = EIGHT + 300 * np.flatnonzero(through(loop, day, "a-c"))[0]
    assert first_s >= CRASH_S[0] + 300 + 900


def test_without_reports_or_compliance_a_day_is_as_if_unguided(loop):
    for day in (
        loop.drive(1, share=1.0, detector_gain=np.nan),
        replace(loop, sensed=loop.sensed[:0]).drive(1, share=1.0, advice="current"),
        tuned(loop, compliance=0.0).drive(1, share=1.0),
    ):
        assert not day.diverted.any()
        np.testing.assert_allclose(day.seconds, loop.drive(1).seconds)


def test_drivers_under_way_turn_off_and_nobody_is_lost(loop):
    day = tuned(loop, compliance=1.0).drive(2, share=1.0, advice="current")
    assert through(loop, day, "d-t").sum() == TRIPS
    first_told = day.loading.trips.depart_s[day.diverted].min()
    assert 0 < (60 - first_told) % 300 < 31  # On the first link when the cycle came.


def test_those_guided_at_one_share_are_guided_at_a_larger_one(loop):
    def draw(share):
        rng, period_s = np.random.default_rng(0), (EIGHT, EIGHT + 3600)
        return Drivers.draw(
            loop.departures, period_s, rng, share=share, compliance=0.5, demand_factor=2.0
        )

    few, many = draw(0.2), draw(0.6)
    assert (many.guided >= few.guided).all() and (many.follows <= many.guided).all()
    assert (many.guided.mean(), many.follows.mean()) == pytest.approx((0.6, 0.3), abs=0.04)
    assert (few.depart_s == many.depart_s).all() and few.vehicles.sum() == 2 * TRIPS
    by_quarter = np.bincount(((few.depart_s - EIGHT) // 900).astype(int))
    assert by_quarter == pytest.approx([TRIPS / 4] * 4, rel=0.1)


def test_the_booked_delay_tends_to_that_of_a_deterministic_queue():
    wait_s = queueing_s(np.array([[6000.0], [6000], [0], [0], [30]]), np.array([10.0]))
    assert wait_s[:, 0] == pytest.approx([150, 450, 600, 300, 0], abs=0.5)


def test_a_trial_pairs_its_days_and_does_not_depend_on_threads(loop):
    loop = tuned(loop, shares=(0.5, 1.0), advice=("current",), replications=3)
    one, two = (Trial.run(loop, 7, Job(threads=threads)) for threads in (1, 2))
    pd.testing.assert_frame_equal(one.days, two.days)
    half, everyone = one.savings().itertuples()
    days = one.days.all_s[one.days.share == 0.5]
    assert half.all_high_s - half.all_s == pytest.approx(4.3027 * days.std() / 3**0.5, rel=1e-4)
    assert days.std() > 0 and half.unguided_trip_s == everyone.unguided_trip_s
    assert np.isnan(everyone.others_s) and everyone.guided_s == everyone.all_s


def test_a_loop_that_was_stored_or_pickled_drives_the_same_day(loop, tmp_path):
    day = loop.drive(3, share=0.5)
    storage.save(loop, tmp_path / "loop", kind="loop", version=1)
    stored = storage.load(ClosedLoop, tmp_path / "loop", kind="loop", version=1)
    for copy in (stored, pickle.loads(pickle.dumps(loop))):
        assert Savings.of(copy.drive(3, share=0.5), day).all_s == 0


@pytest.mark.parametrize("wrong", [{"share": 1.5}, {"advice": "psychic"}])
def test_a_wrong_case_is_refused(loop, wrong):
    with pytest.raises(InputError, match="Give one"):
        loop.drive(0, **wrong)


def test_the_command_guides_the_shipped_scenario(cli, tmp_path, open_page):
    shipped = shipped_examples()["guidance"]
    text = shipped.read_text("utf-8").replace(
        "../../maps", (shipped.parents[2] / "maps").as_posix()
    )
    text = text.partition("[guidance]")[0] + '[guidance]\nshares = [0.5]\nadvice = ["spread"]\n'
    (tmp_path / "scenario.toml").write_text(text, "utf-8")
    summary = cli("guide", tmp_path, "--replications", 2, "--out", tmp_path, "--json").summary
    (case,) = summary["savings"]
    assert case["all_low_s"] < case["all_s"] < case["all_high_s"] and case["diverted_share"] > 0
    assert len(pd.read_csv(tmp_path / "days.csv")) == 2
    assert pd.read_csv(tmp_path / "savings.csv").all_s[0] == pytest.approx(case["all_s"], abs=1e-3)
    assert "Forecast, spread" in open_page(tmp_path / "report.html").inner_text("table")
