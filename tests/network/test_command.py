import json

import pytest

from netsim.network.read import read_network
from tests.network.maps import HELSINKI, check_valid, differences, write_tables


def test_it_writes_gmns_and_says_what_it_assumed(cli, tmp_path):
    summary = cli("network", HELSINKI, "--out", tmp_path, "--json").summary
    assert {p.name for p in tmp_path.iterdir()} == {
        "node.csv",
        "link.csv",
        "movement.csv",
        "config.csv",
    }
    assert summary["links"] == len(read_network(tmp_path).links)
    assert any(note["kind"] == "assumed" for note in summary["notes"])
    assert set(summary["seconds"]) == {"network", "writing"}


def test_a_scenario_supplies_settings_and_the_name_of_the_output_its_format(cli, tmp_path):
    write_tables(tmp_path / "town")
    text = '[network]\npath = "town"\n[network.defaults.residential]\nspeed_kmh = 12\n'
    (tmp_path / "scenario.toml").write_text(text)
    assert cli("network", tmp_path, "--out", tmp_path / "a.geojson").code == 0
    features = json.loads((tmp_path / "a.geojson").read_text("utf-8"))["features"]
    assert features[1]["properties"]["free_speed_kmh"] == 12


@pytest.mark.parametrize(("text", "cause"), [("", "is empty"), ("hello", "is not a map")])
def test_bad_input_exits_with_2_and_writes_nothing(cli, tmp_path, text, cause):
    (tmp_path / "a.osm").write_text(text)
    outcome = cli("network", tmp_path / "a.osm", "--out", tmp_path / "out")
    assert outcome.code == 2 and cause in outcome.err
    assert not (tmp_path / "out").exists()


def test_it_does_not_overwrite_the_map(cli, tmp_path):
    outcome = cli("network", write_tables(tmp_path), "--out", tmp_path)
    assert outcome.code == 2 and "holds the map itself" in outcome.err


@pytest.mark.parametrize(
    "name",
    [
        "maps/moscow.osm",
        "maps/boston-ny.graphml",
        "maps/gmns-sioux-falls",
        "tntp/Munich",
        "tntp/Anaheim",
    ],
)
def test_real_maps_read_back_the_same(cli, shared, tmp_path, name):
    assert cli("network", shared / "data" / name, "--out", tmp_path).code == 0
    check_valid(again := read_network(tmp_path))
    assert not differences(read_network(shared / "data" / name), again, 1e-15)
