"""To and from networkx, and GraphML files. Attributes are named as OSMnx names them."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.parsers import expat

import numpy as np
import pandas as pd

from netsim.core.arrays import Floats, Ints
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.network.build import build_network
from netsim.network.coordinates import SCHEMATIC, layout, projection, shapes_between, sketch
from netsim.network.geometry import link_lines
from netsim.network.network import Control, Network, RoadClass, labels
from netsim.network.osm import tags as meaning
from netsim.network.osm.assemble import CREDIT, measures
from netsim.network.settings import NetworkSettings
from netsim.network.units import METRES, METRES_A_SECOND, settle_length_unit

if TYPE_CHECKING:
    import networkx

_MEASURES = {
    "speed_kph": ("speed_ms", METRES_A_SECOND["kph"]),
    "travel_time": ("free_time_s", 1.0),
    "lanes_one_way": ("lanes", 1.0),
    "capacity_vph": ("capacity_vps", 1 / 3600),
    "jam_density_vpkm": ("jam_density_vpm", 1 / 1000),
    "toll_cost": ("toll", 1.0),
    "bpr_alpha": ("bpr_alpha", 1.0),
    "bpr_beta": ("bpr_beta", 1.0),
}
"""An edge's attribute, its column in `Links`, and its unit there."""
_CONTROLS = {label: value for value, label in enumerate(labels(Control))}


def to_networkx(network: Network) -> "networkx.MultiDiGraph":
    """An OSMnx-style graph whose edge keys are link rows. Node ids are integers if all can be.

    networkx's own searches know nothing of turns. Each edge lists its permitted successors'
    keys in `next_links`, which `read_network` honours.
    """
    import networkx

    nodes, links, turns = network.nodes, network.links, network.turns
    graph = networkx.MultiDiGraph(
        name=network.name,
        crs="epsg:4326" if network.located else SCHEMATIC,
        driving_side="left" if network.drives_on_left else "right",
        credit=network.credit,
    )
    points = {"x": nodes.lon, "y": nodes.lat, "control": labels(Control)[nodes.control]}
    points |= {"zone_id": nodes.zone_id, "through": nodes.through}
    ids = nodes.id
    if all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", text) for text in ids):
        ids = ids.astype(np.int64).astype(object)  # OSMnx takes a text for a list of nodes.
    graph.add_nodes_from(zip(ids, pd.DataFrame(points).to_dict("records"), strict=True))
    successors = np.split(turns.to_link, np.searchsorted(turns.from_link, range(1, len(links))))
    edges = {
        "link_id": links.id,
        "name": links.name,
        "osmid": links.osm_ways,
        "highway": labels(RoadClass)[links.road_class],
        "oneway": True,  # Each direction is an edge of its own.
        "length": links.length_m,
        **{key: getattr(links, column) / unit for key, (column, unit) in _MEASURES.items()},
        "control": labels(Control)[links.control],
        "original": links.original,
        "next_links": [rows.tolist() for rows in successors],
        "geometry": link_lines(network),
    }
    ends = ids[links.tail], ids[links.head], range(len(links))
    graph.add_edges_from(zip(*ends, pd.DataFrame(edges).to_dict("records"), strict=True))
    return graph


def load_graphml(path: Path, plain: Path) -> "networkx.MultiGraph":
    """Parse `plain`, the unpacked contents of `path`."""
    import networkx

    def refuse(*_: object) -> None:
        raise InputError(f"{path} declares XML entities, which no map needs. Remove its DOCTYPE.")

    parser = expat.ParserCreate()
    parser.EntityDeclHandler = parser.AttlistDeclHandler = refuse
    try:
        with plain.open("rb") as file:
            parser.ParseFile(file)
            file.seek(0)
            return networkx.read_graphml(file, force_multigraph=True)
    except InputError:
        raise
    except Exception as error:  # networkx lets through whatever a damaged file sets off.
        raise InputError(
            f"{path} is cut short, damaged or not GraphML ({str(error)[:200]}). Save it again."
        ) from None


