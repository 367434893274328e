import pytest

from netsim.network.export import write_gmns
from tests.network.builders import from_edges


@pytest.fixture(scope="session")
def village(tmp_path_factory):
    """A scenario: from 08:00 to 08:20, 200 trips drive from o to e, and all arrive by 08:30.

    They take 80 s by High Street, a-b, or 106.7 s round by Hill Lane.
    """
    folder = tmp_path_factory.mktemp("village")
    places = {"o": (-300, 0), "a": (0, 0), "b": (600, 0), "c": (300, 400), "d": (750, 0)}
    places["e"], roads = (900, 0), ["oa", "ab", "ac", "cb", "bd", "de"]
    names = ["West Road", "High <b>Street</b>", "Hill Lane", "Hill Lane", "East Road", "East Road"]
    write_gmns(from_edges(places, roads, name=names), folder / "map")
    (folder / "trips.csv").write_text("origin,destination,trips,start,end\no,e,200,08:00,08:20\n")
    (folder / "scenario.toml").write_text(
        '[network]\npath = "map"\n[demand]\ntrips = "trips.csv"\n'
        '[simulation]\nstart = "08:00"\nend = "08:30"\n'
    )
    return folder


@pytest.fixture(scope="session")
def helsinki(demo, tmp_path_factory):
    """The default example's saved model, and the time to forecast from."""
    folder = tmp_path_factory.mktemp("model")
    demo.model.save(folder)
    return folder, demo.model.clock.local(demo.forecast.issued_s)[0].isoformat()
