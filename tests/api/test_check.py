import json

import numpy as np
import pandas as pd
import pytest

from netsim.api.check import check
from netsim.network.export import write_gmns
from tests.network.builders import PLANE, grid
from tests.observations.feeds import long, traffic

SCENARIO = """
timezone = "Europe/Berlin"
[network]
path = "map"
[demand]
trips = "trips.csv"
[observations]
counts = "counts.csv"
events = "events.csv"
[run]
queries = "queries.csv"
"""


@pytest.fixture
def folder(tmp_path):
    write_gmns(grid(4), tmp_path / "map")
    lon, lat = PLANE.degrees(300, 300)
    fair = f"Fair,{lon},{lat},2026-05-20,2026-05-21,900"
    counts = long(traffic({"0-1": 900, "1-2": 300, "5-6": 500}, days=6, slot_min=60), "link_id")
    counts.to_csv(tmp_path / "counts.csv", index=False)
    for name, text in {
        "scenario.toml": SCENARIO,
        "trips.csv": "origin,destination,trips\n0,15,100\n",
        "events.csv": f"name,lon,lat,start,end,attendance\n{fair}",
        "queries.csv": "query_id,depart,from_link,to_link\n1,2026-05-20 08:00,0-1,1-2\n",
    }.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def warnings(found):
    return "\n".join(note.text for note in found.notes if note.kind == "warning")


def test_a_sound_scenario_passes_and_draws_its_detectors(folder, cli):
    summary = cli("check", folder, "--out", folder / "out", "--json").summary
    assert (summary["errors"], summary["warnings"], summary["detectors"]) == ([], 0, 3)
    detectors = pd.read_csv(folder / "out" / "detectors.csv")
    assert PLANE.metres(detectors["lon"], detectors["lat"])[0] == pytest.approx(
        [150, 450, 450], abs=1
    )
    assert '"name": "Detectors"' in (folder / "out" / "report.html").read_text("utf-8")


def test_every_problem_is_listed_at_once(folder, cli):
    edit(folder / "trips.csv", "100", "-100")
    edit(folder / "events.csv", "900", "many")
    edit(folder / "queries.csv", "depart", "when?")
    with (folder / "counts.csv").open("a") as file:
        file.write("2026-05-24 00:00,0-1,-4\n2026-05-24 00:00,<b>,4\n")
    outcome = cli("check", folder, "--out", folder / "out", "--json")
    assert outcome.code == 2
    assert len(json.loads(outcome.out)["errors"]) == 3
    for problem in (
        "trips.csv, row 2, column trips",
        "events.csv, row 2, column attendance",
        "queries.csv has no column depart",
        "counts.csv, row 434: the count is negative; 1 kept out, of detector '0-1'",
        "counts.csv, row 435: detector '<b>'",
    ):
        assert problem in outcome.err
    assert pd.read_csv(folder / "out" / "kept-out.csv")[["row", "count"]].values.tolist() == [
        [434, -4]
    ]
    assert "<b>" not in (folder / "out" / "report.html").read_text("utf-8").partition("<script>")[0]


def test_tables_are_checked_without_a_usable_map(folder):
    edit(folder / "scenario.toml", '"map"', '"absent"')
    found = check(folder)
    assert len(found.errors) == 1
    assert (found.network, len(found.counts.detectors), len(found.events)) == (None, 3, 1)


def test_a_map_that_is_named_by_its_area_is_checked_too(tmp_path):
    found = check({"network": {"bbox": [-30, 20, 40, 70], "cache": tmp_path}})
    assert "the limit for a download" in found.errors[0]


def test_doubts_about_the_whole(folder):
    wide = traffic({"0-1": 900, "1-2": 0}, days=6, slot_min=60).shift(10, freq="h")
    wide["5-6"] = np.random.default_rng(0).poisson(60, len(wide))
    wide.to_csv(folder / "counts.csv")
    (folder / "far.csv").write_text("vehicle_id,time,lon,lat\n1,2026-05-20 08:00,100,10\n")
    edit(folder / "scenario.toml", "[run]", 'probes = "far.csv"\n[run]')
    text = warnings(check(folder))
    for doubt in ("Check `timezone`", "1-2: never a vehicle", "5-6: the nights", "off the map"):
        assert doubt in text
