"""Read and clean GPS fixes. No fix is judged by a later one, so live feeds read the same way."""

import numpy as np

from netsim.core.clock import Clock
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.network.network import Network
from netsim.observations import columns
from netsim.observations.records import Probes
from netsim.observations.settings import ObservationSettings
from netsim.tables.read import Column, TableSource, read_table

_VEHICLE = ("vehicle", "veh_id", "taxi_id", "cab_id", "device_id", "probe_id", "trip_id")
PROBE_COLUMNS = (
    Column("vehicle_id", "text", (*_VEHICLE, "track_id", "trace_id", "id")),
    Column("time", "time", (*columns.TIME_NAMES, "gps_time", "recorded_at")),
    *columns.position_columns(required=True),
    *columns.SPEEDS,
    Column("heading", "number", ("heading_deg", "bearing", "course", "azimuth"), required=False),
    Column("occupied", "flag", ("occupancy", "hired", "has_passenger"), required=False),
)


def read_probes(
    source: TableSource,
    *,
    clock: Clock,
    network: Network | None = None,
    settings: ObservationSettings | None = None,
    job: Job | None = None,
) -> Probes:
    """Read fixes, leaving out those without a vehicle, a time or a place, and repeats.

    With `network`, swapped coordinates are put right by where the map lies.
    """
    form, job = (settings or ObservationSettings()).probes_format, job or Job()
    table = read_table(source, PROBE_COLUMNS, clock=clock, settings=form, skip_bad=True, job=job)
    lon, lat = columns.positions(table, network, job)
    time_s, (code, ids) = table["time"], table.coded("vehicle_id")

    usable = np.ones(len(table), np.bool_)
    for bad, column, lack in (
        (table.blank("vehicle_id"), "vehicle_id", "vehicle"),
        (np.isnan(time_s), "time", "time"),
        (np.isnan(lon), "lon", "valid position"),
    ):
        if bad.any():
            problem = f"{table.where(bad, column)}: the fix has no {lack}"
            if bad.all():
                raise InputError(f"{problem}, nor has any other. Fill the column.")
            job.note("warning", "probes", f"{problem}; kept out.")
            usable &= ~bad

    order = columns.id_order(ids)
    rank = np.argsort(order)[code]
    rows = np.flatnonzero(usable)
    rows = rows[np.lexsort((time_s[rows], rank[rows]))]
    again = (np.diff(rank[rows], prepend=-1) == 0) & (np.diff(time_s[rows], prepend=0) == 0)
    if again.any():
        problem = "the vehicle already has a fix at this time; kept out."
        job.note("warning", "probes", f"{table.where(rows[again], 'time')}: {problem}")
        rows = rows[~again]
    seen, vehicle = np.unique(rank[rows], return_inverse=True)

    unknown = np.full(len(table), np.nan)
    speed_ms = columns.speeds(table, form, "probes", job)
    heading = table.get("heading", unknown)
    # Receivers report -1 or 511 when they stand still.
    heading = np.where((heading >= 0) & (heading <= 360), heading % 360, np.nan)
    occupied = table.blank("occupied") | table.get("occupied", False)
    job.note("given", "probes", f"{len(rows):,} fixes of {len(seen):,} vehicles in {table.name}.")
    return Probes(
        vehicle_id=ids[order][seen],
        vehicle=vehicle.astype(np.int32),
        time_s=time_s[rows],
        lon=lon[rows],
        lat=lat[rows],
        speed_ms=(unknown if speed_ms is None else speed_ms)[rows].astype(np.float64),
        heading_deg=heading[rows],
        occupied=occupied[rows],
    )
