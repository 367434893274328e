"""Downloads, against a stand-in for Nominatim and Overpass on loopback."""

import json
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import unquote_plus

import osmnx
import pytest

from netsim.core.errors import InputError
from netsim.network.read import read_network
from netsim.network.settings import NetworkSettings
from tests.network.maps import ARMS, CROSS, moves, osm_text

BOX = (9.99, 49.99, 10.01, 50.01)
RING = [[9.99, 49.99], [10.01, 49.99], [10.01, 50.01], [9.99, 50.01], [9.99, 49.99]]
TOWN = {
    "display_name": "Town",
    "importance": 1,
    "lat": "50",
    "lon": "10",
    "boundingbox": ["49.99", "50.01", "9.99", "10.01"],
    "geojson": {"type": "Polygon", "coordinates": [RING]},
}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.answer(self.path, json.dumps([TOWN] if "Town" in self.path else []))

    def do_POST(self):
        self.answer(
            self.rfile.read(int(self.headers["Content-Length"])).decode(), self.server.roads
        )

    def answer(self, question, text):
        self.server.questions.append(unquote_plus(question))
        self.send_response(200)
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *_):
        pass


def aim(monkeypatch, port):
    for name in ("nominatim_url", "overpass_url"):
        monkeypatch.setattr(osmnx.settings, name, f"http://127.0.0.1:{port}")


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.setenv(name, "*")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.questions, server.roads = [], osm_text(CROSS, ARMS, [("no_left_turn", 12, 1, 15)])
        aim(monkeypatch, server.server_port)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def fetch(**area):
    return read_network(settings=NetworkSettings(**area))


def test_a_place_is_fetched_once_with_its_restrictions(server, tmp_path):
    network = fetch(place="Town")
    assert network.name == "Town"
    assert ("2", "1", "3") in moves(network) and ("2", "1", "5") not in moves(network)
    assert 'poly:"' in server.questions[1] and "restriction" in server.questions[1]
    assert moves(fetch(place="Town")) == moves(network)
    assert len(server.questions) == 2
    assert [path.name for path in tmp_path.iterdir()] == ["netsim"]


def test_the_command_takes_a_box(server, cli):
    assert (
        cli("network", "--bbox", ",".join(map(str, BOX)), "--out", "out", "--json").summary["links"]
        == 8
    )
    assert "(49.99,9.99,50.01,10.01)" in server.questions[0]


def test_an_unknown_place_is_named():
    with pytest.raises(InputError, match="no area named 'Atlantis'"):
        fetch(place="Atlantis")


@pytest.mark.parametrize("area", [{"place": "Town"}, {"bbox": BOX}])
def test_offline_the_message_offers_a_file(monkeypatch, area):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        aim(monkeypatch, closed.getsockname()[1])
        with pytest.raises(InputError, match=r"127\.0\.0\.1.*If you are offline"):
            fetch(**area)


def test_half_an_answer_is_refused_and_not_cached(server, tmp_path):
    server.roads = server.roads.replace("</osm>", "<remark>runtime error</remark></osm>")
    with pytest.raises(InputError, match="did not send the whole area"):
        fetch(bbox=BOX)
    assert not any(tmp_path.iterdir())


def test_nothing_is_asked_for_a_mistyped_file_or_a_continent(server):
    with pytest.raises(InputError, match="does not exist"):
        read_network("Town")
    with pytest.raises(InputError, match="limit for a download"):
        fetch(bbox=(0, 40, 20, 60))
    assert not server.questions
