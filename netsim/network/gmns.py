"""Read the General Modeling Network Specification, and the dialects that tools write."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from netsim.core.arrays import Bools, Floats, Ints, Texts
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.network.build import build_network
from netsim.network.coordinates import SCHEMATIC, Projection, projection, shapes_between, sketch
from netsim.network.geometry import Shapes
from netsim.network.network import Control, Network, RoadClass, TurnKind
from netsim.network.settings import NetworkSettings
from netsim.network.units import METRES, METRES_A_SECOND, settle_length_unit, unit_name
from netsim.tables.read import Column, Table, read_table

BACKWARD = "-r"
"""Added to an undirected link's id to name its second direction."""


def _optional(kind: Any, *names: str) -> list[Column]:
    """Columns from "name alias alias..."."""
    spelt = (name.split() for name in names)
    return [Column(name, kind, tuple(aliases), required=False) for name, *aliases in spelt]


_CONFIG = _optional("text", "dataset_name", "long_length", "speed", "crs", "driving_side", "credit")
_NODES = [
    Column("node_id", "text"),
    Column("x_coord", "number", ("x", "lon", "longitude")),
    Column("y_coord", "number", ("y", "lat", "latitude")),
    *_optional("text", "ctrl_type control_type", "zone_id", "node_type"),
]
_MEASURES = _optional(
    "number",
    *("length", "free_speed", "lanes number_of_lanes", "capacity lane_capacity", "toll"),
    *("free_time_s", "jam_density", "vdf_fftt1 vdf_fftt", "vdf_cap1 vdf_cap"),
    *("vdf_alpha1 vdf_alpha", "vdf_beta1 vdf_beta"),
)
_LINKS = [
    Column("from_node_id", "text"),
    Column("to_node_id", "text"),
    *_MEASURES,
    *_optional("text", "link_id", "name", "directed", "dir_flag", "geometry", "geometry_id"),
    *_optional("text", "facility_type link_type_name", "allowed_uses", "ctrl_type"),
    *_optional("text", "osm_way_ids osm_way_id", "original_link_id"),
]
_MOVEMENTS = [
    Column("ib_link_id", "text"),
    Column("ob_link_id", "text"),
    *_optional("text", "node_id", "type", "allowed_uses"),
]


def _spellings(words: Mapping[Any, str]) -> dict[str, int]:
    return {word: int(value) for value, text in words.items() for word in text.split()}


_CONTROLS = _spellings(
    {
        Control.NONE: "none no_control 0",
        Control.SIGNAL: "signal signals signal_with_rtor traffic_signals 1",
        Control.STOP: "stop 4_stop stop_2_way stop_4_way",
        Control.YIELD: "yield give_way",
        Control.ROUNDABOUT: "roundabout",
    }
)
_CLASSES = _spellings({road_class: road_class.name.lower() for road_class in RoadClass}) | (
    _spellings(
        {
            RoadClass.MOTORWAY: "freeway interstate",
            RoadClass.MOTORWAY_LINK: "ramp on_ramp off_ramp",
            RoadClass.TRUNK: "highway expressway",
            RoadClass.PRIMARY: "principal_arterial major_arterial",
            RoadClass.SECONDARY: "arterial minor_arterial",
            RoadClass.TERTIARY: "collector major_collector minor_collector",
            RoadClass.RESIDENTIAL: "local",
            RoadClass.CONNECTOR: "centroid_connector",
        }
    )
)
_KINDS = _spellings(
    {
        TurnKind.THROUGH: "thru through merge diverge",
        TurnKind.LEFT: "left",
        TurnKind.RIGHT: "right",
        TurnKind.U_TURN: "uturn u_turn",
    }
)
_DIRECTED = _spellings({1: "true t yes y 1 1.0", 0: "false f no n 0 0.0"})
_OTHER_USES = {
    *("walk", "w", "pedestrian", "ped", "bike", "b", "bicycle", "bus", "transit", "rail"),
    *("railway", "tram", "aeroway", "truck", "none"),
}


def find_table(folder: Path, name: str) -> Path | None:
    """The file that holds one of the specification's tables, in any letter case."""
    pattern = re.compile(rf"{name}s?\.(csv|tsv|txt|parquet|xlsx)(\.gz)?", re.IGNORECASE)
    found = [path for path in folder.iterdir() if pattern.fullmatch(path.name)]
    return min(found, key=lambda path: (len(path.name), path.name), default=None)