def from_networkx(graph: Any, name: str, settings: NetworkSettings, job: Job) -> Network:
    """Read a graph whose nodes have `x` and `y`, or no position. Lengths are in metres."""
    keys, ends, edges = _edges(graph, name, job)
    used = {node for pair in ends for node in pair}
    points = {node: data for node, data in graph.nodes(data=True) if node in used}
    row = {node: i for i, node in enumerate(points)}
    tail, head = np.array([(row[u], row[v]) for u, v in ends]).T
    length = _numbers(name, ends, [edge.get("length") for edge in edges], "length")

    x, y = _positions(name, points)
    crs, place = settings.crs or str(graph.graph.get("crs") or ""), None
    if np.isnan(x).all():
        x, y = layout(len(points), tail, head, np.where(length > 0, length, 100.0))
    else:
        place = projection(x, y, tail, head, crs=crs, source=name, job=job)
    located = place is not None and crs != SCHEMATIC
    place = place or sketch(x, y, tail, head, length, job)
    lon, lat = place(x, y)
    lines = [getattr(line := edge.get("geometry", ""), "wkt", str(line)) for edge in edges]
    shapes = shapes_between(np.array(lines, object), lon, lat, tail, head, place, job)
    unit = settle_length_unit(
        length, shapes.lengths_m() * located, stated="meter", forced=settings.length_unit, job=job
    )

    links = _link_columns(name, ends, edges, settings)
    links = links.assign(tail=tail, head=head, length_m=length * METRES[unit or "meter"])
    turns = _own_links(links, keys, edges)
    nodes: dict[str, Any] = {"id": [str(node) for node in points], "lon": lon, "lat": lat}
    nodes["control"] = [_control(data) for data in points.values()]
    nodes["zone_id"] = [_text(data.get("zone_id")) for data in points.values()]
    nodes["through"] = [str(data.get("through")) != "False" for data in points.values()]
    if len(set(nodes["id"])) < len(points):
        raise InputError(f"{name} has nodes whose ids are the same as text. Rename them.")
    from_osm = any(edge.get("osmid") for edge in edges)
    if from_osm and turns is None:
        job.note("assumed", "network", "OSMnx graphs hold no turn restrictions, so none applies.")
    return build_network(
        pd.DataFrame(nodes),
        links,
        turns,
        shapes=shapes,
        name=str(graph.graph.get("name") or Path(name).name.partition(".")[0]),
        settings=settings,
        job=job,
        located=located,
        drives_on_left=graph.graph.get("driving_side") == "left",
        credit=str(graph.graph.get("credit", CREDIT if from_osm else "")),
    )


def _edges(graph: Any, name: str, job: Job) -> tuple[list[Any], list[Any], list[dict[str, Any]]]:
    """Each direction that cars may drive: its key, its two nodes and its attributes."""
    if graph.is_multigraph():
        found = list(graph.edges(keys=True, data=True))
    else:
        found = [(u, v, 0, data) for u, v, data in graph.edges(data=True)]
    if all("next_links" in data and isinstance(key, int) for _, _, key, data in found):
        found.sort(key=lambda edge: edge[2])
    roads = [edge for edge in found if _road_class(edge[3]) is not None]
    if len(roads) < len(found):
        job.note("given", "network", f"{len(found) - len(roads):,} edges are paths, and left out.")
    if not roads:
        raise InputError(f"{name} has no edges that cars can drive. Give a map with roads.")
    if not graph.is_directed():
        # OSMnx's undirected graphs remember which way a one-way street runs.
        roads = [
            (v, u, k, data) if data.get("from") == v else (u, v, k, data) for u, v, k, data in roads
        ]
        roads += [
            (v, u, k, data | {"reversed": True})
            for u, v, k, data in roads
            if not _is(data, "oneway")
        ]
    return [edge[2] for edge in roads], [edge[:2] for edge in roads], [edge[3] for edge in roads]


