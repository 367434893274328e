"""Incidents and events: what people report, as against what is measured."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from netsim.core.arrays import Ints
from netsim.core.clock import DAY_S
from netsim.core.job import Job
from netsim.forecast.model import Model
from netsim.network.geometry import link_midpoints
from netsim.network.locate import Locator
from netsim.network.network import Network
from netsim.observations import columns
from netsim.observations.events import EVENT_COLUMNS, Event
from netsim.observations.settings import FeedFormat
from netsim.server.feeds.batch import Batch
from netsim.server.feeds.measurements import NO_POSITION, NO_TIME
from netsim.supply.conditions import LinkChange
from netsim.tables.read import Column, Table, TableSource, read_table

_ASSUMED_S = 3600.0
"""How long an incident lasts whose end is not given."""
_RADIUS_M, _EITHER_WAY_M, _FARTHEST_VENUE_M = 100.0, 1.0, 5000.0
_LONGEST_TEXT, _LONGEST_EVENT_S, _LARGEST_CROWD = 500, 7 * DAY_S, 1_000_000
_INCIDENT_COLUMNS = (
    Column("id", "text", ("incident_id",), required=False),
    Column("link_id", "text", ("link",), required=False),
    *columns.position_columns(required=False),
    Column("bearing", "number", ("bearing_deg", "heading"), required=False),
    Column("start", "time", ("start_time", "starts", "begin", "from")),
    Column("end", "time", ("end_time", "ends", "to", "until"), required=False),
    Column("description", "text", ("text", "message", "name", "title"), required=False),
    Column("closed", "flag", required=False),
    Column("lanes_closed", "number", required=False),
    Column("capacity_factor", "number", required=False),
    Column("speed_kmh", "number", required=False),
)
_EVENT_COLUMNS = (Column("id", "text", ("event_id",), required=False), *EVENT_COLUMNS)
_EFFECTS = {
    "lanes_closed": (0, 100, "give a number of lanes, zero or more."),
    "capacity_factor": (0, 1, "give the share of the capacity that is left, from 0 to 1."),
    "speed_kmh": (1, 300, "give a speed limit from 1 to 300."),
}


def read_incident_batch(source: TableSource, form: FeedFormat, model: Model, job: Job) -> Batch:
    batch = _read(source, _INCIDENT_COLUMNS, form, model, job)
    table, records, network = batch.table, batch.records, model.network
    links = _place(table, records, network)
    by_id, lost = ~table.blank("link_id"), np.array([not len(rows) for rows in links], np.bool_)
    batch.reject(lost & by_id, "link_id", "the map has no such link. Use the map's link ids.")
    batch.reject(lost, "lon", f"give a link_id, or a position within {_RADIUS_M:.0f} m of a road.")
    first = [rows[0] if len(rows) else 0 for rows in links]
    for name, middle in zip(("lon", "lat"), link_midpoints(network), strict=True):
        records[name] = np.where(by_id, middle[first], records[name])
    records["link_ids"] = [json.dumps(network.links.id[rows].tolist()) for rows in links]
    records["end_s"] = records["end_s"].fillna(records["start_s"] + _ASSUMED_S)
    records["description"] = table.get("description", "")
    records["closed"] = table.get("closed", False)
    for name, (least, most, remedy) in _EFFECTS.items():
        records[name] = table.get(name, np.nan)
        batch.reject(((records[name] < least) | (records[name] > most)).to_numpy(), name, remedy)
    return _named(batch, "link_ids")


def read_event_batch(source: TableSource, form: FeedFormat, model: Model, job: Job) -> Batch:
    batch = _read(source, _EVENT_COLUMNS, form, model, job)
    table, records = batch.table, batch.records
    batch.reject(records["lon"].isna().to_numpy(), "lon", NO_POSITION)
    near = Locator(model.network).nearest(
        records["lon"], records["lat"], max_distance_m=_FARTHEST_VENUE_M
    )
    batch.reject(near.link < 0, "lon", "the place is far from the map. Give longitude first.")
    batch.reject(table.blank("end"), "end", NO_TIME)
    is_long = table["end"] - table["start"] > _LONGEST_EVENT_S
    batch.reject(is_long, "end", "an event lasts a week at most. Give each day its own row.")
    is_crowd = (table["attendance"] >= 0) & (table["attendance"] <= _LARGEST_CROWD)
    batch.reject(~is_crowd, "attendance", f"give a number of people, up to {_LARGEST_CROWD:,}.")
    records["name"], records["attendance"] = table.get("name", ""), table["attendance"]
    return _named(batch, "lon", "lat")


def link_changes(incidents: pd.DataFrame, network: Network) -> list[LinkChange]:
    """What stored incidents do to the roads. One that states no effect is only shown."""
    neutral = {"lanes_closed": 0.0, "capacity_factor": 1.0, "speed_kmh": np.inf}
    acting = incidents[(incidents["closed"] == 1) | incidents[list(neutral)].notna().any(axis=1)]
    return [
        LinkChange(
            rows,
            incident.start_s,
            incident.end_s,
            capacity_factor=incident.capacity_factor,
            lanes_closed=incident.lanes_closed,
            speed_limit_ms=incident.speed_kmh / 3.6,
            closed=bool(incident.closed),
        )
        for incident in acting.fillna(neutral).itertuples()
        if len(rows := incident_links(incident.link_ids, network))
    ]


def as_events(events: pd.DataFrame) -> list[Event]:
    return [
        Event(e.name or e.id, e.lon, e.lat, e.start_s, e.end_s, e.attendance)
        for e in events.itertuples()
    ]


def incident_links(link_ids: str, network: Network) -> Ints:
    """The rows of a stored incident's links, less any that a newer map has lost."""
    rows = network.link_rows(json.loads(link_ids))
    return rows[rows >= 0]