def read_gmns(folder: Path, settings: NetworkSettings, job: Job) -> Network:
    """Read a folder's `node` and `link` tables, and `movement`, `geometry` and `config` if any."""
    config = _config(folder, job)
    nodes, links = (
        _required(folder, *table, job) for table in (("node", _NODES), ("link", _LINKS))
    )
    node_index = _index(nodes, "node_id")
    link_index = _index(links, "link_id") if "link_id" in links else _numbered(len(links))
    tail, head = (_rows(links, end, node_index, "node") for end in ("from_node_id", "to_node_id"))
    for column in _MEASURES:
        values = _numbers(links, column.name)
        _require(links, ~((values < 0) | (values > 1e15)), column.name, "is out of range. Mend it.")

    _note_unknown(nodes, "ctrl_type", _CONTROLS, job)
    _note_unknown(links, "facility_type", _CLASSES, job)

    place, located, shapes, unit = _place(folder, config, nodes, links, tail, head, settings, job)
    lon, lat = place(nodes["x_coord"], nodes["y_coord"])
    speed_unit = settings.speed_unit or _unit(folder, config, "speed", METRES_A_SECOND)
    if speed_unit is None:
        speed_unit = "mph" if unit in ("mile", "foot") else "kph"
        if "free_speed" in links:
            job.note("assumed", "network", f"Speeds are in {speed_unit}; see [network] speed_unit.")
    columns = _link_columns(links, METRES[unit], METRES_A_SECOND[speed_unit], settings)

    # The second directions come last, so that the given links keep their rows.
    for_cars = _for_cars(links)
    if not for_cars.all():
        job.note("given", "network", f"{(~for_cars).sum():,} links are not for cars and left out.")
    row = np.concatenate([np.flatnonzero(for_cars), np.flatnonzero(for_cars & _undirected(links))])
    backward = np.arange(len(row)) >= for_cars.sum()
    ids = link_index.to_numpy()[row] + np.where(backward, BACKWARD, "").astype(object)
    _require(links, ~pd.Index(ids).duplicated(), "link_id", f"+ {BACKWARD!r} is taken.", row)
    frame = pd.DataFrame(columns).iloc[row].reset_index(drop=True)
    frame["id"] = ids
    frame["tail"] = np.where(backward, head[row], tail[row])
    frame["head"] = np.where(backward, tail[row], head[row])
    if "original_link_id" in links:
        original = pd.Index(ids).get_indexer(links["original_link_id"][row])
        frame["original"] = np.where((original < 0) | backward, np.nan, original)

    turns = _movements(folder, link_index, node_index, frame.assign(row=row), job)
    through = _codes(nodes, "node_type", {"centroid": 1}) != 1
    if turns is not None:
        through[frame["head"].to_numpy()[turns["from_link"]]] = True
    node_columns = {"id": nodes["node_id"], "lon": lon, "lat": lat, "through": through}
    node_columns["control"] = _codes(nodes, "ctrl_type", _CONTROLS)
    node_columns["zone_id"] = _texts(nodes, "zone_id")
    return build_network(
        pd.DataFrame(node_columns),
        frame,
        turns,
        shapes=shapes.take(row, backward),
        name=config.get("dataset_name") or folder.resolve().name,
        settings=settings,
        job=job,
        located=located,
        drives_on_left=config.get("driving_side", "").lower() == "left",
        length_unit_m=METRES[unit],
        credit=config.get("credit", ""),
    )


def _required(folder: Path, name: str, columns: list[Column], job: Job) -> Table:
    if (path := find_table(folder, name)) is None:
        raise InputError(f"{folder} has no {name}.csv. A GMNS map needs node.csv and link.csv.")
    if not len(table := read_table(path, columns, job=job)):
        raise InputError(f"{path} has no rows. Give a map with roads.")
    return table


def _config(folder: Path, job: Job) -> dict[str, str]:
    if (path := find_table(folder, "config")) is None:
        return {}
    table = read_table(path, _CONFIG, job=job)
    return {c.name: table[c.name][0] for c in _CONFIG if c.name in table and len(table)}