def _link_columns(
    name: str, ends: list[Any], edges: list[dict[str, Any]], settings: NetworkSettings
) -> pd.DataFrame:
    styles = []
    for edge in edges:
        tags = {
            str(key): ";".join(_items(value)) for key, value in edge.items() if key != "geometry"
        }
        side = "backward" if _is(edge, "reversed") else "forward"
        two_way = "oneway" in edge and not _is(edge, "oneway")
        styles.append(
            meaning.direction(tags, RoadClass(_road_class(edge) or 0), side, two_way=two_way)
        )
    links = measures(styles, np.arange(len(edges)), settings)
    links["road_class"] = links["road_class"].where(
        [bool(_items(edge.get("highway"))) for edge in edges]
    )
    links["osm_ways"] = [" ".join(_items(edge.get("osmid"))) for edge in edges]
    links["control"] = [_CONTROLS.get(str(edge.get("control")), np.nan) for edge in edges]
    for key, (column, unit) in _MEASURES.items():
        stated = _numbers(name, ends, [edge.get(key) for edge in edges], key) * unit
        links[column] = np.where(np.isnan(stated), links.get(column, np.nan), stated)
    return links


def _own_links(
    links: pd.DataFrame, keys: list[Any], edges: list[dict[str, Any]]
) -> pd.DataFrame | None:
    """Restore what `to_networkx` adds: ids and originals in `links`, and the turns.

    An edge that the user has added since lists no successors, and then the turns are made anew.
    """
    ids = [_text(edge.get("link_id")) for edge in edges]
    if all(ids) and len(set(ids)) == len(ids):
        links["id"] = ids
    row = {str(key): i for i, key in enumerate(keys)}
    if len(row) < len(keys) or not all("next_links" in edge for edge in edges):
        return None
    links["original"] = [row.get(str(edge.get("original")), i) for i, edge in enumerate(edges)]
    pairs = [
        (i, row[key])
        for i, edge in enumerate(edges)
        for key in _items(edge["next_links"])
        if key in row
    ]
    moves: Ints = np.array(pairs, np.int64).reshape(-1, 2)
    meet = links["head"].to_numpy()[moves[:, 0]] == links["tail"].to_numpy()[moves[:, 1]]
    return pd.DataFrame(moves[meet], columns=["from_link", "to_link"])


def _positions(name: str, points: dict[Any, dict[str, Any]]) -> tuple[Floats, Floats]:
    x, y = (
        _numbers(
            name,
            list(points),
            [data.get(axis, data.get(degrees)) for data in points.values()],
            axis,
            -1e15,
        )
        for axis, degrees in (("x", "lon"), ("y", "lat"))
    )
    absent = np.isnan(x + y)
    if absent.any() and not (np.isnan(x) & np.isnan(y)).all():
        raise InputError(f"{name}, node {list(points)[absent.argmax()]} lacks x or y. Give both.")
    return x, y


def _numbers(name: str, owners: list[Any], values: list[Any], key: str, least: float = 0) -> Floats:
    numbers = np.full(len(values), np.nan)
    for i, value in enumerate(values):
        try:
            numbers[i] = _text(value) or "nan"
        except ValueError:
            numbers[i] = np.inf
    if (bad := (numbers < least) | (numbers > 1e15)).any():
        what = f"{owners[bad.argmax()]}, attribute {key}: {str(values[bad.argmax()])[:60]!r}"
        raise InputError(f"{name}, {what} is not a number in range. Mend or remove it.")
    return numbers


def _road_class(edge: dict[str, Any]) -> int | None:
    """The highest class of the ways that the edge follows, or None for a path."""
    if not (words := _items(edge.get("highway"))):
        return RoadClass.UNCLASSIFIED
    if words == ["connector"]:
        return RoadClass.CONNECTOR
    kinds = [meaning.road_class({"highway": word}, service_roads=True) for word in words]
    return None if None in kinds else min(kind for kind in kinds if kind is not None)


def _control(node: dict[str, Any]) -> int:
    sign = meaning.sign({"highway": _text(node.get("highway"))})
    return _CONTROLS.get(str(node.get("control")), sign.control if sign else Control.NONE)


def _is(edge: dict[str, Any], key: str) -> bool:
    return _text(edge.get(key)).lower() in ("true", "yes", "1")


def _text(value: Any) -> str:
    return "" if value is None or (text := str(value).strip()) == "nan" else text


def _items(value: Any) -> list[str]:
    """An attribute's values, sorted. Simplified edges hold lists, which files hold as text."""
    text = _text(value)
    if not (text.startswith("[") and text.endswith("]")):
        return [text] if text else []
    found = re.findall(r"""'([^']*)'|"([^"]*)"|([^\s,]+)""", text[1:-1])
    return sorted("".join(spellings) for spellings in found)
