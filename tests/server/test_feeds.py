import json
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from netsim.observations.counts import CountsFeed
from netsim.observations.live import FeedReader
from netsim.observations.settings import CountsFormat
from netsim.server.feeds.store import Feed
from netsim.server.feeds.watch import Inbox
from netsim.server.settings import CycleSettings
from tests.server.town import NOW, at, minutes, path


def count(link="0-1", ahead=-5, vehicles=7, **more):
    return {"link_id": link, "time": minutes(ahead), "count": vehicles} | more


def fix(vehicle="a", ahead=-1, **more):
    lon, lat = at(100, 0)
    return {"vehicle_id": vehicle, "time": minutes(ahead), "lon": lon, "lat": lat} | more


def tally(response):
    return [response.json()[name] for name in ("stored", "repeated", "rejected")]


def named(response):
    return [(bad["row"], bad["column"]) for bad in response.json()["bad_rows"]]


def counted(service, http, link="0-1"):
    service.cycle()
    records = http.get(f"/v1/detectors/{link}").json()["records"]
    return [record["count"] for record in records if record["count"] is not None]


def test_a_batch_counts_once_however_it_is_sent_again(serve):
    service, http = serve()
    assert tally(http.post("/v1/counts", json=[count(), count(ahead=-10, vehicles=9)])) == [2, 0, 0]
    for again in (
        f"link_id,time,count\n0-1,{minutes(-5)},7\n",
        "\ufeffsensor_id;time;count\r\n0-1;2026-05-12 07:55;7\r\n",
        "\ufeff" + json.dumps(count(time="2026-05-12T04:55:00Z", vehicles=8)),
    ):
        assert tally(http.post("/v1/counts", content=again)) == [0, 1, 0]
    assert counted(service, http) == [9, 7]


def test_bad_rows_are_named_and_the_good_one_is_kept(serve):
    service, http = serve()
    rows = [
        count(vehicles="many"),
        count(time="yesterday"),
        count("no such link"),
        count(),
        count(vehicles=-1),
        count(ahead=120),
        count(ahead=-8 * 1440),
        "not an object",
    ]
    answer = http.post("/v1/counts", json=rows)
    assert tally(answer) == [1, 0, 7]
    columns = ["count", "time", "link_id", "count", "time", "time", "link_id"]
    assert named(answer) == list(zip([1, 2, 3, 5, 6, 7, 8], columns, strict=True))
    assert counted(service, http) == [7]


def test_a_csv_row_is_named_as_a_spreadsheet_shows_it(http):
    text = f"link,timestamp,volume\n0-1,{minutes(-5)},4\n1-2,{minutes(-5)},x\n"
    assert named(http.post("/v1/counts", content=text)) == [(3, "volume")]


@pytest.mark.parametrize("feed", list(Feed))
@pytest.mark.parametrize("body", [b"", b"[1]", b"[{", b"a,b\n1,2\n", b"\x1f\x8b\0\0", b'[{"x":1}]'])
def test_what_is_no_table_is_refused(http, feed, body):
    answer = http.post(f"/v1/{feed}", content=body)
    assert (answer.status_code, answer.json()["code"]) == (400, "InvalidBatch")
    assert "DataFrame" not in answer.json()["message"]


def test_an_empty_batch_is_no_error(http):
    assert tally(http.post("/v1/counts", json=[])) == [0, 0, 0]
    assert tally(http.post("/v1/probes", content="vehicle_id,time,lon,lat\n")) == [0, 0, 0]
    assert tally(http.post("/v1/incidents", content="link_id,start\n")) == [0, 0, 0]


@pytest.mark.parametrize(("more", "value"), [("", ""), (",speed_kmh", ",30")])
def test_a_file_that_lost_its_line_ends_is_refused(http, more, value):
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    lines = f"link_id,time,count{more}", f"0-1,{minutes(-5)},7{value}"
    answer = http.post("/v1/counts", content="".join(lines), headers=form)
    assert answer.status_code == 400
    assert "--data-binary" in answer.json()["message"]
    assert tally(http.post("/v1/counts", content=lines[0], headers=form)) == [0, 0, 0]
    assert tally(http.post("/v1/counts", content="\n".join(lines), headers=form)) == [1, 0, 0]
    assert tally(http.post("/v1/counts", content=json.dumps(count()), headers=form)) == [0, 1, 0]


def test_lanes_that_come_in_separate_batches_are_summed(serve):
    service, http = serve()
    http.post("/v1/counts", json=count(lane=1, vehicles=5))
    http.post("/v1/counts", json=count(lane=2, vehicles=6))
    assert counted(service, http) == [11]


def test_a_file_is_read_as_the_history_was_and_json_by_our_names(serve, bare):
    form = CountsFormat(columns={"count": "q"}, per_hour=True, time_marks="end")
    service, http = serve(replace(bare, feeds=FeedReader(CountsFeed(form, usual_slot_s=300))))
    http.post("/v1/counts", content=f"link_id,time,q\n0-1,{minutes(-5)},120\n")
    http.post("/v1/counts", json=count(ahead=0, vehicles=240))
    assert counted(service, http) == [10, 20]


