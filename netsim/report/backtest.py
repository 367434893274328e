"""The reports of the backtests of counts and of speeds."""

import numpy as np
import pandas as pd

from netsim.core.clock import DAY_S
from netsim.forecast.backtest.counts import Backtest
from netsim.forecast.backtest.speeds import SpeedBacktest
from netsim.report.axes import Axis, calendar_axis
from netsim.report.charts import PALETTE, Chart
from netsim.report.page import Page

_LABELS = {
    "predictor": "Predictor",
    "against": "Against",
    "traffic": "Traffic",
    "horizon_min": "Minutes ahead",
    "horizon_s": "Seconds ahead",
    "gap_from_s": "The latest report is older than, s",
    "rmse": "RMSE",
    "mae": "MAE",
    "wape_pct": "WAPE %",
    "rmspe_pct": "RMSPE %",
    "coverage": "Coverage",
    "rmse_floor": "RMSE floor",
    "wape_floor_pct": "WAPE floor %",
    "rmse_change_pct": "RMSE change %",
    "mare": "MARE",
    "mae_kmh": "MAE km/h",
    "rmse_kmh": "RMSE km/h",
    "max_error_kmh": "Largest km/h",
    "change": "MAE change km/h",
    "p_value": "p-value",
}
_COUNT_MEASURES = [
    "rmse",
    "mae",
    "wape_pct",
    "rmspe_pct",
    "coverage",
    "rmse_floor",
    "wape_floor_pct",
]


def counts_summary(scores: pd.DataFrame) -> pd.DataFrame:
    """The scores over all traffic, best first at each horizon."""
    rows = scores[scores.traffic == "all"].sort_values(["horizon_min", "rmse"])
    return _labelled(rows, "horizon_min", "predictor", *_COUNT_MEASURES)


def speeds_summary(scores: pd.DataFrame) -> pd.DataFrame:
    """The paper's four measures, best first at each horizon."""
    rows = scores.sort_values(["horizon_s", "mae_kmh"])
    return _labelled(rows, "horizon_s", "predictor", "mare", "mae_kmh", "rmse_kmh", "max_error_kmh")


def counts_page(result: Backtest) -> Page:
    observed, scores, dispersion = result.observed, result.scores(), result.dispersion()
    overall = scores[scores.traffic == "all"]
    best = overall.groupby("predictor").rmse.mean().idxmin()
    first, last = result.clock.local(np.array([observed.start_s, observed.end_s - 1]))
    page = Page("Backtest of count forecasts", f"{first:%d %B %Y} to {last:%d %B %Y}")
    page.facts(
        {
            "detectors": len(observed.sensor_id),
            "records tested": overall.records.iloc[0],
            "days learned from": len(result.history.count) * observed.slot_s / DAY_S,
            "lowest RMSE": best,
            "detectors overdispersed": int((dispersion.p_value < 0.01).sum()),
        }
    )
    page.heading("By horizon")
    errors, coverage = (_lines(overall, "horizon_min", y) for y in ("rmse", "coverage"))
    errors.rule(y=overall.rmse_floor.iloc[0], label="counting noise")
    coverage.rule(y=result.level)
    coverage.y = Axis(coverage.y.label, min(result.level - 0.1, overall.coverage.min() - 0.01), 1)
    page.figure(
        [errors, coverage],
        f"Error in vehicles a slot, and the share inside the {result.level:.0%} interval.",
    )
    page.table(counts_summary(scores))
    page.text(
        "The floors are what Poisson counting noise alone would cost a perfect forecast. RMSPE "
        f"leaves out {overall.zero_counts.iloc[0]:,} counts of zero. "
        f"{overall.fallback_share.max():.1%} of forecasts, at most, came from the fallback."
    )
    page.heading("Forecast against observed")
    page.figure(
        _examples(result, best),
        f"{best}, {result.horizons_s[-1] / 60:g} minutes ahead, with its interval. "
        "Dots are counts.",
        height_px=230,
        columns=1,
    )
    page.heading("By level of traffic")
    page.text("Low is below 0.75 times a detector's mean count, and high is above 1.25 times.")
    levels = scores[scores.traffic != "all"]
    page.table(_wide(levels, "horizon_min", "traffic", "rmse", "RMSE, {}"))
    if len(result.trials) > 1:
        page.heading("Are the differences real?")
        page.text("Diebold and Mariano's test. A negative change favours the first predictor.")
        tests = _involving(result.paired_tests(), best)
        page.table(
            _labelled(tests, "predictor", "against", "horizon_min", "rmse_change_pct", "p_value")
        )
    page.notes(result.notes)
    return page


