"""Cut `helsinki.osm.pbf` from a full extract: `python maps/cut_helsinki.py Helsinki.osm.pbf`."""

import sys
from pathlib import Path

import osmium

from netsim.network.osm.tags import road_class

LAND_USE = ("building", "amenity", "shop", "office", "tourism")
DETAILS = ("building:levels", "capacity", "height")


def is_road_data(tags):
    return (
        road_class(tags, service_roads=True) is not None
        or tags.get("highway") in ("traffic_signals", "stop", "give_way", "mini_roundabout")
        or tags.get("type") == "restriction"
    )


def cut(source, target):
    objects = osmium.FileProcessor(source)
    ways = osmium.FileProcessor(source, osmium.osm.WAY)
    on_roads, on_plots = set(), set()
    for way in ways:
        if is_road_data(way.tags):
            on_roads.update(node.ref for node in way.nodes)
        elif any(key in way.tags for key in LAND_USE):
            on_plots.update(node.ref for node in way.nodes)

    header = osmium.io.Header()
    header.set("sorting", "Type_then_ID")
    file = osmium.io.File(target, "pbf,add_metadata=false")
    with osmium.SimpleWriter(file, header=header, overwrite=True) as writer:
        for item in objects:
            if is_road_data(item.tags) or (item.is_node() and item.id in on_roads):
                writer.add(item)
            elif not item.is_relation():
                tags = {key: item.tags[key] for key in LAND_USE + DETAILS if key in item.tags}
                if tags.keys() & LAND_USE or (item.is_node() and item.id in on_plots):
                    writer.add(item.replace(tags=tags))


if __name__ == "__main__":
    cut(sys.argv[1], str(Path(__file__).with_name("helsinki.osm.pbf")))
