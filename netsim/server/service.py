"""The running system: feeds, the forecast cycle, and the snapshot that queries read."""

import datetime as dt
import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from netsim.core.errors import InputError, NetsimError
from netsim.core.job import Job
from netsim.forecast.model import Model
from netsim.guidance.router import Router
from netsim.observations.records import newest_record_s
from netsim.server.clock import ServiceClock
from netsim.server.feeds.intake import Intake, JsonRows, Receipt
from netsim.server.feeds.notices import link_changes
from netsim.server.feeds.replay import Replay
from netsim.server.feeds.store import Feed, StorageError, Store
from netsim.server.feeds.watch import Inbox
from netsim.server.memory import Memory
from netsim.server.metrics import Metrics
from netsim.server.release import release_memory
from netsim.server.scoring import Scorer
from netsim.server.settings import CycleSettings
from netsim.server.snapshot import Snapshot
from netsim.tables.formats import TableSource

_STALE_S = 900.0
"""A forecast is stale once it is this late, or once the feeds are."""
_POLL_S = 1.0
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Age:
    """How old the forecast behind an answer is."""

    issued: str | None
    """Null until there is a forecast. Answers then rest on usual times."""
    age_s: float | None
    data_age_s: float | None
    """Since the newest count or fix that it used. Null if it had none."""
    stale: bool
    """Whether the cycle or the feeds are a quarter of an hour late, or have not begun."""
    synthetic: bool
    """Whether the model's detectors were simulated."""
    replay: bool


