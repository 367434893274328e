"""Recorded feeds, delivered as the service's clock passes them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from netsim.core.arrays import Floats
from netsim.core.clock import DAY_S, SLOT_S
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.forecast.model import Model
from netsim.server.feeds.intake import read_batch
from netsim.server.feeds.store import Feed, Store
from netsim.tables.formats import TableSource


class Replay:
    """A count is due when its interval ends, an incident when it starts, an event a day before."""

    def __init__(self, sources: Mapping[Feed, TableSource], model: Model, job: Job) -> None:
        self._feeds: dict[Feed, tuple[Floats, pd.DataFrame]] = {}
        for feed, source in sources.items():
            batch = read_batch(feed, source, model, job)
            for bad in batch.bad_rows[:1]:
                where = f"{batch.table.name}, row {bad.row}, column {bad.column}"
                left_out = f"Rows left out: {np.count_nonzero(~batch.good):,}."
                job.note("warning", "replay", f"{where}: {bad.problem} {left_out}")
            records = batch.kept
            if records.empty:
                raise InputError(f"{batch.table.name} has no {feed} to replay. Check its rows.")
            due_s = _due_s(feed, records, model)
            order = np.argsort(due_s, kind="stable")
            self._feeds[feed] = due_s[order], records.iloc[order].reset_index(drop=True)
        measured = [due_s for feed, (due_s, _) in self._feeds.items() if feed.is_measured]
        spans = measured or [due_s for due_s, _ in self._feeds.values()]
        self.first_s = float(min(due_s[0] for due_s in spans))
        self.last_s = float(max(due_s[-1] for due_s in spans))

    def resume_s(self, store: Store, start_s: float | None) -> float:
        """When to start the clock: never before what this database has already been given."""
        start_s = self.first_s if start_s is None else start_s
        return max(start_s, store.replayed_s() or start_s)

    def deliver(self, store: Store, now_s: float, keep_s: Mapping[Feed, float]) -> None:
        """Store what has fallen due since the last delivery, less what would expire at once."""
        reached_s = store.replayed_s() or -np.inf
        for feed, (due_s, records) in self._feeds.items():
            due = records.iloc[slice(*np.searchsorted(due_s, (reached_s, now_s), "right"))]
            store.add(feed, due[due[feed.time_column] >= now_s - keep_s[feed]])
        store.mark_replayed(now_s)


def _due_s(feed: Feed, records: pd.DataFrame, model: Model) -> Floats:
    counts = model.feeds.counts_feed
    interval_s = 0 if counts.form.time_marks == "end" else counts.usual_slot_s or SLOT_S
    after_s = {Feed.COUNTS: interval_s, Feed.EVENTS: -DAY_S}.get(feed, 0)
    return np.asarray(records["time_s" if feed.is_measured else "start_s"] + after_s)
