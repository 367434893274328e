"""The one way in: every batch, posted or dropped in a folder, is read, checked and stored here."""

from codecs import BOM_UTF8
from dataclasses import dataclass

import numpy as np
import orjson
import pandas as pd

from netsim.core.clock import DAY_S
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.forecast.model import Model
from netsim.observations.settings import FeedFormat
from netsim.server.feeds.batch import BadRow, Batch
from netsim.server.feeds.measurements import read_count_batch, read_probe_batch
from netsim.server.feeds.notices import read_event_batch, read_incident_batch
from netsim.server.feeds.store import Feed, Store
from netsim.server.settings import CycleSettings
from netsim.tables.formats import TableSource

_READERS = {
    Feed.COUNTS: read_count_batch,
    Feed.PROBES: read_probe_batch,
    Feed.INCIDENTS: read_incident_batch,
    Feed.EVENTS: read_event_batch,
}
_CLOCK_SKEW_S = 900.0
_FURTHEST_S = 3650 * DAY_S
_MOST_KEYS = 50


@dataclass(frozen=True)
class Receipt:
    """What became of a batch. The rows that are `stored` or `repeated` are on the disk."""

    stored: int
    repeated: int
    """Rows that were there already. Of two measurements for one time, the first stands."""
    rejected: int
    bad_rows: list[BadRow]
    """The first hundred rejected rows for each problem."""
    warnings: list[str]


@dataclass(frozen=True)
class JsonRows:
    """A list of objects, or one, under netsim's own column names."""

    data: bytes

    def frame(self) -> pd.DataFrame:
        """Every value as text, so that it is read by the rules of a CSV cell."""
        try:
            parsed = orjson.loads(self.data.removeprefix(BOM_UTF8))
        except orjson.JSONDecodeError as error:
            raise InputError(f"The batch is not JSON ({error}). Send a list of objects.") from None
        rows = [r if isinstance(r, dict) else {} for r in _as_list(parsed)]
        keys = list(dict.fromkeys(key for row in rows for key in row))
        if len(keys) > _MOST_KEYS or (rows and not keys):
            raise InputError(f"Send a list of objects, with at most {_MOST_KEYS} keys among them.")
        return pd.DataFrame({key: [_cell(row.get(key)) for row in rows] for key in keys})


def read_batch(feed: Feed, source: TableSource, model: Model, job: Job) -> Batch:
    """A file of counts or probes is written as the model's history was."""
    forms = {Feed.COUNTS: model.feeds.counts_feed.form, Feed.PROBES: model.feeds.probes_format}
    form = forms.get(feed, FeedFormat())
    if isinstance(source, pd.DataFrame):
        form = FeedFormat(speed_unit=form.speed_unit)
    return _READERS[feed](source, form, model, job)


class Intake:
    def __init__(self, model: Model, store: Store, settings: CycleSettings) -> None:
        self._model, self._store = model, store
        self.keep_s = dict.fromkeys(Feed, settings.keep_days * DAY_S)
        self.keep_s[Feed.PROBES] = settings.keep_probes_h * 3600

    def accept(self, feed: Feed, source: TableSource | JsonRows, now_s: float) -> Receipt:
        """Store the good rows. Raises `InputError` if the table as a whole cannot be read."""
        if isinstance(source, JsonRows) and (source := source.frame()).empty:
            return Receipt(0, 0, 0, [], [])
        job = Job(threads=1)
        try:
            batch = read_batch(feed, source, self._model, job)
        except InputError as error:
            raise InputError(_of_batch(str(error))) from None
        self._check_times(feed, batch, now_s)
        kept = batch.kept
        stored = self._store.add(feed, kept)
        return Receipt(
            stored,
            len(kept) - stored,
            len(batch.good) - len(kept),
            sorted(batch.bad_rows, key=lambda bad: bad.row),
            [_of_batch(note.text) for note in job.notes if note.kind == "warning"],
        )

    def expire(self, now_s: float) -> None:
        for feed, keep_s in self.keep_s.items():
            self._store.expire(feed, now_s - keep_s)

    def _check_times(self, feed: Feed, batch: Batch, now_s: float) -> None:
        time_s = batch.records[feed.time_column].to_numpy()
        column, ahead_s = ("time", _CLOCK_SKEW_S) if feed.is_measured else ("end", _FURTHEST_S)
        [now] = self._model.clock.local(np.array([now_s]))
        hint = f"The service's clock shows {now.isoformat(timespec='minutes')}."
        batch.reject(time_s > now_s + ahead_s, column, f"it lies too far ahead. {hint}")
        hours = self.keep_s[feed] / 3600
        expired = time_s < now_s - self.keep_s[feed]
        batch.reject(expired, column, f"it is older than the {hours:g} hours that are kept. {hint}")
        if not feed.is_measured:
            long_ago = batch.records["start_s"].to_numpy() < max(now_s - _FURTHEST_S, 0)
            batch.reject(long_ago, "start", f"it lies too far back. {hint}")


def _as_list(parsed: object) -> list[object]:
    return parsed if isinstance(parsed, list) else [parsed]


def _cell(value: object) -> str:
    return "" if value is None else str(value)


def _of_batch(message: str) -> str:
    return message.replace("the DataFrame", "the batch")
