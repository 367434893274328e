import bz2
import gzip
import random
from itertools import pairwise

import numpy as np
import osmium
import pytest

from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.network.connectivity import fragments, main_component
from netsim.network.network import Control
from netsim.network.read import read_network
from netsim.network.settings import NetworkSettings
from tests.network.legality import audit
from tests.network.maps import (
    ARMS,
    CROSS,
    HELSINKI,
    check_valid,
    differences,
    moves,
    osm_text,
    write_osm,
)

ROW = {i: (100 * i, 20 * (i % 2)) for i in range(1, 7)}
ONE_WAY = {"oneway": "yes"}


@pytest.fixture
def read(tmp_path):
    def read(*contents, job=None, nodes_last=False, **settings):
        path = write_osm(tmp_path, *contents, nodes_last=nodes_last)
        network = read_network(path, settings=NetworkSettings(**settings), job=job)
        check_valid(network)
        return network

    return read


def ends(network):
    node = network.nodes.id
    return list(zip(node[network.links.tail], node[network.links.head], strict=True))


def controls(network):
    return {pair: c for pair, c in zip(ends(network), network.links.control, strict=True) if c}


def exits(network, source, via="1"):
    return {c for a, b, c in moves(network) if (a, b) == (source, via)}


def test_a_chain_of_ways_is_one_link_with_its_whole_shape_and_every_id(read):
    network = read(ROW, {7: ([1, 2, 2, 3], {}), 8: ([6, 5, 4, 3], {})})
    assert ends(network) == [("1", "6"), ("6", "1")]
    assert list(network.links.id) == ["7f0", "8f0"]
    assert list(network.links.osm_ways) == ["7 8", "8 7"]
    assert list(network.links.shape_first) == [0, 6, 12]
    assert network.links.length_m == pytest.approx(5 * np.hypot(100, 20), abs=0.1)


@pytest.mark.parametrize("change", [{"maxspeed": "70"}, {"lanes": "4"}, ONE_WAY, {"name": "B"}])
def test_a_link_ends_where_the_road_changes(read, change):
    assert ("1", "3") in ends(read(ROW, {7: ([1, 2, 3], {}), 8: ([3, 4], change)}))


def test_a_way_is_cut_at_absent_nodes_and_never_bridged(read):
    network = read(ROW, {7: ([98, 1, 2, 99, 4, 5], ONE_WAY), 8: ([96, 97], {})}, job=(job := Job()))
    assert ends(network) == [("1", "2"), ("4", "5")]
    assert "4 nodes" in job.notes[0].text


def test_an_editors_new_nodes_and_nodes_after_the_ways_are_found(read):
    nodes = {-1: (0, 0), 2: (100, 0), -3: (200, 0)}
    assert ends(read(nodes, {-7: ([-1, 2, -3], ONE_WAY)})) == [("-1", "-3")]
    assert not differences(read(CROSS, ARMS, nodes_last=True), read(CROSS, ARMS))


@pytest.mark.parametrize("stem", [{}, {9: ([1, 2], {})}])
def test_rings_and_loops_are_kept_without_a_link_that_ends_where_it_starts(read, stem):
    network = read(CROSS, {7: ([2, 4, 3], {}), 8: ([3, 5, 2], {})} | stem)
    assert all(a != b for a, b in ends(network))
    assert network.links.length_m.sum() == pytest.approx(8 * 200 * 2**0.5 + 400 * len(stem), abs=1)
    assert main_component(network).all()


def test_tags_become_measures_and_the_scenario_overrides_defaults(read):
    ways = {7: ([1, 2], {"lanes": "1", "maxspeed": "20 mph", "toll": "yes"}), 8: ([2, 3], {})}
    own = {"residential": {"speed_kmh": 18, "lane_capacity_vph": 1000}}
    frame = read(ROW, ways, defaults=own).to_frame()
    assert frame["free_speed_kmh"].tolist() == [32.19, 32.19, 18, 18]
    assert frame["capacity_vph"].tolist() == [500, 500, 1000, 1000]
    assert (frame["toll"] / frame["length_m"]).tolist() == pytest.approx([1e-4, 1e-4, 0, 0], 1e-3)


def test_a_signal_at_the_stop_line_governs_the_whole_junction(read):
    ways = ARMS | {12: ([2, 7, 6, 1], {})}
    signal = {"highway": "traffic_signals"}
    network = read(CROSS | {6: (-15, 0), 7: (-120, 0)}, ways, (), {6: signal, 7: signal})
    assert "6" not in network.nodes.id
    assert set(network.nodes.id[network.nodes.control == Control.SIGNAL]) == {"1", "7"}
    assert {a for a, b in controls(network) if b == "1"} == {"7", "3", "4", "5"}


