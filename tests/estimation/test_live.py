"""The flow forecast of a calibrated town, through the public calls and commands."""

from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import netsim
from tests.estimation.builders import DAY_SLOTS, JOB, MONDAY_S
from tests.network.builders import PLANE, grid

TOWN = grid(5)
NOON, NOON_S = "2026-05-08T12:00", MONDAY_S + 4 * 86_400 + 12 * 3600
SENSED = np.arange(0, len(TOWN.links), 3)
UNSENSED = np.setdiff1d(np.arange(len(TOWN.links)), SENSED)


def table(count, first_day=0):
    """`count[slot, detector]` as a user's table."""
    times = pd.Timestamp("2026-05-04") + pd.to_timedelta(
        5 * (first_day * DAY_SLOTS + np.arange(len(count))), "min"
    )
    frame = pd.DataFrame(count, pd.Index(times, name="time"), TOWN.links.id[SENSED])
    return frame.melt(ignore_index=False, var_name="link_id", value_name="count").reset_index()


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    """A scenario with four days of counts, and the true usual flows [slot of the day, link]."""
    folder = tmp_path_factory.mktemp("town")
    netsim.write_gmns(TOWN, folder / "map")
    lon, lat = PLANE.degrees([200, 1000, 200, 1000], [200, 200, 1000, 1000])

    def zones(name, totals):
        columns = {"zone_id": list("abcd"), "lon": lon, "lat": lat}
        pd.DataFrame(columns | {"production": totals, "attraction": totals}).to_csv(
            folder / name, index=False
        )
        return {"network": {"path": folder / "map"}, "demand": {"zones": folder / name}}

    quick = {"estimation": {"effort": 0.2, "behaviour_rounds": 2}}
    truth = netsim.calibrate(zones("true.csv", [20e3, 8e3, 9e3, 15e3]) | quick, job=JOB)
    usual = truth.flows.usual.at(MONDAY_S + 300 * np.arange(DAY_SLOTS), truth.clock)
    random = np.random.default_rng(0)
    level = np.repeat([1.1, 0.9, 1.05, 0.95], DAY_SLOTS)[:, None]
    table(random.poisson(level * np.tile(usual[:, SENSED], (4, 1)))).to_csv(
        folder / "counts.csv", index=False
    )
    zones("zones.csv", [9e3] * 4)
    (folder / "scenario.toml").write_text(
        '[network]\npath = "map"\n[demand]\nzones = "zones.csv"\n'
        '[observations]\ncounts = "counts.csv"\n[estimation]\neffort = 0.2\nbehaviour_rounds = 2\n'
    )
    return folder, usual


@pytest.fixture(scope="module")
def model(world):
    netsim.calibrate(world[0], job=JOB).save(world[0] / "model")
    return netsim.Model.load(world[0] / "model")


def friday(usual, seed=1):
    return np.random.default_rng(seed).poisson(usual[:, SENSED]).astype(float)


def forecast(model, count=None, at=NOON, **options):
    live = None if count is None else table(count, first_day=4)
    return model.forecast(at, counts=live, job=JOB, **options)


def test_unsensed_links_follow_a_busy_day_and_their_intervals_hold(world, model):
    busy = 1.25 * world[1]
    made, true = forecast(model, friday(busy)), busy[144:156, UNSENSED]
    count = made.count[0][:, UNSENSED]
    assert np.abs(count - true).sum() / true.sum() < 0.12
    assert count.sum() == pytest.approx(true.sum(), rel=0.05)
    seen = np.random.default_rng(2).poisson(true, (20, *true.shape))
    inside = (made.count_low[0][:, UNSENSED] <= seen) & (seen <= made.count_high[0][:, UNSENSED])
    assert 0.84 < inside.mean() < 0.96


@pytest.mark.parametrize("completion", ["default", "soft", "hard"])
def test_records_after_the_issue_time_change_nothing(world, model, completion):
    count = friday(world[1])
    other = count.copy()
    other[144:] *= 3
    made = [
        forecast(model, c, "2026-05-08T12:02", completion=completion)
        for c in (count, other, count[:144])
    ]
    for name in ("count", "count_low", "count_high"):
        assert (getattr(made[0], name) == getattr(made[1], name)).all()
        assert (getattr(made[0], name) == getattr(made[2], name)).all()
    other[143] *= 2
    assert (forecast(model, other, "2026-05-08T12:02", completion=completion).count).sum() > made[
        0
    ].count.sum()


