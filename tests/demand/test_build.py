import json

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

from netsim.core.clock import DayType
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.demand.build import build_demand
from netsim.demand.settings import DemandSettings
from netsim.demand.skims import zone_skims
from netsim.network.connectivity import main_component
from netsim.network.network import RoadClass
from netsim.network.read import read_network
from tests.demand.builders import crossroads, zones_file
from tests.network.builders import PLANE, from_edges, grid, line

PRODUCTION, ATTRACTION = np.array([1000.0, 2000, 500, 500]), np.array([400.0, 400, 2400, 800])


@pytest.fixture
def zones(tmp_path):
    return zones_file(tmp_path, production=PRODUCTION, attraction=ATTRACTION)


def build(network, job=None, **settings):
    return build_demand(network, DemandSettings(**settings), job=job)


def test_origins_and_destinations_meet_both_margins(zones):
    table = build(grid(6), zones=zones, round_trips=False).table()
    np.testing.assert_allclose(table.sum(axis=1), PRODUCTION)
    np.testing.assert_allclose(table.sum(axis=0), ATTRACTION, rtol=1e-6)
    assert table.diagonal().min() > 0


def test_the_way_home_is_the_transpose_of_the_way_to_work(zones):
    demand = build(grid(6), zones=zones, work_share=0.5, scale=2)
    layers = {layer.name: layer.trips for layer in demand.layers}
    np.testing.assert_allclose(layers["work"].sum(axis=1), PRODUCTION / 2)
    np.testing.assert_allclose(layers["home"], layers["work"].T)
    assert demand.table().sum() == pytest.approx(2 * PRODUCTION.sum())
    assert demand.table(DayType.SUNDAY).sum() < demand.table().sum()


def test_the_mean_trip_can_be_fitted(zones):
    network = grid(6)
    demand = build(network, zones=zones, round_trips=False, gravity={"mean_trip_km": 1.9})
    metres = zone_skims(network, demand.zones, network.links.length_m)
    assert np.average(metres, weights=demand.table()) == pytest.approx(1900, rel=1e-4)


def test_people_become_cars_and_buses(tmp_path):
    zones = zones_file(tmp_path, production=1000, attraction=1000, bus_share=0.5)
    modes = {"car_occupancy": 1.25, "bus_occupancy": 50, "bus_car_equivalents": 3}
    demand = build(grid(6), zones=zones, unit="people", modes=modes)
    assert demand.table().sum() == pytest.approx(2000 / 1.25 + 2000 / 50 * 3)


def test_trip_ends_are_spread_over_a_zones_streets_but_not_its_motorways(zones):
    road_class = np.where(np.arange(120) < 10, RoadClass.MOTORWAY, RoadClass.RESIDENTIAL)
    network = grid(6, road_class=road_class)
    made = build(network, zones=zones).zones
    for shares in (made.origins, made.destinations):
        np.testing.assert_allclose(shares.sum(axis=1), 1)
        assert np.array_equal(shares.sum(axis=0) > 0, road_class != RoadClass.MOTORWAY)
    assert set(network.links.tail[made.origins[[3]].indices]) == {
        6 * row + column for row in (3, 4, 5) for column in (3, 4, 5)
    }


def test_polygons_claim_only_the_nodes_inside(tmp_path):
    def feature(name, west, east):
        ring = np.transpose(PLANE.degrees([west, east, east, west, west], [-9, -9, 999, 999, -9]))
        geometry = {"type": "Polygon", "coordinates": [ring.tolist()]}
        properties = {"TAZ": name, "production": 10, "attraction": 10}
        return {"type": "Feature", "properties": properties, "geometry": geometry}

    path = tmp_path / "zones.geojson"
    path.write_text(json.dumps({"features": [feature("007", -9, 9), feature("7", 590, 999)]}))
    network = grid(4)
    zones = build(network, zones=path).zones
    assert list(zones.id) == ["007", "7"]
    columns = [set(network.links.tail[zones.origins[[z]].indices] % 4) for z in (0, 1)]
    assert columns == [{0}, {2, 3}]


