"""Columns that counts, probes and events share."""

import numpy as np

from netsim.core.arrays import Floats, Texts
from netsim.core.job import Job
from netsim.network.network import Network
from netsim.observations.settings import FeedFormat
from netsim.tables.positions import LAT_NAMES, LON_NAMES, read_positions
from netsim.tables.table import Column, Table

TIME_NAMES = (
    *("timestamp", "datetime", "local_time", "time_utc", "timestamp_utc", "start_time"),
    *("interval_start", "start", "begin", "ts", "zeit", "hour", "date", "datum"),
)
SPEEDS = (
    Column("speed_kmh", "number", ("speed_kph", "kmh", "kph"), required=False),
    Column("speed_mph", "number", ("mph",), required=False),
    Column("speed_ms", "number", ("speed_mps",), required=False),
    Column("speed", "number", ("avg_speed", "average_speed", "mean_speed"), required=False),
)
_METRES_A_SECOND = {"kmh": 1 / 3.6, "mph": 0.44704, "ms": 1.0, "knots": 1852 / 3600}
_TOP_SPEED_MS = 70.0


def position_columns(*, required: bool) -> tuple[Column, Column]:
    return Column("lon", "number", LON_NAMES, required), Column(
        "lat", "number", LAT_NAMES, required
    )


def positions(table: Table, network: Network | None, job: Job) -> tuple[Floats, Floats]:
    """The table's `lon` and `lat`, put the right way round by the map if there is one."""
    near = None if network is None else (network.nodes.lon, network.nodes.lat)
    return read_positions(table, near=near, job=job)


def speeds(table: Table, form: FeedFormat, topic: str, job: Job) -> Floats | None:
    """Metres a second as float32, NaN where blank or impossible. None without such a column."""
    speed_ms = None
    for name in (column.name for column in SPEEDS if column.name in table):
        unit = name.removeprefix("speed").lstrip("_") or form.speed_unit
        if unit is None:
            text = f"{table.name}: speeds are in km/h. Set `speed_unit` if they are not."
            job.note("assumed", topic, text)
        values = np.multiply(table[name], _METRES_A_SECOND[unit or "kmh"])
        if (impossible := (values < 0) | (values > _TOP_SPEED_MS)).any():
            problem = f"the speed is negative or above {_TOP_SPEED_MS * 3.6:.0f} km/h"
            job.note("warning", topic, f"{table.where(impossible, name)}: {problem}; ignored.")
            values[impossible] = np.nan
        # Files read together may differ in their unit.
        speed_ms = values if speed_ms is None else np.where(np.isnan(speed_ms), values, speed_ms)
    return None if speed_ms is None else speed_ms.astype(np.float32)


def id_order(ids: Texts) -> list[int]:
    """The order of ids in which 9 comes before 10, whatever the order of a file's rows."""
    return sorted(range(len(ids)), key=lambda row: (len(ids[row]), ids[row]))