class Service:
    """Only the cycle replaces `snapshot`, and it does so whole, so readers need no lock."""

    def __init__(
        self,
        model: Model,
        store: Store,
        *,
        settings: CycleSettings | None = None,
        clock: ServiceClock | None = None,
        replay: Replay | None = None,
        watch: Path | None = None,
        title: str = "",
        threads: int | None = None,
    ) -> None:
        self.model, self.store, self.replay = model, store, replay
        self.settings, self.clock = settings or CycleSettings(), clock or ServiceClock()
        self.title = title or model.network.name
        self.snapshot = Snapshot(Router(model))
        self.problems: dict[str, str] = {}
        """What failed when it was last tried, by the part's name."""
        self.scorer, self.metrics = Scorer(), Metrics(self)
        self._threads, self._zone = threads, ZoneInfo(model.clock.timezone)
        self._intake = Intake(model, store, self.settings)
        self._memory = Memory(model, store, threads)
        self._inbox = None if watch is None else Inbox(watch, self.accept)
        self._wake, self._stop = threading.Event(), threading.Event()

    def accept(self, feed: Feed, source: TableSource | JsonRows) -> Receipt:
        """Store a batch. A new incident or event starts the next cycle at once."""
        try:
            receipt = self._intake.accept(feed, source, self.clock.now_s())
        except StorageError as error:
            self._report("storage", error)
            raise
        for outcome in ("stored", "repeated", "rejected"):
            self.metrics.rows.labels(feed, outcome).inc(getattr(receipt, outcome))
        if receipt.stored:
            self._report("storage", None)
            if not feed.is_measured:
                self._wake.set()
        return receipt

    def start(self) -> None:
        """Make the first forecast. A clock that is not the real one waits for it."""
        start_s = self.clock.start_s
        self.cycle(start_s)
        if start_s is not None:
            self.clock.set(start_s)

    def cycle(self, now_s: float | None = None) -> None:
        """Forecast from the last whole cycle on the clock. If that fails, the old one stays."""
        now_s = self.clock.now_s() if now_s is None else now_s
        issued_s = int(now_s // self.settings.cycle_s) * self.settings.cycle_s
        if self.replay is not None:
            with self._attempt("replay"):
                self.replay.deliver(self.store, now_s, self._intake.keep_s)
        with self._attempt("cycle"), self.metrics.cycle_s.time():
            self.snapshot = snapshot = self._forecast(issued_s)
            if snapshot.forecast is not None and self.model.flows is not None:
                self.scorer.update(snapshot.forecast, snapshot.counts)
        self.metrics.cycles.labels("failed" if "cycle" in self.problems else "ok").inc()
        with self._attempt("expiry"):
            self._intake.expire(now_s)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Run the cycle, and watch the folder, in the background."""
        loops: list[Callable[[], None]] = [self._keep_cycling, self._keep_watching]
        threads = [threading.Thread(target=loop, daemon=True) for loop in loops]
        self._stop.clear()
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            self._stop.set()
            self._wake.set()
            for thread in threads:
                thread.join()

    def age(self, snapshot: Snapshot) -> Age:
        now_s, issued_s, observed_s = self.clock.now_s(), snapshot.issued_s, snapshot.observed_s
        age_s = None if issued_s is None else round(now_s - issued_s, 1)
        data_age_s = None if observed_s is None else round(now_s - observed_s, 1)
        interval_s = 0 if snapshot.counts is None else snapshot.counts.slot_s
        stale = (
            age_s is None
            or data_age_s is None
            or age_s > _STALE_S + self.settings.cycle_s
            or data_age_s > _STALE_S + self.settings.cycle_s + interval_s
        )
        issued = None if issued_s is None else self.local(issued_s)
        return Age(issued, age_s, data_age_s, stale, self.model.synthetic, self.replay is not None)

    def local(self, instant_s: float) -> str:
        """An instant on the city's clock, with its offset."""
        return dt.datetime.fromtimestamp(round(instant_s), self._zone).isoformat()

    def _forecast(self, issued_s: int) -> Snapshot:
        model, counts, probes, incidents, events = self._memory.recall(issued_s)
        forecast = model.forecast(
            self.local(issued_s),
            counts=counts,
            probes=probes,
            changes=link_changes(incidents, model.network),
            horizon_min=self.settings.horizon_min,
            job=Job(threads=self._threads),
        )
        router = self.snapshot.router.with_forecast(forecast).prepare(issued_s)
        _cross_the_map(router, issued_s)
        observed_s = newest_record_s(counts, probes, issued_s)
        return Snapshot(router, issued_s, counts, incidents, events, observed_s)

    def _keep_cycling(self) -> None:
        cycle_s, due_s = self.settings.cycle_s, self.snapshot.issued_s or 0
        while not self._stop.is_set():
            # Short waits notice a clock that has been set, or a machine that has slept.
            woken = self._wake.wait(min(self.clock.wait_s(due_s + cycle_s), _POLL_S))
            now_s = self.clock.now_s()
            if (woken or not due_s <= now_s < due_s + cycle_s) and not self._stop.is_set():
                self._wake.clear()
                due_s = int(now_s // cycle_s) * cycle_s
                self.cycle(now_s)
                release_memory()

    def _keep_watching(self) -> None:
        while self._inbox is not None and not self._stop.wait(_POLL_S):
            with self._attempt("watch"):
                self._inbox.poll()

    @contextmanager
    def _attempt(self, part: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # Whatever it is, queries must go on being answered.
            self._report(part, error)
        else:
            self._report(part, None)

    def _report(self, part: str, error: Exception | None) -> None:
        """Note a part's failure or recovery. Strangers read `problems`, so bugs go to the log."""
        if error is None:
            self.problems.pop(part, None)
            return
        is_known = isinstance(error, StorageError)
        text = str(error) if is_known else f"{type(error).__name__}. The service's log has more."
        if self.problems.get(part) != text:
            traced = None if isinstance(error, NetsimError | OSError) else error
            _log.error("The %s failed: %s", part, error, exc_info=traced)
        self.problems[part] = text


def _cross_the_map(router: Router, depart_s: int) -> None:
    """Long trips need bounds of their own, for which no client should have to wait."""
    nodes = router.model.network.nodes
    order = np.argsort(nodes.lon + nodes.lat)
    ends = [(float(nodes.lon[node]), float(nodes.lat[node])) for node in order[[0, -1]]]
    with suppress(InputError):
        router.route(*ends, depart=depart_s)
