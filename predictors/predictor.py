"""The protocol of a count predictor, and what every predictor inherits."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from predictors.arrays import Bools, Floats, Ints, as_counts, filled, ratio
from predictors.history import historical_mean, on_dates
from predictors.intervals import count_interval
from predictors.spread import Spread
from predictors.state import State, pack, unpack
from predictors.timeline import Dates, Timeline

_SILENT_AFTER_S = 1800
_STUCK_AFTER_S = 7200
_FALLBACK_MEMORY_S = 7200
_REHEARSED_SHARE = 0.25
_REHEARSALS = 150


@dataclass(frozen=True, eq=False)
class Prediction:
    """Forecasts [step, series]. Step 0 is the slot after the last one seen."""

    mean: Floats
    variance: Floats
    """Of the count that will be observed, about the mean."""
    fallback: Bools
    """By series: the method had no answer, so this is the historical mean at the recent level."""
    silent: Bools
    """By series: nothing has come for half an hour, or it is stuck on one value."""

    def interval(self, level: float = 0.9) -> tuple[Floats, Floats]:
        """Low and high bounds that hold the observed count with this probability."""
        return count_interval(self.mean, self.variance, level)


class Predictor(ABC):
    """Forecasts many series of counts at once. Arrays are [slot, series], with NaN for gaps.

    Callers use `fit`, `update`, `skip`, `predict`, `state` and `restore`. A method defines `learn`
    and `forecast`, and `observe` if it needs more than the last day. Checks, intervals and the
    fallback are inherited.

    Attributes:
        timeline: The clock and calendar of the slots.
        neighbours: Rows of (series, a series near it); none where they are unknown.
        horizon: How many steps ahead the fit aims at.
        now: The number of the next slot, which is step 0 of a forecast.
        recent: The last day of counts. Its last row is slot `now - 1`.
        profile: The historical mean [day type, slot of day, series].
        records: By series: how many records the history held.
    """

    timeline: Timeline
    neighbours: Ints
    horizon: int
    now: int
    recent: Floats
    profile: Floats
    records: Ints
    _spread: Spread

    @abstractmethod
    def learn(self, counts: Floats) -> None:
        """Fit the method to the history, which ends at `now`."""

    @abstractmethod
    def forecast(self, steps: int) -> Floats:
        """The mean [step, series] from `now`; NaN where the method has no answer."""

    def observe(self, counts: Floats) -> None:  # noqa: B027 (optional on purpose)
        """Take in the slots from `now` on. `now` and `recent` move on afterwards."""

    def fit(
        self,
        counts: ArrayLike,
        timeline: Timeline,
        *,
        neighbours: ArrayLike | None = None,
        horizon: int = 12,
    ) -> Self:
        """Learn from a history whose first row is slot 0 of the timeline."""
        history = as_counts(counts)
        if 0 in history.shape or horizon < 1:
            raise ValueError("A fit needs at least one slot, one series and a horizon of one step.")
        pairs = np.array([] if neighbours is None else neighbours, np.int64).reshape(-1, 2)
        if ((pairs < 0) | (pairs >= history.shape[1])).any():
            raise ValueError(f"neighbours must be column numbers below {history.shape[1]}.")
        self.timeline, self.horizon = timeline, horizon
        self.neighbours = pairs[pairs[:, 0] != pairs[:, 1]]
        self._spread = self._rehearse(history)
        self._start(history)
        return self

    def update(self, counts: ArrayLike) -> Self:
        """Take in the next slot [series], or the next slots [slot, series], without refitting."""
        self._require_fit()
        new = as_counts(np.atleast_2d(counts))
        if new.shape[1] != len(self.records):
            raise ValueError(f"Got {new.shape[1]} series, and the fit had {len(self.records)}.")
        if len(new):
            self.observe(new)
            self._remember(new)
        return self

    def skip(self, slots: int) -> Self:
        """Pass over slots without any record. A gap of years costs no more than one of a day."""
        self._require_fit()
        if slots < 0:
            raise ValueError(f"Cannot skip {slots} slots: time runs forward.")
        blank = min(slots, len(self.recent))
        self.update(np.full((blank, len(self.records)), np.nan, np.float32))
        self.now += slots - blank
        return self

    def predict(self, steps: int) -> Prediction:
        """Forecast the next `steps` slots of every series. All numbers are finite."""
        self._require_fit()
        if steps < 1:
            raise ValueError(f"steps is {steps}; ask for 1 or more.")
        mean, variance = self._moments(steps)
        failed = ~np.isfinite(mean + variance).all(0) | self._too_new
        if failed.any():
            spare = self._fallback(steps)
            mean = np.where(failed, spare, mean)
            guess = Spread.assumed().variance(spare, self.dates(0, steps).day_type)
            variance = np.where(failed, guess, variance)
        return Prediction(
            mean.astype(np.float32), variance.astype(np.float32), failed, self._silent()
        )

    def state(self) -> State:
        """Everything fitted and seen so far, as named arrays that `numpy.savez` can write."""
        return pack(vars(self))

    def restore(self, state: Mapping[str, NDArray[Any]]) -> Self:
        """Carry on from a `state()` of a predictor of the same class."""
        vars(self).update(unpack(type(self), state))
        return self

    def dates(self, first: int, slots: int) -> Dates:
        """The dates of `slots` slots, counting `first` from `now`."""
        return self.timeline.dates(self.now + first, slots)

    def usual(self, first: int, slots: int) -> Floats:
        """The historical mean [slot, series] of `slots` slots, counting `first` from `now`."""
        return on_dates(self.profile, self.dates(first, slots))

    @property
    def _too_new(self) -> Bools:
        """By series: less than half a day of history."""
        return self.records < len(self.recent) / 2

    def _moments(self, steps: int) -> tuple[Floats, Floats]:
        mean = self.forecast(steps)
        mean = np.where(np.isfinite(mean), np.maximum(mean, 0), np.nan)
        if mean.shape != (steps, len(self.records)):
            raise ValueError(
                f"{type(self).__name__}.forecast returned shape {mean.shape}. It must be "
                f"[step, series], here {(steps, len(self.records))}."
            )
        return mean, self._spread.variance(mean, self.dates(0, steps).day_type)

    def _start(self, history: Floats) -> None:
        self.now = 0
        self.recent = np.full((self.timeline.slots_per_day, history.shape[1]), np.nan, np.float32)
        self._remember(history)
        self.profile = historical_mean(history, self.timeline)
        self.records = (~np.isnan(history)).sum(0)
        self.learn(history)

    def _remember(self, counts: Floats) -> None:
        self.recent = np.concatenate([self.recent[len(counts) :], counts[-len(self.recent) :]])
        self.now += len(counts)

    def _rehearse(self, history: Floats) -> Spread:
        """Fit a copy without the end of the history, and learn from its errors there."""
        cut = round(len(history) * (1 - _REHEARSED_SHARE))
        last = len(history) - self.horizon
        trial = copy.deepcopy(self)
        trial._spread = Spread.assumed()
        if cut < self.timeline.slots_per_day or last <= cut:
            return trial._spread
        trial._start(history[:cut])
        means, observed = [], []
        issues = np.unique(np.linspace(cut, last, _REHEARSALS).astype(int))
        for issue in issues:
            made = trial.update(history[trial.now : issue]).predict(self.horizon)
            means.append(made.mean)
            observed.append(np.where(made.fallback, np.nan, history[issue:][: self.horizon]))
        slots = issues[:, None] + np.arange(self.horizon)
        day_type = self.timeline.dates(0, len(history)).day_type[slots]
        return Spread.fit(np.array(means), np.array(observed), day_type)

    def _fallback(self, steps: int) -> Floats:
        memory = self.timeline.slots_in(_FALLBACK_MEMORY_S)
        usual, seen = self.usual(-memory, memory + steps), self.recent[-memory:]
        expected = np.where(np.isnan(seen), 0, usual[:memory]).sum(0)
        return np.asarray(usual[memory:] * ratio(filled(seen).sum(0) + 1, expected + 1))

    def _silent(self) -> Bools:
        quiet = np.isnan(self.recent[-self.timeline.slots_in(_SILENT_AFTER_S) :]).all(0)
        run = self.recent[-max(self.timeline.slots_in(_STUCK_AFTER_S), 6) :]
        frozen = (run == run[-1]).all(0)
        if frozen.any():
            # A run of zeros is what night looks like, unless dozens of vehicles were due.
            frozen &= (run[-1] > 0) | (self.usual(-len(run), len(run)).sum(0) > 50)
        return np.asarray(quiet | frozen)

    def _require_fit(self) -> None:
        if not hasattr(self, "records"):
            raise ValueError("Call fit() or restore() first.")
