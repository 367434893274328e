import json

import numpy as np
import pandas as pd
import pytest

from netsim import InputError, Router
from netsim.forecast.model import Model
from tests.guidance.builders import at, forecast_of, fork, fork_seconds, router_of
from tests.network.builders import line

TRIP = "--from", "s-a", "--to", "d-t"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Holds the fork's model, and a forecast of a jam that clears at 08:30."""
    model = Model.free_flow(fork(name=["<script>alert(1)</script>", *"BBCCT"]))
    model.save(tmp_path / "model")
    forecast_of(model, fork_seconds(bd=[200] * 6)).save(tmp_path / "forecast.csv")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_impossible_queries_get_a_reason_and_the_others_an_answer(cli, folder):
    lon, lat = at(-300, 0)
    (folder / "q.csv").write_text(
        "query_id,depart,from_link,to_link,from_lon,from_lat\n"
        "007,2026-05-20T08:00,s-a,d-t,,\n"
        "early,2026-05-20T09:00+02:00,s-a,d-t,,\n"
        f"point,2026-05-20T08:00,,a-b,{lon},{lat}\n"
        "backward,2026-05-20T08:00,d-t,s-a,,\n"
        "unknown,2026-05-20T08:00,x,d-t,,\n"
        "far,2026-05-20T08:00,,d-t,10.3,50\n"
        "nowhere,2026-05-20T08:00,,d-t,,\n"
        "never,,s-a,d-t,,\n"
    )
    arguments = "--forecast", "forecast.csv", "--queries", "q.csv", "--out", "r.csv", "--json"
    assert cli("route", "model", *arguments).summary["answered"] == 3
    rows = pd.read_csv("r.csv", dtype={"query_id": str})
    assert ",".join(rows) == "query_id,seconds,seconds_low,seconds_high,metres,link_ids,reason"
    assert rows.query_id[0] == "007"
    assert rows.link_ids[:3].tolist() == ["s-a a-c c-d d-t", "s-a a-b b-d d-t", "s-a a-b"]
    assert rows.seconds[:3].tolist() == [190, 170, 80]
    assert rows.iloc[3:, 1:6].isna().all(axis=None)
    words = ["No legal route", "no link 'x'", "No open road", "neither from_link", "no departure"]
    assert all(word in reason for word, reason in zip(words, rows.reason[3:], strict=True))


def test_a_space_in_an_id_is_escaped_and_no_queries_give_no_rows():
    router = router_of(line(2, id=["1 2", "b"]))
    query = {"query_id": [1], "depart": "2026-05-20T08:00", "from_link": "1 2", "to_link": "b"}
    assert router.routes(pd.DataFrame(query)).link_ids.tolist() == ["1%202 b"]
    assert len(router.routes(pd.DataFrame(query)[:0])) == 0


def test_one_trip_is_told_saved_and_drawn(cli, folder, open_page):
    options = "--alternatives", 2, "--out", "r.geojson", "--draw", "r.html"
    told = cli("route", "model", *TRIP, "--depart", "2026-05-20T08:00", *options).out
    assert "2.8 min" in told and "left onto B" in told and "Or by" in told
    features = json.loads((folder / "r.geojson").read_text())["features"]
    assert [f["properties"]["seconds"] for f in features if "depart" in f["properties"]] == [
        170,
        190,
    ]
    assert "<script>alert(1)</script>" in open_page(folder / "r.html").inner_text("table")


@pytest.mark.parametrize(
    ("options", "depart", "seconds"),
    [
        ((), "08:00:00", 190),
        (("--avoid", "a-c"), "08:00:00", 320),
        (("--avoid", ",".join(map(str, at(300, -500) + at(500, -300)))), "08:00:00", 320),
        (("--via", "a-b", "--stop-min", 1), "08:00:00", 380),
        (("--depart-by", "2026-05-20T09:00"), "08:31:00", 170),
        (("--arrive-by", "2026-05-20T08:20:00.5"), "08:16:50", 190),
        (("--deadline", "2026-05-20T08:04"), "08:00:00", 190),
    ],
)
def test_one_trips_options(cli, folder, options, depart, seconds):
    outcome = cli("route", "model", "--forecast", "forecast.csv", *TRIP, *options, "--json")
    route = outcome.summary["route"]
    assert (route["depart"][11:19], route["seconds"]) == (depart, seconds)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("route", "model"), "--from and --to"),
        (("route", "model", "--queries", "q.csv"), "--out"),
        (("route", "model", "--queries", "q.csv", *TRIP), "one trip's options"),
        (("route", "model", *TRIP, "--out", "r.txt"), ".geojson or .gpx"),
        (("route", "model", *TRIP, "--avoid", "none.geojson"), "Cannot read"),
        (("isochrone", "model", "--from", "s-a", "--out", "i.json", "--minutes", "x"), "5,15,30"),
        (("isochrone", "model", "--from", "s-a", "--out", "i.json", "--minutes", "0"), "above 0"),
    ],
)
def test_bad_options_exit_with_one_message(cli, folder, arguments, message):
    outcome = cli(*arguments)
    assert outcome.code == 2
    assert message in outcome.err


def test_a_table_and_isochrones(cli, folder):
    lon, lat = np.transpose([at(-300, 0), at(850, 0)])
    pd.DataFrame({"id": ["home", "work"], "lon": lon, "lat": lat}).to_csv("places.csv")
    assert cli("table", "model", "--origins", "places.csv", "--out", "t.csv").code == 0
    np.testing.assert_equal(pd.read_csv("t.csv").seconds.to_numpy(), [0, 135, np.nan, 0])

    options = "--minutes", "0.5,1.5", "--out", "i.geojson", "--draw", "i.html", "--json"
    summary = cli("isochrone", "model", "--from", "s-a", *options).summary
    assert summary["road_km"] == {"0.5": 0.3, "1.5": 1.2}
    features = json.loads((folder / "i.geojson").read_text())["features"]
    assert [feature["properties"]["minutes"] for feature in features] == [1.5, 0.5]


@pytest.mark.parametrize(
    ("depart", "basis"),
    [("07:55", "No forecast"), ("08:55", "By the forecast of"), ("09:00", "By usual times")],
)
def test_a_trip_is_credited_to_a_forecast_only_while_that_lasts(cli, folder, depart, basis):
    leaving = "--depart", f"2026-05-20T{depart}"
    assert basis in cli("route", "model", "--forecast", "forecast.csv", *TRIP, *leaving).out


def test_a_router_takes_paths_or_a_bare_network(folder):
    assert Router("model", folder / "forecast.csv").route("s-a", "d-t").seconds == 190
    bare = Router(fork())
    assert bare.route("s-a", "d-t").seconds == 170
    assert [each.minutes for each in bare.isochrones("s-a", 3)] == [3]
    with pytest.raises(InputError, match="Avoid"):
        bare.route("s-a", "d-t", avoid=["a-b"])
