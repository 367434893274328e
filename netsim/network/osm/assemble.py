"""Make a network of an extract's roads."""

from itertools import pairwise

import numpy as np
import pandas as pd

from netsim.core.arrays import Bools, Ints, offsets
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.network.build import SHORTEST_M, build_network
from netsim.network.defaults import class_defaults
from netsim.network.geometry import Shapes, bearing_deg, signed_angle
from netsim.network.network import Network, TurnKind
from netsim.network.osm.controls import place_controls
from netsim.network.osm.extract import CLOSED, Extract
from netsim.network.osm.restrictions import anchors, forbidden_sequences
from netsim.network.osm.segments import Chains, Segments
from netsim.network.osm.tags import Direction
from netsim.network.restrict import Restricted, restrict
from netsim.network.settings import NetworkSettings
from netsim.network.turns import needed_turns, possible_turns, turn_kinds
from netsim.network.units import METRES_A_SECOND

CREDIT = "© OpenStreetMap contributors"

_TOLL_PER_M = 1e-4
"""Assumed, since the map says only that a road has a toll."""


def assemble(
    extract: Extract, name: str, source: object, settings: NetworkSettings, job: Job
) -> Network:
    segments = Segments.of(extract)
    if not len(segments.tail):
        raise InputError(
            f"{source} has no roads for cars. Give an extract that holds ways tagged `highway`, "
            "together with their nodes."
        )
    if segments.absent_nodes:
        count = f"{segments.absent_nodes:,} nodes that the file lacks"
        job.note("assumed", "network", f"Roads are cut at {count}, as at the edge of an extract.")
    controls = place_controls(segments, extract)
    barriers = segments.nodes(extract.barriers)
    blocked = np.isin(np.arange(len(segments.node_id)), barriers)
    stops = segments.changes() | blocked
    stops[segments.head[controls.at_end > 0]] = True
    stops[anchors(segments, extract)] = True
    chains = segments.chains(stops)
    chains = chains.take(np.flatnonzero(segments.style[chains.start] != CLOSED))

    shapes = _shapes(segments, chains)
    graph, kind = _turns(segments, chains, shapes, blocked, extract, settings, job)
    ends = np.array([segments.tail[chains.start], segments.head[chains.end]])
    used, (tail, head) = np.unique(ends, return_inverse=True)
    links = measures(list(extract.styles), segments.style[chains.start], settings).assign(
        id=_ids(segments, chains),
        tail=tail,
        head=head,
        length_m=np.round(np.maximum(shapes.lengths_m(), SHORTEST_M) / 1000, 6) * 1000,
        control=controls.at_end[chains.end],
        osm_ways=_way_lists(segments, chains),
    )
    links = links.iloc[graph.original].assign(original=graph.original).reset_index(drop=True)
    copy = links.groupby("original").cumcount()
    links.loc[copy > 0, "id"] += "c" + copy[copy > 0].astype(str)
    nodes = {
        "id": segments.node_id,
        "lon": segments.lon,
        "lat": segments.lat,
        "control": controls.at_node,
    }
    return build_network(
        pd.DataFrame(nodes).iloc[used],
        links,
        pd.DataFrame({"from_link": graph.from_link, "to_link": graph.to_link, "kind": kind}),
        shapes=shapes.take(graph.original),
        name=name,
        settings=settings,
        job=job,
        drives_on_left=settings.drives_on_left is None and _drives_on_left(segments, extract, job),
        credit=CREDIT,
    )


def measures(styles: list[Direction], style: Ints, settings: NetworkSettings) -> pd.DataFrame:
    """The columns that tags decide, for links of the given styles."""
    table, defaults = pd.DataFrame(styles), class_defaults(settings)
    road_class = table["road_class"].to_numpy(np.int8)
    half = np.where(table["shared"], 0.5, np.nan)
    columns = {
        "name": table["name"],
        "road_class": road_class,
        "speed_ms": table["speed_kmh"] * METRES_A_SECOND["kph"],
        "lanes": np.where(table["shared"], 1.0, table["lanes"]),
        "toll_per_m": _TOLL_PER_M * table["tolled"].astype(float),
        "capacity_vps": half * defaults.lane_capacity_vph[road_class] * (1 / 3600),
    }
    return pd.DataFrame(columns).iloc[style]