def _unit(folder: Path, config: dict[str, str], key: str, known: Mapping[str, float]) -> str | None:
    name = unit_name(config.get(key, ""))
    if name and name not in known:
        raise InputError(
            f"{find_table(folder, 'config')}, row 2, column {key}: {config[key]!r} is not a known "
            f"unit. Use one of {', '.join(known)}."
        )
    return name or None


def _place(
    folder: Path,
    config: dict[str, str],
    nodes: Table,
    links: Table,
    tail: Ints,
    head: Ints,
    settings: NetworkSettings,
    job: Job,
) -> tuple[Projection, bool, Shapes, str]:
    """The projection, whether it is real, the links' shapes, and the unit of their lengths."""
    for axis in ("x_coord", "y_coord"):
        _require(nodes, np.abs(nodes[axis]) < 1e15, axis, "is no position. Give one.")
    x, y, length = nodes["x_coord"], nodes["y_coord"], _numbers(links, "length")
    crs = settings.crs or config.get("crs", "")
    stated = None if settings.length_unit else _unit(folder, config, "long_length", METRES)
    place = projection(x, y, tail, head, crs=crs, source=folder, job=job)
    located = place is not None and crs != SCHEMATIC
    if place is None:
        stated = settings.length_unit or stated
        if stated is None:
            stated = "meter" if np.mean(length > 20) > 0.5 else "km"
            job.note("assumed", "network", f"The unit of length is the {stated}.")
        place = sketch(x, y, tail, head, length * METRES[stated], job)
    shapes = shapes_between(_lines(folder, links, job), *place(x, y), tail, head, place, job)
    shape_m = shapes.lengths_m() * located
    unit = settle_length_unit(length, shape_m, stated=stated, forced=settings.length_unit, job=job)
    return place, located, shapes, unit or "km"


def _lines(folder: Path, links: Table, job: Job) -> Texts:
    """By link: its shape as well-known text, or an empty string."""
    lines = _texts(links, "geometry")
    if "geometry_id" in links and (path := find_table(folder, "geometry")):
        table = read_table(
            path, [Column("geometry_id", "text"), Column("geometry", "text")], job=job
        )
        row = _index(table, "geometry_id").get_indexer(links["geometry_id"])
        lines = np.where(lines == "", np.append(table["geometry"], "")[row], lines)
    return lines


def _link_columns(
    links: Table, unit_m: float, unit_ms: float, settings: NetworkSettings
) -> dict[str, Any]:
    length_m, lanes = _numbers(links, "length") * unit_m, _numbers(links, "lanes")
    speed_ms = _numbers(links, "free_speed") * unit_ms
    time_s = _numbers(links, "vdf_fftt1") * settings.time_unit_s
    time_s[time_s == 0] = np.nan  # Tools write zero for a time that they have yet to compute.
    time_s = _either(_numbers(links, "free_time_s"), time_s)
    lane_vph = _numbers(links, "capacity")
    lanes = np.where(lanes > 0, lanes, np.where(lane_vph > 0, 1.0, np.nan))
    return {
        "name": _texts(links, "name"),
        "road_class": _codes(links, "facility_type", _CLASSES),
        "length_m": length_m,
        "speed_ms": np.where(speed_ms > 0, speed_ms, length_m / np.where(time_s, time_s, np.nan)),
        "free_time_s": time_s,
        "lanes": lanes,
        "capacity_vps": _either(_numbers(links, "vdf_cap1") / 3600, lane_vph * (lanes / 3600)),
        "jam_density_vpm": _numbers(links, "jam_density") * (lanes / unit_m),
        "control": _codes(links, "ctrl_type", _CONTROLS),
        "toll": _numbers(links, "toll"),
        "bpr_alpha": _numbers(links, "vdf_alpha1"),
        "bpr_beta": _numbers(links, "vdf_beta1"),
        "osm_ways": _texts(links, "osm_way_ids"),
    }


def _undirected(links: Table) -> Bools:
    directed = _codes(links, "directed", _DIRECTED)
    blank = _texts(links, "directed") == ""
    _require(links, blank | (directed >= 0), "directed", "is neither true nor false. Mend it.")
    return np.asarray(np.where(blank, _codes(links, "dir_flag", _DIRECTED), directed) == 0)


def _for_cars(table: Table) -> Bools:
    """Maps name their own groups of users, so only uses that are surely not cars close a row."""
    codes, texts = pd.factorize(_texts(table, "allowed_uses"))
    uses = [set(re.findall(r"\w+", text.lower())) for text in texts]
    return np.asarray(np.take([not use or bool(use - _OTHER_USES) for use in uses], codes), bool)


