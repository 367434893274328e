"""Forecast the counts at the detectors, each by the predictor chosen for it."""

import copy
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

import predictors
from netsim.core.arrays import Bools, Floats, Ints, Texts
from netsim.core.clock import DAY_S, SLOT_S, Clock
from netsim.core.job import Job
from netsim.forecast.neighbours import nearby_parts, network_neighbours, read_neighbours
from netsim.forecast.predictor_settings import Choice, PredictorSettings, name_of
from netsim.network.network import Network
from netsim.observations.records import Counts
from predictors import Predictor, Timeline
from predictors.registry import BUILT_IN
from predictors.state import StateError

_LARGEST_GROUP = 3000
"""More detectors are fitted in parts of at most so many, which bounds a fit's memory."""


@dataclass(frozen=True, eq=False)
class DetectorForecast:
    """What the detectors will count: on their own lanes, in slots that start at the issue time."""

    mean: Floats
    """[issue, slot, detector], float32, finite and not negative, like the next two."""
    variance: Floats
    """Of the count that will be observed, counting noise included."""
    usual: Floats
    """What was to be expected before today's counts came in."""
    silent: Bools
    """[issue, detector], like the next two: no record for half an hour, or stuck on one value."""
    fallback: Bools
    """The predictor had no answer, so the forecast is the historical mean at the recent level."""
    unknown: Bools
    """No record in the history or the last day. The forecast is a guess from other detectors."""

    def interval(self, level: float = 0.9) -> tuple[Floats, Floats]:
        """Low and high bounds that hold the observed count with this probability."""
        return predictors.count_interval(self.mean, self.variance, level)


@dataclass(frozen=True, eq=False)
class _Group:
    """The detectors that share a predictor."""

    name: str
    columns: Ints
    """The detectors whose counts it reads: its members, and then their other neighbours."""
    members: int
    state: dict[str, NDArray[Any]] | None = None
    """None for a predictor that cannot be saved, which is fitted again after loading."""
    held: dict[str, Predictor] = field(default_factory=dict, init=False, repr=False)
    """What is never saved: the `fitted` predictor, and the `blank` object that a user gave."""


