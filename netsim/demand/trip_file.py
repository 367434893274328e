"""Turn a table of trips between zones into layers."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from netsim.core.arrays import Floats, Ints, Texts
from netsim.core.clock import DAY_S
from netsim.core.job import Job
from netsim.demand.demand import Layer
from netsim.demand.profiles import profile, window
from netsim.demand.settings import DemandSettings
from netsim.demand.zone_file import refuse
from netsim.tables.read import Column, Table, TableSource, read_table

_COLUMNS = (
    Column("origin", "text", ("o_zone_id", "orig_taz")),
    Column("destination", "text", ("d_zone_id", "dest_taz")),
    Column("trips", "number", ("volume", "total")),
    Column("start", "text", required=False),
    Column("end", "text", required=False),
)
_PERIOD_S = 900
"""A table with more distinct windows than a day has of these periods is cut into them."""


def own_trips(folder: Path) -> Path | None:
    """The trips that a TNTP or GMNS folder holds beside its network, if any."""
    return next(iter([*sorted(folder.glob("*_trips.tntp")), *folder.glob("demand.csv")]), None)


def read_trips(source: TableSource, settings: DemandSettings, job: Job) -> Table:
    table = read_table(source, _COLUMNS, settings=settings.table, job=job)
    refuse(table, ~(table["trips"] >= 0), "trips", "give a number of trips, zero or more.")
    return table


def trip_layers(table: Table, zone_ids: Texts, settings: DemandSettings) -> list[Layer]:
    """A layer for each window of departure, or one for the whole day if the table has no times."""
    count = len(zone_ids)
    origin, destination = (_zone_rows(table, end, zone_ids) for end in ("origin", "destination"))

    def matrix(share: Floats | float) -> Floats:
        cells = np.bincount(origin * count + destination, share * table["trips"], count * count)
        return cells.reshape(count, count).astype(float)

    if "start" not in table and "end" not in table:
        return [Layer("trips", matrix(1.0), profile("all", settings))]
    start_s, end_s = _seconds(table, "start"), _seconds(table, "end")
    start_s %= DAY_S
    end_s = start_s + (end_s - start_s - 1) % DAY_S + 1
    windows, of_row = np.unique(np.column_stack([start_s, end_s]), axis=0, return_inverse=True)
    if len(windows) <= DAY_S // _PERIOD_S:
        return [_timed(matrix(1.0 * (of_row == i)), *times) for i, times in enumerate(windows)]

    def left_by(time_s: float) -> Floats:
        days = time_s + np.array([[0], [DAY_S]])
        return np.asarray(np.clip((days - start_s) / (end_s - start_s), 0, 1).sum(axis=0))

    periods = ((t, left_by(t + _PERIOD_S) - left_by(t)) for t in range(0, DAY_S, _PERIOD_S))
    return [_timed(matrix(share), t, t + _PERIOD_S) for t, share in periods if share.any()]


def _timed(trips: Floats, start_s: int, end_s: int) -> Layer:
    name = "–".join(f"{t // 3600:02}:{t // 60 % 60:02}" for t in (start_s, end_s))
    return Layer(name, trips, window(start_s, end_s))


def _zone_rows(table: Table, column: str, zone_ids: Texts) -> Ints:
    rows = np.asarray(pd.Index(zone_ids, dtype=object).get_indexer(table[column]))
    if (rows < 0).any():
        row = int(rows.argmin())
        problem = (
            f"there is no zone {table[column][row]!r}. Use the ids of the zones file, or of the "
            "map's zones or nodes."
        )
        raise table.error(row, column, problem)
    return rows


def _seconds(table: Table, column: str) -> Ints:
    if column not in table:
        raise table.error(0, column, "the column is missing. Give both start and end, or neither.")
    codes, texts = pd.factorize(table[column])
    times = [re.fullmatch(r"([0-4]?\d):([0-5]\d)(?::([0-5]\d))?", text) for text in texts]
    seconds = np.array(
        [np.dot(np.array(t.groups("0"), int), (3600, 60, 1)) if t else -1 for t in times], np.int64
    )[codes]
    refuse(table, seconds < 0, column, "write a time of day such as 08:30.")
    return np.asarray(seconds)
