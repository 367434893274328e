import re
import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pytest

from netsim.api.recognise import recognise
from netsim.api.scenario import load_scenario
from netsim.core.errors import InputError
from netsim.network.export import write_gmns
from tests.network.builders import PLANE, grid
from tests.network.maps import TNTP
from tests.observations.feeds import long, traffic


def at(x, y):
    return "{:.6f},{:.6f}".format(*PLANE.degrees(x, y))


WIDE = traffic({"A": 900, "B": 300}, days=2, slot_min=15)
TABLES = {
    "counts": long(WIDE).to_csv(index=False),
    "detectors": f"Station,Lon,Lat,Heading\nA,{at(150, 2)},90\nB,{at(450, 2)},90\n",
    "probes": "id,timestamp,lon,lat\n"
    + "".join(f"7,2026-05-18 08:00:{10 * i:02},{at(100 * i, 2)}\n" for i in range(6)),
    "events": f"name,lon,lat,start,end,visitors\nFair,{at(9, 9)},2026-05-20,2026-05-21,900\n",
    "zones": f"zone,lon,lat\nN,{at(0, 900)}\nS,{at(900, 0)}\n",
    "trips": "zone,N,S\nN,0,900\nS,800,0\n",
    "structures": f"kind,floor_m2,lon,lat\nhome,900,{at(9, 9)}\noffice,900,{at(800, 9)}\n",
    "queries": "query_id,depart,from_link,to_link\n1,2026-05-19 13:00,0-1,1-2\n",
}


@pytest.fixture
def data(tmp_path, monkeypatch):
    """A folder with a map and a table of each kind, whose names give nothing away."""
    monkeypatch.chdir(tmp_path)
    write_gmns(grid(4), "data/map")
    files = {key: Path(f"data/{number}.csv") for number, key in enumerate(TABLES)}
    for key, path in files.items():
        path.write_text(TABLES[key])
    return files


def test_the_scenario_runs_as_it_is_wherever_it_moves_with_its_files(data, cli, tmp_path):
    made = cli("init", "data/map", *data.values(), "--out", "study", "--json").summary
    assert made["tables"] == {key: [str(path)] for key, path in data.items()}
    assert (made["timezone"], made["errors"], made["detectors"]) == ("Europe/Berlin", [], 2)
    Path("moved").mkdir()
    for folder in ("data", "study"):
        shutil.move(folder, "moved")
    assert cli("run", "moved/study", "--out", "out", "--threads", 1, "--json").summary
    assert pd.read_parquet("out/forecast.parquet")["link_id"].nunique() == 48
    assert pd.read_csv("out/routes.csv")["link_ids"].tolist() == ["0-1 1-2"]


def test_every_setting_that_is_commented_out_is_a_real_one(data, cli):
    assert cli("init", "data/map").code == 0
    text, uses = re.subn(r"(?m)^# (?=\w+ = |\[)", "", Path("scenario.toml").read_text())
    Path("all.toml").write_text(text)
    scenario = load_scenario("all.toml")
    assert uses > 15
    assert scenario.observations.counts_format.day_first
    assert scenario.demand.zones == Path("zones.csv")


def test_a_users_file_is_replaced_only_if_asked(data, cli):
    Path("scenario.toml").write_text("mine")
    for out in ("scenario.toml", "."):
        outcome = cli("init", "data/map", "--out", out)
        assert outcome.code == 2 and "--force" in outcome.err
    assert Path("scenario.toml").read_text() == "mine"
    assert cli("init", "data/map", "--force", "--timezone", "Asia/Tokyo").code == 0
    assert load_scenario(".").timezone == "Asia/Tokyo"


def test_patterns_lists_and_odd_names_are_kept(data, cli):
    odd = Path("data/Zähler 'ost' $counts #1.csv")
    shutil.copy(data["counts"], odd)
    arguments = "--counts", "data/0*.csv", "--counts", odd.resolve(), data["detectors"]
    assert cli("init", "data/map", *arguments, "--json").summary["errors"] == []
    written = tomllib.loads(Path("scenario.toml").read_text("utf-8"))
    assert written["observations"]["counts"] == ["data/0*.csv", odd.as_posix()]


def test_a_table_that_needs_a_setting_leaves_a_scenario_to_put_it_in(data, cli):
    data["events"].write_text(TABLES["events"].replace("2026-05-2", "03/04/2026 1"))
    outcome = cli("init", "data/map", data["events"])
    assert "`day_first`" in outcome.err and "will not run" in outcome.out
    with Path("scenario.toml").open("a") as file:
        file.write("[observations.events_format]\nday_first = true\n")
    assert cli("check", ".", "--json").summary["events"] == 1


def test_a_map_that_is_nowhere_gets_no_timezone(data, cli):
    Path("a_net.tntp").write_text(TNTP)
    assert "Set `timezone`" in cli("init", "a_net.tntp").err
    assert "timezone" not in tomllib.loads(Path("scenario.toml").read_text())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.osm"], "absent.osm does not exist"),
        (["data/map", "--probes", "absent.csv"], "absent.csv does not exist"),
        (["data/map", "--timezone", "Berlin"], "Unknown timezone"),
        (["data/map", "--zones", "data/[12].csv"], "takes one such file"),
        (["data/map", "data/map/movement.csv"], "Cannot tell from its columns"),
    ],
)
def test_bad_input_writes_nothing(data, cli, arguments, cause):
    outcome = cli("init", *arguments)
    assert outcome.code == 2 and cause in outcome.err
    assert not Path("scenario.toml").exists()


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        (WIDE.to_csv(), "counts"),
        ("site;date;00:00;00:15\nA;2026-05-18;3;4\n", "counts"),
        ("id,time,lon,lat,volume\n1,2026-05-18 08:00,10,50,3\n", "counts"),
        ("Trips of 2026\n\no_zone_id,d_zone_id,volume\n1,2,30\n", "trips"),
        ("from,to,trips,start,end\n1,2,30,07:00,08:00\n", "trips"),
        ("sensor_id,link_id\nA,0-1\n", "detectors"),
        ("id,lon,lat,production,attraction\n1,10,50,3,4\n", "zones"),
        ("id,lon,lat\n1,10,50\n", None),
    ],
    ids=range(8),
)
def test_a_table_is_known_by_its_columns_or_not_guessed(tmp_path, text, kind):
    (tmp_path / "a.csv").write_text(text)
    if kind is None:
        with pytest.raises(InputError, match="--zones"):
            recognise(tmp_path / "a.csv")
    else:
        assert recognise(tmp_path / "a.csv") == kind
