"""What the cycle remembers of the feeds: recent records, and a model that has learned the rest.

Both are bounded, so neither the memory nor the cost of a cycle grows with the service's age.
"""

import logging
import math
from dataclasses import replace
from itertools import groupby

import numpy as np
import pandas as pd

from netsim.core.clock import DAY_S
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.forecast.model import Model
from netsim.observations.records import Counts, Probes
from netsim.server.feeds.measurements import clean_counts, clean_probes
from netsim.server.feeds.store import BUCKET_S, Feed, Store

_PROBES_S = 3 * 3600
_USUAL_LAG_S = 1800
"""Counts that come later than this cost a return to the start of the window."""
_log = logging.getLogger(__name__)


class _Window:
    """A feed's records between two instants. Only what has changed is read from the disk again."""

    def __init__(self, store: Store, feed: Feed) -> None:
        self._store, self._feed = store, feed
        self._buckets, self._stale = range(0), set[int]()
        self.records = pd.DataFrame({"time_s": np.empty(0)})

    def move(self, start_s: float, end_s: float) -> float | None:
        """Cover this span. Returns the time of the earliest record gained, or None if unchanged."""
        buckets = range(int(start_s // BUCKET_S), math.ceil(end_s / BUCKET_S))
        self._stale |= self._store.take_changed(self._feed)
        unread = [b for b in buckets if b in self._stale or b not in self._buckets]
        parts = []
        # An hour at a time, so that a batch never waits long for the database.
        for _, run in groupby(enumerate(unread), lambda x: (x[1] - x[0], x[1] * BUCKET_S // 3600)):
            numbers = [bucket for _, bucket in run]
            span_s = BUCKET_S * numbers[0], BUCKET_S * (numbers[-1] + 1)
            parts.append(self._store.between(self._feed, *span_s))
        parts = [part for part in parts if len(part)]
        held = (self.records["time_s"].to_numpy() / BUCKET_S).astype(np.int64)
        kept = (held >= buckets.start) & (held < buckets.stop) & ~np.isin(held, unread)
        self._buckets, self._stale = buckets, set()
        if kept.all() and not parts:
            return None
        whole = [self.records[kept], *parts] if kept.any() or not parts else parts
        self.records = pd.concat(whole, ignore_index=True)
        return float(parts[0]["time_s"].min()) if parts else np.inf


class Memory:
    """The window of counts starts at the midnight, in UTC, before the last.

    Within it, the order in which records came makes no difference. Older days are learned one at
    a time, as they leave the window or, after a restart, from the database.
    """

    def __init__(self, model: Model, store: Store, job: Job) -> None:
        self._store, self._job = store, job
        self._counts, self._probes = _Window(store, Feed.COUNTS), _Window(store, Feed.PROBES)
        self._clean: Counts | None = None
        self._is_clean = True
        self._anchor, self._anchor_s = model, 0
        """Has learned the counts before the window."""
        self._settled, self._settled_s = model, -np.inf
        """Has also learned those in it, but for the last half hour."""

    def recall(self, now_s: int) -> tuple[Model, Counts | None, Probes | None]:
        """The model to forecast with at this instant, and the live feeds to give it."""
        start_s = (now_s // DAY_S - 1) * DAY_S
        while (day_s := self._next_day_s(self._anchor_s, start_s)) is not None:
            counts = self._read(day_s, day_s + DAY_S)
            self._anchor = self._learn(self._anchor, counts, day_s + DAY_S)
            self._settled, self._settled_s = self._anchor, -np.inf
            self._anchor_s = day_s + DAY_S

        counts = self._read(start_s, now_s + 1)
        settled_s = now_s - _USUAL_LAG_S
        self._settled = self._learn(self._settled, counts, settled_s)
        self._settled_s = settled_s

        self._probes.move(now_s - _PROBES_S, now_s + 1)
        fixes = self._probes.records
        return self._settled, counts, clean_probes(fixes, self._anchor) if len(fixes) else None

    def _next_day_s(self, from_s: int, until_s: int) -> int | None:
        """The start of the first day between these midnights that has counts."""
        first_s = self._store.first_count_s(from_s, until_s)
        return None if first_s is None else int(first_s // DAY_S) * DAY_S

    def _read(self, start_s: int, end_s: int) -> Counts | None:
        if (changed_s := self._counts.move(start_s, end_s)) is not None:
            self._clean, self._is_clean = None, False
            if changed_s <= self._settled_s:
                self._settled, self._settled_s = self._anchor, -np.inf
        if not self._is_clean and len(records := self._counts.records):
            try:
                self._clean = clean_counts(records, self._store.detectors(), self._anchor)
            except InputError as error:  # Probes and incidents are still worth a forecast.
                _log.warning("The stored counts cannot be used: %s", error)
        self._is_clean = True
        return self._clean

    def _learn(self, model: Model, counts: Counts | None, until_s: int) -> Model:
        if model.flows is None or counts is None:
            return model
        if model.flows.detectors is None:
            return model
        detectors = model.flows.detectors.advance(counts, until_s, job=self._job)
        return replace(model, flows=replace(model.flows, detectors=detectors))
