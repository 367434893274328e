"""Origin-destination matrices: long or square tables, OMX and TNTP. Zones pair by id."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from netsim.core.arrays import Floats, Ints, Texts
from netsim.core.errors import InputError
from netsim.core.files import AnyPath, whole_file
from netsim.core.job import Job
from netsim.tables.delimited import as_utf8
from netsim.tables.formats import TableSource, Upload, open_sheets
from netsim.tables.headers import Matches, match_columns, vocabulary
from netsim.tables.read import convert
from netsim.tables.settings import TableSettings
from netsim.tables.sheet import Sheet, is_total
from netsim.tables.sources import check_size, damaged, find_files, read_bytes, unreadable
from netsim.tables.table import Column, Table
from netsim.tables.values import as_text, to_text
from netsim.tables.wide import stack
from netsim.tables.write import write_table

_ORIGIN = ("o_zone_id", "orig_taz", "origin_id", "origin_zone", "from_zone", "from", "orig", "o")
_DESTINATION = ("d_zone_id", "dest_taz", "destination_id", "destination_zone", "to_zone", "to")
_COLUMNS = (
    Column("origin", "text", _ORIGIN),
    Column("destination", "text", (*_DESTINATION, "dest", "d")),
    Column("trips", "number", ("volume", "demand", "flow", "total", "count", "value")),
    Column("start", "time_of_day", ("start_time",), required=False),
    Column("end", "time_of_day", ("end_time",), required=False),
)
OMX_SUFFIXES = (".omx", ".h5", ".hdf5")
_NO_TRIPS = r"^(|-|0([.,]0*)?([eE][+-]?0+)?)$"
_LONG: Matches = {"origin": (0,), "destination": (1,), "trips": (2,)}


def read_matrix(
    source: TableSource, *, settings: TableSettings | None = None, job: Job | None = None
) -> Table:
    """Read a matrix in any layout as a long table of `origin`, `destination` and `trips`.

    A long file may add `start` and `end`, which come as seconds after midnight. In the other
    layouts, cells that are zero or blank give no row.
    """
    settings, job = settings or TableSettings(), job or Job()
    # In a square table, these would pass a zone's row or the row of totals for the header.
    names = vocabulary(_COLUMNS, settings) - {"o", "d", "total"}
    parts = []
    if isinstance(source, pd.DataFrame):
        square = set(source.index) == set(source.columns)
        sheets = open_sheets(source.rename_axis("zone") if square else source, names, settings, job)
    elif isinstance(source, Upload):
        sheets = open_sheets(source, names, settings, job)
    else:
        sheets = []
        for path in find_files(source):
            if path.suffix.lower() in OMX_SUFFIXES:
                parts.append((_read_omx(path, settings.sheet), _LONG))
            elif is_tntp(path):
                parts.append((_read_tntp(path, settings, job), _LONG))
            else:
                sheets += open_sheets(path, names, settings, job)
    parts += [as_long(sheet, settings) for sheet in sheets]

    table = convert(parts, _COLUMNS, settings=settings, job=job)
    table.refuse(
        (table.blank("origin"), "origin", "the zone is blank. Give its id."),
        (table.blank("destination"), "destination", "the zone is blank. Give its id."),
        (~(table["trips"] >= 0), "trips", "give a number of trips, zero or more."),
    )
    return table


def as_long(sheet: Sheet, settings: TableSettings) -> tuple[Sheet, Matches]:
    """A long or square table as a long one, and which of a matrix's columns it has."""
    found = match_columns(sheet, _COLUMNS, settings)
    is_square = "destination" not in found or len(sheet.header) > len(_COLUMNS)
    return (long, _LONG) if is_square and (long := _unroll(sheet)) else (sheet, found)


def _long(name: str, lines: Ints, *columns: Any, separator: str = "") -> Sheet:
    cells = [c if isinstance(c, pa.ChunkedArray) else pa.chunked_array([c]) for c in columns]
    return Sheet(name, ("", "", ""), cells.__getitem__, lines, separator=separator)


def _labels(codes: Ints, labels: Any) -> pa.Array:
    return pa.DictionaryArray.from_arrays(codes.astype(np.int32), pa.array(labels, pa.string()))


def _unroll(sheet: Sheet) -> Sheet | None:
    """The long form of a square table, which has the same zones down its side and along its top."""
    guarded = bool(sheet.separator)
    spread = [i for i, label in enumerate(sheet.header) if i and not is_total(label)]
    if not spread:
        return None
    origins, destinations = (
        (coded := to_text(cells, guarded=guarded)).labels[coded.codes]
        for cells in (sheet.cells(0), pa.chunked_array([[sheet.header[i] for i in spread]]))
    )
    if 2 * len(set(origins) & set(destinations)) <= min(len(origins), len(destinations)):
        return None
    for side, zones in (("rows", origins), ("columns", destinations)):
        if len(twice := zones[pd.Index(zones).duplicated()]):
            raise InputError(f"{sheet.name} has two {side} for zone {twice[0]!r}. Keep one.")

    trips = stack([sheet.cells(index) for index in spread])
    empty = pc.match_substring_regex(as_text(trips), _NO_TRIPS)
    cells = np.flatnonzero(~empty.to_numpy())
    column, row = np.divmod(cells, len(origins))
    ends = _labels(row, origins), _labels(column, destinations)
    lines = np.asarray(sheet.lines)[row]
    return _long(sheet.name, lines, *ends, trips.take(cells), separator=sheet.separator)


