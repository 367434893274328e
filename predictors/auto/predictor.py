"""The default predictor: the day's profile, and the deviation from it."""

from typing import Self

import numpy as np

from predictors.arrays import Floats, Ints, filled, ratio
from predictors.auto.deviations import Deviations, clock_inputs
from predictors.auto.profiles import KEPT_DAYS, Profiles
from predictors.auto.signals import FLOOR
from predictors.history import by_day
from predictors.predictor import Predictor
from predictors.spread import Spread
from predictors.timeline import DAY_TYPE, SUNDAY, Dates

_WEDNESDAY = 2
_FADE_S = 4 * 3600
"""Beyond the horizon of the fit, a deviation fades by a factor e in this time."""
_LEAST_RECORDED = 0.25
"""A day with a smaller share of its records teaches the profiles nothing."""


class Auto(Predictor):
    """Profiles that learn from each day as it ends, and deviations learned across all series.

    A working day that runs like a Sunday, or a day of rest that runs like a working day, is
    recognised within hours and follows that profile instead.
    """

    _profiles: Profiles
    _deviations: Deviations
    _today: int
    _counts_today: Floats
    _expected: Floats
    """[yesterday, today or tomorrow, slot of day, series]."""
    _otherwise: Floats
    """Today's profile if it were the opposite type of day."""

    def learn(self, counts: Floats) -> None:
        table, days = by_day(self._trusted(counts), self.timeline)
        table, days = table[-KEPT_DAYS:], days[-KEPT_DAYS:]
        expected = self._fit_profiles(table, days)
        dates = self.timeline.dates(0, len(counts))
        first = int(np.argmax(dates.day >= days[0]))
        dates = self.timeline.dates(first, len(counts) - first)
        self._deviations = Deviations.fit(
            self._trusted(counts[first:]),
            expected[dates.day - days[0], dates.slot_of_day],
            dates,
            neighbours=self.neighbours,
            timeline=self.timeline,
            horizon=self.horizon,
        )
        self._begin(int(days[-1]), expected[-2:][0])
        self._expected[1], self._counts_today = expected[-1], table[-1].copy()
        self._turn_to(self.dates(0, 1).day[0])

    def observe(self, counts: Floats) -> None:
        dates = self.dates(0, len(counts) + 1)
        for day in np.unique(dates.day):
            self._turn_to(day)
            rows = np.flatnonzero(dates.day[:-1] == day)
            self._counts_today = self._counts_today.copy()  # A saved state may share the old one.
            self._counts_today[dates.slot_of_day[rows]] = self._trusted(counts[rows])

    def skip(self, slots: int) -> Self:
        super().skip(slots)
        self._turn_to(self.dates(0, 1).day[0])
        return self

    def usual(self, first: int, slots: int) -> Floats:
        """The learned profile, which is better than the historical mean."""
        return self._usual(self.dates(first, slots))

    def forecast(self, steps: int) -> Floats:
        return self._moments(steps)[0]

    def _moments(self, steps: int) -> tuple[Floats, Floats]:
        scales = self._deviations.scales
        window = scales.window
        dates = self.dates(-window, window + max(steps, self.horizon))
        usual = self._usual(dates)
        if swap := self._swap_today():
            today = dates.day == self._today
            usual[today] += swap * (self._otherwise[dates.slot_of_day[today]] - usual[today])
        counts = np.full_like(usual[:window], np.nan)
        counts[-len(self.recent) :] = self._trusted(self.recent[-window:])
        deviation, variance = self._deviations.forecast(
            counts,
            usual,
            clock_inputs(dates, self.timeline)[window : window + 1],
        )
        step = np.minimum(np.arange(steps), self.horizon - 1)
        fade = np.exp((step - np.arange(steps)) * self.timeline.slot_s / _FADE_S)[:, None]
        usual = usual[window : window + steps]
        spread = np.sqrt(usual + FLOOR) * scales.noise
        mean = np.maximum(usual + spread * deviation[step] * fade, 0)
        variance = variance[step] * fade**2 + np.maximum(variance[step], 1) * (1 - fade**2)
        return mean, spread**2 * variance

    def _rehearse(self, history: Floats) -> Spread:
        """There is no need to: the variance is learned with the mean."""
        return Spread.assumed()

    def _trusted(self, counts: Floats) -> Floats:
        """Without the series on the fallback, whose deviations would mislead the others."""
        return np.where(self._too_new, np.nan, counts)

    def _fit_profiles(self, table: Floats, days: Ints) -> Floats:
        """Fit to days [day, slot, series], and return each one's profile as the others give it."""
        recorded = (~np.isnan(table)).sum((1, 2))
        used = recorded >= _LEAST_RECORDED * recorded.max()
        weekdays = self.timeline.weekdays(days)

        def fit() -> Floats:
            guess = self.profile[DAY_TYPE[weekdays[used]]]
            self._profiles, left_out = Profiles.fit(table[used], guess, days[used], weekdays[used])
            expected = np.empty_like(table)
            expected[used] = left_out
            expected[~used] = self._profiles.expect(days[~used], weekdays[~used])
            return expected

        expected = fit()
        otherwise = self._profiles.expect(days, _opposite(weekdays))
        swapped = np.array(
            [_swap(*day) > 0.5 for day in zip(table, expected, otherwise, strict=True)]
        )
        # A day of rest has too few others like it to be judged by them.
        swapped &= (DAY_TYPE[weekdays] == 0) & (DAY_TYPE[weekdays[used]] > 0).any()
        weekdays = np.where(swapped, SUNDAY, weekdays)
        return fit() if swapped.any() else expected

    def _usual(self, dates: Dates) -> Floats:
        row = dates.day - self._today + 1
        if row.min() >= 0 and row.max() < len(self._expected):
            return np.asarray(self._expected[row, dates.slot_of_day])
        days = np.arange(dates.day.min(), dates.day.max() + 1)
        table = self._profiles.expect(days, self.timeline.weekdays(days))
        held = np.abs(days - self._today) <= 1
        table[held] = self._expected[days[held] - self._today + 1]
        return np.asarray(table[dates.day - days[0], dates.slot_of_day])

    def _swap_today(self) -> float:
        return _swap(self._counts_today, self._expected[1], self._otherwise)

    def _turn_to(self, day: int) -> None:
        """If `day` is a new one, close today and learn from it."""
        if day <= self._today:
            return
        swap = self._swap_today()
        expected = self._expected[1] + swap * (self._otherwise - self._expected[1])
        recorded = (~np.isnan(self._counts_today)).mean(0)[~self._too_new]
        if recorded.sum() > _LEAST_RECORDED * len(recorded):
            weekday = self.timeline.weekdays(np.array([self._today]))
            weekday = _opposite(weekday) if swap > 0.5 else weekday
            self._profiles = self._profiles.with_day(
                self._counts_today, expected, self._today, weekday[0]
            )
        self._begin(int(day), expected if day == self._today + 1 else None)

    def _begin(self, day: int, yesterday: Floats | None) -> None:
        days = np.array([day - 1, day, day + 1, day])
        weekdays = self.timeline.weekdays(days)
        weekdays[3:] = _opposite(weekdays[3:])
        table = self._profiles.expect(days, weekdays)
        if yesterday is not None:
            table[0] = yesterday
        self._today, self._expected, self._otherwise = day, table[:3], table[3]
        self._counts_today = np.full_like(self._otherwise, np.nan)


def _opposite(weekdays: Ints) -> Ints:
    return np.where(DAY_TYPE[weekdays] == 0, SUNDAY, _WEDNESDAY)


def _swap(counts: Floats, expected: Floats, otherwise: Floats) -> float:
    """How far a day's counts so far [slot, series] lie toward the other profile, from 0 to 1.

    Ordinary days wander up to a quarter of the way, which counts as nothing.
    """
    step = max(counts.shape[1] // 200, 1)  # A few hundred series settle it.
    counts, expected, otherwise = counts[:, ::step], expected[:, ::step], otherwise[:, ::step]
    apart = otherwise - expected
    weight = apart / (expected + otherwise + FLOOR)
    evidence = weight * apart
    if evidence.sum() <= 0.02 * expected.sum():  # The two profiles are much the same.
        return 0.0
    doubt = 0.03 * evidence.sum()  # The small hours alone do not decide.
    seen = evidence[~np.isnan(counts)].sum()
    share = float(ratio((weight * filled(counts - expected)).sum(), seen + doubt))
    return float(np.interp(share, [0.25, 0.5, 1.0], [0.0, 0.5, 1.0]))