def test_a_silent_detector_follows_the_others_until_it_returns(world, model):
    count = friday(1.3 * world[1])
    row = int(count.sum(axis=0).argmax())
    count[:160, row] = np.nan
    live, link = model.live_counts(table(count, first_day=4), JOB), SENSED[row]

    def heard(issued_s):
        problem = model.flows.completion(TOWN, live, issued_s, 6, clock=model.clock, job=JOB)
        return np.isfinite(problem.sensed[0, problem.link == link]).all(), problem.complete()

    is_heard, flows = heard(NOON_S)
    assert not is_heard
    assert flows[:, link].sum() == pytest.approx(1.3 * world[1][144:150, link].sum(), rel=0.1)
    is_heard, flows = heard(NOON_S + 4 * 3600)
    assert is_heard
    assert flows[:, link].sum() == pytest.approx(1.3 * world[1][192:198, link].sum(), rel=0.1)


def test_a_closure_empties_its_link_and_fills_the_way_round(model):
    plain = forecast(model).count[0]
    link = int(plain.sum(axis=0).argmax())
    closure = {"links": [TOWN.links.id[link]], "closed": True, "start": "12:30", "end": "14:30"}
    made = forecast(model, changes=[closure])
    count = made.count[0]
    assert_allclose(count[:6], plain[:6], rtol=1e-5)
    assert (count[6:, link] == 0).all() and (made.count_high[0, 6:, link] == 0).all()
    # Most of its vehicles still cross the line that it crosses, in the same direction.
    step = TOWN.links.head - TOWN.links.tail
    place = TOWN.links.tail % 5 if abs(step[link]) == 1 else TOWN.links.tail // 5
    beside = (step == step[link]) & (place == place[link]) & (np.arange(len(step)) != link)
    assert 0.4 < (count - plain)[6:, beside].sum() / plain[6:, link].sum() <= 1.05


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"demand_factor": 2}, "only changes to roads"),
        ({"links": ["nowhere"], "closed": True}, "nowhere"),
        ({"street": "A", "close": True}, "Did you mean `closed`"),
    ],
)
def test_a_change_that_a_forecast_cannot_take_is_refused(model, change, message):
    with pytest.raises(netsim.InputError, match=message):
        forecast(model, changes=[change])


def test_a_misspelt_completion_is_refused(model):
    with pytest.raises(netsim.InputError, match="no completion 'Hard'"):
        forecast(model, completion="Hard")


def match(start="2026-05-08T13:00"):
    lon, lat = PLANE.degrees(1200, 1200)
    row = {"name": "Match", "lon": lon, "lat": lat, "start": start, "end": "2026-05-08T15:00"}
    return pd.DataFrame([row | {"attendance": 6000}])


def test_an_announced_crowd_comes_and_is_not_counted_twice(world, model):
    expecting = model.with_events(match(), job=JOB)
    times = [NOON, "2026-05-08T12:30", "2026-05-08T18:00"]
    crowd = forecast(expecting, at=times).count - forecast(model, at=times).count
    assert crowd[0].sum() > 1000
    assert np.abs(crowd[2]).max() < 1e-3

    ordinary = friday(world[1])
    edges_s = NOON_S + 300 * np.arange(-144, 145)
    crowded = ordinary + expecting.flows.crowds.on(edges_s, SENSED).round()
    added = forecast(expecting, crowded, times[1]).count - forecast(model, ordinary, times[1]).count
    assert added.sum() == pytest.approx(crowd[1].sum(), rel=0.1)


def test_a_users_constraint_holds_in_the_forecast(model):
    plain = forecast(model, horizon_min=10).count[0]
    link = int(plain[0].argmax())
    capped = forecast(model, horizon_min=10, constraints=lambda count: [count[link] <= 2])
    assert plain[0, link] > 5
    assert_allclose(capped.count[0, :, link], 2, atol=1e-3)


def test_advancing_the_model_changes_no_forecast(world, model):
    live = model.live_counts(table(friday(1.2 * world[1]), first_day=4), JOB)
    flows = model.flows.advance(TOWN, live, NOON_S - 1800, clock=model.clock, job=JOB)
    assert flows.detectors.now_s == NOON_S - 1800
    made = [m.forecast(NOON, counts=live, job=JOB) for m in (model, replace(model, flows=flows))]
    assert_allclose(made[0].count, made[1].count, rtol=1e-4)


