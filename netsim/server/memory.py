"""What the cycle remembers of the feeds: recent records, and a model that has learned the rest.

Both are bounded, so neither the memory nor the cost of a cycle grows with the service's age.
"""

import logging
import math
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from netsim.core.clock import DAY_S
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.forecast.model import Model
from netsim.observations.events import Event
from netsim.observations.records import Counts, Probes
from netsim.server.feeds.measurements import clean_counts, clean_probes
from netsim.server.feeds.notices import as_events, link_changes
from netsim.server.feeds.store import BUCKET_S, Feed, Store

_PROBES_S = 3 * 3600
_CROWD_LEAVES_S = 3 * 3600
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


class Recalled(NamedTuple):
    """All that goes into a forecast. The notices are in the store's columns."""

    model: Model
    counts: Counts | None
    probes: Probes | None
    incidents: pd.DataFrame
    events: pd.DataFrame


class Memory:
    """The window of counts starts at the midnight, in UTC, before the last.

    Within it, the order in which records came makes no difference. Older days are learned one at
    a time, as they leave the window or, after a restart, from the database.
    """

    def __init__(self, model: Model, store: Store, threads: int | None) -> None:
        self._model, self._store, self._threads = model, store, threads
        self._counts, self._probes = _Window(store, Feed.COUNTS), _Window(store, Feed.PROBES)
        self._clean: Counts | None = None
        self._is_clean = True
        self._crowded, self._crowds = model, set[Event]()
        """Expects the crowds of these events."""
        self._anchor, self._anchor_s = model, 0
        """Has learned the counts before the window."""
        self._settled, self._settled_s = model, -np.inf
        """Has also learned those in it, but for the last half hour."""
        self._notices = ""
        """Those that it allowed for in doing so."""

    def recall(self, now_s: int) -> Recalled:
        start_s, settled_s = (now_s // DAY_S - 1) * DAY_S, now_s - _USUAL_LAG_S
        while (first_s := self._store.first_count_s(self._anchor_s, start_s)) is not None:
            day_s = int(first_s // DAY_S) * DAY_S
            day = self._gather(day_s, day_s + DAY_S)
            self._anchor = self._learn(self._anchor, day, day_s + DAY_S)
            self._anchor_s = day_s + DAY_S
            self._unsettle()

        window = self._gather(start_s, now_s + 1)
        begun = (window.incidents[window.incidents["start_s"] < settled_s], window.events)
        if (notices := "".join(frame.to_csv(index=False) for frame in begun)) != self._notices:
            self._unsettle()
        self._settled = self._learn(self._settled, window, settled_s)
        self._settled_s, self._notices = settled_s, notices

        self._probes.move(now_s - _PROBES_S, now_s + 1)
        probes = clean_probes(fixes, self._model) if len(fixes := self._probes.records) else None
        return window._replace(model=self._settled, probes=probes)

    def _unsettle(self) -> None:
        self._settled, self._settled_s = self._anchor, -np.inf

    def _gather(self, start_s: int, end_s: int) -> Recalled:
        """The counts of a span, the notices that bear on it, and the model with their crowds."""
        if (gained_s := self._counts.move(start_s, end_s)) is not None:
            self._clean, self._is_clean = None, False
            if gained_s <= self._settled_s:
                self._unsettle()
        if not self._is_clean and len(records := self._counts.records):
            try:
                self._clean = clean_counts(records, self._store.detectors(), self._model)
            except InputError as error:  # Probes and incidents are still worth a forecast.
                _log.warning("The stored counts cannot be used: %s", error)
        self._is_clean = True

        incidents = self._store.between(Feed.INCIDENTS, start_s)
        events = self._store.between(Feed.EVENTS, start_s - _CROWD_LEAVES_S)
        self._expect(as_events(events[events["start_s"] < end_s + 2 * DAY_S]))
        return Recalled(self._crowded, self._clean, None, incidents, events)

    def _expect(self, events: list[Event]) -> None:
        """A crowd is slow to route, so only new ones are, unless one has changed or gone."""
        if not self._crowds <= set(events):
            self._crowded, self._crowds = self._model, set()
        new = [event for event in events if event not in self._crowds]
        if new and self._model.flows is not None:
            self._crowded = self._crowded.with_events(new, job=Job(threads=self._threads))
            self._crowds.update(new)

    def _learn(self, model: Model, span: Recalled, until_s: int) -> Model:
        """The model after a span's counts, less what closures and crowds did to them."""
        if model.flows is None or span.model.flows is None:
            return model
        flows = replace(model.flows, crowds=span.model.flows.crowds)
        if span.counts is not None:
            network, clock, job = model.network, model.clock, Job(threads=self._threads)
            changes = model.announced.between(np.array([until_s - DAY_S, until_s]), 0, clock)
            changes += link_changes(span.incidents, network)
            flows = flows.advance(
                network, span.counts, until_s, changes=changes, clock=clock, job=job
            )
        return replace(model, flows=flows)