@pytest.mark.parametrize(
    ("facing", "expected"),
    [({}, 1), ({"direction": "forward"}, 1), ({"direction": "backward"}, 0)],
)
def test_a_stop_sign_binds_only_the_approach_that_it_faces(read, facing, expected):
    sign = {6: {"highway": "stop"} | facing}
    network = read(CROSS | {6: (-10, 0)}, ARMS | {12: ([2, 6, 1], {})}, (), sign)
    assert controls(network) == ({("2", "1"): Control.STOP} if expected else {})
    assert (network.nodes.control == Control.STOP).sum() == expected


def test_a_give_way_sign_on_the_junction_binds_the_minor_road(read):
    ways = ARMS | {way: (ARMS[way][0], {"highway": "primary"}) for way in (12, 13)}
    network = read(CROSS, ways, (), {1: {"highway": "give_way"}})
    assert controls(network) == {("4", "1"): Control.YIELD, ("5", "1"): Control.YIELD}


@pytest.mark.parametrize(("ring", "left"), [([2, 4, 3, 5, 2], False), ([2, 5, 3, 4, 2], True)])
def test_a_roundabout_has_priority_and_shows_the_side_of_the_road(read, ring, left):
    contents = CROSS | {6: (-500, 0)}, {7: (ring, {"junction": "roundabout"}), 8: ([6, 2], {})}
    network = read(*contents)
    assert controls(network) == {("6", "2"): Control.ROUNDABOUT}
    assert set(network.nodes.id[network.nodes.control == Control.ROUNDABOUT]) == {"2", "3"}
    assert network.drives_on_left == left
    assert read(*contents, drives_on_left=not left).drives_on_left != left


def test_a_bollard_turns_cars_back(read):
    network = read(ROW, {7: ([1, 2, 3], {})}, (), {2: {"barrier": "bollard"}})
    assert {move for move in moves(network) if move[1] == "2"} == {("1", "2", "1"), ("3", "2", "3")}


@pytest.mark.parametrize(
    ("restriction", "from_west", "from_east"),
    [
        (("no_left_turn", 12, 1, 15), "34", "245"),
        (("only_straight_on", 12, 1, 13), "3", "245"),
        (("only_u_turn", 12, 1, 12), "2", "245"),
        (("no_entry", [12, 13], 1, 15), "34", "24"),
        (("no_exit", 12, 1, [14, 15]), "3", "245"),
        (({"restriction": "no_left_turn", "except": "motorcar"}, 12, 1, 15), "345", "245"),
        (("only_left_turn", 12, 1, 99), "", "245"),  # The way to take lies beyond the extract.
        (("no_left_turn", 12, 3, 15), "345", "245"),  # Its members do not meet.
    ],
)
def test_restrictions_via_a_node(read, restriction, from_west, from_east):
    network = read(CROSS, ARMS, [restriction])
    assert (exits(network, "2"), exits(network, "3")) == (set(from_west), set(from_east))


def test_the_rules_name_picks_the_turn_where_ways_run_through_the_junction(read):
    network = read(CROSS, {7: ([2, 1, 3], {}), 8: ([4, 1, 5], {})}, [("no_left_turn", 7, 1, 8)])
    assert (exits(network, "2"), exits(network, "3")) == (set("34"), set("25"))


def test_an_order_to_drive_against_a_one_way_street_is_ignored(read):
    network = read(CROSS, ARMS | {15: ([5, 1], ONE_WAY)}, [("only_left_turn", 12, 1, 15)])
    assert exits(network, "2") == set("34")


def test_u_turns_everywhere_still_obey_restrictions(read):
    network = read(CROSS, ARMS, [("no_u_turn", 12, 1, 12)], u_turns="everywhere")
    assert (exits(network, "2"), exits(network, "3")) == (set("345"), set("2345"))


@pytest.mark.parametrize(("side_road", "copies"), [({}, 0), ({14: ARMS[14]}, 1)])
def test_a_via_way_is_copied_only_if_other_traffic_shares_it(read, side_road, copies):
    nodes = CROSS | {6: (200, 200), 7: (400, 0)}
    ways = {12: ARMS[12], 13: ARMS[13], 36: ([3, 6], {}), 37: ([3, 7], {})} | side_road
    links = read(nodes, ways, [("no_left_turn", 12, [13], 36)]).links
    is_copy = links.original != np.arange(len(links))
    assert list(links.id[is_copy]) == ["13b0c1"] * copies
    assert list(links.id[links.original[is_copy]]) == ["13b0"] * copies


