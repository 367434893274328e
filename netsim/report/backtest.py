"""The reports of the backtests of counts and of speeds."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from netsim.core.clock import DAY_S
from netsim.forecast.backtest.counts import Backtest
from netsim.forecast.backtest.speeds import SpeedBacktest
from netsim.report.charts import PALETTE, new_figure, plain
from netsim.report.page import Page

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LABELS = {
    "predictor": "Predictor",
    "against": "Against",
    "traffic": "Traffic",
    "horizon_min": "Minutes ahead",
    "horizon_s": "Seconds ahead",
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
    figure, (errors, coverage) = new_figure(1, 2)
    _lines(errors, overall, "horizon_min", "rmse")
    _lines(coverage, overall, "horizon_min", "coverage")
    errors.axhline(overall.rmse_floor.iloc[0], color="grey", linestyle=":", label="counting noise")
    coverage.axhline(result.level, color="grey", linestyle=":")
    coverage.set_ylim(min(result.level - 0.1, overall.coverage.min() - 0.01), 1)
    figure.legend(*errors.get_legend_handles_labels(), loc="outside right upper", frameon=False)
    page.figure(
        figure, f"Error in vehicles a slot, and the share inside the {result.level:.0%} interval."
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
    figure, (by_horizon, by_gap) = new_figure(1, 2, height_in=3.8)
    _lines(by_horizon, scores, "horizon_s", "mae_kmh")
    _lines(by_gap, gaps[gaps.horizon_s == result.horizons_s[0]], "gap_from_s", "mae_kmh")
    by_gap.set_xlabel("The latest report is older than, s")
    figure.legend(*by_horizon.get_legend_handles_labels(), loc="outside right upper", frameon=False)
    page.figure(figure, f"Mean absolute error. On the right, {result.horizons_s[0]:g} s ahead.")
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


def _lines(axis: Any, scores: pd.DataFrame, x: str, y: str) -> None:
    """A line for each predictor, over evenly spaced values of x."""
    ticks = np.unique(scores[x])
    for k, (name, rows) in enumerate(scores.groupby("predictor", sort=False)):
        style = "-" if k < len(PALETTE) else "--"
        at = np.searchsorted(ticks, rows[x])
        axis.plot(at, rows[y], style, marker="o", markersize=3, label=plain(name))
    axis.set_xticks(range(len(ticks)), [f"{tick:g}" for tick in ticks])
    axis.set(xlabel=_LABELS.get(x), ylabel=_LABELS[y])


def _examples(result: Backtest, name: str) -> "Figure":
    """The last two days at the busiest detector and at a middling one."""
    from matplotlib.dates import DateFormatter

    observed, trial = result.observed, result.trials[name]
    rows = np.arange(len(observed.count))[-2 * DAY_S // observed.slot_s :]
    order = np.argsort(-np.nansum(observed.count[rows], 0))
    times = result.clock.local(observed.start_s + observed.slot_s * rows).tz_localize(None)
    figure, axes = new_figure(2, 1, height_in=4.6, sharex=True)
    for axis, column in zip(axes, order[[0, len(order) // 2]], strict=True):
        low, high = trial.low[-1, rows, column], trial.high[-1, rows, column]
        axis.fill_between(times, low, high, color=PALETTE[0], alpha=0.2, linewidth=0)
        axis.plot(times, trial.mean[-1, rows, column], color=PALETTE[0], linewidth=1)
        axis.plot(times, observed.count[rows, column], ".", color="black", markersize=2)
        axis.set_title(plain(f"Detector {observed.sensor_id[column]}"), loc="left", fontsize=10)
        axis.set_ylabel("Vehicles a slot")
    labels = DateFormatter("%a %H:%M")  # type: ignore[no-untyped-call]
    axes[-1].xaxis.set_major_formatter(labels)
    return figure