def _read(
    source: TableSource, wanted: Sequence[Column], form: FeedFormat, model: Model, job: Job
) -> Batch:
    """The columns that all notices have, and the rows that fail in them."""
    table = read_table(source, wanted, clock=model.clock, settings=form, skip_bad="always", job=job)
    lon, lat = columns.positions(table, model.network, job)
    times = {"start_s": table["start"], "end_s": table.get("end", np.nan)}
    batch = Batch(table, pd.DataFrame({"id": table.get("id", ""), **times, "lon": lon, "lat": lat}))

    # A closure whose end cannot be read must not pass for one whose end is left out.
    as_text = [replace(column, kind="text") for column in wanted]
    written = read_table(source, as_text, settings=form, job=Job())
    for column in wanted:
        name = column.name
        if column.kind != "text":
            remedy = {"time": NO_TIME, "flag": "write true or false."}.get(column.kind)
            batch.reject(table.blank(name) & ~written.blank(name), name, remedy or "give a number.")
        elif name in table:
            too_long = np.array([len(text) > _LONGEST_TEXT for text in table[name]], np.bool_)
            batch.reject(too_long, name, f"keep to {_LONGEST_TEXT} characters.")
    batch.reject(table.blank("start"), "start", NO_TIME)
    batch.reject(times["end_s"] < times["start_s"], "end", "give a time after the start.")
    return batch


def _place(table: Table, records: pd.DataFrame, network: Network) -> list[Ints]:
    """By row: its link, or the nearest. Without a bearing, both directions of a road."""
    near = Locator(network, among=network.links.is_original).within(
        records["lon"], records["lat"], _RADIUS_M, table.get("bearing", None), slack_m=_EITHER_WAY_M
    )
    links = [np.sort(rows) for rows in np.split(near.link, near.first[1:-1])][: len(table)]
    if len(named := np.flatnonzero(~table.blank("link_id"))):
        ids = pd.Series(table["link_id"][named])
        # pandas saves the id 12 as 12.0 in a column with a blank.
        exact, whole = (network.link_rows(ids.str.removesuffix(end)) for end in ("", ".0"))
        for row, link in zip(named, np.where(exact >= 0, exact, whole), strict=True):
            links[row] = network.links.original[[link] if link >= 0 else []]
    return links


def _named(batch: Batch, *place: str) -> Batch:
    """A notice without an id is known by its place and start, so it too can be sent again."""
    records = batch.records
    keys = zip(*(records[name].tolist() for name in ("start_s", *place)), strict=True)
    made = [hashlib.sha256(json.dumps(key).encode()).hexdigest()[:12] for key in keys]
    records["id"] = records["id"].mask(records["id"] == "", made)
    return batch
