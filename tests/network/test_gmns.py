import json

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest

from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.network.export import write_geo, write_gmns
from netsim.network.geometry import link_lines
from netsim.network.network import Control, RoadClass, TurnKind
from netsim.network.read import read_network
from netsim.network.settings import NetworkSettings
from tests.network.builders import grid
from tests.network.maps import (
    ARMS,
    CROSS,
    GMNS,
    HELSINKI,
    TNTP,
    check_valid,
    differences,
    moves,
    write_osm,
    write_tables,
)

LINK = "link_id,from_node_id,to_node_id"


@pytest.fixture
def job():
    return Job()


@pytest.fixture
def read(tmp_path, job):
    def read(settings=None, **tables):
        folder = write_tables(tmp_path / "town", **tables)
        network = read_network(folder, settings=NetworkSettings(**(settings or {})), job=job)
        check_valid(network)
        return network

    return read


def warnings(job):
    return [note.text for note in job.notes if note.kind == "warning"]


def test_links_keep_their_order_and_ids_and_undirected_ones_gain_a_reverse(read, job):
    network = read()
    frame = network.to_frame()
    assert frame["link_id"].tolist() == ["b", "a", "c", "a-r"]
    assert frame["from_node_id"].tolist() == ["007", "7", "7", "n 3"]
    assert frame["length_m"].tolist() == [720, 1200, 720, 1200]
    assert frame["free_speed_kmh"].tolist() == [36, 30, 72, 30]
    assert frame["capacity_vph"].tolist() == [3600, 1600, 900, 1600]
    assert frame["name"][0] == "Große Straße"
    assert network.links.road_class[2] == RoadClass.MOTORWAY
    assert list(network.nodes.zone_id) == ["A", "", "B"]
    assert network.nodes.control[1] == Control.SIGNAL
    assert not warnings(job)


def test_movements_are_the_whole_truth_and_pick_the_direction_of_an_undirected_link(read):
    network = read(
        movement="node_id,ib_link_id,ob_link_id,type\n7,b,a,right\nn 3,a,a,uturn\n7,a,c,\n"
    )
    assert moves(network) == {("007", "7", "n 3"), ("7", "n 3", "7"), ("n 3", "7", "007")}
    assert list(network.turns.kind) == [TurnKind.RIGHT, TurnKind.U_TURN, TurnKind.RIGHT]


def test_a_movement_file_that_covers_few_junctions_is_questioned(read, job):
    assert len(read(movement="ib_link_id,ob_link_id\nb,a\n").turns) == 1
    assert "lead nowhere" in warnings(job)[0]


def test_links_and_movements_that_are_not_for_cars_are_left_out(read):
    network = read(
        link=f'{LINK},allowed_uses\nb,007,7,"walk, auto"\na,7,n 3,walk;bike\nc,7,007,\n',
        movement="ib_link_id,ob_link_id,allowed_uses\nb,a,\nb,c,bus\nc,b,\n",
    )
    assert list(network.links.id) == ["b", "c"]
    assert moves(network) == {("7", "007", "7")}


@pytest.mark.parametrize(("unit", "length"), [("mile", 2345), ("km", 715), ("mile", 0.715)])
def test_a_wrong_unit_of_length_is_caught_by_the_shapes(read, job, unit, length):
    network = read(
        config=f"long_length,speed\n{unit},mph\n", link=f"{LINK},length\nb,007,7,{length}\n"
    )
    assert network.links.length_m[0] == pytest.approx(715, abs=1)
    assert "length_unit" in warnings(job)[0]


def test_a_unit_that_the_user_forces_is_obeyed_but_questioned(read, job):
    network = read({"length_unit": "miles"}, link=f"{LINK},length\nb,007,7,2345\n")
    assert network.links.length_m[0] == pytest.approx(2345 * 1609.344)
    assert "times as long" in warnings(job)[0]


def test_without_a_config_miles_go_with_miles_an_hour(read):
    links = read(config=None, link=f"{LINK},length,free_speed\nb,007,7,0.45,30\n").links
    assert links.free_time_s[0] == pytest.approx(0.45 / 30 * 3600)


def test_path4gmns_columns_give_the_time_and_the_curve(read):
    columns = "dir_flag,VDF_fftt1,VDF_cap1,VDF_alpha1,VDF_beta1"
    links = read(link=f"{LINK},{columns}\nb,007,7,0,2,7200,0.5,3\n").links
    assert list(links.free_time_s) == [120, 120]
    assert (links.capacity_vps[0], links.bpr_alpha[0], links.bpr_beta[0]) == (2, 0.5, 3)


def test_projected_shapes_from_a_geometry_table_are_turned_to_run_from_tail_to_head(read):
    to_utm = pyproj.Transformer.from_crs(4326, 32632, always_xy=True)
    x, y = to_utm.transform([10, 10.005, 10.01], [50, 50.002, 50])
    points = ", ".join(f"{east} {north}" for east, north in zip(x, y, strict=True))
    links = read(
        config="crs\n32632\n",
        node=f"node_id,x_coord,y_coord\n1,{x[0]},{y[0]}\n2,{x[2]},{y[2]}\n",
        link=f"{LINK},geometry_id\nthere,1,2,g\nback,2,1,g\n",
        geometry=f'geometry_id,geometry\ng,"LINESTRING ({points})"\n',
    ).links
    assert links.shape_lon == pytest.approx([10, 10.005, 10.01, 10.01, 10.005, 10])
    assert links.length_m == pytest.approx(842, abs=1)