def speeds_page(result: SpeedBacktest) -> Page:
    scores, gaps = result.scores(), result.scores_by_gap()
    best = scores.groupby("predictor").mae_kmh.mean().idxmin()
    first, last = result.clock.local(np.array([result.time_s.min(), result.time_s.max()]))
    page = Page("Backtest of probe speeds", f"{first:%d %B %Y} to {last:%d %B %Y}")
    page.facts(
        {
            "reports tested": len(result.time_s),
            "mean km/h": result.observed_kmh.mean(),
            "median gap, s": np.median(result.gap_s[0]),
            "lowest MAE": best,
        }
    )
    page.heading("By horizon and by length of gap")
    by_horizon = _lines(scores, "horizon_s", "mae_kmh")
    by_gap = _lines(gaps[gaps.horizon_s == result.horizons_s[0]], "gap_from_s", "mae_kmh")
    caption = f"Mean absolute error. By length of gap, {result.horizons_s[0]:g} s ahead."
    page.figure([by_horizon, by_gap], caption, height_px=380)
    page.table(speeds_summary(scores))
    page.text(f"MARE leaves out {scores.zero_speeds.iloc[0]:,} speeds of zero.")
    if len(result.forecast_kmh) > 1:
        page.heading("Are the differences real?")
        page.text("Paired t-tests. A negative change favours the first predictor.")
        tests = _involving(result.paired_tests().query("measure == 'mae_kmh'"), best)
        page.table(_labelled(tests, "predictor", "against", "horizon_s", "change", "p_value"))
    page.notes(result.notes)
    return page


def _labelled(frame: pd.DataFrame, *columns: str) -> pd.DataFrame:
    return frame[list(columns)].rename(columns=_LABELS)


def _wide(scores: pd.DataFrame, horizon: str, across: str, value: str, label: str) -> pd.DataFrame:
    table = scores.pivot_table(value, [horizon, "predictor"], across, sort=False).sort_index()
    return table.rename(columns=label.format).reset_index().rename(columns=_LABELS)


def _involving(tests: pd.DataFrame, name: str) -> pd.DataFrame:
    """The tests of one predictor, with p-values as they are usually printed."""
    rows = tests[(tests.predictor == name) | (tests.against == name)]
    shown = rows.p_value.map(lambda p: "< 0.001" if p < 0.001 else f"{p:.3f}", na_action="ignore")
    return rows.assign(p_value=shown)


def _lines(scores: pd.DataFrame, x: str, y: str) -> Chart:
    """A line for each predictor, over evenly spaced values of x."""
    values = np.unique(scores[x])
    ticks = {float(at): f"{value:g}" for at, value in enumerate(values)}
    chart = Chart(Axis(_LABELS[x], ticks=ticks), Axis(_LABELS[y]))
    for k, (name, rows) in enumerate(scores.groupby("predictor", sort=False)):
        at, colour = np.searchsorted(values, rows[x]), PALETTE[k % len(PALETTE)]
        chart.line(at, rows[y], colour, str(name), "line" if k < len(PALETTE) else "dashed")
        chart.dots(at, rows[y], colour)
    return chart


def _examples(result: Backtest, name: str) -> list[Chart]:
    """The last two days at the busiest detector and at a middling one."""
    observed, trial = result.observed, result.trials[name]
    rows = np.arange(len(observed.count))[-2 * DAY_S // observed.slot_s :]
    order = np.argsort(-np.nansum(observed.count[rows], 0))
    times_s, charts = result.clock.wall_s(observed.start_s + observed.slot_s * rows), []
    for column in order[[0, len(order) // 2]]:
        title = f"Detector {observed.sensor_id[column]}"
        chart = Chart(calendar_axis(times_s[0], times_s[-1]), Axis("Vehicles a slot", 0), title)
        chart.band(times_s, trial.low[-1, rows, column], trial.high[-1, rows, column], PALETTE[0])
        chart.line(times_s, trial.mean[-1, rows, column], PALETTE[0], kind="thin")
        chart.dots(times_s, observed.count[rows, column], "#000000", small=True)
        charts.append(chart)
    return charts
