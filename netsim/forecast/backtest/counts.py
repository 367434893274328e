"""Forecast the last days of a table of counts as if they were live, and score the forecasts."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from netsim.core.arrays import Bools, Floats
from netsim.core.clock import Clock
from netsim.core.errors import InputError
from netsim.core.job import Job, Note, blocks
from netsim.core.notebook import captioned
from netsim.forecast.backtest.period import checked_horizons_s, held_out_from_s
from netsim.forecast.detectors import DetectorModel, model_slots
from netsim.forecast.predictor_settings import PredictorSettings, name_of
from netsim.network.network import Network
from netsim.observations.records import Counts
from predictors import Timeline, count_interval, overdispersion
from predictors.comparison import paired_test
from predictors.history import historical_mean, on_dates, traffic_level

TRAFFIC = ("low", "average", "high")
_LOSS_MEMORY_S = 4 * 3600
"""How long two predictors' differences in loss are taken to stay correlated."""
_CELLS_AT_ONCE = 5_000_000


@dataclass(frozen=True, eq=False)
class Trial:
    """One predictor's forecasts of the test period, [horizon, slot, detector]."""

    mean: Floats
    low: Floats
    high: Floats
    fallback: Bools


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Forecasts of held-out counts. A horizon runs from the issue time to the slot's end."""

    history: Counts
    observed: Counts
    clock: Clock
    horizons_s: tuple[int, ...]
    level: float
    """Of the intervals."""
    trials: dict[str, Trial]
    notes: tuple[Note, ...]

    def to_frame(self) -> pd.DataFrame:
        """Every forecast. With several predictors, a last column names the predictor."""
        observed, frames = self.observed, []
        shape = len(self.horizons_s), *observed.count.shape
        horizon, slot, detector = np.indices(shape, np.int32).reshape(3, -1)
        time_s = observed.start_s + observed.slot_s * slot.astype(np.int64)
        keys = {
            "sensor_id": pd.array(observed.sensor_id, "str").take(detector),
            "issued": self.clock.local(
                time_s + observed.slot_s - np.take(self.horizons_s, horizon)
            ),
            "time": self.clock.local(time_s),
        }
        for name, trial in self.trials.items():
            made = {"count": trial.mean, "count_low": trial.low, "count_high": trial.high}
            frame = pd.DataFrame(keys | {column: values.ravel() for column, values in made.items()})
            frames.append(frame.assign(predictor=name) if len(self.trials) > 1 else frame)
        return pd.concat(frames, ignore_index=True)

    def scores(self) -> pd.DataFrame:
        """A row for each predictor, horizon and level of traffic, `all` among them.

        The floors are what Poisson noise alone would cost a perfect forecast. Counts that are
        more regular than Poisson's, or were seen upstream, can be forecast below them.
        """
        count, history = self.observed.count, self.history.count
        profile = historical_mean(history, self._timeline)
        usual = on_dates(profile, self._timeline.dates(len(history), len(count)))
        traffic, known = traffic_level(usual, profile), ~np.isnan(count)
        parts = {"all": known} | {name: known & (traffic == k) for k, name in enumerate(TRAFFIC)}
        floors = {
            part: _floors(count[cells], usual[cells])
            for part, cells in parts.items()
            if cells.any()
        }
        return pd.DataFrame(
            {"predictor": name, "horizon_min": horizon_s / 60, "traffic": part}
            | _errors(trial, horizon, count, parts[part])
            | floors[part]
            for name, trial in self.trials.items()
            for horizon, horizon_s in enumerate(self.horizons_s)
            for part in floors
        )

    def paired_tests(self) -> pd.DataFrame:
        """Diebold and Mariano's test of squared errors, for each two predictors and horizon.

        Detectors err together, so each slot's errors are summed into one observation.
        """
        count, rows = self.observed.count, []
        seen = ~np.isnan(count).all(1)
        losses = {
            name: np.asarray(np.nansum((trial.mean - count)[:, seen] ** 2, 2, np.float64))
            for name, trial in self.trials.items()
        }
        for (first, one), (second, other) in combinations(losses.items(), 2):
            for horizon_s, mine, theirs in zip(self.horizons_s, one, other, strict=True):
                lags = (_LOSS_MEMORY_S + horizon_s) // self.observed.slot_s
                change = np.sqrt(mine.sum() / theirs.sum()) - 1 if theirs.any() else np.nan
                rows.append(
                    (first, second, horizon_s / 60, 100 * change, *paired_test(mine - theirs, lags))
                )
        columns = ["predictor", "against", "horizon_min", "rmse_change_pct", "statistic", "p_value"]
        return pd.DataFrame(rows, columns=columns)

    def dispersion(self) -> pd.DataFrame:
        """The test for overdispersion of each detector's history."""
        test = overdispersion(self.history.count, self._timeline)
        return pd.DataFrame({"sensor_id": self.history.sensor_id, **test._asdict()})

    def _repr_html_(self) -> str:
        return captioned(self, self.scores())

    def __repr__(self) -> str:
        return f"<Backtest of {', '.join(self.trials)}: {len(self.observed.sensor_id):,} detectors>"

    @property
    def _timeline(self) -> Timeline:
        history, clock = self.history, self.clock
        return Timeline(history.start_s, history.slot_s, clock.timezone, clock.holidays)


