import re
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import netsim
import predictors
from netsim.core import storage
from netsim.core.clock import Clock
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.forecast import detectors
from netsim.forecast.detectors import DetectorModel
from netsim.forecast.neighbours import nearby_parts, network_neighbours, read_neighbours
from netsim.forecast.predictor_settings import PredictorSettings
from netsim.network.network import RoadClass
from netsim.observations.records import Counts
from predictors.baselines import LastValue
from tests.network.builders import grid, line
from tests.predictors.series import DAY, MONDAY_S, traffic

SLOT = 1800
ROAD = line(4, road_class=[RoadClass.MOTORWAY] * 2 + [RoadClass.PRIMARY] * 2)
COUNTS = Counts(ROAD.links.id, np.arange(4), np.ones(4), MONDAY_S, SLOT, traffic(days=11))
END_S = MONDAY_S + 8 * DAY * SLOT
JOB = Job(threads=1)


def fit(network=ROAD, job=JOB, **choices):
    history, chosen = COUNTS.between(MONDAY_S, END_S), PredictorSettings(**choices)
    return DetectorModel.fit(history, network, clock=Clock(), settings=chosen, job=job)


@cache
def model_of(name):
    return fit(name=name)


def forecast(model, *issued_s, live=COUNTS, slot_s=SLOT, job=JOB):
    return model.predict(live, np.array(issued_s), 2 * SLOT // slot_s, slot_s=slot_s, job=job)


def assert_alike(one, other):
    for name, values in vars(one).items():
        assert_array_equal(values, getattr(other, name), name)


def spoilt_after(counts, issued_s):
    count = counts.count.copy()
    count[(issued_s - counts.start_s) // SLOT :] = 999
    return replace(counts, count=count)


@pytest.mark.parametrize("name", predictors.names())
@settings(max_examples=8)
@given(st.integers(0, 2 * DAY * SLOT))
def test_records_that_end_after_the_issue_time_change_no_forecast(name, after_s):
    model, issued_s = model_of(name), END_S + after_s
    spoilt = spoilt_after(COUNTS, issued_s)
    assert_alike(forecast(model, issued_s), forecast(model, issued_s, live=spoilt))


@pytest.mark.parametrize("name", predictors.names())
def test_nor_does_the_history_after_an_issue_time_inside_it(name):
    model, issued_s, job = model_of(name), MONDAY_S + 50 * SLOT + 7, Job(threads=1)
    spoilt = replace(model, history=spoilt_after(model.history, issued_s))
    assert_alike(forecast(model, issued_s), forecast(spoilt, issued_s, live=None, job=job))
    assert "fitted again" in job.notes[0].text


def test_issue_times_in_any_order_equal_one_at_a_time_and_a_model_stepped_on():
    model, times = model_of("auto"), [END_S + 70 * SLOT, END_S + 3 * SLOT + 60]
    together = forecast(model, *times)
    for row, issued_s in enumerate(times):
        stepped = model.advance(COUNTS, issued_s - SLOT, job=JOB)
        assert_array_equal(forecast(stepped, issued_s).mean[0], together.mean[row])
    assert model.now_s == END_S


def test_a_refit_keeps_the_choice_and_learns_the_longer_history():
    made = forecast(model_of("historical-mean").refitted(COUNTS, job=JOB), COUNTS.end_s)
    workdays = COUNTS.count.reshape(11, DAY, 4)[[0, 1, 2, 3, 4, 7, 8, 9, 10]]
    assert_allclose(made.mean[0], workdays.mean(0)[:2], rtol=1e-5)


def test_a_long_slot_is_shared_among_short_ones():
    whole, parts = (forecast(model_of("auto"), END_S, slot_s=s) for s in (SLOT, 300))
    assert_allclose(parts.mean.reshape(2, 6, 4).sum(1), whole.mean[0], rtol=1e-5)
    assert (parts.variance >= 5 / 6 * parts.mean).all()


def test_before_the_history_nothing_is_known_and_years_after_it_all_are_silent():
    made = forecast(model_of("auto"), MONDAY_S - 1, END_S + 10**8)
    assert made.unknown.tolist() == [[True] * 4, [False] * 4]
    assert made.silent.all()
    assert (made.mean[1] > 0).all()


def test_a_saved_model_forecasts_alike(tmp_path):
    model = fit(by_link={"0-1": "hwt"})
    storage.save(model, tmp_path / "m.zip", kind="detectors", version=1)
    loaded = storage.load(DetectorModel, tmp_path / "m.zip", kind="detectors", version=1)
    assert_alike(forecast(loaded, END_S + 60 * SLOT), forecast(model, END_S + 60 * SLOT))


def test_a_links_choice_wins_over_its_road_class():
    model = fit(
        name="hwt", by_road_class={"motorway": "last-value"}, by_link={"1-2": "historical-mean"}
    )
    made = forecast(model, END_S).mean[0]
    for column, name in enumerate(["last-value", "historical-mean", "hwt", "hwt"]):
        assert_allclose(made[:, column], forecast(model_of(name), END_S).mean[0, :, column], 1e-4)


def test_unknown_choices_are_refused():
    with pytest.raises(InputError, match="No predictor is named 'arima'"):
        fit(name="arima")
    with pytest.raises(InputError, match="link '7-8'"):
        fit(by_link={"7-8": "hwt"})
    with pytest.raises(ValueError, match="not a road class"):
        PredictorSettings(by_road_class={"highway": "hwt"})


def test_many_detectors_are_fitted_in_parts_whatever_the_threads(monkeypatch):
    monkeypatch.setattr(detectors, "_LARGEST_GROUP", 2)
    model = fit(name="autoregression", job=Job(threads=2))
    assert [group.members for group in model.groups] == [2, 2]
    assert_allclose(forecast(model, END_S).mean, forecast(model_of("autoregression"), END_S).mean)


def test_parts_keep_neighbours_together():
    chain = np.random.default_rng(0).permutation(90)
    pairs, part = np.column_stack([chain[:-1], chain[1:]]), np.full(90, -1)
    for number, members in enumerate(nearby_parts(np.arange(90), pairs, 40)):
        part[members] = number
    assert np.bincount(part).tolist() == [30, 30, 30]
    assert np.count_nonzero(np.diff(part[chain])) == 2


def test_neighbours_are_the_next_detectors_along_the_road_and_not_across_it():
    road = line(6, two_way=True)
    link = road.link_rows(["0-1", "2-3", "5-6", "3-2"])
    assert sorted(network_neighbours(road, link).tolist()) == [[0, 1], [1, 0], [1, 2], [2, 1]]


def test_neighbours_from_a_file_leave_out_strangers(tmp_path):
    (tmp_path / "near.csv").write_text("sensor_id,neighbour_id\n007,b\nb,c\n")
    job, ids = Job(), np.array(["b", "007"], object)
    assert read_neighbours(tmp_path / "near.csv", ids, job=job).tolist() == [[1, 0]]
    assert "1 of the 2 rows" in job.notes[-1].text


@pytest.mark.parametrize("fails_from", [0, 8 * DAY + 1])
def test_a_failing_predictor_from_outside_stops_no_other(fails_from):
    class Brittle(LastValue):
        def forecast(self, steps):
            return super().forecast(steps) if self.now < fails_from else 1 / 0

    job = Job(threads=1)
    model = fit(name="last-value", by_link={"1-2": Brittle()}, job=job)
    made = forecast(model, END_S + 5 * SLOT, job=job)
    assert made.fallback.tolist() == [[False, True, False, False]]
    assert (made.mean > 0).all()
    assert "Brittle failed" in job.notes[-1].text


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """The manual's wrapper of scikit-learn, as a package with an entry point."""
    manual = (Path(__file__).parents[2] / "docs" / "predictors.md").read_text("utf-8")
    [source] = [
        code for code in re.findall(r"```python\n(.*?)```", manual, re.S) if "class " in code
    ]
    (tmp_path / "my_package.py").write_text(source)
    (info := tmp_path / "my_package-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: my-package\nVersion: 1.0\n")
    points = "[netsim.predictors]\npooled = my_package:Pooled\nodd = builtins:dict\n"
    (info / "entry_points.txt").write_text(points)
    monkeypatch.syspath_prepend(tmp_path)
    yield type(predictors.make("pooled"))
    del sys.modules["my_package"]


def test_an_entry_point_adds_a_name_and_must_name_a_predictor(installed):
    assert predictors.names()[-2:] == ["odd", "pooled"]
    with pytest.raises(ValueError, match="must be a subclass"):
        predictors.make("odd")


def test_the_manuals_wrapper_runs_through_the_whole_chain(installed, tmp_path, cli):
    town = grid(3)
    netsim.write_gmns(town, tmp_path / "map")
    times = pd.date_range("2026-05-04", periods=4 * DAY, freq="30min")
    count = traffic(days=4, series=3)
    count[3 * DAY :] *= 2
    table = pd.DataFrame(count, times, town.links.id[:3]).rename_axis("time")
    table = table.melt(var_name="link_id", value_name="count", ignore_index=False).reset_index()
    table[table.time < "2026-05-07"].to_csv(tmp_path / "counts.csv", index=False)
    table.to_csv(tmp_path / "live.csv", index=False)
    scenario = tmp_path / "scenario.toml"
    scenario.write_text(
        '[network]\npath = "map"\n[observations]\ncounts = "counts.csv"\n'
        '[forecast.predictor]\nname = "pooled"\n'
    )
    queries = tmp_path / "queries.csv"
    queries.write_text("query_id,depart,from_link,to_link\nq,2026-05-07T08:05,0-1,7-8\n")
    model, out, routes = tmp_path / "model", tmp_path / "forecast.csv", tmp_path / "routes.csv"
    live = "--counts", tmp_path / "live.csv", "--at", "2026-05-07T08:00"
    for command in (
        ("calibrate", scenario, "--out", model),
        ("forecast", model, *live, "--out", out),
        ("route", model, "--forecast", out, "--queries", queries, "--out", routes),
    ):
        assert "fall back" not in str(cli(*command, "--threads", 1, "--json").summary["notes"])
    assert pd.read_csv(routes).seconds[0] > 0

    alone = installed().fit(count[: 3 * DAY], predictors.Timeline(MONDAY_S, SLOT), horizon=2)
    expected = alone.update(count[3 * DAY : 3 * DAY + 16]).predict(2).mean
    loaded = netsim.Model.load(model)
    feed, issued_s = (
        loaded.live_counts(tmp_path / "live.csv", JOB),
        MONDAY_S + (3 * DAY + 16) * SLOT,
    )
    assert_allclose(forecast(loaded.flows.detectors, issued_s, live=feed).mean[0], expected, 1e-3)
    sensed = pd.read_csv(out).query("link_id in @town.links.id[:3].tolist()")["count"]
    assert sensed.sum() > 1.15 * alone.usual(0, 2).sum()

    objects = {
        "network": {"path": tmp_path / "map"},
        "observations": {"counts": tmp_path / "counts.csv"},
    }
    given = netsim.calibrate(objects | {"forecast": {"predictor": {"name": installed()}}}, job=JOB)
    assert_allclose(forecast(given.flows.detectors, issued_s, live=feed).mean[0], expected, 1e-3)


def test_a_built_in_predictor_given_as_an_object_is_saved_under_its_name():
    settings = PredictorSettings(name=predictors.make("space-time"))
    assert settings.model_dump(mode="json")["name"] == "space-time"
