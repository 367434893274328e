import numpy as np
import pandas as pd
import pytest

from netsim.api.assign import assign
from netsim.network.export import write_gmns
from tests.network.builders import grid

NET = """<NUMBER OF ZONES> 2
<NUMBER OF NODES> 4
<FIRST THRU NODE> 3
<NUMBER OF LINKS> 4
<END OF METADATA>
~ init term capacity length time b power speed toll type ;
1 3 1000 5 10 1 1 0 50 1 ;
3 2 1000 5 0 0 1 0 0 1 ;
1 4 1000 10 10 1 1 0 0 1 ;
4 2 1000 10 0 0 1 0 0 1 ;
"""


@pytest.fixture
def two_roads(tmp_path):
    """Each takes 10 minutes and one more for 100 cars. One has a toll, the other is longer."""
    (folder := tmp_path / "map").mkdir()
    (folder / "two_net.tntp").write_text(NET)
    (folder / "two_trips.tntp").write_text("<END OF METADATA>\nOrigin 1\n2 : 1000;\n")
    return folder


@pytest.mark.parametrize(
    ("options", "tolled"),
    [((), 500), (("--toll-weight", 0.1), 250), (("--distance-weight", 0.2), 600)],
)
def test_tolls_and_distance_count_as_minutes(cli, two_roads, tmp_path, options, tolled):
    out = tmp_path / "flows.csv"
    summary = cli("assign", two_roads, "--gap", 1e-10, *options, "--out", out, "--json").summary
    assert summary["gap"] <= 1e-10 and summary["trips"] == 1000
    np.testing.assert_allclose(pd.read_csv(out).flow, np.repeat([tolled, 1000 - tolled], 2))


def test_skims_selected_links_and_a_warm_start(cli, two_roads, tmp_path):
    out, skims, pairs, saved = (tmp_path / name for name in ("f.csv", "s.csv", "p.csv", "saved"))
    extras = "--skims", skims, "--select-link", 3, "--selected-trips", pairs, "--save", saved
    assert cli("assign", two_roads, "--out", out, *extras).code == 0
    assert list(pd.read_csv(out).selected_flow) == pytest.approx([0, 0, 500, 500])
    assert list(pd.read_csv(pairs).trips) == pytest.approx([500])
    assert list(pd.read_csv(skims).seconds) == pytest.approx([0, 900, np.nan, 0], nan_ok=True)
    again = cli("assign", two_roads, "--out", out, "--warm-start", saved, "--json")
    assert again.summary["iterations"] == 0


def test_a_scenario_lists_classes(cli, two_roads, tmp_path):
    (tmp_path / "lorries.csv").write_text("origin,destination,trips\n1,2,100\n")
    (tmp_path / "scenario.toml").write_text("""
        network.path = "map"
        [[assignment.classes]]
        name = "car"
        share = 0.8
        [[assignment.classes]]
        name = "lorry"
        trips = "lorries.csv"
        car_equivalents = 3
        banned_links = [1]
    """)
    assert cli("assign", tmp_path, "--out", tmp_path / "flows.parquet").code == 0
    flows = pd.read_parquet(tmp_path / "flows.parquet")
    assert list(flows.flow_car) == pytest.approx([550, 550, 250, 250])
    assert list(flows.flow_lorry) == pytest.approx([0, 0, 100, 100])
    assert list(flows.volume_capacity) == pytest.approx([0.55] * 4)


def test_timed_trips_are_assigned_for_their_busiest_hour():
    rows = [(0, 1, 60, "07:00", "09:00"), (0, 1, 50, "08:00", "09:00")]
    trips = pd.DataFrame(rows, columns=["origin", "destination", "trips", "start", "end"])
    assert assign(grid(2), trips).flow.sum() == pytest.approx(80)


def test_a_bare_map_gets_a_demand(cli, tmp_path):
    write_gmns(grid(5), tmp_path / "map")
    summary = cli("assign", tmp_path / "map", "--out", tmp_path / "f.csv", "--json").summary
    assert summary["trips"] > 0 and summary["unserved"] == 0
    assert any("leave from 16:" in note["text"] for note in summary["notes"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--gap", 0), "`gap`"),
        (("--toll-weight", -1), "`toll_weight`"),
        (("--select-link", "x"), "no link 'x'"),
        (("--selected-trips", "pairs.csv"), "--select-link"),
        (("--trips", "absent.csv"), "absent.csv"),
        (("--warm-start", "absent"), "does not exist"),
    ],
)
def test_bad_input_leaves_no_output(cli, two_roads, tmp_path, options, message):
    outcome = cli("assign", two_roads, "--out", tmp_path / "flows.csv", *options)
    assert outcome.code == 2 and message in outcome.err
    assert [path.name for path in tmp_path.iterdir()] == ["map"]


@pytest.mark.parametrize(
    ("name", "weights"),
    [("SiouxFalls", (0, 0)), ("Anaheim", (0, 0)), ("Chicago-Sketch", (0.02, 0.04))],
)
def test_the_published_flows_are_found(shared, name, weights):
    folder = shared / "data/tntp" / name
    result = assign(folder, gap=1e-10, toll_weight=weights[0], distance_weight=weights[1])
    published = np.loadtxt(next(folder.glob("*_flow.tntp")), skiprows=1, usecols=2)
    unique = result.problem.network.links.free_time_s > 0
    assert np.abs(result.flow - published)[unique].max() < 0.1