def test_a_zone_that_is_cut_off_is_reported(tmp_path):
    positions = {"a": (0, 0), "b": (300, 0), "c": (0, 900), "d": (300, 900)}
    network = from_edges(positions, ["ab", "cd"], two_way=True)
    path = tmp_path / "zones.csv"
    path.write_text("zone_id,production,attraction\na,5,5\nb,5,5\nc,7,7\n")
    demand = build(network, job := Job(), zones=path)
    assert demand.table().sum() == pytest.approx(10)
    assert any(n.kind == "warning" and "left out: c" in n.text for n in job.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("zone_id,lon,lat\n1,10,50\n1,10,50", "row 3, column zone_id: the id is repeated"),
        ("zone_id,lon,lat,production\n1,10,50,5", "both production and attraction"),
        ("zone_id,lon,lat,production,attraction\n1,10,50,-5,1", "row 2, column production"),
        ("zone_id,lon,lat\nx,10,50\ny,,", "row 3, column lon: it has no place"),
        ("zone_id,lon,lat\nx,120,-20", "no row lies near the map"),
        ("zone_id,geometry\nx,POLYGON", "row 2, column geometry"),
    ],
)
def test_a_bad_zones_file_names_its_row(tmp_path, text, message):
    (path := tmp_path / "zones.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        build(grid(3), zones=path)


def test_a_zones_shape_may_be_in_a_projected_system(tmp_path):
    to_utm = pyproj.Transformer.from_crs("EPSG:4326", "EPSG:32632", always_xy=True)
    x, y = to_utm.transform(*PLANE.degrees(300, 300))
    (path := tmp_path / "zones.csv").write_text(f"zone_id,geometry\nz,POINT ({x} {y})")
    zones = build(grid(3), zones=path, zones_format={"crs": "EPSG:32632"}).zones
    assert PLANE.metres(zones.lon[0], zones.lat[0]) == pytest.approx((300, 300), abs=1)


def trips(*rows):
    return pd.DataFrame(rows, columns=["o_zone_id", "d_zone_id", "volume", "start", "end"])


def test_a_trips_table_keeps_its_times():
    table = trips(
        (0, 8, 60, "08:00", "09:00"), (0, 8, 10, "08:30", "08:40"), (8, 0, 4, "23:00", "01:00")
    )
    demand = build_demand(grid(3), trips=table)
    assert list(demand.zones.node) == [0, 8]
    np.testing.assert_allclose(demand.table(), [[0, 70], [4, 0]])
    assert demand.table(DayType.SUNDAY, 8.5 * 3600, 9 * 3600)[0, 1] == pytest.approx(40)
    assert demand.table(end_s=3600)[1, 0] == pytest.approx(2)
    assert demand.busiest_s(3600) == 8 * 3600


def test_very_many_windows_are_merged_without_losing_a_trip():
    clock = [f"{minute // 60 % 24:02}:{minute % 60:02}" for minute in range(1500)]
    demand = build_demand(
        grid(3), trips=trips(*((0, 8, 1, clock[m], clock[m + 20]) for m in range(0, 1440, 5)))
    )
    assert len(demand.layers) == 96
    np.testing.assert_allclose([layer.trips.sum() for layer in demand.layers], 3)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ((0, 99, 1, "08:00", "09:00"), "column d_zone_id: there is no zone '99'"),
        ((0, 8, 1, "08:00", ""), "column end: give every row a start and an end"),
        ((0, 8, 1, "08:00", "08:00"), "column end: give an end later"),
    ],
)
def test_a_bad_trips_table_names_its_column(row, message):
    with pytest.raises(InputError, match=message):
        build_demand(grid(3), trips=trips((0, 8, 1, "07:00", "08:00"), row))


