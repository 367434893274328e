import numpy as np
import pandas as pd
import pytest

import netsim
from tests.network.builders import grid


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    netsim.write_gmns(grid(4), folder)
    return folder


def scenario(town, **keys):
    return {"network": {"path": town}, "demand": {"scale": 0.3}, "run": {"replications": 5}} | keys


def test_every_link_and_slot_has_a_count_and_a_time(demo):
    forecast = demo.forecast
    assert forecast.count.shape == (1, 12, len(demo.model.network.links))
    assert np.isfinite(forecast.count_high).all()
    assert (forecast.count_low >= 0).all() and (forecast.count >= 0).all()
    assert (forecast.count_low <= forecast.count_high).all()
    assert np.isfinite(forecast.travel_time_s).all() and (forecast.travel_time_s > 0).all()


def test_the_forecast_follows_the_counts_that_it_did_not_see(demo):
    issued_s = demo.forecast.issued_s[0]
    later = demo.counts.between(issued_s, issued_s + 3600).count.sum(axis=0)
    expected = demo.forecast.count[0][:, demo.counts.link].sum(axis=0)
    assert np.abs(expected - later).sum() / later.sum() < 0.15


def test_the_advised_route_is_no_slower_than_the_free_flow_one(demo):
    assert demo.example.advised.seconds <= demo.example.free_flow_s + 1e-3
    assert demo.routes["seconds"].notna().mean() > 0.9


def test_one_seed_gives_one_result_on_any_number_of_threads(town):
    one, two = (netsim.run(scenario(town), job=netsim.Job(threads=n)) for n in (1, 2))
    other = netsim.run(scenario(town, seed=1))
    pd.testing.assert_frame_equal(
        one.forecast.to_frame(), two.forecast.to_frame(), check_exact=True
    )
    pd.testing.assert_frame_equal(one.routes, two.routes, check_exact=True)
    assert not np.array_equal(one.forecast.count, other.forecast.count)


def test_the_commands_follow_one_another(town, tmp_path, cli):
    out = tmp_path / "run"
    summary = cli("run", town, "--out", out, "--json").summary
    assert summary["synthetic"] is True
    assert {"network", "OD estimation", "routes", "report"} <= set(summary["seconds"])
    written = {path.name for path in out.iterdir()}
    assert written == {"report.html", "forecast.parquet", "routes.csv", "model"}

    at, table = summary["issued"], tmp_path / "forecast.csv"
    assert cli("forecast", out, "--at", at, "--horizon", 15, "--out", table).code == 0
    assert len(pd.read_csv(table)) == 3 * summary["links"]
    queries, routes = tmp_path / "queries.csv", tmp_path / "routes.csv"
    queries.write_text(f"query_id,depart,from_link,to_link\nq,{at},0-1,2-3\n")
    assert cli("route", out, "--forecast", table, "--queries", queries, "--out", routes).code == 0
    assert pd.read_csv(routes)["link_ids"].tolist() == ["0-1 1-2 2-3"]


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({}, "does not exist"),
        ({"scenario.toml": "[network]\npath = 'absent.osm'"}, "absent.osm"),
        ({"scenario.toml": "[netwrok]\npath = 'a.osm'"}, "Did you mean `network`?"),
        ({"scenario.toml": "[network]\npath = 'a.osm'", "a.osm": "<osm version='0.6'/>"}, "roads"),
    ],
)
def test_bad_input_gives_one_message_and_leaves_nothing(files, cause, tmp_path, cli):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    outcome = cli("run", tmp_path / "scenario.toml", "--out", tmp_path / "out")
    assert outcome.code == 2
    assert cause in outcome.err and outcome.err.count("Error") == 1
    assert {path.name for path in tmp_path.iterdir()} == set(files)


def test_every_listed_example_loads(cli):
    examples = cli("examples", "--json").summary["examples"]
    assert len(examples) >= 6
    for example in examples:
        assert netsim.load_scenario(example["name"]).network.path.exists()
