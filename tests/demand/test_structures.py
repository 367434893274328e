import numpy as np
import pandas as pd
import pytest

from netsim.core.clock import DayType
from netsim.core.errors import InputError
from netsim.demand.build import build_demand
from netsim.demand.settings import DemandSettings
from tests.demand.builders import zones_file
from tests.network.builders import PLANE, grid

ALONE_IN_CARS = {"bus_share": 0, "car_occupancy": 1}


def build(tmp_path, structures, **settings):
    zones = zones_file(tmp_path)
    settings = DemandSettings(zones=zones, structures=structures, modes=ALONE_IN_CARS, **settings)
    return build_demand(grid(6), settings)


def structures_file(tmp_path, *rows):
    frame = pd.DataFrame(rows, columns=["kind", "x", "y", "floor_m2"])
    frame["x"], frame["y"] = PLANE.degrees(frame.x, frame.y)
    frame.to_csv(tmp_path / "structures.csv", index=False)
    return tmp_path / "structures.csv"


def test_rates_turn_floors_into_trips_by_purpose(tmp_path):
    rows = ("Home", 150, 5, 40_000), ("lab", 1350, 5, 3000), ("school", 150, 1495, 1000)
    rates = {"home": {"home": 2}, "lab": {"work": 10}, "school": {"school": 10}}
    demand = build(tmp_path, structures_file(tmp_path, *rows), rates=rates)
    trips = {layer.name: layer.trips for layer in demand.layers}
    assert trips["work"][0, 1] == trips["home"][1, 0] == pytest.approx(300)
    assert trips["school"][0, 2] == trips["school_home"][2, 0] == pytest.approx(100)
    assert demand.table().sum() == pytest.approx(800)
    assert demand.table(DayType.SUNDAY)[0, 2] == 0
    assert demand.zones.origins[0, 0] > 0.9


def test_structures_are_read_from_osm(tmp_path):
    def way(number, x, y, tags):
        lon, lat = PLANE.degrees(x + np.array([0, 20, 20, 0]), y + np.array([0, 0, 50, 50]))
        ids = [10 * number + corner for corner in range(4)]
        nodes = "".join(
            f'<node id="{i}" lon="{a}" lat="{b}"/>' for i, a, b in zip(ids, lon, lat, strict=True)
        )
        refs = "".join(f'<nd ref="{i}"/>' for i in [*ids, ids[0]])
        keys = "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
        return nodes, f'<way id="{number}">{refs}{keys}</way>'

    nodes, ways = zip(
        way(1, 100, 10, {"building": "apartments", "building:levels": "6"}),
        way(2, 1300, 10, {"building": "office"}),
        way(3, 1300, 1300, {"building": "garage"}),
        strict=True,
    )
    lon, lat = PLANE.degrees(150, 1490)
    shop = f'<node id="99" lon="{lon}" lat="{lat}"><tag k="shop" v="bakery"/></node>'
    (path := tmp_path / "town.osm").write_text(
        f'<osm version="0.6">{"".join(nodes)}{shop}{"".join(ways)}</osm>'
    )
    table = build(tmp_path, path, rates={"home": {"home": 1}}).table()
    assert table.sum() == pytest.approx(60, rel=0.01)
    assert list(table[0] > 0) == [False, True, True, False]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("castle", 0, 0, 10), "row 3, column kind: use one of home, office"),
        (("shop", 0, 0, -1), "row 3, column floor_m2"),
        (("home", 0, 0, 10), "some that attract them"),
    ],
)
def test_bad_structures_are_explained(tmp_path, row, message):
    with pytest.raises(InputError, match=message):
        build(tmp_path, structures_file(tmp_path, ("home", 0, 0, 100), row))