@dataclass(frozen=True, eq=False)
class DetectorModel:
    """Fitted predictors, and the history they learned from. No method changes it."""

    history: Counts
    clock: Clock
    horizon_s: int
    neighbours: Ints
    """Rows of (detector, neighbour)."""
    groups: tuple[_Group, ...]
    now_s: int
    """The end of the last slot that the predictors have taken in."""

    @classmethod
    def fit(
        cls,
        counts: Counts,
        network: Network | None = None,
        *,
        clock: Clock,
        settings: PredictorSettings | None = None,
        horizon_s: int = 3600,
        job: Job,
    ) -> Self:
        """Fit to a history. Records shorter than five minutes are summed to that first."""
        settings = settings or PredictorSettings()
        counts = model_slots(counts)
        pairs: Ints = np.empty((0, 2), np.int64)
        if network is not None:
            pairs = network_neighbours(network, counts.link)
        if settings.neighbours is not None:
            given = read_neighbours(settings.neighbours, counts.sensor_id, job=job)
            pairs = np.concatenate([given, pairs])
        groups = tuple(
            _new_group(choice, part, pairs)
            for choice, members in settings.assign(counts.link, network)
            for part in nearby_parts(members, pairs, _LARGEST_GROUP)
        )
        return cls(counts, clock, horizon_s, pairs, groups, 0).refitted(counts, job=job)

    @property
    def sensor_id(self) -> Texts:
        """By detector. Forecasts keep this order, which is that of the history."""
        return self.history.sensor_id

    @property
    def link(self) -> Ints:
        return self.history.link

    def predict(
        self, live: Counts | None, issued_s: Ints, slots: int, *, slot_s: int = SLOT_S, job: Job
    ) -> DetectorForecast:
        """Forecast from each issue time, with only the records that had ended by then.

        The live records may overlap the history, or begin long after it. If an issue time lies
        inside the history, the predictors are first fitted again to what precedes the earliest.
        """
        shape = len(issued_s), slots, len(self.sensor_id)
        made = DetectorForecast(
            *np.zeros((3, *shape), np.float32), *np.ones((3, shape[0], shape[2]), np.bool_)
        )
        issues = np.argsort(issued_s, kind="stable")
        # Before the first record there is nothing to go on, and every detector stays unknown.
        issues = issues[np.asarray(issued_s)[issues] >= self.history.start_s + self.history.slot_s]
        if len(issues):
            model = self._rewound(int(issued_s[issues[0]]), job)
            feed = _Feed(self.history, live)
            for group in model.groups:
                predictor = model._resume(group, job)
                for issue in job.track(issues.tolist(), "detectors"):
                    now_s = int(issued_s[issue])
                    try:
                        feed.run(predictor, group.columns, now_s)
                        _write(predictor, group, now_s, slot_s, made, issue)
                    except Exception as error:
                        predictor = model._stand_in(group, error, job)
                        feed.run(predictor, group.columns, now_s)
                        _write(predictor, group, now_s, slot_s, made, issue)
        return made

    def advance(self, live: Counts, until_s: int, *, job: Job) -> Self:
        """The model after the live records that ended by `until_s`, for a service to step on.

        Records of slots that it has passed are ignored from then on, so hold `until_s` back by as
        long as the feed may lag. `predict` takes in the rest without keeping it.
        """
        feed = _Feed(self.history, live)
        until_s = feed.last_end_s(min(until_s, feed.end_s))
        if until_s <= self.now_s:
            return self
        groups = []
        for group in self.groups:
            predictor = self._resume(group, job)
            try:
                feed.run(predictor, group.columns, until_s)
            except Exception as error:
                predictor = self._stand_in(group, error, job)
                feed.run(predictor, group.columns, until_s)
            groups.append(_holding(group, predictor))
        return replace(self, groups=tuple(groups), now_s=until_s)

    def refitted(self, history: Counts, *, job: Job) -> Self:
        """The same predictors, fitted to another history of the same detectors."""
        history = replace(model_slots(history), speed_ms=None)
        return replace(self, history=history)._fitted(len(history.count), job)

    def _rewound(self, issued_s: int, job: Job) -> Self:
        if issued_s >= self.now_s:
            return self
        job.note(
            "assumed",
            "detectors",
            "A forecast is issued before the last record that the predictors had seen, so they "
            "were fitted again to the records before it.",
        )
        return self._fitted((issued_s - self.history.start_s) // self.history.slot_s, job)

    def _fitted(self, slots: int, job: Job) -> Self:
        """Fitted to the first slots of the history."""
        slots = min(slots, len(self.history.count))
        model = replace(self, now_s=self.history.start_s + slots * self.history.slot_s)
        groups = job.map(lambda group: _holding(group, model._fit_group(group, job)), self.groups)
        return replace(model, groups=tuple(groups))

    def _fit_group(self, group: _Group, job: Job) -> Predictor:
        try:
            return self._teach(_blank(group), group)
        except Exception as error:
            return self._stand_in(group, error, job)

    def _teach(self, predictor: Predictor, group: _Group) -> Predictor:
        history = self.history
        timeline = Timeline(
            int(history.start_s), int(history.slot_s), self.clock.timezone, self.clock.holidays
        )
        column = np.full(len(self.sensor_id), -1)
        column[group.columns] = np.arange(len(group.columns))
        pairs = column[self.neighbours]
        return predictor.fit(
            history.count[: (self.now_s - history.start_s) // history.slot_s, group.columns],
            timeline,
            neighbours=pairs[(pairs >= 0).all(1)],
            horizon=-(-self.horizon_s // history.slot_s),
        )

    def _resume(self, group: _Group, job: Job) -> Predictor:
        """A predictor of the caller's own, as it stood at `now_s`."""
        if "fitted" not in group.held:
            try:
                blank = _blank(group)
                fitted = blank.restore(group.state) if group.state else self._teach(blank, group)
            except Exception as error:
                fitted = self._stand_in(group, error, job)
            group.held["fitted"] = fitted
        # Our own predictors never write into an array that they hold, so copies may share them.
        return (copy.copy if group.name in BUILT_IN else copy.deepcopy)(group.held["fitted"])

    def _stand_in(self, group: _Group, error: Exception, job: Job) -> Predictor:
        """Replace a predictor from outside that failed. A failure of ours is a bug, and shows."""
        if group.name in BUILT_IN:
            raise error
        job.note(
            "warning",
            "detectors",
            f"The predictor {group.name} failed, so its {group.members:,} detectors fall back on "
            f"the historical mean. {type(error).__name__}: {error}",
        )
        return self._teach(_NoAnswer(), group)


def model_slots(counts: Counts) -> Counts:
    """In their own slots if those last five minutes or more and divide a day, else in fives."""
    return counts.resample(SLOT_S) if counts.slot_s < SLOT_S or DAY_S % counts.slot_s else counts


class _NoAnswer(Predictor):
    """Leaves every series to the fallback."""

    def learn(self, counts: Floats) -> None:
        pass

    def forecast(self, steps: int) -> Floats:
        return np.full((steps, len(self.records)), np.nan)


class _Feed:
    """The history and the live records on the history's slots. Where both exist, live wins."""

    def __init__(self, history: Counts, live: Counts | None) -> None:
        self._history, self._sources = history, [history]
        self._live_grid = history.start_s, history.slot_s
        if live is not None and live.count.size:
            self._live_grid = live.start_s, live.slot_s
            live = live.for_sensors(history.sensor_id)
            self._sources.append(live.resample(history.slot_s, history.start_s % history.slot_s))
        self.end_s = max(source.end_s for source in self._sources)

    def last_end_s(self, time_s: int) -> int:
        """The last border of a slot before which no record ends later than `time_s`."""
        for start_s, slot_s in (self._live_grid, (self._history.start_s, self._history.slot_s)):
            time_s -= (time_s - start_s) % slot_s
        return time_s

    def run(self, predictor: Predictor, columns: Ints, until_s: int) -> None:
        """Give the predictor what it has not seen of the records that ended by `until_s`."""
        start_s, slot_s = self._history.start_s, self._history.slot_s
        stop = (self.last_end_s(until_s) - start_s) // slot_s
        spans = [((s.start_s - start_s) // slot_s, s.count) for s in self._sources]
        borders = {edge for first, count in spans for edge in (first, first + len(count))}
        for end in sorted({min(edge, stop) for edge in borders} | {stop}):
            if (now := predictor.now) >= end:
                continue
            parts = [
                count[now - first : end - first, columns]
                for first, count in spans
                if first <= now < first + len(count)
            ]
            if parts:
                predictor.update(np.where(np.isnan(parts[-1]), parts[0], parts[-1]))
            else:
                predictor.skip(end - now)


def _new_group(choice: Choice, members: Ints, pairs: Ints) -> _Group:
    others = np.setdiff1d(pairs[np.isin(pairs[:, 0], members), 1], members)
    group = _Group(name_of(choice), np.concatenate([members, others]), len(members))
    if isinstance(choice, Predictor):
        group.held["blank"] = copy.deepcopy(choice)
    return group


def _blank(group: _Group) -> Predictor:
    if "blank" in group.held:
        return copy.deepcopy(group.held["blank"])
    return predictors.make(group.name)


def _holding(group: _Group, fitted: Predictor) -> _Group:
    try:
        state = None if isinstance(fitted, _NoAnswer) else fitted.state()
    except StateError:
        state = None
    new = replace(group, state=state)
    new.held.update(group.held, fitted=fitted)
    return new


def _write(
    predictor: Predictor,
    group: _Group,
    issued_s: int,
    slot_s: int,
    made: DetectorForecast,
    issue: int,
) -> None:
    """Forecast, and share the predictor's own slots out among those that were asked for."""
    timeline = predictor.timeline
    edges_s = issued_s + slot_s * np.arange(made.mean.shape[1] + 1)
    edges = (edges_s - timeline.start_s) / timeline.slot_s - predictor.now
    steps = int(np.ceil(edges[-1]))
    share = np.diff(np.clip(edges[:, None] - np.arange(steps), 0, 1), axis=0).astype(np.float32)
    own, detectors = slice(group.members), group.columns[: group.members]
    forecast = predictor.predict(steps)
    mean, variance = forecast.mean[:, own], forecast.variance[:, own]
    made.mean[issue][:, detectors] = share @ mean
    # Part of a slot holds a binomial sample of its vehicles.
    made.variance[issue][:, detectors] = share**2 @ variance + (share * (1 - share)) @ mean
    made.usual[issue][:, detectors] = share @ predictor.usual(0, steps)[:, own]
    made.silent[issue, detectors] = forecast.silent[own]
    made.fallback[issue, detectors] = forecast.fallback[own]
    unknown = predictor.records == 0
    unknown[unknown] = np.isnan(predictor.recent[:, unknown]).all(0)
    made.unknown[issue, detectors] = unknown[own]
