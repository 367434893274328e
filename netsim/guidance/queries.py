"""Many trips at once: a table of queries in, a table of routes out."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from netsim.core.arrays import Bools, Floats, Ints, Texts
from netsim.core.errors import InputError
from netsim.core.job import Job, blocks
from netsim.guidance.atlas import Atlas
from netsim.guidance.ends import Ends, end_columns, read_ends
from netsim.guidance.outlook import Outlook
from netsim.guidance.route import INTERVAL, LATEST_S
from netsim.guidance.scatter import quantile
from netsim.guidance.trip import Trip, closing
from netsim.paths.pathfinder import Timetable
from netsim.tables.read import TableSource, read_table
from netsim.tables.table import Column

_FIGURES = ("seconds", "seconds_low", "seconds_high", "metres")
_SIDES = "from_", "to_"
_TRIPS_A_TASK = 512
_TRIPS_WORTH_BOUNDS = 100


@dataclass(frozen=True, eq=False)
class Queries:
    query_id: Texts
    depart_s: Floats
    origins: Ends
    destinations: Ends

    def first(self) -> "Queries":
        """The first query alone."""
        origins, destinations = (
            Ends(ends.prefix, ends.link_id[:1], ends.lon[:1], ends.lat[:1])
            for ends in (self.origins, self.destinations)
        )
        return Queries(self.query_id[:1], self.depart_s[:1], origins, destinations)


def read_queries(source: TableSource, atlas: Atlas, job: Job) -> Queries:
    """Read `query_id`, `depart`, and each end as a link or a point."""
    columns = [
        Column("query_id", "text", ("id", "trip_id")),
        Column("depart", "time", ("departure", "departure_time", "depart_time")),
    ]
    columns += [column for side in _SIDES for column in end_columns(side)]
    table = read_table(source, columns, clock=atlas.clock, skip_bad=True, job=job)
    origins, destinations = (read_ends(table, side, atlas.network, job) for side in _SIDES)
    return Queries(table["query_id"], table["depart"], origins, destinations)


def answer(outlook: Outlook, queries: Queries, allowed: Bools | None, job: Job) -> pd.DataFrame:
    """A row for each query, in their order. One that is impossible is empty but for its reason."""
    atlas, depart_s = outlook.atlas, queries.depart_s
    origins = queries.origins.spots(atlas, allowed, leaving=True)
    destinations = queries.destinations.spots(atlas, allowed, leaving=False)
    timely = (depart_s >= 0) & (depart_s <= LATEST_S)
    placed = timely & (np.diff(origins.first) > 0) & (np.diff(destinations.first) > 0)
    answers, stretch = _Answers(atlas, len(depart_s)), closing(allowed)

    def search(timetable: Timetable, rows: Ints) -> None:
        ends = origins.take(rows), destinations.take(rows)
        moving_s = depart_s[rows] + atlas.setting_off_s
        for some, trips in atlas.pathfinder.trips(timetable, moving_s, *ends, stretch):
            answers.add(rows[some], *trips)

    for issue, tasks in job.track(list(_tasks(outlook, depart_s, placed)), "hours"):
        timetable = outlook.timetable(issue, depart_s[tasks[0][0]] + atlas.setting_off_s)
        job.map(partial(search, timetable), tasks)

    reason = np.full(len(depart_s), "", object)
    reason[~timely] = "It has no departure from 1970 to 2197."
    # The few that are left get a single trip's second try, or its explanation.
    for row in np.flatnonzero(timely & np.isnan(answers.figures[0])).tolist():
        try:
            places = queries.origins.place(row), queries.destinations.place(row)
            leg = Trip.through(atlas, places, (), allowed).leaving(outlook, depart_s[row]).legs[0]
        except InputError as error:
            reason[row] = str(error)
        else:
            leg.link_s[0] -= atlas.setting_off_s
            first = np.array([0, len(leg.links)])
            answers.add(np.array([row]), first, leg.links, leg.link_s, np.array([leg.metres]))
    figures = dict(zip(_FIGURES, answers.figures.round(2), strict=True))
    texts = {"link_ids": answers.link_ids(), "reason": pd.array(reason, "str")}
    return pd.DataFrame({"query_id": pd.array(queries.query_id, "str"), **figures, **texts})


def _tasks(outlook: Outlook, depart_s: Floats, placed: Bools) -> Iterator[tuple[int, list[Ints]]]:
    """For each timetable: its issue, and its queries' rows in runs that leave close together."""
    rows = np.flatnonzero(placed)
    rows = rows[np.argsort(depart_s[rows], kind="stable")]
    issue, block, slot = outlook.periods(depart_s[rows])
    new_timetable = np.flatnonzero(np.diff(issue) | np.diff(block)) + 1
    for shared in np.split(np.arange(len(rows)), new_timetable) if len(rows) else ():
        # Bounds for a few slots are tighter, but new ones cost as much as dozens of trips.
        since = slot[shared] - slot[shared[0]]
        slots = math.ceil(_TRIPS_WORTH_BOUNDS * (since[-1] + 1) / len(shared))
        runs = np.split(rows[shared], np.flatnonzero(np.diff(since // slots)) + 1)
        tasks: list[Ints] = [run[part] for run in runs for part in blocks(len(run), _TRIPS_A_TASK)]
        yield int(issue[shared[0]]), tasks


class _Answers:
    """Gathers paths, which come in any order and from any thread."""

    def __init__(self, atlas: Atlas, queries: int) -> None:
        self.figures = np.full((len(_FIGURES), queries), np.nan)
        self._scatter, self._setting_off_s = atlas.scatter, atlas.setting_off_s
        self._ids = pc.replace_substring(
            pa.array(atlas.network.links.id, pa.large_string()), " ", "%20"
        )
        self._texts: list[tuple[Ints, pa.Array]] = []

    def add(self, rows: Ints, first: Ints, links: Ints, link_s: Floats, metres: Floats) -> None:
        found = np.isfinite(metres)
        rows, first = rows[found], np.r_[first[:-1][found], first[-1]]
        if not len(rows):
            return
        seconds = np.add.reduceat(link_s, first[:-1]) + self._setting_off_s
        draws = self._scatter.draws(first, links, link_s, seconds)
        low, high = (quantile(draws, probability) for probability in INTERVAL)
        interval = np.minimum(low, seconds), np.maximum(high, seconds)
        self.figures[:, rows] = seconds, *interval, metres[found]
        lists = pa.LargeListArray.from_arrays(first, self._ids.take(links))
        self._texts.append((rows, pc.binary_join(lists, pa.scalar(" ", pa.large_string()))))

    def link_ids(self) -> pd.Series:
        rows = np.concatenate([np.empty(0, np.int64), *(rows for rows, _ in self._texts)])
        place = np.full(self.figures.shape[1], len(rows))
        place[rows] = np.arange(len(rows))
        texts = [*(texts for _, texts in self._texts), pa.array([""], pa.large_string())]
        return pd.Series(pa.concat_arrays(texts).take(place), dtype="str")
