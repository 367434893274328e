"""What each release stored still opens whole. The figures are those of the release that wrote it.

The samples of a study and of the service's database are opened beside their packages' tests.
"""

import json
import shutil
import zipfile
from pathlib import Path

import pytest
from pytest import approx

import netsim

SAMPLES = Path(__file__).parent / "samples"
SCENARIO = SAMPLES / "scenario-1"


def test_a_scenario_of_the_first_format():
    scenario, found = netsim.load_scenario(SCENARIO), netsim.check(SCENARIO)
    assert (scenario.seed, scenario.demand.scale, scenario.run.horizon_min) == (3, 1.1, 30)
    assert scenario.changes[0].links == ("0-1",)
    assert found.errors == () and len(found.probes.time_s) == 1170


def test_a_model_of_the_first_format():
    model = netsim.Model.load(SAMPLES / "model-1")
    assert model.usual_flows()["count"].sum() == approx(101_398.3, rel=1e-4)
    assert len(model.turning_shares()) == 1584
    forecast = model.forecast("2026-05-07T08:00", counts=SCENARIO / "counts.csv")
    assert forecast.count.sum() == approx(2443.9, rel=0.02)
    assert forecast.travel_time_s[0, 0].sum() == approx(680.5, rel=0.02)
    [closed] = model.network.link_rows(["0-1"])
    assert (forecast.count[0, :, closed] == 0).tolist() == [False] * 6 + [True] * 3 + [False] * 3
    assert netsim.Router(model, forecast).route("0-3", "7-8").seconds == approx(113.3, rel=0.02)


def test_a_stopped_simulation_of_the_first_format_resumes():
    stopped = netsim.Simulation.load(SAMPLES / "simulation-1")
    assert stopped.totals.finished == approx(358.7115)
    assert netsim.simulate(SCENARIO, resume=stopped).totals.finished == approx(1034.3, rel=0.01)


def test_an_assignment_of_the_first_format():
    found = netsim.Assignment.load(SAMPLES / "assignment-1.zip")
    assert found.summary()["vehicle_km"] == approx(1455.34)
    assert netsim.assign(SCENARIO, warm_start=found).flow == approx(found.flow, abs=0.1)


def test_a_newer_or_damaged_model_is_refused(tmp_path):
    file = Path(shutil.copy(SAMPLES / "model-1" / "model.zip", tmp_path))
    file.write_bytes(file.read_bytes()[:50_000])
    with pytest.raises(netsim.InputError, match="damaged"):
        netsim.Model.load(tmp_path)
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("index.json", json.dumps({"kind": "model", "format_version": 2}))
    with pytest.raises(netsim.InputError, match="Upgrade netsim"):
        netsim.Model.load(tmp_path)
