"""Turn a table of trips between zones into layers."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from netsim.core.arrays import Floats, Ints, Texts
from netsim.core.clock import DAY_S, time_of
from netsim.core.errors import InputError
from netsim.demand.demand import Layer
from netsim.demand.profiles import profile, window
from netsim.demand.settings import DemandSettings
from netsim.tables.table import Table

UNTIMED = "untimed"
"""The name of the one layer of a table without times."""

_PERIOD_S = 900
"""A table with more distinct windows than a day has of these periods is cut into them."""


def own_trips(map_path: Path) -> Path | None:
    """The trips that come with a TNTP or GMNS network, if any."""
    if map_path.is_dir():
        found = [*sorted(map_path.glob("*_trips.tntp*")), map_path / "demand.csv"]
    else:
        found = [map_path.with_name(map_path.name.replace("_net.tntp", "_trips.tntp"))]
    return next((path for path in found if path.is_file() and path != map_path), None)


def named_zones(table: Table) -> Texts:
    """The ids that the table's origins and destinations may stand for."""
    if not len(table):
        raise InputError(f"{table.name} has no trips. Fill it, or leave it out of the scenario.")
    labels = np.append(table.coded("origin").labels, table.coded("destination").labels)
    return np.append(labels, _without_point(labels))


def trip_layers(table: Table, zone_ids: Texts, settings: DemandSettings) -> list[Layer]:
    """A layer for each window of departure, or one for the whole day if the table has no times."""
    count = len(zone_ids)
    origin, destination = (_zone_rows(table, end, zone_ids) for end in ("origin", "destination"))

    def matrix(share: Floats | float) -> Floats:
        cells = np.bincount(origin * count + destination, share * table["trips"], count * count)
        return cells.reshape(count, count).astype(float)

    if "start" not in table and "end" not in table:
        return [Layer(UNTIMED, matrix(1.0), profile("all", settings))]
    problem = "give every row a start and an end, or leave out both columns."
    table.refuse(*((table.blank(column), column, problem) for column in ("start", "end")))
    table.refuse((table["start"] == table["end"], "end", "give an end later than the start."))
    start_s = table["start"] % DAY_S
    end_s = start_s + DAY_S - (start_s - table["end"]) % DAY_S
    windows, of_row = np.unique(np.column_stack([start_s, end_s]), axis=0, return_inverse=True)
    if len(windows) <= DAY_S // _PERIOD_S:
        return [_timed(matrix(1.0 * (of_row == i)), *times) for i, times in enumerate(windows)]

    def left_by(time_s: float) -> Floats:
        days = time_s + np.array([[0], [DAY_S]])
        return np.asarray(np.clip((days - start_s) / (end_s - start_s), 0, 1).sum(axis=0))

    periods = ((t, left_by(t + _PERIOD_S) - left_by(t)) for t in range(0, DAY_S, _PERIOD_S))
    return [_timed(matrix(share), t, t + _PERIOD_S) for t, share in periods if share.any()]


def _timed(trips: Floats, start_s: float, end_s: float) -> Layer:
    return Layer(f"{time_of(start_s)}–{time_of(end_s)}", trips, window(start_s, end_s))


def _zone_rows(table: Table, column: str, zone_ids: Texts) -> Ints:
    codes, labels = table.coded(column)
    index = pd.Index(zone_ids, dtype=object)
    exact, plain = index.get_indexer(labels), index.get_indexer(_without_point(labels))
    rows: Ints = np.where(exact >= 0, exact, plain)[codes]
    if (rows < 0).any():
        row = int(rows.argmin())
        problem = (
            f"there is no zone {labels[codes[row]]!r}. Use the ids of the zones file, or of the "
            "map's zones or nodes."
        )
        raise table.error(row, column, problem)
    return rows


def _without_point(labels: Texts) -> Texts:
    """12 for 12.0, as an id comes out of a program that held it as a number."""
    return np.array([re.sub(r"^(\d+)\.0+$", r"\1", label) for label in labels], object)
