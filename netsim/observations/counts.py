"""Read detectors' counts, clean them, and lay them on one grid of slots."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from netsim.core.arrays import Bools, Floats, Ints, Texts
from netsim.core.clock import SLOT_S, Clock
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.network.network import Network
from netsim.observations.cleaning import Fault, find_faults
from netsim.observations.columns import SPEEDS, TIME_NAMES, speeds
from netsim.observations.detectors import (
    DETECTOR_COLUMNS,
    IDS,
    find_detectors,
    group_lanes,
    read_detectors,
    some_names,
)
from netsim.observations.grids import merge, sum_lanes
from netsim.observations.intervals import Records, find_intervals, find_slots, strays
from netsim.observations.records import Counts
from netsim.observations.settings import CountsFormat, ObservationSettings
from netsim.tables.read import Column, Table, TableSource, read_table
from netsim.tables.wide import Series

MAX_GRID_CELLS = 300_000_000
"""Detectors times slots: a year of five-minute counts from 2,800 detectors."""
_COUNT = ("counts", "volume", "vol", "vehicles", "vehicle_count", "traffic_volume", "total_volume")
COUNT_COLUMNS = (
    *DETECTOR_COLUMNS,
    Column("time", "time", TIME_NAMES),
    Column("count", "number", (*_COUNT, "flow", "total_flow", "anzahl", "value")),
    *SPEEDS,
)
COUNT_SERIES = Series(IDS, "time", "count")
_PROBLEMS = {
    Fault.NO_TIME: "the record has no valid time",
    Fault.STRAY: "the time lies months from all others",
    Fault.NEGATIVE: "the count is negative",
    Fault.OFF_GRID: "the time falls between the detector's intervals",
    Fault.OTHER_INTERVAL: "the detector has changed its interval",
    Fault.REPEAT: "the record repeats an earlier one",
    Fault.CONFLICT: "the detector already has another count for this time",
    Fault.IMPOSSIBLE: "the count is impossibly high",
    Fault.ZERO_WITH_SPEED: "the count is zero, yet there is a speed",
    Fault.STUCK: "the detector is stuck at one count",
    Fault.DEAD: "the detector is stuck at zero through its busy hours",
}
_MOST_CONFLICTS = 0.25


@dataclass(frozen=True)
class Review:
    """Clean counts, and what became of each detector in their files."""

    counts: Counts
    detectors: pd.DataFrame
    """A row for each detector or lane: `name`, `lane`, `lon`, `lat`, `link` (-1 if none),
    `problem` ("" if it is used), and how many `records` it has and how many are `kept_out`."""
    kept_out: pd.DataFrame
    """A row for each record that is kept out: its `file`, `row`, `detector`, `time`, `count` and
    `problem`."""


def read_counts(
    source: TableSource,
    *,
    network: Network | None = None,
    clock: Clock,
    settings: ObservationSettings | None = None,
    causal: bool = False,
    job: Job | None = None,
) -> Counts:
    """Read counts at their own interval. A record that cannot be true becomes a gap.

    Args:
        source: A file, a folder, a pattern, a list of those, or a DataFrame; long or wide.
        network: With it, detectors are placed and summed by link, and named by the link's id.
        clock: The zone of times without an offset.
        settings: The table's format, and where its detectors are.
        causal: Judge each record from earlier ones only, and accept an empty table: for live use.
        job: Receives what was assumed and what was kept out.
    """
    settings, job = settings or ObservationSettings(), job or Job()
    feed = CountsFeed.of(settings, network, job)
    return feed.review(source, network, clock, causal=causal, job=job).counts


@dataclass(frozen=True, eq=False)
class CountsFeed:
    """How to read one source's counts. It names no file, so a model can carry it anywhere."""

    form: CountsFormat = field(default_factory=CountsFormat)
    radius_m: float = ObservationSettings.model_fields["detector_radius_m"].default
    detectors: dict[str, NDArray[Any]] = field(default_factory=dict)
    """The columns of the table of detectors, if there is one."""
    usual_slot_s: int | None = None
    """The source's interval, for a table too short to show it."""

    @classmethod
    def of(cls, settings: ObservationSettings, network: Network | None, job: Job) -> Self:
        columns = {}
        if settings.detectors is not None and network is not None:
            listed = read_detectors(settings.detectors, network, settings.detectors_format, job)
            columns = {name: values.to_numpy() for name, values in listed.items()}
        return cls(settings.counts_format, settings.detector_radius_m, columns)

    def review(
        self, source: TableSource, network: Network | None, clock: Clock, *, causal: bool, job: Job
    ) -> Review:
        """Read as `read_counts` does, and keep the account of each detector."""
        return _Reader(self, network, clock, causal, job).review(source)


