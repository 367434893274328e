"""Make a `Network` from what a map says, and fill in what it does not."""

from typing import Any

import numpy as np
import pandas as pd

from netsim.core.arrays import Floats, Ints, Texts
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.network.defaults import BPR_ALPHA, BPR_BETA, class_defaults
from netsim.network.geometry import Shapes
from netsim.network.limits import MAX_LINKS
from netsim.network.network import Links, Network, Nodes, RoadClass, TurnKind, Turns
from netsim.network.settings import NetworkSettings
from netsim.network.turns import needed_turns, possible_turns, turn_kinds
from netsim.network.units import METRES_A_SECOND

SHORTEST_M = 0.1
"""The length of a link whose nodes coincide."""


def build_network(
    nodes: pd.DataFrame,
    links: pd.DataFrame,
    turns: pd.DataFrame | None = None,
    *,
    shapes: Shapes | None = None,
    name: str = "network",
    settings: NetworkSettings | None = None,
    job: Job | None = None,
    **facts: Any,
) -> Network:
    """Complete a network. Columns bear the names and units of `Nodes`, `Links` and `Turns`.

    Args:
        nodes: `lon` and `lat`, and any other columns that are known.
        links: `tail` and `head` as rows of `nodes`, and any others. NaN takes the default.
        turns: `from_link` and `to_link` as rows of `links`, and perhaps `kind` (-1 if unknown).
            By default every move is permitted, except U-turns that no trip needs.
        shapes: By link; straight by default.
        facts: Further fields of `Network`, such as `located`.
    """
    settings, job = settings or NetworkSettings(), job or Job()
    if not 0 < len(links) <= MAX_LINKS:
        raise InputError(
            f"{name} has {len(links):,} links for cars. Give a map with 1 to {MAX_LINKS:,}."
        )
    all_nodes = Nodes(
        id=_ids(nodes),
        lon=nodes["lon"].to_numpy(float, copy=True),
        lat=nodes["lat"].to_numpy(float, copy=True),
        control=_column(nodes, "control", 0, np.int8),
        zone_id=_texts(nodes, "zone_id"),
        through=_column(nodes, "through", True, np.bool_),
    )
    all_links = _links(links, all_nodes, shapes, settings, job)
    if settings.drives_on_left is not None:
        facts["drives_on_left"] = settings.drives_on_left
    all_turns = _turns(turns, all_nodes, all_links, facts.get("located", True), settings)
    return Network(name, all_nodes, all_links, all_turns, **facts)


def _links(
    links: pd.DataFrame, nodes: Nodes, shapes: Shapes | None, settings: NetworkSettings, job: Job
) -> Links:
    tail, head = (links[end].to_numpy(np.int32, copy=True) for end in ("tail", "head"))
    shapes = shapes or Shapes.straight(nodes.lon, nodes.lat, tail, head)
    road_class = _column(links, "road_class", _class_by_speed(links), np.int8)
    defaults = class_defaults(settings)

    def measure(column: str, default: Floats, what: str = "", source: str = "road class") -> Floats:
        values: Floats = _column(links, column, np.nan, float)
        missing = ~((values > 0) & (values < np.inf))
        if what and missing.any():
            count = f"{missing.sum():,} of {len(links):,} links"
            job.note("assumed", "network", f"{count} take their {what} from their {source}.")
        return np.where(missing, default, values)

    length_m = measure("length_m", np.maximum(shapes.lengths_m(), SHORTEST_M), "length", "shape")
    speed_ms = measure("speed_ms", defaults.speed_kmh[road_class] * METRES_A_SECOND["kph"], "speed")
    lanes = measure("lanes", defaults.lanes[road_class], "lanes")
    capacity_vps = defaults.lane_capacity_vph[road_class] * (lanes / 3600)
    jam_density_vpm = defaults.lane_jam_density_vpkm[road_class] * (lanes / 1000)
    free_time_s = _column(links, "free_time_s", length_m / speed_ms, float)
    road_class[free_time_s == 0] = RoadClass.CONNECTOR
    return Links(
        id=_ids(links),
        tail=tail,
        head=head,
        name=_texts(links, "name"),
        road_class=road_class,
        length_m=length_m,
        speed_ms=speed_ms,
        free_time_s=free_time_s,
        lanes=lanes,
        capacity_vps=measure("capacity_vps", capacity_vps, "capacity"),
        jam_density_vpm=measure("jam_density_vpm", jam_density_vpm),
        control=_column(links, "control", nodes.control[head], np.int8),
        toll=_column(links, "toll", _column(links, "toll_per_m", 0, float) * length_m, float),
        bpr_alpha=_column(links, "bpr_alpha", BPR_ALPHA, float),
        bpr_beta=_column(links, "bpr_beta", BPR_BETA, float),
        osm_ways=_texts(links, "osm_ways"),
        original=_column(links, "original", np.arange(len(links)), np.int32),
        shape_first=shapes.first.astype(np.int64),
        shape_lon=shapes.lon,
        shape_lat=shapes.lat,
    )


def _class_by_speed(links: pd.DataFrame) -> Ints:
    kmh = _column(links, "speed_ms", 0, float) * 3.6
    return np.select(
        [kmh >= 88, kmh >= 60], [RoadClass.MOTORWAY, RoadClass.PRIMARY], RoadClass.UNCLASSIFIED
    )


def _turns(
    turns: pd.DataFrame | None, nodes: Nodes, links: Links, located: bool, settings: NetworkSettings
) -> Turns:
    if turns is None:
        from_link, to_link = possible_turns(links.tail, links.head, nodes.through)
    else:
        turns = turns.drop_duplicates(pair := ["from_link", "to_link"]).sort_values(pair)
        from_link, to_link = (turns[end].to_numpy(np.int64) for end in pair)
    bearings = Shapes(links.shape_first, links.shape_lon, links.shape_lat).end_bearings()
    kind = turn_kinds(from_link, to_link, links.tail, links.head, bearings if located else None)
    if turns is not None:
        stated: Ints = _column(turns, "kind", -1, np.int8)
        kind = np.where(stated < 0, kind, stated)
    elif settings.u_turns == "where_needed":
        keep = needed_turns(from_link, to_link, kind == TurnKind.U_TURN, len(links))
        from_link, to_link, kind = from_link[keep], to_link[keep], kind[keep]
    return Turns(from_link.astype(np.int32), to_link.astype(np.int32), kind)


def _column(frame: pd.DataFrame, name: str, default: Any, dtype: Any) -> Any:
    values = frame[name].to_numpy(float) if name in frame else np.full(len(frame), np.nan)
    return np.where(np.isnan(values), default, values).astype(dtype)


def _texts(frame: pd.DataFrame, name: str) -> Texts:
    if name not in frame:
        return np.full(len(frame), "", object)
    return np.array(frame[name].astype(str).fillna(""), object)


def _ids(frame: pd.DataFrame) -> Texts:
    return _texts(frame if "id" in frame else pd.DataFrame({"id": range(1, len(frame) + 1)}), "id")
