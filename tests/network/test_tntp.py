import numpy as np
import pytest

from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.network.coordinates import layout
from netsim.network.geometry import distance_m
from netsim.network.network import RoadClass
from netsim.network.read import read_network
from netsim.network.settings import NetworkSettings
from tests.network.builders import grid
from tests.network.maps import TNTP, check_valid, differences, moves


@pytest.fixture
def read(tmp_path):
    def read(text=TNTP, nodes=None, job=None, **settings):
        (tmp_path / "Town_net.tntp").write_text(text, newline="")
        if nodes:
            (tmp_path / "town_node.tntp").write_text(nodes)
        network = read_network(tmp_path, settings=NetworkSettings(**settings), job=job)
        check_valid(network)
        return network

    return read


def test_costs_are_exact_and_in_the_files_order(read):
    network = read()
    links = network.links
    assert (network.name, network.length_unit_m, network.located) == ("Town", 1609.344, False)
    assert list(links.id) == ["1", "2", "3", "4", "5"]
    assert list(links.free_time_s) == [135, 0, 60, 60, 180]
    assert list(links.capacity_vps[[0, 4]]) == [1, 0.25]
    assert list(links.bpr_alpha[:2]) == [0.2, 0] and list(links.bpr_beta[:2]) == [3, 0]
    assert list(links.toll) == [25, 0, 0, 0, 0]
    assert list(links.road_class == RoadClass.CONNECTOR) == [False, True, True, True, False]


def test_no_route_passes_a_zone_below_the_first_thru_node(read):
    network = read()
    assert list(network.nodes.zone_id) == ["1", "2", "", ""]
    assert {via for _, via, _ in moves(network)} == {"3", "4"}
    assert ("3", "4", "3") in moves(network)


def test_spaces_and_windows_line_ends_change_nothing(read):
    assert not differences(read(TNTP.replace("\t", "  ").replace("\n", "\r\n")), read())


def test_a_blank_time_between_tabs_does_not_shift_the_columns(read):
    links = read(TNTP.replace("9999\t0\t0\t0\t0", "9999\t0\t\t0.5\t7")).links
    assert (links.free_time_s[1], links.bpr_alpha[1], links.bpr_beta[1]) == (0, 0.5, 7)


def test_the_header_names_the_unit_and_an_absurd_speed_is_questioned(read):
    text = "<ORIGINAL HEADER> Capacity (veh/h) Length (ft)\n" + TNTP
    assert read(text, job=(job := Job())).length_unit_m == 0.3048
    assert any(note.kind == "warning" and "time_unit_s" in note.text for note in job.notes)
    assert read(time_unit_s=1).links.free_time_s[0] == 2.25


@pytest.mark.parametrize(("step", "located"), [(0.01, True), (0.4, False), (5000, False)])
def test_coordinates_count_as_degrees_only_if_they_fit_the_lengths(read, step, located):
    rows = "".join(f"{i} {10 + i * step} 50 ;\n" for i in range(1, 5))
    network = read(nodes=f"Node X Y ;\n{rows}")
    assert network.located == located
    lon, lat = network.nodes.lon, network.nodes.lat
    assert 500 < distance_m(lon[2], lat[2], lon[3], lat[3]) < 3000


def test_a_map_without_coordinates_is_laid_out_by_its_distances():
    network = grid(6, 4)
    links = network.links
    x, y = layout(24, links.tail, links.head, links.length_m)
    assert abs(np.corrcoef(x, network.nodes.lon)[0, 1]) > 0.95
    assert abs(np.corrcoef(y, network.nodes.lat)[0, 1]) > 0.95


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("LINKS> 5", "LINKS> 6", "has 5 links, but <NUMBER OF LINKS> is 6"),
        ("ZONES> 2", "ZONES> two", "<NUMBER OF ZONES> is 'two'"),
        ("3600", "3,600", "row 8, column capacity: '3,600'"),
        ("2.25", "-2.25", "row 8, column free_flow_time: -2.25"),
        ("\t4\t2\t", "\t4.5\t2\t", "row 10, column init_node"),
        ("\t900\t", "\t900;", "row 12 is short"),
    ],
)
def test_a_fault_is_named_with_its_place(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(TNTP.replace(old, new))
