"""A user's own speeds by link and time, which replace the model's wherever they are given."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from netsim.core.arrays import Floats, Ints
from netsim.core.clock import DAY_S, Clock
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.network.network import Network
from netsim.network.units import METRES_A_SECOND
from netsim.tables.read import TableSource, read_table
from netsim.tables.table import Column, Table

_TIME = Column("time", "text", ("start", "time_of_day"), required=False)
_TIME_OF_DAY = re.compile(r"\d{1,2}:\d\d(:\d\d)?( ?[ap]m)?", re.IGNORECASE)
_KEY_S = 2.0**33
"""Longer than any instant, so that `link * _KEY_S + time` sorts by link and then by time."""
_MS_BY_COLUMN = {"speed_kmh": METRES_A_SECOND["kph"], "speed_mph": METRES_A_SECOND["mph"]}


@dataclass(frozen=True, eq=False)
class Speeds:
    """Row i gives a link's time from `start_s[i]` to `end_s[i]`. Sorted by link, then start."""

    link: Ints
    start_s: Floats
    end_s: Floats
    seconds: Floats
    """Infinite where the link is closed, and NaN in a gap."""
    daily: bool
    """Whether times are wall-clock seconds after midnight, rather than instants."""

    def overwrite(self, table: Floats, middles_s: Floats, network: Network, clock: Clock) -> None:
        """Write these times into `table[slot, link]`, whose slots have the given middles."""
        times_s = clock.calendar(middles_s)[1] if self.daily else middles_s
        links = np.flatnonzero(np.isin(network.links.original, self.link))
        road = network.links.original[links]
        keys = self.link * _KEY_S + self.start_s
        row = np.searchsorted(keys, road * _KEY_S + times_s[:, None], "right") - 1
        given = (row >= 0) & (self.link[row] == road) & (times_s[:, None] < self.end_s[row])
        given &= ~np.isnan(self.seconds[row])
        seconds = np.where(given, self.seconds[row], table[:, links])
        # Times are interpolated, so only an earlier slot's closing keeps everyone out in time.
        seconds[:-1][np.isinf(seconds[1:])] = np.inf
        table[:, links] = seconds


def read_speeds(source: TableSource, network: Network, clock: Clock, job: Job) -> Speeds:
    """Read `link_id`, a speed or `travel_time_s`, and perhaps `time` and `end`."""
    measures = [
        Column(name, "number", required=False) for name in (*_MS_BY_COLUMN, "travel_time_s")
    ]
    table = read_table(source, [Column("link_id", "text"), *measures, _TIME], job=job)
    codes, ids = table.coded("link_id")
    link = network.link_rows(ids)[codes]
    table.refuse((link < 0, "link_id", "is not in this map. Use the ids of `netsim network`."))
    seconds = _seconds(table, network.links.length_m[link])

    start_s, end_s, daily = np.zeros(len(table)), np.full(len(table), np.nan), True
    if "time" in table:
        daily = bool(_TIME_OF_DAY.fullmatch(table.coded("time").labels[0]))
        time = replace(_TIME, kind="time_of_day" if daily else "time")
        spans = read_table(
            source, [time, replace(time, name="end", aliases=())], clock=clock, job=job
        )
        start_s, end_s = spans["time"], spans.get("end", end_s)
    if daily:
        end_s = np.where(end_s <= start_s, end_s + DAY_S, end_s)
    rows = pd.DataFrame({"link": link, "start_s": start_s, "end_s": end_s, "seconds": seconds})
    twice = rows.duplicated(["link", "start_s"]).to_numpy()
    table.refuse(
        (np.isnan(start_s), "time", "is empty. Give 08:30 or 2026-05-20T08:30."),
        (end_s <= start_s, "end", "must be later than `time`."),
        (twice, "link_id", "has an earlier row for the same time. Keep one."),
    )

    # A copy stands for its road. Where both are listed, the first row counts.
    rows = rows.assign(link=network.links.original[link]).drop_duplicates(["link", "start_s"])
    if daily:  # Yesterday's rows reach past midnight.
        yesterday = rows.assign(start_s=rows.start_s - DAY_S, end_s=rows.end_s - DAY_S)
        rows = pd.concat([rows, yesterday])
    rows = rows.sort_values(["link", "start_s"], ignore_index=True)
    if not daily:  # A link's last row lasts as long as the one before it.
        starts = rows.groupby("link").start_s
        last = starts.shift(-1).isna()
        rows["end_s"] = rows.end_s.fillna((rows.start_s + starts.diff())[last])
    rows["end_s"] = rows.end_s.fillna(np.inf)
    job.note("given", "speeds", f"Own speeds on {len(ids):,} links.")
    if gaps := np.isnan(seconds).sum():
        job.note("assumed", "speeds", f"{gaps:,} rows have no speed, so the model's times stand.")
    return Speeds(**{str(name): column.to_numpy() for name, column in rows.items()}, daily=daily)


def _seconds(table: Table, length_m: Floats) -> Floats:
    names = [name for name in ("travel_time_s", *_MS_BY_COLUMN) if name in table]
    if not names or np.isnan(table[names[0]]).all():
        raise InputError(f"{table.name} has no speeds. Give speed_kmh, speed_mph or travel_time_s.")
    values: Floats = table[names[0]]
    table.refuse((values < 0, names[0], "must be a number, zero or more."))
    if names[0] == "travel_time_s":
        return values
    speed_ms = values * _MS_BY_COLUMN[names[0]]
    return np.asarray(np.divide(length_m, speed_ms, np.full(len(table), np.inf), where=values != 0))
