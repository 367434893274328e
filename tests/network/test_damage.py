"""Damaged and hostile files give a valid network or a clear error, and nothing else."""

import bz2
import gzip
import random
import zlib

import osmnx
import pytest

from netsim.core.errors import InputError
from netsim.network import limits
from netsim.network.read import read_network
from tests.network.maps import (
    ARMS,
    CROSS,
    GMNS,
    HELSINKI,
    TNTP,
    check_valid,
    osm_text,
    write_osm,
    write_tables,
)

OSM = osm_text(CROSS, ARMS, [("no_left_turn", 12, 1, 15), ("only_u_turn", 12, [13], 13)]).encode()
JUNK = [
    b"",
    b"0",
    b"-1",
    b"1e999",
    b"1e-320",
    b"nan",
    b"9" * 25,
    b",",
    b";",
    b'"',
    b"\n",
    b"\xff",
    b"\0",
]


def damage(data, rng):
    at, way = rng.randrange(len(data)), rng.randrange(5)
    if way == 0:
        return data[:at]
    if way == 1:
        return data[:at] + rng.choice(JUNK) + data[at + rng.randrange(4) :]
    if way == 2:
        digits = [i for i, byte in enumerate(data[:5000]) if chr(byte).isdigit()] or [at]
        at = rng.choice(digits)
        return data[:at] + rng.choice(JUNK) + data[at + 1 :]
    lines = data.split(b"\n")
    moved = lines.pop(rng.randrange(len(lines)))
    for _ in range(rng.randrange(3)):
        lines.insert(rng.randrange(len(lines) + 1), moved)
    return b"\n".join(lines)


def originals(folder):
    """By kind: the file to damage, its clean contents, and the map that it is part of."""
    town = write_tables(folder / "town", movement="node_id,ib_link_id,ob_link_id\n7,b,a\n7,a,c\n")
    files = {"map.osm": OSM, "map.osm.gz": gzip.compress(OSM, mtime=0), "a_net.tntp": TNTP.encode()}
    files |= {
        "map.pbf": HELSINKI.read_bytes(),
        "a_node.tntp": b"n x y\n1 0 0\n2 0 9\n3 5 5\n4 9 0\n",
    }
    for name, data in files.items():
        (folder / name).write_bytes(data)
    osmnx.save_graphml(osmnx.graph_from_xml(folder / "map.osm"), folder / "map.graphml")
    maps = {
        name: (folder / name, folder / name.replace("node", "net"))
        for name in (*files, "map.graphml")
    }
    return maps | {name: (town / f"{name}.csv", town) for name in (*GMNS, "movement")}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "kind",
    [
        "map.osm",
        "map.osm.gz",
        "map.pbf",
        "map.graphml",
        "a_net.tntp",
        "a_node.tntp",
        *GMNS,
        "movement",
    ],
)
def test_cut_and_scrambled_files(tmp_path, kind):
    path, source = originals(tmp_path)[kind]
    clean, rng = path.read_bytes(), random.Random(kind)
    for _ in range(30):
        path.write_bytes(damage(clean, rng))
        try:
            check_valid(read_network(source))
        except InputError as error:
            assert str(tmp_path) in str(error)


@pytest.mark.parametrize("root", ["osm", "graphml"])
@pytest.mark.parametrize("first", ['"ha"', 'SYSTEM "secret.txt"'])
def test_xml_entities_are_refused(tmp_path, root, first):
    entities = "".join(f'<!ENTITY e{i + 1} "{f"&e{i};" * 10}">' for i in range(12))
    text = f'<!DOCTYPE x [<!ENTITY e0 {first}>{entities}]><{root} version="0.6">&e12;</{root}>'
    (tmp_path / "map.xml").write_text(text)
    with pytest.raises(InputError, match="entities"):
        read_network(tmp_path / "map.xml")


@pytest.mark.parametrize(
    ("name", "pack"), [("a.osm.gz", gzip), ("a.graphml.bz2", bz2), ("a_net.tntp.gz", gzip)]
)
def test_a_file_that_unpacks_without_end_is_refused(tmp_path, name, pack):
    (tmp_path / name).write_bytes(pack.compress(b" " * 2**20) * 400)
    with pytest.raises(InputError, match="unpacks to over 100 times"):
        read_network(tmp_path / name)


def test_so_is_a_pbf_file_whose_blocks_do(tmp_path):
    def varint(number):
        return (
            bytes([number & 127 | 128]) + varint(number >> 7) if number > 127 else bytes([number])
        )

    packed = zlib.compress(bytes(2**24))
    blob = b"\x10" + varint(2**24) + b"\x1a" + varint(len(packed)) + packed
    header = b"\n\x07OSMData\x18" + varint(len(blob))
    (tmp_path / "a.pbf").write_bytes(
        HELSINKI.read_bytes() + (len(header).to_bytes(4) + header + blob) * 9
    )
    with pytest.raises(InputError, match="unpacks to over 100 times"):
        read_network(tmp_path / "a.pbf")


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "a_net.tntp").open("wb") as file:
        file.truncate(limits.MAX_TEXT_BYTES + 1)
    with pytest.raises(InputError, match="more than 512 MB"):
        read_network(tmp_path)


def test_a_node_with_absurdly_many_links_is_refused(tmp_path):
    rows = "".join(f"i{i},007,7\no{i},7,007\n" for i in range(6000))
    with pytest.raises(InputError, match="6,000 links leave one node"):
        read_network(write_tables(tmp_path, link=f"link_id,from_node_id,to_node_id\n{rows}"))


def test_a_node_off_the_globe_counts_as_absent(tmp_path):
    path = write_osm(tmp_path, CROSS, ARMS)
    path.write_text(path.read_text().replace('lat="49.', 'lat="99.'))
    assert sorted(read_network(path).nodes.id) == ["1", "2", "3", "5"]
