"""Small map files, and ways to compare the networks read from them."""

from dataclasses import fields
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from tests.network.builders import PLANE

HELSINKI = Path(__file__).parents[2] / "maps" / "helsinki.osm.pbf"

CROSS = {1: (0, 0), 2: (-200, 0), 3: (200, 0), 4: (0, -200), 5: (0, 200)}
"""A crossroads at node 1. `ARMS` holds its ways: 12 from the west, 13 east, 14 south, 15 north."""
ARMS = {10 + node: ([node, 1], {}) for node in (2, 3, 4, 5)}

GMNS = {
    "config": "dataset_name,long_length,speed,crs\nTown,km,kph,EPSG:4326\n",
    "node": "node_id,x_coord,y_coord,ctrl_type,zone_id\n"
    "007,10.0,50.0,,A\n7,10.01,50.0,signal,\nn 3,10.01,50.01,,B\n",
    "link": "link_id,name,from_node_id,to_node_id,directed,length,free_speed,lanes,capacity,"
    "facility_type\n"
    "b,Große Straße,007,7,true,0.72,36,2,1800,arterial\n"
    "a,,7,n 3,false,1.2,,,,residential\n"
    "c,,7,007,true,0.72,72,1,900,Freeway\n",
}

TNTP = """<NUMBER OF ZONES> 2
<NUMBER OF NODES> 4
<FIRST THRU NODE> 3
<NUMBER OF LINKS> 5
<END OF METADATA>

~\tinit_node\tterm_node\tcapacity\tlength\tfree_flow_time\tb\tpower\tspeed\ttoll\tlink_type\t;
\t3\t4\t3600\t1.5\t2.25\t0.2\t3\t0\t25\t1\t;
\t1\t3\t9999\t0\t0\t0\t0\t0\t0\t3\t;
\t4\t2\t9999\t0.5\t1\t0.15\t4\t0\t0\t3\t;
\t2\t3\t9999\t0.5\t1\t0.15\t4\t0\t0\t3\t;
\t4\t3\t900\t1.5\t3\t0.15\t4\t0\t0\t1\t;
"""


def osm_text(nodes, ways, restrictions=(), node_tags=None, *, nodes_last=False):
    """Nodes `{id: (x, y)}` in metres; ways `{id: (nodes, tags)}`, residential unless they say.

    A restriction is `(rule or tags, from_way, via node or list of via ways, to_way)`.
    """

    def tagged(tags):
        return "".join(f"<tag k={quoteattr(k)} v={quoteattr(v)}/>" for k, v in tags.items())

    points, lines, relations = [], [], []
    for node, position in nodes.items():
        lon, lat = PLANE.degrees(*position)
        tags = tagged((node_tags or {}).get(node, {}))
        points.append(f'<node id="{node}" lon="{lon:.7f}" lat="{lat:.7f}">{tags}</node>')
    for way, (refs, tags) in ways.items():
        body = "".join(f'<nd ref="{ref}"/>' for ref in refs)
        lines.append(f'<way id="{way}">{body}{tagged({"highway": "residential"} | tags)}</way>')
    for number, (rule, source, via, target) in enumerate(restrictions, 1):
        members = [("way", way, "from") for way in np.atleast_1d(source)]
        members += (
            [("way", w, "via") for w in via] if isinstance(via, list) else [("node", via, "via")]
        )
        members += [("way", way, "to") for way in np.atleast_1d(target)]
        body = "".join(f'<member type="{t}" ref="{r}" role="{role}"/>' for t, r, role in members)
        tags = {"type": "restriction"} | ({"restriction": rule} if isinstance(rule, str) else rule)
        relations.append(f'<relation id="{number}">{body}{tagged(tags)}</relation>')
    parts = lines + relations + points if nodes_last else points + lines + relations
    return "\n".join(
        ['<?xml version="1.0" encoding="UTF-8"?>', '<osm version="0.6">', *parts, "</osm>\n"]
    )


def write_osm(folder, *contents, **options):
    path = folder / "map.osm"
    path.write_text(osm_text(*contents, **options), encoding="utf-8")
    return path


def write_tables(folder, **tables):
    """The `GMNS` example with some tables replaced, or left out where None."""
    folder.mkdir(exist_ok=True)
    for name, text in (GMNS | tables).items():
        if text is not None:
            (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return folder


def moves(network):
    """The turns, as the ids of the three nodes that each passes."""
    links, node = network.links, network.nodes.id
    return {
        (node[links.tail[a]], node[links.head[a]], node[links.head[b]])
        for a, b in zip(network.turns.from_link, network.turns.to_link, strict=True)
    }


def differences(one, other, tolerance=0.0):
    """The names of the fields in which two networks differ."""
    found = [
        f
        for f in ("name", "drives_on_left", "located", "length_unit_m", "credit")
        if getattr(one, f) != getattr(other, f)
    ]
    for part in ("nodes", "links", "turns"):
        for field in fields(getattr(one, part)):
            a, b = (getattr(getattr(network, part), field.name) for network in (one, other))
            same = a.shape == b.shape and a.dtype == b.dtype
            if not same or not (
                np.allclose(a, b, tolerance, 0) if a.dtype == float else (a == b).all()
            ):
                found.append(f"{part}.{field.name}")
    return found


def check_valid(network):
    """What every stage may take for granted."""
    nodes, links, turns = network.nodes, network.links, network.turns
    for name in ("length_m", "speed_ms", "lanes", "capacity_vps", "jam_density_vpm"):
        assert ((getattr(links, name) > 0) & np.isfinite(getattr(links, name))).all(), name
    assert ((links.free_time_s >= 0) & np.isfinite(links.free_time_s)).all()
    assert len(set(links.id)) == len(links) and len(set(nodes.id)) == len(nodes)
    assert (np.abs(links.shape_lon) <= 180).all() and (np.abs(links.shape_lat) <= 90).all()
    assert (links.shape_lon[links.shape_first[:-1]] == nodes.lon[links.tail]).all()
    assert (links.shape_lat[links.shape_first[1:] - 1] == nodes.lat[links.head]).all()
    assert (links.head[turns.from_link] == links.tail[turns.to_link]).all()
    assert (np.diff(turns.from_link.astype(np.int64) * len(links) + turns.to_link) > 0).all()
    assert (links.original[links.original] == links.original).all()
    assert (links.head[links.original] == links.head).all()
