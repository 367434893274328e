import pytest

from netsim.network.export import write_gmns
from tests.network.builders import from_edges

PLACES = {"o": (-300, 0), "a": (0, 0), "b": (600, 0), "c": (300, 400), "d": (900, 0)}
ROADS = [("o", "a"), ("a", "b"), ("a", "c"), ("c", "b"), ("b", "d")]
NAMES = ["West Road", "High Street", "Hill <b>Lane</b>", "Hill <b>Lane</b>", "East Road"]
SCENARIO = """
[network]
path = "map"
[demand]
trips = "trips.csv"
[simulation]
start = "08:00"
end = "10:00"
"""


@pytest.fixture
def town(tmp_path):
    """Write a scenario with more lines. From 08:00 to 09:00, 600 trips drive from o to d.

    They take 80 s by High Street, a-b, and 106.7 s round by Hill Lane. All roads have two lanes.
    """
    write_gmns(from_edges(PLACES, ROADS, name=NAMES, lanes=2.0), tmp_path / "map")
    (tmp_path / "trips.csv").write_text("origin,destination,trips,start,end\no,d,600,08:00,09:00\n")

    def write(*changes, name="town", more=""):
        entries = "".join(f"[[changes]]\n{change.replace('; ', chr(10))}\n" for change in changes)
        (path := tmp_path / f"{name}.toml").write_text(f"{SCENARIO}{more}\n{entries}")
        return path

    return write