def is_tntp(path: Path) -> bool:
    """By its name, which may end in a compression's suffix too."""
    return ".tntp" in map(str.lower, path.suffixes)


def _read_tntp(path: Path, settings: TableSettings, job: Job) -> Sheet:
    text = as_utf8(str(path), read_bytes(path), settings.encoding, job).decode("utf-8-sig")
    origin = ""
    origins, sizes, fields = [], [], []
    for number, line in enumerate(text.splitlines(), 1):
        line = line.partition("~")[0].strip()
        cells = []
        if heading := re.fullmatch(r"origin\s+(\S+)", line, re.IGNORECASE):
            origin = heading[1]
        elif not line.startswith("<"):
            cells = line.replace(":", " ").replace(";", " ").split()
            if len(cells) != 2 * line.count(":") or (cells and not origin):
                raise InputError(
                    f"{path}, row {number}: expected pairs such as '2 : 100.0;' under a line "
                    "such as 'Origin 1'. Correct the row."
                )
        origins.append(origin)
        sizes.append(len(cells) // 2)
        fields += cells
    if not origin:
        raise InputError(f"{path} has no line such as 'Origin 1'. Name a TNTP file of trips.")
    destinations, trips = (pa.array(fields[first::2], pa.string()) for first in (0, 1))
    kept = ~np.asarray(pc.match_substring_regex(trips, _NO_TRIPS), np.bool_)
    row = np.repeat(np.arange(len(sizes)), sizes)[kept]
    ends = _labels(row, origins), destinations.filter(kept)
    return _long(str(path), row + 1, *ends, trips.filter(kept))


def _read_omx(path: Path, wanted: str | None) -> Sheet:
    import h5py

    try:
        with h5py.File(path, "r") as file:
            names = list(file["data"])
            if wanted is None and (len(names) == 1 or "trips" in names):
                wanted = "trips" if "trips" in names else names[0]
            if wanted not in names:
                listed = ", ".join(names)
                raise InputError(f"{path} holds the matrices {listed}. Set `sheet` to one of them.")
            rows, columns = file["data"][wanted].shape
            check_size(str(path), rows * columns, 1)
            zones = _omx_zones(path, file.get("lookup", {}), rows, columns)
            trips = np.asarray(file["data"][wanted], np.float64)
    except InputError:
        raise
    except PermissionError as error:
        raise unreadable(path, error) from None
    except Exception as error:  # HDF5 reports damage through most of Python's exception classes.
        raise damaged(str(path), error) from None
    row, column = np.nonzero(np.nan_to_num(trips))
    ends = _labels(row, zones), _labels(column, zones)
    return _long(str(path), row + 1, *ends, pa.array(trips[row, column]))


def _omx_zones(path: Path, lookups: Any, rows: int, columns: int) -> list[str]:
    """The first lookup that gives each row an id of its own; others hold districts or names."""
    names = sorted(lookups, key=lambda name: not re.search("zone|taz", name, re.IGNORECASE))
    for name in names:
        if lookups[name].shape == (rows,) == (columns,):
            labels = lookups[name][:].tolist()
            ids = [
                v.decode() if isinstance(v, bytes) else str(v).removesuffix(".0") for v in labels
            ]
            if len(set(ids)) == rows:
                return ids
    raise InputError(
        f"{path} has no lookup with an id for each zone, and zones are never paired by position. "
        "Export it again with its zone numbers."
    )


def write_matrix(
    zone_ids: Texts, matrices: Mapping[str, Floats], path: AnyPath, *, square: bool = False
) -> None:
    """Write [origin, destination] matrices by name: as OMX, or as a table with a column for each.

    A long table leaves out the pairs that are zero in every matrix. A square one holds one matrix.
    """
    if Path(path).suffix.lower() == ".omx":
        _write_omx(zone_ids, matrices, path)
    elif square:
        if len(matrices) != 1:
            raise InputError(f"A square table holds one matrix, not {len(matrices)}. Write OMX.")
        frame = pd.DataFrame(*matrices.values(), columns=zone_ids)
        frame.insert(0, "origin", zone_ids, allow_duplicates=True)
        write_table(frame, path)
    else:
        row, column = np.nonzero(np.any([matrix != 0 for matrix in matrices.values()], axis=0))
        cells = {name: matrix[row, column] for name, matrix in matrices.items()}
        ends = {"origin": zone_ids[row], "destination": zone_ids[column]}
        write_table(pd.DataFrame(ends | cells), path)


def _write_omx(zone_ids: Texts, matrices: Mapping[str, Floats], path: AnyPath) -> None:
    import h5py

    # Most planning programs accept only whole zone numbers.
    numbered = all(re.fullmatch(r"0|[1-9][0-9]{0,8}", zone) for zone in zone_ids)
    zones = zone_ids.astype(np.int32) if numbered else np.array([z.encode() for z in zone_ids])
    with whole_file(path) as draft, h5py.File(draft, "w") as file:
        file.attrs["OMX_VERSION"] = np.bytes_("0.2")
        file.attrs["SHAPE"] = np.array([len(zones), len(zones)], np.int32)
        file.create_group("lookup").create_dataset("zone_id", data=zones)
        data = file.create_group("data")
        for name, matrix in matrices.items():
            data.create_dataset(name, data=matrix, compression="gzip", compression_opts=1)