def _shapes(segments: Segments, chains: Chains) -> Shapes:
    node = np.insert(segments.head[chains.segment], chains.first[:-1], segments.tail[chains.start])
    return Shapes(offsets(np.diff(chains.first) + 1), segments.lon[node], segments.lat[node])


def _turns(
    segments: Segments,
    chains: Chains,
    shapes: Shapes,
    blocked: Bools,
    extract: Extract,
    settings: NetworkSettings,
    job: Job,
) -> tuple[Restricted, Ints]:
    """The legal turns, over links and their copies, and each one's `TurnKind`."""
    start, end = chains.start, chains.end
    tail, head = segments.tail[start], segments.head[end]
    from_link, to_link = possible_turns(tail, head, np.ones_like(blocked))
    back = start[to_link] == end[from_link] ^ 1
    passable = back | ~blocked[head[from_link]]
    from_link, to_link, back = from_link[passable], to_link[passable], back[passable]
    kind = turn_kinds(from_link, to_link, tail, head, shapes.end_bearings())
    kind[back] = TurnKind.U_TURN

    link_of = np.full(len(segments.tail), -1)
    link_of[chains.segment] = np.repeat(np.arange(len(start)), np.diff(chains.first))
    forbidden, misfits = forbidden_sequences(segments, link_of, extract)
    optional = back & (settings.u_turns == "where_needed")
    graph = restrict(from_link, to_link, ~optional, len(start), forbidden)
    keep = needed_turns(graph.from_link, graph.to_link, optional[graph.turn], len(graph.original))
    if total := len(extract.restrictions):
        text = f"{total - misfits:,} of {total:,} turn restrictions for cars are applied."
        if misfits:
            text += " The others name roads that are absent, closed to cars or do not meet."
        if copies := len(graph.original) - len(start):
            text += f" Those that run via a way add {copies:,} copies of links."
        job.note("given", "network", text)
    return Restricted(graph.original, *(column[keep] for column in graph[1:])), kind[
        graph.turn[keep]
    ]


def _ids(segments: Segments, chains: Chains) -> list[str]:
    """Such as `4711f2`: the third link that starts on way 4711, in its forward direction."""
    starts = pd.DataFrame({"way": segments.way_id[chains.start], "backward": chains.start % 2})
    starts["number"] = starts.groupby(["way", "backward"]).cumcount()
    return [
        f"{way}{'fb'[backward]}{number}" for way, backward, number in starts.to_numpy().tolist()
    ]


def _way_lists(segments: Segments, chains: Chains) -> list[str]:
    way = segments.way_id[chains.segment]
    new = np.append(True, way[1:] != way[:-1])
    new[chains.first[:-1]] = True
    ways, first = way[new].astype(str).tolist(), offsets(new)[chains.first].tolist()
    return [" ".join(ways[a:b]) for a, b in pairwise(first)]


def _drives_on_left(segments: Segments, extract: Extract, job: Job) -> bool:
    """Extracts name no country, but roundabouts turn clockwise where traffic keeps left."""
    sides = extract.driving_sides
    if 2 * (sides["left"] + sides["right"]) > sides.total():
        return sides["left"] > sides["right"]
    ring = np.array([style.roundabout for style in extract.styles])[segments.style]
    one_way = (segments.style != CLOSED) & (segments.style[np.arange(len(ring)) ^ 1] == CLOSED)
    tail, head = segments.tail[ring & one_way], segments.head[ring & one_way]
    bearing = bearing_deg(
        segments.lon[tail], segments.lat[tail], segments.lon[head], segments.lat[head]
    )
    onward = np.full(len(segments.node_id), np.nan)
    onward[tail] = bearing
    turned_deg = np.nansum(signed_angle(onward[head] - bearing))
    left = bool(turned_deg > 90)
    why = (
        "as its roundabouts show"
        if abs(turned_deg) > 90
        else "unless [network] drives_on_left is set"
    )
    job.note("assumed", "network", f"Traffic keeps {'left' if left else 'right'}, {why}.")
    return left
