import resource
import sqlite3
import time
from contextlib import closing

import pandas as pd
import pytest

from benchmarks.serving import Served, kill_while_feeding, load, route_paths
from netsim.server.listen import listen
from tests.server.town import NOW, minutes


def test_a_killed_service_loses_nothing_and_counts_nothing_twice(recorded, tmp_path):
    links = recorded.model.network.links.id
    found = kill_while_feeding(recorded.folder / "map", tmp_path, links, NOW, kills=2)
    assert found["acknowledged"] >= len(links)
    assert (found["lost"], found["twice"], found["partial"]) == (0, 0, 0)


def test_a_replay_under_load_with_a_folder_and_a_disk_that_fills(recorded, tmp_path):
    folder, network = recorded.folder, recorded.model.network
    replay = "--counts", folder / "counts.parquet", "--at", NOW, "--speed", 120
    places = "--state", tmp_path / "state", "--watch", tmp_path / "in"
    with Served(folder / "model", *replay, *places) as served:
        assert served.url.startswith("http://127.0.0.1:")
        (tmp_path / "in/incidents/works.csv").write_text(f"link_id,start\n0-1,{minutes(600)}\n")
        answers, _ = load(served.url, route_paths(network, 400), clients=8, most_s=60)
        assert len(answers) == 400
        assert set(answers["code"]) == {"Ok", "NoRoute"}

        deadline_s = time.monotonic() + 90
        while not (listed := served.http.get("/v1/incidents").json())["incidents"]:
            assert time.monotonic() < deadline_s
            time.sleep(0.2)
        assert listed["forecast"]["replay"]
        assert listed["forecast"]["issued"] > NOW

        # From here on the system lets no file of that process grow beyond a megabyte.
        resource.prlimit(served.process.pid, resource.RLIMIT_FSIZE, (1 << 20, 1 << 20))
        fixes = pd.DataFrame({"vehicle_id": range(60_000), "time": NOW, "lon": 10.0, "lat": 50.0})
        refused = served.post("probes", fixes)
        assert (refused.status_code, refused.json()["code"]) == (507, "StorageFailed")
        assert served.http.get(route_paths(network, 1)[0]).json()["code"] == "Ok"
    assert served.process.returncode == 0
    with closing(sqlite3.connect(tmp_path / "state/feeds.sqlite")) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        sizes = [f"(SELECT count(*) FROM {table})" for table in ("probes", "incidents")]
        assert database.execute(f"SELECT {', '.join(sizes)}").fetchone() == (0, 1)


def test_with_no_arguments_it_replays_the_example_and_says_so(cli, monkeypatch, tmp_path):
    served = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("netsim.server.listen.serve", lambda service, *_: served.append(service))
    outcome = cli("serve", "--port", 0)
    assert outcome.code == 0, outcome.err
    assert "Replaying" in outcome.out
    assert "synthetic" in outcome.out
    age = served[0].age(served[0].snapshot)
    assert (age.replay, age.synthetic, age.data_age_s is None) == (True, True, False)
    assert (served[0].problems, list(tmp_path.iterdir())) == ({}, [])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--speed", 5), "needs feeds to replay"),
        (("--at", "noon"), "is not a time"),
        (("--cycle-s", 0), "1 to 3600 seconds"),
        (("--rate", 0), "rate above zero"),
        (("--counts", "absent.csv"), "does not exist"),
    ],
)
def test_bad_options_are_explained(cli, recorded, tmp_path, options, message):
    outcome = cli("serve", recorded.folder / "map", "--port", 0, "--state", tmp_path, *options)
    assert outcome.code == 2
    assert message in outcome.err


def test_a_port_in_use_is_refused_before_anything_slow(cli):
    listener, _ = listen("127.0.0.1", 0)
    with listener:
        outcome = cli("serve", "--port", listener.getsockname()[1])
    assert outcome.code == 2
    assert "Choose another --port" in outcome.err