@pytest.mark.parametrize("seed", range(25))
def test_random_overlapping_restrictions_forbid_exactly_what_they_name(tmp_path, seed):
    rng = random.Random(seed)
    nodes = {i + 1: (100 * (i % 4), 100 * (i // 4)) for i in range(12)}
    pairs = [(a, b) for a in nodes for b in (a + 1, a + 4) if b in nodes and (a % 4 or b > a + 1)]
    ways = {
        100 * a + b: (rng.sample([a, b], 2), ONE_WAY if rng.random() < 0.25 else {})
        for a, b in pairs
    }
    restrictions, bound = [], set()
    while len(restrictions) < 10:
        walk = [rng.choice(list(nodes))]
        for _ in range(rng.randint(2, 4)):
            onward = [a + b - walk[-1] for a, b in pairs if walk[-1] in (a, b)]
            walk.append(rng.choice(onward))
        if len(set(walk)) == len(walk):
            source, *via, target = (100 * min(pair) + max(pair) for pair in pairwise(walk))
            only = rng.random() < 0.25 and source not in bound
            bound.add(source)
            restrictions.append(
                (f"{'only' if only else 'no'}_left_turn", source, via or walk[1], target)
            )
    path = write_osm(tmp_path, nodes, ways, restrictions)
    check_valid(network := read_network(path))
    counts = audit(path, network, depth=6)
    assert counts["illegal"] and counts["legal"]
    assert (counts["wrongly_open"], counts["wrongly_closed"]) == (0, 0)


def test_islands_and_one_way_stubs_are_kept_and_reported(read):
    nodes = CROSS | {6: (900, 0), 7: (900, 100)}
    ways = ARMS | {14: ([4, 1], ONE_WAY), 15: ([1, 5], ONE_WAY), 16: ([6, 7], ONE_WAY)}
    network = read(nodes, ways, job=(job := Job()))
    cut_off = {i: s for i, s in zip(network.links.id, fragments(network), strict=True) if s}
    assert cut_off == {"14f0": "unreachable", "15f0": "trap", "16f0": "island"}
    assert "1 on islands" in job.notes[-1].text


def test_every_packing_gives_the_same_network(tmp_path):
    plain = write_osm(tmp_path, CROSS, ARMS, [("no_left_turn", 12, 1, 15)])
    (tmp_path / "map.osm.gz").write_bytes(gzip.compress(plain.read_bytes()))
    (tmp_path / "map.BZ2").write_bytes(bz2.compress(plain.read_bytes()))
    (tmp_path / "map").write_bytes(plain.read_bytes())
    with osmium.SimpleWriter(tmp_path / "map.pbf") as writer:
        for item in osmium.FileProcessor(plain):
            writer.add(item)
    assert [differences(read_network(plain), read_network(p)) for p in tmp_path.iterdir()] == [
        []
    ] * 5


@pytest.mark.parametrize("encoding", ["cp1251", "euc-kr", "utf-16"])
def test_xml_is_read_in_the_encoding_that_it_declares(tmp_path, encoding):
    text = osm_text(ROW, {7: ([1, 2], {"name": "Арбат"})}).replace("UTF-8", encoding)
    (tmp_path / "map.osm").write_text(text, encoding)
    assert read_network(tmp_path / "map.osm").links.name[0] == "Арбат"


def test_a_map_of_footpaths_is_refused(read):
    with pytest.raises(InputError, match=r"map\.osm has no roads for cars"):
        read(ROW, {7: ([1, 2], {"highway": "footway"})})


def test_the_shipped_map_obeys_its_restrictions():
    check_valid(network := read_network(HELSINKI))
    counts = audit(HELSINKI, network)
    assert counts["illegal"] and (counts["wrongly_open"], counts["wrongly_closed"]) == (0, 0)
    assert "OpenStreetMap" in network.credit


def test_downtown_san_francisco_obeys_its_restrictions(shared):
    path = shared / "data/maps/sf-downtown.osm.pbf"
    counts = audit(path, read_network(path))
    assert counts["illegal_via_way"]
    assert (counts["wrongly_open"], counts["wrongly_closed"]) == (0, 0)


def test_a_name_keeps_every_character(tmp_path):
    name = "A, B=C @ 100% %20% n1x2 Улица 路\u2028😀"
    path = write_osm(tmp_path, CROSS, {12: ([2, 1], {"name": name})})
    assert set(read_network(path).links.name) == {name}