def _movements(
    folder: Path, link_index: pd.Index, node_index: pd.Index, links: pd.DataFrame, job: Job
) -> pd.DataFrame | None:
    if (path := find_table(folder, "movement")) is None:
        return None
    if not len(table := read_table(path, _MOVEMENTS, job=job)):
        job.note("assumed", "network", f"{path.name} is empty, so no turn is forbidden.")
        return None
    moves = pd.DataFrame(
        {end: _rows(table, f"{end}_link_id", link_index, "link") for end in ("ib", "ob")}
    )
    moves["kind"] = _codes(table, "type", _KINDS)
    moves["node"] = node_index.get_indexer(_texts(table, "node_id"))
    moves = moves[_for_cars(table) & moves[["ib", "ob"]].isin(links["row"].to_numpy()).all(axis=1)]

    # A row of the link table may stand for two directions: keep the pairs that meet.
    arriving = pd.DataFrame({"ib": links["row"], "from_link": links.index, "at": links["head"]})
    leaving = pd.DataFrame({"ob": links["row"], "to_link": links.index, "at": links["tail"]})
    turns = moves.reset_index().merge(arriving).merge(leaving)
    turns = turns[(turns["node"] < 0) | (turns["node"] == turns["at"])]
    _require(
        table,
        moves.index.isin(turns["index"]),
        "ob_link_id",
        "does not start where the inbound link ends, at this row's node. Mend or remove the row.",
        moves.index.to_numpy(),
    )
    onward = links.groupby("tail").size().reindex(links["head"], fill_value=0).to_numpy() > 1
    if stuck := (onward & ~links.index.isin(turns["from_link"])).sum():
        job.note(
            "warning" if stuck > 0.05 * len(links) else "given",
            "network",
            f"{stuck:,} links end at a junction where {path.name} gives them no movement, so "
            "they lead nowhere. The file must list every permitted turn, or be removed.",
        )
    return turns[["from_link", "to_link", "kind"]]


def _require(
    table: Table, good: Bools, column: str, problem: str, rows: Ints | None = None
) -> None:
    """Raise at the first row that is not good. `rows` says which rows `good` stands for."""
    if not good.all():
        row = int(np.argmin(good) if rows is None else rows[np.argmin(good)])
        value = table[column][row]
        if pd.isna(value) or value == "":
            raise table.error(row, column, "The cell is blank. Fill it in, or remove the row.")
        raise table.error(row, column, f"{str(value)[:60]!r} {problem}")


def _note_unknown(table: Table, column: str, known: Mapping[str, int], job: Job) -> None:
    if (unknown := np.isnan(_codes(table, column, known)) & ~table.blank(column)).any():
        words = ", ".join(repr(word[:30]) for word in pd.unique(table[column][unknown])[:5])
        text = f"{table.where(unknown, column)}: words that are not known count as blank ({words})."
        job.note("assumed", "network", text)


def _index(table: Table, column: str) -> pd.Index:
    index = pd.Index(table[column], dtype=object)
    _require(table, table[column] != "", column, "is no id. Give each row its own.")
    _require(table, ~index.duplicated(), column, "is used twice. Give each row its own id.")
    return index


def _numbered(rows: int) -> pd.Index:
    return pd.Index(np.arange(1, rows + 1).astype(str), dtype=object)


def _rows(table: Table, column: str, index: pd.Index, what: str) -> Ints:
    rows: Ints = index.get_indexer(table[column])
    _require(table, rows >= 0, column, f"is not in the {what} table. Add it, or mend the id.")
    return rows


def _numbers(table: Table, column: str) -> Floats:
    return np.asarray(table.get(column, np.full(len(table), np.nan)))


def _texts(table: Table, column: str) -> Texts:
    return np.asarray(table.get(column, np.full(len(table), "", object)))


def _codes(table: Table, column: str, known: Mapping[str, int]) -> Floats:
    """What each row's word stands for, or NaN."""
    codes, words = pd.factorize(_texts(table, column))
    meanings = [known.get(re.sub("[ -]", "_", word.lower()), np.nan) for word in words]
    return np.asarray(np.take(meanings, codes), float)


def _either(first: Floats, second: Floats) -> Floats:
    return np.where(np.isnan(first), second, first)
