"""Forecast the last days of probe speeds by Ye's methods, and score them as the paper does."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from netsim.core.arrays import Floats, Ints, Texts
from netsim.core.clock import Clock
from netsim.core.errors import InputError
from netsim.core.job import Job, Note
from netsim.core.notebook import captioned
from netsim.forecast.backtest.period import checked_horizons_s, held_out_from_s
from netsim.forecast.backtest.segments import cut_segments, speed_reports
from netsim.network.network import Network
from netsim.observations.matching.matcher import match
from netsim.observations.records import Probes
from predictors.comparison import paired_test
from predictors.speeds.forecaster import BUSY_REPORTS, SPEED_METHODS, SpeedForecaster

_GAP_EDGES_S = (0, 30, 120, 400, 800, 1200, 2400, np.inf)
_KMH_PER_MS = 3.6


@dataclass(frozen=True, eq=False, repr=False)
class SpeedBacktest:
    """Each held-out report, and its forecasts from the reports a horizon or more before it."""

    clock: Clock
    horizons_s: tuple[float, ...]
    link_id: Texts
    piece: Ints
    """Which segment of the link, from zero."""
    time_s: Floats
    observed_kmh: Floats
    gap_s: Floats
    """[horizon, report]: how old the latest report that could be used was by then."""
    forecast_kmh: dict[str, Floats]
    """By method: [horizon, report]."""
    fitted: tuple[SpeedForecaster, ...]
    """By horizon."""
    notes: tuple[Note, ...]

    def to_frame(self) -> pd.DataFrame:
        """A row for each report and horizon, with a column of km/h for each method."""
        return pd.concat(
            pd.DataFrame(
                {
                    "link_id": self.link_id,
                    "segment": self.piece,
                    "issued": self.clock.local(self.time_s - horizon_s),
                    "time": self.clock.local(self.time_s),
                    "gap_s": self.gap_s[horizon],
                    "observed_kmh": self.observed_kmh,
                    **{method: made[horizon] for method, made in self.forecast_kmh.items()},
                }
            )
            for horizon, horizon_s in enumerate(self.horizons_s)
        ).reset_index(drop=True)

    def scores(self) -> pd.DataFrame:
        """MARE, MAE, RMSE and maximum error, by method and horizon."""
        return pd.DataFrame(
            {"predictor": method, "horizon_s": horizon_s} | _errors(row, self.observed_kmh)
            for method, made in self.forecast_kmh.items()
            for horizon_s, row in zip(self.horizons_s, made, strict=True)
        )

    def scores_by_gap(self) -> pd.DataFrame:
        """The same, by how old the latest report was: more than `gap_from_s`, up to the next."""
        band = np.searchsorted(_GAP_EDGES_S, self.gap_s) - 1
        return pd.DataFrame(
            {"predictor": method, "horizon_s": horizon_s, "gap_from_s": _GAP_EDGES_S[k]}
            | _errors(row[bands == k], self.observed_kmh[bands == k])
            for method, made in self.forecast_kmh.items()
            for horizon_s, row, bands in zip(self.horizons_s, made, band, strict=True)
            for k in np.unique(bands)
        )

    def paired_tests(self) -> pd.DataFrame:
        """Paired t-tests of the absolute and the relative errors of each two methods."""
        true, rows = self.observed_kmh, []
        moving = true > 0
        for first, second in combinations(self.forecast_kmh, 2):
            worse = np.abs(self.forecast_kmh[first] - true) - np.abs(
                self.forecast_kmh[second] - true
            )
            for horizon_s, by in zip(self.horizons_s, worse, strict=True):
                for measure, values in ("mae_kmh", by), ("mare", by[moving] / true[moving]):
                    change = values.mean() if len(values) else np.nan
                    rows.append((first, second, horizon_s, measure, change, *paired_test(values)))
        columns = ["predictor", "against", "horizon_s", "measure", "change", "statistic", "p_value"]
        return pd.DataFrame(rows, columns=columns)

    def _repr_html_(self) -> str:
        return captioned(self, self.scores())

    def __repr__(self) -> str:
        return f"<SpeedBacktest of {len(self.forecast_kmh)} methods: {len(self.time_s):,} reports>"


def backtest_speeds_on(
    network: Network,
    probes: Probes,
    *,
    methods: Sequence[str] = SPEED_METHODS,
    test_days: int,
    horizons_s: Sequence[float],
    segment_m: float | None = None,
    seed: int = 0,
    clock: Clock,
    job: Job,
) -> SpeedBacktest:
    """Match the probes, fit each horizon to what precedes the test, and forecast every report."""
    if unknown := [method for method in methods if method not in SPEED_METHODS]:
        raise InputError(
            f"No speed predictor is named {unknown[0]!r}. Use one of {', '.join(SPEED_METHODS)}."
        )
    horizons_s = checked_horizons_s(horizons_s)
    if not len(probes.time_s):
        raise InputError("The probes hold no valid fix. See what `netsim check` says of them.")
    start_s = held_out_from_s(probes.time_s.min(), probes.time_s.max(), test_days, clock)
    with job.stage("map matching"):
        driven = match(network, probes, job=job)
    segments = cut_segments(network, driven.take(driven.leave_s < start_s), segment_m)
    reports = speed_reports(network, probes, driven, segments)
    history = reports.take(reports.time_s < start_s - horizons_s[-1])
    busy = np.bincount(history.segment, minlength=len(segments.upstream)) >= BUSY_REPORTS
    test = reports.take((reports.time_s >= start_s) & busy[reports.segment])
    if not len(test):
        raise InputError(
            f"No segment has {BUSY_REPORTS} reports before the test and one within it. Give "
            "more days of probes, fewer test days or longer segments."
        )
    job.note(
        "assumed",
        "speeds",
        f"The test is of {len(test):,} reports on the {len(np.unique(test.segment)):,} segments "
        f"that had {BUSY_REPORTS} or more before it. It leaves out "
        f"{(reports.time_s >= start_s).sum() - len(test):,} reports on quieter ones.",
    )

    def run(horizon_s: float) -> tuple[SpeedForecaster, dict[str, Floats], Floats]:
        fitted = SpeedForecaster.fit(
            history,
            horizon_s=horizon_s,
            upstream=segments.upstream,
            downstream=segments.downstream,
            methods=methods,
            seed=seed,
        )
        issued_s = test.time_s - horizon_s
        gap_s = test.time_s - reports.time_s[reports.latest(test.segment, issued_s)]
        return fitted, fitted.predict(reports, test.segment, issued_s, methods), gap_s

    with job.stage("backtest"):
        fitted, made, gap_s = zip(*job.map(run, horizons_s, "horizons"), strict=True)
    link = segments.link[test.segment]
    return SpeedBacktest(
        clock,
        tuple(horizons_s),
        network.links.id[link],
        test.segment - segments.first[link],
        test.time_s,
        _KMH_PER_MS * test.speed,
        np.array(gap_s),
        {method: _KMH_PER_MS * np.array([row[method] for row in made]) for method in methods},
        fitted,
        tuple(job.notes),
    )


def _errors(made: Floats, true: Floats) -> dict[str, float]:
    miss, moving = np.abs(made - true), true > 0
    return {
        "reports": len(true),
        "mare": (miss[moving] / true[moving]).mean() if moving.any() else np.nan,
        "zero_speeds": int((~moving).sum()),
        "mae_kmh": miss.mean(),
        "rmse_kmh": np.sqrt(np.mean(miss**2)),
        "max_error_kmh": miss.max(),
    }
