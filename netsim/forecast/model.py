"""The calibrated model: what `calibrate` saves, and what forecasts and routes start from."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from netsim.core import storage
from netsim.core.arrays import Ints
from netsim.core.clock import SLOT_S, AnyTime, Clock
from netsim.core.errors import InputError
from netsim.core.files import AnyPath
from netsim.core.job import Job, Note
from netsim.estimation.settings import Form
from netsim.forecast.announced import Announced
from netsim.forecast.flows import FlowModel
from netsim.forecast.forecast import Forecast, read_forecast
from netsim.forecast.times.model import TimeModel
from netsim.network.network import Network
from netsim.network.read import read_network
from netsim.observations.events import Event, read_events
from netsim.observations.live import FeedReader
from netsim.observations.records import Counts, Probes, newest_record_s
from netsim.supply.conditions import LinkChange

FORMAT_VERSION = 1
MODEL_FILE = "model.zip"
LONGEST_HORIZON_MIN = 24 * 60
_STALE_S = 3600


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A network with what has been learned of its traffic."""

    network: Network
    clock: Clock
    flows: FlowModel | None
    """None for a bare map, whose roads are empty."""
    times: TimeModel
    feeds: FeedReader = field(default_factory=FeedReader)
    """How the history was read, and so how live feeds are."""
    announced: Announced = field(default_factory=Announced)
    synthetic: bool = False
    """Whether the detectors behind it were simulated."""
    notes: tuple[Note, ...] = ()
    """What was given and what was assumed in calibrating it."""

    @classmethod
    def free_flow(cls, network: Network, *, timezone: str = "UTC") -> "Model":
        """The model of a bare map: no traffic, and every link at its free-flow time."""
        return cls(network, Clock(timezone), None, TimeModel.free_flow(network))

    @classmethod
    def load(cls, path: AnyPath, *, job: Job | None = None) -> "Model":
        """Open a saved model, the folder of a `netsim run`, or a bare map at free flow."""
        job, path = job or Job(), Path(path)
        if not path.exists():
            raise InputError(
                f"{path} does not exist. Name a map, or a model: `netsim calibrate` and "
                "`netsim run` make one from a scenario or an example."
            )
        for file in (path / MODEL_FILE, path / "model" / MODEL_FILE, path):
            if file.name == MODEL_FILE and file.is_file():
                with job.stage("load model"):
                    return storage.load(cls, file, kind="model", version=FORMAT_VERSION)
        if path.suffix == ".toml" or (path / "scenario.toml").exists():
            raise InputError(f"{path} is a scenario. Make its model with `netsim calibrate` first.")
        job.note("assumed", "model", "A bare map: the roads are empty and the clock is UTC.")
        return cls.free_flow(read_network(path, job=job))

    def save(self, folder: AnyPath) -> None:
        """Write the model into a folder, whole or not at all."""
        storage.save(self, Path(folder) / MODEL_FILE, kind="model", version=FORMAT_VERSION)

    def forecast(
        self,
        at: AnyTime | Iterable[AnyTime],
        *,
        counts: Any = None,
        probes: Any = None,
        changes: Sequence[Mapping[str, Any] | LinkChange] = (),
        horizon_min: int = 60,
        completion: Form | None = None,
        constraints: Callable[[Any], Iterable[Any]] | None = None,
        job: Job | None = None,
    ) -> Forecast:
        """Forecast every link from each issue time in `at`, using only records that ended by it.

        `counts` and `probes` are the live feeds: each a file, a pattern, a list or a DataFrame.
        Without them the forecast is that of a usual day. `changes` are closures and works beyond
        those that the scenario announced, each with the keys of `[[changes]]`.

        `completion` is "default", "soft" or "hard", in place of the scenario's. `constraints` is
        given the cvxpy variable of one slot's counts, by link, and returns constraints on it.
        """
        job = job or Job()
        issued_s = self._issue_times(at)
        if not 0 < horizon_min <= LONGEST_HORIZON_MIN:
            raise InputError(f"The horizon is {horizon_min}. Give 1 to {LONGEST_HORIZON_MIN} min.")
        if completion not in (None, *get_args(Form)):
            raise InputError(f"There is no completion {completion!r}. Use default, soft or hard.")
        slots = -int(-60 * horizon_min // SLOT_S)
        with job.stage("live feeds"):
            counts, probes = self.live_counts(counts, job), self.live_probes(probes, job)
        self._warn_if_stale(counts, probes, int(issued_s[-1]), job)
        timed = self._timed(changes, issued_s, slots * SLOT_S)

        flows = None
        if self.flows is not None:
            with job.stage("flow forecast"):
                flows = self.flows.predict(
                    self.network,
                    counts,
                    issued_s,
                    slots,
                    changes=timed,
                    form=completion,
                    constraints=constraints,
                    clock=self.clock,
                    job=job,
                )
        with job.stage("travel-time forecast"):
            times = self.times.predict(
                self.network,
                counts,
                probes,
                flows,
                issued_s,
                slots,
                changes=timed,
                clock=self.clock,
                job=job,
            )
        empty = np.zeros_like(times.seconds)
        count, low, high = (flows.count, flows.low, flows.high) if flows else (empty,) * 3
        return Forecast(
            self.network,
            self.clock,
            issued_s,
            SLOT_S,
            count=count,
            count_low=low,
            count_high=high,
            travel_time_s=times.seconds,
            travel_time_low_s=times.low_s,
            travel_time_high_s=times.high_s,
            incidents=times.incidents,
        )

    def with_counts(self, counts: Any, *, job: Job | None = None) -> "Model":
        """The model with further days of counts in the history behind its flows."""
        job = job or Job()
        with job.stage("counts"):
            flows, counts = self._calibrated(), self.live_counts(counts, job)
        span_s = np.arange(counts.start_s, counts.end_s + 1, SLOT_S)
        changes = self.announced.between(span_s, 0, self.clock)
        with job.stage("flow model"):
            flows = flows.extended(self.network, counts, changes=changes, clock=self.clock, job=job)
        return replace(self, flows=flows)

    def with_events(self, events: Any, *, job: Job | None = None) -> "Model":
        """The model that also expects the crowds of these events: a file or a DataFrame."""
        job, flows = job or Job(), self._calibrated()
        if not (isinstance(events, Sequence) and all(isinstance(e, Event) for e in events)):
            events = read_events(events, network=self.network, clock=self.clock, job=job)
        with job.stage("events"):
            crowds = flows.crowds.plus(self.network, events, flows.costs, clock=self.clock, job=job)
        return replace(self, flows=replace(flows, crowds=crowds))

    def save_od(self, path: AnyPath) -> None:
        """Write the estimated trips by type of day and period, as a long table or as OMX."""
        self._calibrated().findings.save_od(path)

    def turning_shares(self) -> pd.DataFrame:
        """The link-to-link dividing ratios, by type of day and period."""
        return self._calibrated().usual.turn_frame(self.network)

    def usual_flows(self) -> pd.DataFrame:
        """Each link's count, and the trips that start and end on it, by type of day and period."""
        return self._calibrated().usual.link_frame(self.network)

    def read_forecast(self, path: AnyPath, *, job: Job | None = None) -> Forecast:
        """Read a forecast of this model back from its table."""
        job = job or Job()
        with job.stage("read forecast"):
            return read_forecast(path, self.network, self.clock, job)

    def live_counts(self, source: Any, job: Job) -> Counts | None:
        """A feed of counts, each record cleaned by earlier ones alone."""
        if source is None or isinstance(source, Counts):
            return source
        return self.feeds.counts(source, self.network, self.clock, job)

    def live_probes(self, source: Any, job: Job) -> Probes | None:
        if source is None or isinstance(source, Probes):
            return source
        return self.feeds.probes(source, self.network, self.clock, job)

    def _calibrated(self) -> FlowModel:
        if self.flows is None:
            raise InputError("A bare map has no traffic. Make a model with `netsim calibrate`.")
        return self.flows

    def _warn_if_stale(
        self, counts: Counts | None, probes: Probes | None, issued_s: int, job: Job
    ) -> None:
        if counts is None and probes is None:
            return
        newest_s = newest_record_s(counts, probes, issued_s)
        if newest_s is None or issued_s - newest_s > _STALE_S + (counts.slot_s if counts else 0):
            times = self.clock.local(np.array([issued_s, newest_s or 0])).strftime("%Y-%m-%d %H:%M")
            last = "no record" if newest_s is None else f"no record from {times[1]}"
            text = (
                f"The live feeds have {last} until {times[0]}, so the forecast rests on usual days."
            )
            job.note("warning", "live feeds", f"{text} Check the issue time and the files.")

    def _timed(
        self, changes: Sequence[Mapping[str, Any] | LinkChange], issued_s: Ints, horizon_s: int
    ) -> list[LinkChange]:
        """These changes and the scenario's, at the instants when the forecasts may meet them."""
        timed = [change for change in changes if isinstance(change, LinkChange)]
        timed += self.announced.between(issued_s, horizon_s, self.clock)
        if entries := [change for change in changes if not isinstance(change, LinkChange)]:
            timed += Announced.daily(self.network, entries).between(issued_s, horizon_s, self.clock)
        return timed

    def _issue_times(self, at: AnyTime | Iterable[AnyTime]) -> Ints:
        times = at if isinstance(at, Iterable) and not isinstance(at, str) else [at]
        issued_s = np.unique(np.array([self.clock.instant(time) for time in times], np.int64))
        if not len(issued_s):
            raise InputError("No issue time was given. Give one, such as 2026-05-20T08:30.")
        return issued_s

    def __repr__(self) -> str:
        kind = (
            "free-flow" if self.flows is None else "synthetic" if self.synthetic else "calibrated"
        )
        return f"<Model ({kind}) of {self.network.name}: {len(self.network.links):,} links>"
