import json

import numpy as np
import pandas as pd
import pytest

import netsim
from netsim.core.clock import Clock
from netsim.forecast.announced import Announced
from netsim.supply.conditions import LinkChange
from tests.network.builders import line

AT = "2026-05-20T08:00"


@pytest.fixture
def bare():
    return netsim.Model.free_flow(line(3), timezone="Europe/Helsinki")


def test_a_saved_model_forecasts_as_it_did(demo, tmp_path):
    demo.model.save(tmp_path)
    [at] = demo.model.clock.local(demo.forecast.issued_s)
    again = netsim.Model.load(tmp_path).forecast(at, counts=demo.counts)
    pd.testing.assert_frame_equal(again.to_frame(), demo.forecast.to_frame())


def test_a_bare_map_is_empty_and_at_free_flow(bare):
    frame = bare.forecast(AT, horizon_min=10).to_frame()
    assert frame["time"].dt.strftime("%H:%M%z").unique().tolist() == ["08:00+0300", "08:05+0300"]
    assert frame["count"].eq(0).all()
    np.testing.assert_allclose(frame[["travel_time_s", "speed_kmh"]], [[20, 54]] * 6, rtol=1e-5)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_saved_forecast_reads_back(demo, suffix, tmp_path):
    demo.forecast.save(tmp_path / f"f.{suffix}")
    again = demo.model.read_forecast(tmp_path / f"f.{suffix}")
    pd.testing.assert_frame_equal(again.to_frame(), demo.forecast.to_frame())


def test_a_forecast_for_a_gis_has_shapes(bare, tmp_path):
    bare.forecast(AT, horizon_min=5).save(tmp_path / "f.geojson")
    features = json.loads((tmp_path / "f.geojson").read_text())["features"]
    assert [f["properties"]["link_id"] for f in features] == ["0-1", "1-2", "2-3"]
    assert {f["geometry"]["type"] for f in features} == {"LineString"}


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda frame: frame.iloc[1:], "exactly one row"),
        (lambda frame: frame.replace({"link_id": {"1-2": "x"}}), "not in this map"),
        (lambda frame: frame.assign(travel_time_s=0), "above zero"),
    ],
)
def test_a_wrong_forecast_is_refused(bare, damage, cause, tmp_path):
    damage(bare.forecast(AT).to_frame()).to_parquet(tmp_path / "f.parquet")
    with pytest.raises(netsim.InputError, match=cause):
        bare.read_forecast(tmp_path / "f.parquet")


@pytest.mark.parametrize(("at", "horizon_min"), [([], 60), ("soon", 60), (AT, 0), (AT, 10**6)])
def test_an_impossible_request_is_refused(bare, at, horizon_min):
    with pytest.raises(netsim.InputError):
        bare.forecast(at, horizon_min=horizon_min)


def test_a_scenario_is_not_taken_for_a_model(tmp_path):
    (tmp_path / "scenario.toml").touch()
    with pytest.raises(netsim.InputError, match="netsim calibrate"):
        netsim.Model.load(tmp_path)


def test_a_daily_closure_keeps_its_clock_time_when_the_clocks_change():
    clock = Clock("Europe/Helsinki")
    daily = Announced((LinkChange(np.array([0]), 8 * 3600, 9 * 3600, closed=True),))
    found = daily.between(np.array([clock.instant("2026-03-29T07:30")], np.int64), 3600, clock)
    starts = clock.local(np.array([change.start_s for change in found]))
    assert starts.strftime("%d %H:%M").tolist() == ["28 08:00", "29 08:00", "30 08:00"]


@pytest.mark.parametrize(("days_on", "warns"), [(0, False), (30, True), (-30, True)])
def test_feeds_from_another_time_get_a_warning(demo, days_on, warns):
    [at] = demo.model.clock.local(demo.forecast.issued_s + days_on * 86_400)
    demo.model.forecast(at, counts=demo.counts, horizon_min=5, job=(job := netsim.Job()))
    assert any(note.topic == "live feeds" for note in job.notes) == warns
