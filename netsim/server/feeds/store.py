"""The SQLite database of records. What `add` has returned from survives a crash or a power cut."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path

import numpy as np
import pandas as pd

from netsim.core.arrays import Ints
from netsim.core.errors import InputError, NetsimError

FORMAT_VERSION = 1
BUCKET_S = 300
"""Changes to the counts and the probes are tracked in spans of this length."""

_APPLICATION_ID = int.from_bytes(b"NSIM")
_SCHEMA = f"""
BEGIN;
CREATE TABLE detectors (id INTEGER PRIMARY KEY, description TEXT NOT NULL UNIQUE);
CREATE TABLE counts (
    time_s REAL, detector INTEGER REFERENCES detectors, count REAL NOT NULL, speed_ms REAL,
    PRIMARY KEY (time_s, detector)
) WITHOUT ROWID;
CREATE TABLE probes (
    time_s REAL, vehicle_id TEXT, lon REAL NOT NULL, lat REAL NOT NULL,
    speed_ms REAL, heading REAL, occupied INTEGER NOT NULL,
    PRIMARY KEY (time_s, vehicle_id)
) WITHOUT ROWID;
CREATE TABLE incidents (
    id TEXT PRIMARY KEY, start_s REAL NOT NULL, end_s REAL NOT NULL,
    lon REAL NOT NULL, lat REAL NOT NULL, link_ids TEXT NOT NULL, description TEXT NOT NULL,
    closed INTEGER NOT NULL, lanes_closed REAL, capacity_factor REAL, speed_kmh REAL
) WITHOUT ROWID;
CREATE TABLE events (
    id TEXT PRIMARY KEY, start_s REAL NOT NULL, end_s REAL NOT NULL,
    lon REAL NOT NULL, lat REAL NOT NULL, name TEXT NOT NULL, attendance REAL NOT NULL
) WITHOUT ROWID;
CREATE TABLE replay (id INTEGER PRIMARY KEY CHECK (id = 1), reached_s REAL NOT NULL);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
_MEASURES = ("speed_ms", "heading", "lanes_closed", "capacity_factor", "speed_kmh")


class Feed(StrEnum):
    """A kind of record, and its table."""

    COUNTS = "counts"
    PROBES = "probes"
    INCIDENTS = "incidents"
    EVENTS = "events"

    @property
    def is_measured(self) -> bool:
        """A measurement is of one instant, and never changes. A notice lasts, and may."""
        return self in (Feed.COUNTS, Feed.PROBES)

    @property
    def time_column(self) -> str:
        """The column by which a record grows old."""
        return "time_s" if self.is_measured else "end_s"


class StorageError(NetsimError):
    """The database could not be written or read. It holds what it held before."""