def test_probes_expire_and_leave_no_trace_in_the_files(serve):
    service, http = serve(settings=CycleSettings(keep_probes_h=2))
    rows = [fix("plate-XYZ", -100), fix("plate-XYZ", -100), fix("b"), fix(""), fix(lat=99)]
    answer = http.post("/v1/probes", json=rows)
    assert (tally(answer), named(answer)) == ([2, 1, 2], [(4, "vehicle_id"), (5, "lon")])

    def on_disk():
        return b"".join(file.read_bytes() for file in service.store.path.parent.iterdir())

    assert b"plate-XYZ" in on_disk()
    service.cycle(service.clock.now_s() + 1800)
    assert service.store.between(Feed.PROBES, 0)["vehicle_id"].tolist() == ["b"]
    assert http.get("/health").json()["records"]["probes"] == 1
    assert b"plate-XYZ" not in on_disk()


def test_a_closure_diverts_routes_until_it_is_lifted(serve):
    service, http = serve()

    def metres():
        service.cycle()
        answer = http.get(f"/route/v1/driving/{path((100, 0), (1100, 0))}").json()
        return answer["routes"][0]["distance"]

    lon, lat = at(450, 5)
    closure = {"id": "fire", "lon": lon, "lat": lat, "start": minutes(-10), "closed": True}
    assert metres() == pytest.approx(1000, abs=1)
    assert tally(http.post("/v1/incidents", json=closure)) == [1, 0, 0]
    assert tally(http.post("/v1/incidents", json=closure)) == [0, 1, 0]
    assert metres() == pytest.approx(1600, abs=1)
    [shown] = http.get("/v1/incidents").json()["incidents"]
    assert (shown["link_ids"], shown["street"]) == (["1-2", "2-1"], "Quay")
    assert shown["end"] == minutes(50)
    assert http.get("/v1/links/1-2").json()["slots"][0]["travel_time_s"] is None

    assert tally(http.post("/v1/incidents", json=closure | {"end": minutes(-1)})) == [1, 0, 0]
    assert metres() == pytest.approx(1000, abs=1)
    assert http.get("/v1/incidents").json()["incidents"] == []


def test_an_incident_that_cannot_be_read_is_not_guessed_at(http):
    good = {"link_id": "0-1", "start": NOW}
    changes = [
        {"end": "teatime"},
        {"end": minutes(-5)},
        {"closed": "perhaps"},
        {"capacity_factor": 40},
        {"link_id": "9-99"},
        {"link_id": None, "lon": 11.0, "lat": 50.0},
        {"description": "x" * 501},
        {"link_id": "0-1.0"},
    ]
    answer = http.post("/v1/incidents", json=[good | change for change in changes])
    columns = ["end", "end", "closed", "capacity_factor", "link_id", "lon", "description"]
    assert (tally(answer), named(answer)) == ([1, 0, 7], list(enumerate(columns, 1)))


def test_events_are_listed_until_they_end(serve):
    service, http = serve()
    lon, lat = at(600, 600)
    event = {"name": "Fair", "lon": lon, "lat": lat, "start": minutes(60), "end": minutes(120)}
    rows = [event | {"attendance": 900}, event | {"attendance": -1}]
    assert tally(http.post("/v1/events", json=rows)) == [1, 0, 1]
    assert tally(http.post("/v1/events", json=rows)) == [0, 1, 1]
    service.cycle()
    [shown] = http.get("/v1/events").json()["events"]
    assert shown.items() >= rows[0].items()
    service.clock.set(service.clock.now_s() + 7200)
    assert http.get("/v1/events").json()["events"] == []


def test_dropped_files_are_taken_once_they_stop_growing(serve, tmp_path):
    service, http = serve()
    inbox, folder = Inbox(tmp_path / "in", service.accept), tmp_path / "in" / "counts"
    (folder / "a.csv").write_text(f"link_id,time,count\n0-1,{minutes(-10)},1")
    (folder / "b.json").write_text(json.dumps([count(), count(vehicles="x")]))
    (folder / "c.csv").write_text("no table")
    (folder / "d.csv.part").write_text("link_id,ti")
    inbox.poll()
    with (folder / "a.csv").open("a") as growing:
        growing.write("2\n")
    inbox.poll()
    assert counted(service, http) == [7]
    inbox.poll()
    assert counted(service, http) == [12, 7]
    left = {file.relative_to(folder).as_posix() for file in folder.rglob("*") if file.is_file()}
    assert left == {
        "d.csv.part",
        *("done/a.csv", "done/b.json", "done/b.json.problems.txt"),
        *("failed/c.csv", "failed/c.csv.problems.txt"),
    }
    assert "Row 2, column count" in (folder / "done/b.json.problems.txt").read_text()


def test_a_full_disk_refuses_the_whole_batch_and_harms_nothing(serve, bare):
    service, http = serve()
    http.post("/v1/counts", json=count())
    many = [count(link, -5 * k) for link in bare.network.links.id for k in range(2, 30)]
    service.store._db.execute("PRAGMA max_page_count = 1")  # SQLite's own stand-in for a full disk.
    answer = http.post("/v1/counts", json=many)
    assert (answer.status_code, answer.json()["code"]) == (507, "StorageFailed")
    assert "disk is full" in answer.json()["message"]
    assert counted(service, http) == [7]
    assert list(http.get("/health").json()["problems"]) == ["storage"]

    service.store._db.execute("PRAGMA max_page_count = 100000")
    assert tally(http.post("/v1/counts", json=many)) == [len(many), 0, 0]
    assert http.get("/health").json()["problems"] == {}
    assert np.array_equal(counted(service, http, "1-2")[:3], [7, 7, 7])
    service.store.close()
    with closing(sqlite3.connect(service.store.path)) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        assert database.execute("SELECT count(*) FROM counts").fetchone() == (len(many) + 1,)
