"""Read the networks of the Transportation Networks for Research collection."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from netsim.core.arrays import Bools, Floats, Ints
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.network.build import SHORTEST_M, build_network
from netsim.network.coordinates import layout, projection, sketch
from netsim.network.geometry import distance_m
from netsim.network.limits import MAX_TEXT_BYTES, unpacked
from netsim.network.network import Network, RoadClass
from netsim.network.settings import NetworkSettings
from netsim.network.units import METRES, unit_name

_LINK_COLUMNS = (
    *("init_node", "term_node", "capacity", "length", "free_flow_time"),
    *("b", "power", "speed", "toll"),
)
_NODE_COLUMNS = ("node", "x", "y")
_LANE_VPH = 1800
_PLAUSIBLE_KMH = (8, 130)


@dataclass(frozen=True)
class _File:
    path: Path
    metadata: dict[str, str]
    comments: str
    rows: pd.DataFrame
    """Numbers, indexed by line."""

    def require(self, good: Bools, column: str, remedy: str) -> None:
        if not good.all():
            line = self.rows.index[np.argmin(good)]
            value = self.rows.loc[line, column]
            raise InputError(f"{self.path}, row {line}, column {column}: {value:.12g}. {remedy}")

    def count(self, key: str, default: int) -> int:
        text = self.metadata.get(key, str(default))
        if not re.fullmatch(r"[0-9]{1,12}", text):
            raise InputError(f"{self.path}: <{key}> is {text[:40]!r}. Give a whole number.")
        return int(text)


def read_tntp(path: Path, settings: NetworkSettings, job: Job) -> Network:
    """Read `NAME_net.tntp`, and `NAME_node.tntp` if it lies beside it. Links count from 1."""
    file = _read_links(path)
    rows = {column: values.to_numpy() for column, values in file.rows.items()}
    ends = np.array([rows["init_node"], rows["term_node"]], np.int64)
    zones = file.count("NUMBER OF ZONES", 0)
    number = np.unique(ends)
    if zones < len(number):
        number = np.union1d(number, np.arange(1, zones + 1))  # A zone may have no link.
    tail, head = np.searchsorted(number, ends)
    through = number >= file.count("FIRST THRU NODE", 0)

    time_s = np.nan_to_num(rows["free_flow_time"], posinf=0) * settings.time_unit_s
    unit_m = METRES[settings.length_unit or _length_unit(file, time_s, job)]
    length_m = np.where(rows["length"] > 0, rows["length"] * unit_m, SHORTEST_M)
    speed_ms = length_m / np.where((time_s > 0) & (rows["length"] > 0), time_s, np.nan)
    _question_scales(path, speed_ms, rows["capacity"], settings, job)
    lon, lat, located = _positions(path, number, tail, head, length_m, settings, job)

    ids = number.astype(str)
    zone_id = np.where((number <= zones) | (zones == len(number)), ids, "")
    nodes = {"id": ids, "lon": lon, "lat": lat, "zone_id": zone_id, "through": through}
    links = {
        "tail": tail,
        "head": head,
        "road_class": np.where(through[tail] & through[head], np.nan, RoadClass.CONNECTOR),
        "length_m": length_m,
        "speed_ms": speed_ms,
        "free_time_s": time_s,
        "lanes": np.clip(np.round(rows["capacity"] / _LANE_VPH), 1, 16),
        "capacity_vps": rows["capacity"] / 3600,
        "toll": rows["toll"],
        "bpr_alpha": rows["b"],
        "bpr_beta": rows["power"],
    }
    job.note("assumed", "network", f"A link has a lane for each {_LANE_VPH:,} vehicles an hour.")
    if "u_turns" not in settings.model_fields_set:  # These models know of no turns at all.
        settings = settings.model_copy(update={"u_turns": "everywhere"})
    return build_network(
        pd.DataFrame(nodes),
        pd.DataFrame(links),
        name=re.sub(r"(?i)(_net)?\.tntp.*", "", path.name),
        settings=settings,
        job=job,
        located=located,
        length_unit_m=unit_m,
    )


def _read_links(path: Path) -> _File:
    file = _read(path, _LINK_COLUMNS, least=5)
    stated = file.count("NUMBER OF LINKS", len(file.rows))
    if stated != len(file.rows):
        raise InputError(
            f"{path} has {len(file.rows):,} links, but <NUMBER OF LINKS> is {stated:,}. "
            "If the file is whole, correct that number."
        )
    for column, values in file.rows.items():
        if column.endswith("node"):
            file.require(_is_node(values), column, "Give a node's number.")
        else:
            # Planning tools export an infinite time for a link without length.
            unset = (values == np.inf) & (file.rows["length"] == 0) & (column == "free_flow_time")
            good = values.between(0, 1e15) | values.isna() | unset
            file.require(good, column, "Give a finite number that is not negative.")
    timed = file.rows["free_flow_time"].notna() | (file.rows["length"] == 0)
    file.require(timed, "free_flow_time", "Give the link's time.")
    return file


def _is_node(values: pd.Series) -> Bools:
    return np.asarray(values.between(0, 2**53) & (values % 1 == 0))


def _read(path: Path, columns: tuple[str, ...], *, least: int) -> _File:
    metadata, comments = {}, []
    rows: dict[int, list[str]] = {}
    for number, line in enumerate(_lines(path), 1):
        text = line.strip()
        if tag := re.match(r"<([^>]*)>(.*)", text):
            metadata[tag[1].strip().upper()] = tag[2].strip()
        elif text.startswith("~") or (not rows and text[:1].isalpha()):
            comments.append(text)
        elif cells := _cells(text):
            if len(cells) < least:
                raise InputError(f"{path}, row {number} is short. Give {', '.join(columns)}.")
            rows[number] = (cells + [""] * len(columns))[: len(columns)]
    if not rows:
        raise InputError(f"{path} has no rows of {', '.join(columns)}. Is it a TNTP file?")
    texts = pd.DataFrame(list(rows.values()), list(rows), list(columns), dtype=object)
    for column, cells in texts.items():
        try:
            texts[column] = cells.replace("", "nan").astype(float)
        except ValueError:
            number = (pd.to_numeric(cells, errors="coerce").isna() & (cells != "")).idxmax()
            raise InputError(
                f"{path}, row {number}, column {column}: {cells[number][:40]!r}. Give a number."
            ) from None
    header = " ".join([metadata.get("ORIGINAL HEADER", ""), *comments])
    return _File(path, metadata, header, texts)


def _lines(path: Path) -> Iterator[str]:
    with unpacked(path, MAX_TEXT_BYTES) as plain:
        with plain.open("rb") as file:
            wide = file.read(2) in (b"\xff\xfe", b"\xfe\xff")
        with plain.open(encoding="utf-16" if wide else "utf-8-sig", errors="replace") as text:
            yield from text


def _cells(text: str) -> list[str]:
    """Split at white space, but keep a cell that tabs leave empty in a row that is short."""
    text = text.partition(";")[0].strip()
    cells, tabbed = text.split(), text.split("\t")
    return [cell.strip() for cell in tabbed] if len(cells) < len(tabbed) == 10 else cells


def _length_unit(file: _File, time_s: Floats, job: Job) -> str:
    stated = re.search(r"(?i)length\s*\((\w+)\)", file.comments)
    if stated and unit_name(stated[1]) in METRES:
        return unit_name(stated[1])
    length = file.rows["length"].to_numpy()
    usable = (length > 0) & (time_s > 0)
    unit = "mile"
    if usable.any():
        kmh = 3.6 * float(np.median(length[usable] / time_s[usable]))
        by_size = "meter" if np.median(length[usable]) > 20 else "km"
        unit = next(
            (u for u in ("mile", "km", "meter", "foot") if _plausible(kmh * METRES[u])), by_size
        )
    job.note("assumed", "network", f"The unit of length is the {unit}; see [network] length_unit.")
    return unit


def _plausible(kmh: float) -> bool:
    return bool(_PLAUSIBLE_KMH[0] <= kmh <= _PLAUSIBLE_KMH[1])


def _question_scales(
    path: Path, speed_ms: Floats, capacity_vph: Floats, settings: NetworkSettings, job: Job
) -> None:
    """Assignment works in any units, but a simulation needs real ones."""
    known_ms = speed_ms[~np.isnan(speed_ms)]
    if len(known_ms) and not _plausible(kmh := 3.6 * float(np.median(known_ms))):
        job.note(
            "warning",
            "network",
            f"With times in units of {settings.time_unit_s:g} s, the typical speed in {path.name} "
            f"is {kmh:.3g} km/h. To simulate it, set [network] time_unit_s or length_unit.",
        )
    if np.mean(capacity_vph < 50) > 0.5:
        job.note(
            "warning",
            "network",
            f"Most capacities in {path.name} are below 50 vehicles an hour. "
            "They suit its volume-delay curves, but not a simulation.",
        )


def _positions(
    path: Path,
    number: Ints,
    tail: Ints,
    head: Ints,
    length_m: Floats,
    settings: NetworkSettings,
    job: Job,
) -> tuple[Floats, Floats, bool]:
    """Longitude and latitude by node, and whether they are real."""
    stem = path.name.lower().partition("_net")[0]
    beside = [p for p in path.parent.iterdir() if p.name.lower().startswith(f"{stem}_node")]
    if not (beside := [p for p in beside if ".tntp" in p.name.lower()]):
        x, y = layout(len(number), tail, head, length_m)
        return *sketch(x, y, tail, head, length_m, job)(x, y), False
    file = _read(min(beside), _NODE_COLUMNS, least=3)
    for column, values in file.rows.items():
        file.require(values.abs() < 1e15, column, "Give a finite number.")
    known = file.rows.drop_duplicates("node").set_index("node").reindex(number)
    if (absent := known["x"].isna()).any():
        raise InputError(f"{file.path} lacks node {absent.idxmax()}. Add it, or remove the file.")
    x, y = known.to_numpy().T
    place = projection(x, y, tail, head, crs=settings.crs or "", source=file.path, job=job)
    if place is not None:
        lon, lat = place(x, y)
        stretch = np.median(distance_m(lon[tail], lat[tail], lon[head], lat[head]) / length_m)
        if settings.crs or 0.1 < stretch < 10:
            return lon, lat, True
    return *sketch(x, y, tail, head, length_m, job)(x, y), False
