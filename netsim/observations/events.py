"""Read the list of events that draw a crowd."""

from dataclasses import dataclass

import numpy as np

from netsim.core.clock import Clock
from netsim.core.job import Job
from netsim.network.network import Network
from netsim.observations.columns import position_columns, positions
from netsim.observations.settings import ObservationSettings
from netsim.tables.read import Column, TableSource, read_table

EVENT_COLUMNS = (
    Column("name", "text", ("event", "event_name", "title", "event_id", "id"), required=False),
    *position_columns(required=True),
    Column("start", "time", ("start_time", "starts", "begin", "from")),
    Column("end", "time", ("end_time", "ends", "finish", "to", "until")),
    Column("attendance", "number", ("attendees", "visitors", "spectators", "people", "crowd")),
)


@dataclass(frozen=True)
class Event:
    """A crowd at a place, between two instants."""

    name: str
    lon: float
    lat: float
    start_s: float
    end_s: float
    attendance: float


def read_events(
    source: TableSource,
    *,
    clock: Clock,
    network: Network | None = None,
    settings: ObservationSettings | None = None,
    job: Job | None = None,
) -> tuple[Event, ...]:
    """Read events, in the table's order. People write these by hand, so a bad row is an error."""
    form, job = (settings or ObservationSettings()).events_format, job or Job()
    table = read_table(source, EVENT_COLUMNS, clock=clock, settings=form, job=job)
    lon, lat = positions(table, network, job)
    start_s, end_s, attendance = table["start"], table["end"], table["attendance"]
    table.refuse(
        (np.isnan(lon), "lon", "give the event's longitude and latitude."),
        (np.isnan(start_s), "start", "give the date and time at which the event starts."),
        (np.isnan(end_s) | (end_s <= start_s), "end", "give a date and time after the start."),
        (~(attendance >= 0), "attendance", "give a number of people, zero or more."),
    )
    names = table.get("name", [""] * len(table))
    rows = np.column_stack([lon, lat, start_s, end_s, attendance]).tolist()
    job.note("given", "events", f"{len(table):,} in {table.name}.")
    return tuple(Event(names[i] or f"Event {i + 1}", *row) for i, row in enumerate(rows))