def backtest_counts(
    counts: Counts,
    choices: Sequence[PredictorSettings],
    network: Network | None = None,
    *,
    test_days: int,
    horizons_min: Sequence[float],
    level: float = 0.9,
    clock: Clock,
    job: Job,
) -> Backtest:
    """Fit each choice once to what precedes the first issue time, and roll it on slot by slot."""
    counts = model_slots(counts)
    slot_s, horizons_s = counts.slot_s, checked_horizons_s([60 * m for m in horizons_min])
    if any(horizon_s % slot_s for horizon_s in horizons_s):
        raise InputError(
            f"The counts come in slots of {slot_s / 60:g} minutes, so each horizon must be a "
            f"multiple of that, such as {slot_s / 60:g},{slot_s / 30:g},{slot_s / 15:g}."
        )
    if not 0 < level < 1:
        raise InputError(f"level is {level}; give a probability between 0 and 1, such as 0.9.")
    start_s = held_out_from_s(counts.start_s, counts.end_s - slot_s, test_days, clock)
    observed = counts.between(start_s, counts.end_s)
    if np.isnan(observed.count).all():
        raise InputError(f"The last {test_days} days hold no valid count. Test on more days.")
    steps = [int(horizon_s // slot_s) for horizon_s in horizons_s]
    first_issue_s = observed.start_s - (steps[-1] - 1) * slot_s
    for choice in choices:
        choice.assign(counts.link, network)  # A misspelt name fails before any work is done.
    trials: dict[str, Trial] = {}
    for choice in choices:
        name = name_of(choice.name)
        name += f" ({len(trials) + 1})" if name in trials else ""
        with job.stage(f"fit {name}"):
            model = DetectorModel.fit(
                counts.between(counts.start_s, first_issue_s),
                network,
                clock=clock,
                settings=choice,
                horizon_s=steps[-1] * slot_s,
                job=job,
            )
        with job.stage(f"test {name}"):
            trials[name] = _roll(model, counts, steps, len(observed.count), level, job)
    history = counts.between(counts.start_s, observed.start_s)
    whole_s = tuple(map(int, horizons_s))
    return Backtest(history, observed, clock, whole_s, level, trials, tuple(job.notes))


def _roll(
    model: DetectorModel, counts: Counts, steps: list[int], slots: int, level: float, job: Job
) -> Trial:
    detectors, longest = len(counts.sensor_id), steps[-1]
    issued_s = model.now_s + counts.slot_s * np.arange(slots + longest - 1)
    mean, variance = np.empty((2, len(steps), len(issued_s), detectors), np.float32)
    fallback = np.empty(mean.shape, np.bool_)
    for block in blocks(len(issued_s), max(_CELLS_AT_ONCE // (longest * detectors), 1)):
        model = model.advance(counts, int(issued_s[block.start]), job=job)
        made = model.predict(counts, issued_s[block], longest, slot_s=counts.slot_s, job=job)
        mean[:, block] = made.mean[:, np.subtract(steps, 1)].swapaxes(0, 1)
        variance[:, block] = made.variance[:, np.subtract(steps, 1)].swapaxes(0, 1)
        fallback[:, block] = made.fallback
    # From rows by issue time to rows by the slot that is forecast.
    by_slot = (
        np.arange(len(steps))[:, None],
        np.subtract(longest, steps)[:, None] + np.arange(slots),
    )
    mean = mean[by_slot]
    return Trial(mean, *count_interval(mean, variance[by_slot], level), fallback[by_slot])


def _errors(trial: Trial, horizon: int, count: Floats, cells: Bools) -> dict[str, float]:
    true = count[cells].astype(np.float64)
    miss = trial.mean[horizon][cells] - true
    low, high = trial.low[horizon][cells], trial.high[horizon][cells]
    relative = miss[true > 0] / true[true > 0]
    return {
        "records": len(true),
        "rmse": np.sqrt(np.mean(miss**2)),
        "mae": np.abs(miss).mean(),
        "wape_pct": 100 * np.abs(miss).sum() / true.sum() if len(relative) else np.nan,
        "rmspe_pct": 100 * np.sqrt(np.mean(relative**2)) if len(relative) else np.nan,
        "zero_counts": len(true) - len(relative),
        "coverage": np.mean((low <= true) & (true <= high)),
        "fallback_share": trial.fallback[horizon][cells].mean(),
    }


def _floors(count: Floats, usual: Floats) -> dict[str, float]:
    """The errors of Poisson counts about their true mean, which the usual count stands in for."""
    mean = usual.astype(np.float64)
    mode = np.floor(mean)
    deviation = 2 * mean * np.exp(special.xlogy(mode, mean) - mean - special.gammaln(mode + 1))
    return {
        "rmse_floor": np.sqrt(count.mean(dtype=np.float64)),
        "wape_floor_pct": 100 * deviation.sum() / mean.sum() if mean.any() else np.nan,
    }