def test_a_trips_table_may_spell_ids_as_decimals_but_not_be_empty(tmp_path):
    (path := tmp_path / "trips.csv").write_text("origin,destination,trips\n0.0,8.0,5\n")
    demand = build(grid(3), trips=path)
    assert list(demand.zones.id) == ["0", "8"] and demand.table()[0, 1] == pytest.approx(5)
    path.write_text("origin,destination,trips\n")
    with pytest.raises(InputError, match="has no trips"):
        build(grid(3), trips=path)


def test_a_zone_that_holds_only_a_loose_end_borrows_a_junction(tmp_path):
    lon, lat = PLANE.degrees([0, 300, 300, 900], [0, 600, 300, 280])
    spots = shapely.buffer(shapely.points(lon, lat), 2e-4)  # The last holds the end of an exit.
    path = zones_file(tmp_path, geometry=spots, production=PRODUCTION, attraction=ATTRACTION)
    table = build(crossroads(), zones=path, round_trips=False).table()
    np.testing.assert_allclose(table.sum(axis=1), PRODUCTION)


def test_a_centroid_is_its_zone_even_where_other_nodes_bear_its_id():
    nodes = {"zone_id": ["A", "A", "B", "B"], "through": [False, True, True, True]}
    network = from_edges(
        {i: (300 * i, 0) for i in range(4)}, [(0, 1), (1, 2), (2, 3)], two_way=True, nodes=nodes
    )
    assert list(build(network, gateways=False).zones.node) == [0, -1]


def test_main_roads_that_leave_the_map_are_gateways():
    network = crossroads()
    demand = build(network, through_share=0.6)
    zones, table = demand.zones, demand.table()
    gates = np.flatnonzero(zones.gateway)
    first_nodes = {
        network.nodes.id[network.links.tail[zones.origins[[g]].indices[0]]] for g in gates
    }
    assert first_nodes == {"west", "east in", "north"}
    np.testing.assert_allclose(table[gates].sum(axis=1), 2000)
    np.testing.assert_allclose(table[:, gates].sum(axis=0), 2000)
    np.testing.assert_allclose(table[np.ix_(gates, gates)].sum(axis=1), 1200)
    assert table[gates, gates].sum() == 0
    assert main_component(network)[zones.origins[~zones.gateway].indices].all()


def test_a_guessed_demand_fits_through_a_narrow_gateway():
    demand = build(crossroads(capacity_vps=0.02))
    start_s = demand.busiest_s(3600)
    entering = demand.table(DayType.WEEKDAY, start_s, start_s + 3600)[demand.zones.gateway]
    assert 10 < entering.sum(axis=1).max() <= 0.02 * 3600


def test_each_island_has_its_own_traffic():
    positions = {i: (300 * i + 9000 * (i > 3), 0) for i in range(8)}
    network = from_edges(positions, [(i, i + 1) for i in range(7) if i != 3], two_way=True)
    demand = build(network, zone_count=4)
    table, west = demand.table(), demand.zones.lon < PLANE.degrees(5000, 0)[0]
    assert table[west][:, ~west].sum() == 0
    assert table[west].sum() == pytest.approx(table[~west].sum())


@pytest.mark.parametrize("network", [line(1), line(3), line(1, two_way=True), grid(2)])
def test_the_smallest_maps_get_trips(network):
    table = build(network).table()
    assert np.isfinite(table).all() and table.sum() > 0


def test_threads_do_not_change_the_demand():
    one, two = (build(grid(9), Job(threads=n), zone_count=20).table() for n in (1, 2))
    assert np.array_equal(one, two)


def test_a_planning_models_centroids_are_found(shared):
    folder = shared / "data/maps/gmns-lima"
    demand = build(read_network(folder), trips=folder / "demand.csv")
    assert (demand.zones.node >= 0).sum() >= 392
    assert demand.table().sum() == pytest.approx(pd.read_csv(folder / "demand.csv").total.sum())