@pytest.mark.parametrize("far", ["1,0", "500300,4000400"])
def test_coordinates_that_are_not_degrees_only_draw_the_map(read, far):
    near = "0,0" if far == "1,0" else "500000,4000000"
    network = read(
        config=None, node=f"node_id,x,y\n1,{near}\n2,{far}\n", link=f"{LINK},length\nb,1,2,500\n"
    )
    assert not network.located
    assert network.links.length_m[0] == 500


def test_unknown_words_and_unreadable_shapes_are_reported(read, job):
    read(link=f"{LINK},facility_type,geometry\nb,007,7,lane,LINE\n")
    assert any("row 2, column facility_type" in n.text and "'lane'" in n.text for n in job.notes)
    assert "1 links are drawn straight" in warnings(job)[0]


def test_swapped_coordinates_are_swapped_back(read, job):
    network = read(node="node_id,x,y\n1,37.7,-122.4\n2,37.71,-122.4\n", link=f"{LINK}\nb,1,2\n")
    assert network.nodes.lon[0] == -122.4
    assert "swapped" in warnings(job)[0]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"node": None}, r"has no node\.csv"),
        ({"link": f"{LINK}\n"}, r"link\.csv has no rows"),
        ({"link": f"{LINK}\nb,007,7\nc,7,8\n"}, r"link\.csv, row 3, column to_node_id: '8' is not"),
        ({"link": f"{LINK}\nb,007,7\nb,7,007\n"}, "row 3, column link_id: 'b' is used twice"),
        ({"link": f"{LINK},length\nb,007,7,-1\n"}, "row 2, column length"),
        ({"link": f"{LINK},directed\nb,007,7,maybe\n"}, "row 2, column directed"),
        ({"link": f"{LINK},directed\nb,007,7,0\nb-r,7,007,1\n"}, "row 2, column link_id"),
        ({"node": GMNS["node"] + "9,,50\n"}, r"node\.csv, row 5, column x_coord"),
        ({"config": "long_length\nfurlong\n"}, "furlong.*km, mile"),
        ({"config": "crs\nEPSG:0\n"}, "not a known coordinate system"),
        ({"movement": "ib_link_id,ob_link_id\nb,a\nb,b\n"}, r"movement\.csv, row 3"),
    ],
)
def test_a_fault_is_named_with_its_place(read, tables, message):
    with pytest.raises(InputError, match=message):
        read(**tables)


def via_way_map(folder):
    ways = ARMS | {36: ([3, 6], {"name": "=1+1"}), 37: ([3, 7], {"lanes": "1", "name": "NA"})}
    nodes = CROSS | {6: (200, 200), 7: (400, 0)}
    return write_osm(
        folder, nodes, ways, [("no_left_turn", 12, [13], 36)], {1: {"highway": "stop"}}
    )


def tntp_map(folder):
    (path := folder / "Town_net.tntp").write_text(TNTP)
    return path


@pytest.mark.parametrize(
    ("source", "tolerance"),
    [(via_way_map, 0), (lambda _: HELSINKI, 0), (write_tables, 0), (tntp_map, 1e-15)],
)
def test_a_written_network_reads_back_the_same(tmp_path, job, source, tolerance):
    network = read_network(source(tmp_path), settings=NetworkSettings(drives_on_left=True))
    write_gmns(network, tmp_path / "out")
    again = read_network(tmp_path / "out", job=job)
    assert not differences(network, again, tolerance)
    assert np.array_equal(network.links.free_time_s, again.links.free_time_s)
    assert not warnings(job)


@pytest.mark.parametrize(
    ("name", "read_back"),
    [("a.geojson", geopandas.read_file), ("a.geoparquet", geopandas.read_parquet)],
)
def test_results_open_in_a_gis_with_their_links_shapes(tmp_path, name, read_back):
    network = grid(2)
    results = pd.DataFrame({"link_id": ["1-0", "0-1", "1-0"], "count": [1.5, np.nan, 3]})
    write_geo(network, tmp_path / name, results)
    found = read_back(tmp_path / name)
    assert found.crs.is_geographic
    assert np.array_equal(found["count"], results["count"], equal_nan=True)
    assert found.geometry.geom_equals_exact(
        geopandas.GeoSeries(link_lines(network)[[1, 0, 1]], crs=found.crs), 1e-9
    ).all()


def test_geojson_keeps_text_and_the_times_offset(tmp_path):
    time = pd.Timestamp("2026-05-19 08:00", tz="Europe/Helsinki")
    write_geo(
        grid(2),
        tmp_path / "a.json",
        pd.DataFrame({"link_id": ["0-1"], "time": [time], "note": ['"ä\n']}),
    )
    (feature,) = json.loads((tmp_path / "a.json").read_text("utf-8"))["features"]
    assert feature["properties"] == {
        "link_id": "0-1",
        "time": "2026-05-19T08:00:00+03:00",
        "note": '"ä\n',
    }


def test_results_from_another_map_are_refused(tmp_path):
    with pytest.raises(InputError, match="'9-9' is not in"):
        write_geo(grid(2), tmp_path / "a.geojson", pd.DataFrame({"link_id": ["9-9"]}))
    assert not any(tmp_path.iterdir())


def test_limas_lengths_are_read_as_feet(shared, job):
    assert read_network(shared / "data/maps/gmns-lima", job=job).links.length_m[0] == 277 * 0.3048
    assert "foot" in warnings(job)[0]