@dataclass(frozen=True)
class _Rows:
    """By row of the table."""

    count: Floats
    speed_ms: Floats | None
    fault: Ints


@dataclass(frozen=True)
class _Reader:
    feed: CountsFeed
    network: Network | None
    clock: Clock
    causal: bool
    job: Job

    def review(self, source: TableSource) -> Review:
        table = read_table(
            source,
            COUNT_COLUMNS,
            clock=self.clock,
            settings=self.feed.form,
            skip_bad=True,
            series=COUNT_SERIES,
            job=self.job,
        )
        listed = pd.DataFrame(self.feed.detectors) if self.feed.detectors else None
        detector, sites = find_detectors(table, self.network, listed, self.feed.radius_m, self.job)
        time_s, count = table["time"], table["count"]
        fault = np.zeros(len(table), np.int8)
        fault[count < 0] = Fault.NEGATIVE
        fault[strays(time_s)] = Fault.STRAY
        fault[np.isnan(time_s) & ~np.isnan(count)] = Fault.NO_TIME
        rows = _Rows(count, speeds(table, self.feed.form, "counts", self.job), fault)

        used = (sites["problem"] == "").to_numpy(copy=True)
        timed = ~np.isnan(time_s) & (fault != Fault.STRAY)
        records = Records.sort(used[detector] & timed, detector, time_s)
        slot_s, own_s = self._intervals(table, records, len(sites))
        if self.causal and (slow := used & (slot_s % own_s != 0)).any():
            # Part of a longer interval would be known before the interval has ended.
            problem = f"its interval does not divide the {slot_s / 60:g} minutes of the others."
            sites.loc[slow, "problem"] = problem
            where = table.where(sites["row"].to_numpy()[slow])
            self.job.note("warning", "detectors", f"{where}: the detector is not used: {problem}")
            used &= ~slow

        parts = []
        for interval_s in np.unique(own_s[used]).tolist():
            members = used & (own_s == interval_s)
            chosen = records.keep(members[records.detector])
            if len(chosen.row):
                grid = self._clean(table, rows, chosen, sites, members, interval_s)
                parts.append((np.flatnonzero(members[used]), grid))
        member, sums = group_lanes(sites, used, self.network, self.job)
        counts = sum_lanes(merge(parts, int(used.sum()), slot_s), member, sums, causal=self.causal)

        bad = np.flatnonzero(fault)
        names = sites["name"].to_numpy(object)[detector[bad]]
        self._report(table, bad, fault[bad], names, counts)
        files, lines = table.locate(bad)
        kept_out = {
            "file": files,
            "row": lines,
            "detector": names,
            "time": self.clock.local(time_s[bad]),
            "count": count[bad],
            "problem": np.array([_PROBLEMS.get(kind) for kind in Fault], object)[fault[bad]],
        }
        sites["records"] = np.bincount(detector, minlength=len(sites))
        sites["kept_out"] = np.bincount(detector[bad], minlength=len(sites))
        shown = ["name", "lane", "lon", "lat", "link", "problem", "records", "kept_out"]
        return Review(counts, sites[shown], pd.DataFrame(kept_out))

    def _intervals(self, table: Table, records: Records, detectors: int) -> tuple[int, Ints]:
        slot_s, own_s = find_intervals(records, detectors, self.feed.usual_slot_s)
        if not slot_s:
            if len(gapped := records.row[records.gaps_s() > 0]):
                raise table.error(
                    gapped[0],
                    "time",
                    "the counts come at no regular interval of an hour or less. Give them every "
                    "1, 5, 15 or 60 minutes, each with its date and time of day.",
                )
            text = f"{table.name} has one time for a detector: its interval is 5 minutes."
            self.job.note("assumed", "counts", text)
            return SLOT_S, np.full(detectors, SLOT_S)
        if others := int((own_s != slot_s).sum()):
            text = f"{others:,} detectors have another interval than the {slot_s / 60:g} minutes"
            self.job.note("assumed", "counts", f"{text} of most, and are summed or spread evenly.")
        return slot_s, own_s

    def _clean(
        self,
        table: Table,
        rows: _Rows,
        records: Records,
        sites: pd.DataFrame,
        members: Bools,
        slot_s: int,
    ) -> Counts:
        """The grid of the detectors that share one interval. Marks the faults in `rows`."""
        start_s, slot, misplaced = find_slots(records, slot_s, causal=self.causal)
        start_s -= slot_s * (self.feed.form.time_marks == "end")
        shape = int(members.sum()), int(slot.max()) + 1
        if shape[0] * shape[1] > MAX_GRID_CELLS:
            ends = records.row[[slot.argmin(), slot.argmax()]]
            raise InputError(
                f"{table.where(ends, 'time')}: {shape[0]:,} detectors over the {shape[1]:,} slots "
                f"between these times pass the limit of {MAX_GRID_CELLS:,}. Use a shorter period."
            )
        rows.fault[records.row[misplaced > 0]] = misplaced[misplaced > 0]
        slot += ((np.cumsum(members) - 1) * shape[1]).astype(np.int32)[records.detector]
        valid = ((rows.fault == 0) & ~np.isnan(rows.count))[records.row]
        row, cell = _first_of_each(records.row[valid], slot[valid], rows)

        def spread(values: Floats) -> Floats:
            grid = np.full(shape, np.nan, np.float32)
            grid.ravel()[cell] = values[row]
            return grid

        with np.errstate(over="ignore"):
            count = spread(rows.count)
        if self.feed.form.per_hour:
            count *= slot_s / 3600
        speed_ms = None if rows.speed_ms is None else spread(rows.speed_ms)
        link = sites["link"].to_numpy(np.int32)[members]
        lanes = (
            np.full(len(link), np.nan) if self.network is None else self.network.links.lanes[link]
        )
        lanes = np.fmax(lanes, sites["lanes"].to_numpy()[members])
        fault = find_faults(
            count, speed_ms, lanes, start_s, slot_s, clock=self.clock, causal=self.causal
        )
        rows.fault[row] = fault.ravel()[cell]
        count[fault > 0] = np.nan
        if speed_ms is not None:
            speed_ms = np.where(count > 0, speed_ms, np.nan).T
        ids = sites["name"].to_numpy(object)[members]
        return Counts(ids, link, np.ones(len(link)), start_s, slot_s, count.T, speed_ms)

    def _report(self, table: Table, bad: Ints, fault: Ints, names: Texts, counts: Counts) -> None:
        for kind, problem in _PROBLEMS.items():
            if len(rows := bad[fault == kind]):
                text = f"{table.where(rows)}: {problem}"
                if kind == Fault.CONFLICT and len(rows) > _MOST_CONFLICTS * len(table):
                    text += (
                        ". If rows differ by lane, direction or vehicle class, name that column "
                        "as lane or direction under `columns` in the table's format"
                    )
                    if not self.causal:
                        raise InputError(f"{text}.")
                whose = some_names(names[fault == kind])
                self.job.note("warning", "counts", f"{text}; {len(rows):,} kept out, of {whose}.")

        known = ~np.isnan(counts.count)
        if not known.any():
            if self.causal:
                return
            raise InputError(
                f"{table.name} has no usable count. Give rows of detector, time and count."
            )
        first, last = self.clock.local(np.array([counts.start_s, counts.end_s]))
        self.job.note(
            "given",
            "counts",
            f"{known.shape[1]:,} detectors every {counts.slot_s / 60:g} minutes, from "
            f"{first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}, in {table.name}. "
            f"{known.size - known.sum():,} of {known.size:,} records are gaps.",
        )


def _first_of_each(row: Ints, cell: Ints, rows: _Rows) -> tuple[Ints, Ints]:
    """Keep the first record of each cell, and mark the others. Equal cells are adjacent."""
    again = np.flatnonzero(cell[1:] == cell[:-1]) + 1
    if not len(again):
        return row, cell
    same = rows.count[row[again]] == rows.count[row[np.searchsorted(cell, cell[again])]]
    rows.fault[row[again]] = np.where(same, Fault.REPEAT, Fault.CONFLICT)
    return np.delete(row, again), np.delete(cell, again)