class Store:
    """Threads may share one. While it is open, no other program can use the file."""

    def __init__(self, path: Path) -> None:
        self.path, self._lock = path, threading.Lock()
        self._changed: dict[Feed, set[int]] = {feed: set() for feed in Feed}
        try:
            self._db = sqlite3.connect(path, timeout=1, check_same_thread=False)
        except sqlite3.Error as error:
            raise _unusable(path, error) from None
        try:
            self._prepare()
            self.sizes = {feed: int(self._one(f"SELECT count(*) FROM {feed}")) for feed in Feed}
        except (sqlite3.Error, InputError) as error:
            self._db.close()
            raise _unusable(path, error) if isinstance(error, sqlite3.Error) else error from None

    def close(self) -> None:
        with self._lock:
            self._db.close()

    def add(self, feed: Feed, records: pd.DataFrame) -> int:
        """Store all of the records or none, and count those that were new or changed a notice.

        The columns are the table's, but `detector` holds descriptions. A measurement
        that is already there stands. A notice replaces the one with its id.
        """
        if records.empty:
            return 0
        names = list(records.columns)
        insert = f"INSERT INTO {feed} ({', '.join(names)}) VALUES ({', '.join('?' * len(names))})"
        with self._transaction():
            if feed is Feed.COUNTS:
                records = records.assign(detector=self._detector_rows(records["detector"]))
            rows = zip(*(records[name].tolist() for name in names), strict=True)
            if feed.is_measured:
                changed = self._db.executemany(f"{insert} ON CONFLICT DO NOTHING", rows).rowcount
                size = self.sizes[feed] + changed
                if changed:
                    buckets = np.unique(records["time_s"] // BUCKET_S).astype(int)
                    self._changed[feed].update(buckets.tolist())
            else:
                old, new = ", ".join(names), ", ".join(f"excluded.{name}" for name in names)
                update = f"DO UPDATE SET ({old}) = ({new}) WHERE ({old}) IS NOT ({new})"
                changed = self._db.executemany(f"{insert} ON CONFLICT (id) {update}", rows).rowcount
                size = int(self._one(f"SELECT count(*) FROM {feed}"))
            self._db.commit()
            self.sizes[feed] = size
        return changed

    def between(self, feed: Feed, start_s: float, end_s: float = np.inf) -> pd.DataFrame:
        """The measurements made, or the notices that end, from `start_s` to just before `end_s`."""
        query = f"SELECT * FROM {feed} WHERE {feed.time_column} >= ? AND {feed.time_column} < ?"
        with self._transaction():
            cursor = self._db.execute(query, (start_s, end_s))
            rows = cursor.fetchall()
        records = pd.DataFrame.from_records(rows, columns=[name for name, *_ in cursor.description])
        return records.astype({name: float for name in _MEASURES if name in records})

    def first_count_s(self, start_s: float, end_s: float) -> float | None:
        """The time of the earliest count between these instants, if there is one."""
        query = "SELECT min(time_s) FROM counts WHERE time_s >= ? AND time_s < ?"
        with self._transaction():
            first_s: float | None = self._db.execute(query, (start_s, end_s)).fetchone()[0]
        return first_s

    def take_changed(self, feed: Feed) -> set[int]:
        """The buckets that have gained measurements since the last call."""
        with self._lock:
            changed, self._changed[feed] = self._changed[feed], set()
        return changed

    def detectors(self) -> dict[int, str]:
        """What the batches said of each detector, as JSON, by its number in `counts`."""
        with self._transaction():
            return dict(self._db.execute("SELECT id, description FROM detectors"))

    def expire(self, feed: Feed, before_s: float) -> None:
        """Delete the records that are older, and overwrite them on the disk."""
        with self._transaction():
            query = f"DELETE FROM {feed} WHERE {feed.time_column} < ?"
            deleted = self._db.execute(query, (before_s,)).rowcount
            self._db.commit()
            self.sizes[feed] -= deleted
            if deleted and feed is Feed.PROBES:  # Or the fixes would live on in the log.
                self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def replayed_s(self) -> float | None:
        """The instant up to which a replay has delivered its records, if one has."""
        with self._transaction():
            row = self._db.execute("SELECT reached_s FROM replay").fetchone()
        return None if row is None else float(row[0])

    def mark_replayed(self, instant_s: float) -> None:
        with self._transaction():
            self._db.execute("REPLACE INTO replay VALUES (1, ?)", (instant_s,))

    def _prepare(self) -> None:
        # Changes are tracked in memory, so a second writer's records would go unseen.
        self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
        is_new = not self._one("SELECT count(*) FROM sqlite_schema")
        version = self._one("PRAGMA user_version")
        if not is_new and self._one("PRAGMA application_id") != _APPLICATION_ID:
            raise InputError(f"{self.path} is another program's database. Use another folder.")
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format {version}, and this netsim reads up to "
                f"{FORMAT_VERSION}. Upgrade netsim, or use another folder."
            )
        if self._db.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
            raise sqlite3.DatabaseError("its pages contradict each other")
        for setting in (
            "journal_mode = WAL",
            "synchronous = FULL",
            "fullfsync = ON",
            "secure_delete = ON",
            "journal_size_limit = 16000000",
        ):
            self._db.execute(f"PRAGMA {setting}")
        self._db.executescript(_SCHEMA if is_new else "BEGIN EXCLUSIVE; COMMIT;")

    def _one(self, query: str) -> float:
        value: float = self._db.execute(query).fetchone()[0]
        return value

    def _detector_rows(self, detector: pd.Series) -> Ints:
        code, descriptions = pd.factorize(detector)
        known = dict(self._db.execute("SELECT description, id FROM detectors"))
        for description in sorted(set(descriptions) - set(known)):
            query = "INSERT INTO detectors (description) VALUES (?)"
            known[description] = self._db.execute(query, (description,)).lastrowid
        return np.asarray(np.take([known[description] for description in descriptions], code))

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        try:
            with self._lock, self._db:
                yield
        except sqlite3.Error as error:
            raise StorageError(
                f"The database failed: {error}. Nothing of this was stored, and nothing earlier is "
                "lost. Check that the disk has room, and try again."
            ) from error


def _unusable(path: Path, error: sqlite3.Error) -> InputError:
    if getattr(error, "sqlite_errorcode", 0) == sqlite3.SQLITE_BUSY:
        return InputError(f"{path} is in use. Stop the other service, or use another folder.")
    if isinstance(error, sqlite3.OperationalError) and "no such" not in str(error):
        return InputError(f"Cannot use {path}: {error}. Choose a writable place with room.")
    return InputError(f"{path} is damaged ({error}). Restore a copy, or move it away.")
