"""The roads, signs and restrictions in an OpenStreetMap file, as arrays."""

from array import array
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from netsim.core.errors import InputError
from netsim.network.limits import MAX_OSM_BYTES, MAX_ROAD_POINTS, check_size
from netsim.network.osm import tags as meaning
from netsim.network.osm.tags import Direction, Sign, Tags
from netsim.network.settings import NetworkSettings

CLOSED = -1
"""The style of a direction in which cars may not drive."""
UNITS_A_DEGREE = 10**7
NOWHERE = 2**31 - 1
"""The coordinate of a node that the file lacks."""


class Restriction(NamedTuple):
    rule: str
    from_ways: list[int]
    via_nodes: list[int]
    via_ways: list[int]
    to_ways: list[int]


@dataclass
class Extract:
    """What matters to cars. A point is one appearance of a node in a road's way."""

    ways: "array[int]" = field(default_factory=lambda: array("q"))
    """Four numbers for each road: its id, its count of points, and its two directions' styles."""
    points: "array[int]" = field(default_factory=lambda: array("q"))
    """Three numbers for each point: the node's id, and its x and y in `UNITS_A_DEGREE`."""
    styles: dict[Direction, int] = field(default_factory=dict)
    closed_ways: set[int] = field(default_factory=set)
    """Roads of a kept class that are closed to cars."""
    signs: dict[int, Sign] = field(default_factory=dict)
    barriers: list[int] = field(default_factory=list)
    restrictions: list[Restriction] = field(default_factory=list)
    driving_sides: Counter[str] = field(default_factory=Counter)

    def add_node(self, node: int, tags: Tags) -> None:
        if sign := meaning.sign(tags):
            self.signs[node] = sign
        if meaning.blocks_cars(tags):
            self.barriers.append(node)

    def add_way(self, way: Any, settings: NetworkSettings) -> None:
        if (kind := meaning.road_class(way.tags, service_roads=settings.service_roads)) is None:
            return
        tags = dict(way.tags)
        if not any(directions := meaning.directions(tags, kind)):
            self.closed_ways.add(way.id)
            return
        styles = [self.styles.setdefault(d, len(self.styles)) if d else CLOSED for d in directions]
        self.ways.extend((way.id, len(way.nodes), *styles))
        for node in way.nodes:
            location = node.location
            self.points.extend((node.ref, location.x, location.y))
        self.driving_sides[tags.get("driving_side", "")] += 1

    def add_relation(self, relation: Any, settings: NetworkSettings) -> None:
        if rule := meaning.restriction(dict(relation.tags), timed=settings.timed_restrictions):
            members = [(member.role, member.type, member.ref) for member in relation.members]
            parts = ("from", "w"), ("via", "n"), ("via", "w"), ("to", "w")
            refs = ([member[2] for member in members if member[:2] == part] for part in parts)
            self.restrictions.append(Restriction(rule, *refs))


def read_extract(path: Path, plain: Path, file_format: str, settings: NetworkSettings) -> Extract:
    """Read `plain`, the unpacked contents of `path`, which is in the format "pbf" or "osm"."""
    import osmium

    extract, kinds = Extract(), osmium.osm
    try:
        if file_format == "pbf":
            check_size(path, sum(_block_sizes(plain)), MAX_OSM_BYTES)
        file = osmium.io.File(str(plain), file_format)
        objects = osmium.FileProcessor(file).with_locations()
        objects.with_filter(osmium.filter.KeyFilter("highway", "barrier").enable_for(kinds.NODE))
        for key, values, kind in (
            ("highway", meaning.HIGHWAYS, kinds.WAY),
            ("type", meaning.RESTRICTIONS, kinds.RELATION),
        ):
            wanted = osmium.filter.TagFilter(*((key, value) for value in values))
            objects.with_filter(wanted.enable_for(kind))
        for item in objects:
            if item.is_way():
                extract.add_way(item, settings)
                if len(extract.points) > 3 * MAX_ROAD_POINTS:
                    raise InputError(
                        f"{path} has over {MAX_ROAD_POINTS:,} points on roads, the limit. "
                        "Cut out the area that you need."
                    )
            elif item.is_node():
                extract.add_node(item.id, item.tags)
            else:
                extract.add_relation(item, settings)
        _find_late_nodes(extract, osmium.FileProcessor(file, kinds.NODE))
    except InputError:
        raise
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        raise InputError(
            f"{path} is cut short, damaged or not OpenStreetMap data ({str(error)[:200]}). "
            "Fetch or export it again."
        ) from None
    return extract


def _find_late_nodes(extract: Extract, nodes: Any) -> None:
    """Place the nodes that one pass misses: an editor's new ones, and any that follow the ways."""
    points = np.frombuffer(extract.points, np.int64).reshape(-1, 3)
    lost = np.flatnonzero(points[:, 1] == NOWHERE)
    if not len(lost):
        return
    wanted = set(points[lost, 0].tolist())
    if min(wanted) >= 0 and nodes.header.get("sorting") == "Type_then_ID":
        return  # They were cut off at the edge of the extract.
    found = {node.id: (node.location.x, node.location.y) for node in nodes if node.id in wanted}
    points[lost, 1:] = [found.get(node, (NOWHERE, NOWHERE)) for node in points[lost, 0].tolist()]


def _block_sizes(path: Path) -> Iterator[int]:
    """The unpacked size that each block of a PBF file declares, and that osmium holds it to."""
    with path.open("rb") as file:
        while prefix := file.read(4):
            header = _numbers(file.read(min(int.from_bytes(prefix), 2**16)))
            if not 0 < (packed := header.get(3, 0)) <= 2**25:
                raise ValueError("a block has no valid size")
            yield _numbers(file.read(packed)).get(2, packed)


def _numbers(message: bytes) -> dict[int, int]:
    """The integer fields of a protocol buffer that holds only integers and strings."""
    numbers, at = {}, 0

    def varint() -> int:
        nonlocal at
        value = 0
        for shift in range(0, 70, 7):
            at += 1
            value |= (message[at - 1] & 127) << shift
            if message[at - 1] < 128:
                break
        return value

    while at < len(message):
        key, value = varint(), varint()
        if key & 7 == 2:
            at += value
        else:
            numbers[key >> 3] = value
    return numbers