def test_further_days_move_the_usual_flows_of_unsensed_links(world, model, cli, tmp_path):
    week = np.tile(friday(1.5 * world[1]), (4, 1))
    table(week, first_day=7).to_csv(tmp_path / "more.csv", index=False)
    arguments = "--counts", tmp_path / "more.csv", "--out", tmp_path / "model", "--threads", 1
    assert cli("update", world[0] / "model", *arguments).code == 0
    old, new = model.flows, netsim.Model.load(tmp_path / "model").flows
    growth = new.usual.count[0][:, UNSENSED].sum() / old.usual.count[0][:, UNSENSED].sum()
    assert growth == pytest.approx(1.26, abs=0.03)
    assert (new.usual.count[1] == old.usual.count[1]).all()
    assert new.detectors.now_s == MONDAY_S + 11 * 86_400
    assert "--counts" in cli("update", world[0] / "model", "--out", tmp_path / "none").err


def test_the_exports_agree_with_each_other(world, model, cli, tmp_path):
    od, omx, turns, flows = (tmp_path / n for n in ("od.csv", "od.omx", "t.csv", "f.parquet"))
    assert cli("export", world[0] / "model", "--od", od, "--turns", turns).code == 0
    assert cli("export", world[0] / "model", "--od", omx, "--flows", flows).code == 0
    peak = "day_type == 'weekday' and start == '08:00'"
    trips, turns = pd.read_csv(od).query(peak), pd.read_csv(turns).query(peak)
    flows = pd.read_parquet(flows).query(peak).set_index("link_id")
    with h5py.File(omx) as file:
        matrix = trips.pivot_table("trips", "origin", "destination")
        assert_allclose(file["data/weekday_0800"], matrix, rtol=1e-5)
    assert flows["trips_starting"].sum() == pytest.approx(trips["trips"].sum(), rel=1e-4)
    onward = turns.groupby("from_link")["vehicles"].sum()
    assert_allclose((flows["count"] - flows["trips_ending"])[onward.index], onward, atol=0.01)
    assert turns.groupby("from_link")["share"].sum().max() <= 1 + 1e-5
    assert "bare map" in cli("export", world[0] / "map", "--od", od).err


def test_calibrate_reports_its_iterations_and_ignores_the_threads(world, model, cli, tmp_path):
    summary = cli("calibrate", world[0], "--out", tmp_path, "--threads", 2, "--json").summary
    assert [each["iteration"] for each in summary["iterations"]] == [1, 2]
    assert summary["trips"]["weekday"] == pytest.approx(52_000, rel=0.15)
    assert (netsim.Model.load(tmp_path).flows.usual.count == model.flows.usual.count).all()


def test_validation_scores_links_that_the_model_never_saw(world, cli, open_page, tmp_path):
    arguments = "--folds", 3, "--refits", 1, "--threads", 1, "--json"
    summary = cli("validate", world[0], "--out", tmp_path / "a", *arguments).summary
    assert 3 < summary["wape_pct"] < 25
    assert 0.8 < summary["coverage"] < 0.97
    assert [row["horizon_min"] for row in summary["by_horizon"]] == list(range(5, 65, 5))
    records = pd.read_parquet(tmp_path / "a" / "records.parquet")
    assert "Half-hour WAPE" in open_page(tmp_path / "a" / "report.html").inner_text("main")

    # Whatever the hidden detectors counted, their links' forecasts are the same.
    counts = pd.read_csv(world[0] / "counts.csv")
    counts.loc[counts["link_id"].isin(records["link_id"]), "count"] *= 2
    counts.to_csv(tmp_path / "doubled.csv", index=False)
    scenario = netsim.load_scenario(world[0])
    observations = scenario.observations.model_validate({"counts": tmp_path / "doubled.csv"})
    scenario = scenario.model_copy(update={"observations": observations})
    doubled = netsim.validate(scenario, folds=3, refits=1, job=JOB)
    both = records.merge(doubled.records, on=["link_id", "issued", "horizon_min"])
    assert len(both) > 0.9 * len(records)
    assert (both["count_x"] == both["count_y"]).all()
    assert doubled.overall()["bias_pct"] == pytest.approx(-50, abs=8)
    assert cli("validate", world[0], "--folds", 99, "--out", tmp_path / "b").code == 2
    assert not (tmp_path / "b").exists()


def test_new_detectors_go_on_links_that_have_none(world, cli, tmp_path):
    assert cli("place", world[0], "--number", 4, "--out", tmp_path / "sites.csv").code == 0
    sites = pd.read_csv(tmp_path / "sites.csv")
    assert sites["link_id"].nunique() == 4
    assert sites["link_id"].isin(TOWN.links.id[UNSENSED]).all()
    assert (np.diff([1, *sites["uncertainty_left"]]) < 0).all()
    assert cli("place", world[0], "--number", 0).code == 2
