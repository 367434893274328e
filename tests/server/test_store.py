import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from netsim.core.errors import InputError
from netsim.server.feeds.store import FORMAT_VERSION, Feed, Store
from netsim.server.state import DATABASE_FILE, find_token
from tests.server.town import minutes

SAMPLE = Path(__file__).parents[1] / "samples" / "feeds-v1.sqlite"


@pytest.fixture
def database(tmp_path):
    return Path(shutil.copy(SAMPLE, tmp_path / DATABASE_FILE))


def test_a_database_of_the_first_release_still_serves(database, serve):
    service, http = serve(state=database.parent)
    assert http.get("/health").json()["records"] == {
        "counts": 3,
        "probes": 2,
        "incidents": 1,
        "events": 1,
    }
    assert http.get("/v1/detectors/0-1?hours=0.25").json()["records"] == [
        {"time": minutes(-15), "count": 12, "speed_kmh": 45},
        {"time": minutes(-10), "count": 15, "speed_kmh": 36},
        {"time": minutes(-5), "count": 9, "speed_kmh": None},
    ]
    [incident] = http.get("/v1/incidents").json()["incidents"]
    assert (incident["link_ids"], incident["closed"]) == (["6-7"], True)
    assert http.get("/v1/events").json()["events"][0]["name"] == "Päivä"
    assert service.store.between(Feed.PROBES, 0)["heading"].tolist() == [90, 90]
    again = {"link_id": "0-1", "time": minutes(-5), "count": 9}
    assert http.post("/v1/counts", json=again).json()["repeated"] == 1


@pytest.mark.parametrize(
    ("pragma", "message"),
    [
        (f"user_version = {FORMAT_VERSION + 1}", "Upgrade netsim"),
        ("application_id = 7", "another program's"),
    ],
)
def test_a_newer_or_foreign_database_is_refused_untouched(database, pragma, message):
    with closing(sqlite3.connect(database)) as other:
        other.execute(f"PRAGMA {pragma}")
    before = database.read_bytes()
    with pytest.raises(InputError, match=message):
        Store(database)
    assert database.read_bytes() == before


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[: len(data) // 2],
        lambda data: b"text, not a database" * 500,
        lambda data: data[:8192] + b"\xff" * 8192 + data[16384:],
    ],
)
def test_a_damaged_database_is_refused(database, damage):
    database.write_bytes(damage(database.read_bytes()))
    with pytest.raises(InputError, match="is damaged"):
        Store(database)


def test_two_services_cannot_share_a_database(database):
    with closing(Store(database)), pytest.raises(InputError, match="in use"):
        Store(database)


def test_the_token_is_made_once_and_kept_private(tmp_path, monkeypatch):
    monkeypatch.delenv("NETSIM_TOKEN", raising=False)
    token, place = find_token(tmp_path)
    assert find_token(tmp_path) == (token, place)
    assert len(token) > 40
    assert Path(place).stat().st_mode & 0o077 == 0
    monkeypatch.setenv("NETSIM_TOKEN", "")
    with pytest.raises(InputError, match="16 or more"):
        find_token(tmp_path)
