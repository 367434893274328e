"""How fast the count predictors are: beside statsmodels, and on thousands of detectors."""

import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd
from statsmodels.discrete.discrete_model import NegativeBinomial
from statsmodels.tsa.holtwinters import ExponentialSmoothing

import predictors
from benchmarks.harness import DATA
from benchmarks.section import Section
from predictors.history import traffic_level

SERIES = 100
THEIR_SERIES = range(0, SERIES, 10)
DETECTORS = 3000
DAYS = 14


def wide(path, detector):
    """A table of counts as [slot, series], and its timeline."""
    table = pd.read_parquet(path).pivot(index="time", columns=detector, values="count")
    slot = table.index.to_series().diff().min()
    timeline = predictors.Timeline(int(table.index[0].timestamp()), slot.seconds)
    return table.asfreq(slot).to_numpy(np.float32, na_value=np.nan), timeline


def cpu_s(work, *arguments):
    began = time.process_time()
    work(*arguments)
    return time.process_time() - began


def their_holt_winters(ours, counts, column):
    """With the seasonal indices from its heuristic. Its default, fitting them, is far slower."""
    ExponentialSmoothing(
        counts[:, column] + 1.0,  # It refuses zeros.
        trend="add",
        seasonal="mul",
        seasonal_periods=ours.timeline.slots_per_day,
        initialization_method="heuristic",
    ).fit()


def their_regressions(ours, counts, column):
    """Backward elimination at each level of traffic, on the roads that ours was offered."""
    lags, roads = ours.lags, ours.roads[column]
    logs = np.log1p(counts[:, roads[roads >= 0]], dtype=np.float64)
    terms = np.column_stack([logs[lags - lag : -lag] for lag in range(1, lags + 1)])
    traffic = traffic_level(ours.usual(-len(counts), len(counts)), ours.profile)[lags:, column]
    for level in np.unique(traffic):
        rows = traffic == level
        kept, start = np.column_stack([np.ones(rows.sum()), terms[rows]]), None
        while kept.shape[1] > 1:
            model = NegativeBinomial(counts[lags:, column][rows], kept)
            fit = model.fit(start, maxiter=200, disp=0)
            weakest = 1 + fit.pvalues[1:-1].argmax()
            if not fit.pvalues[weakest] > ours.significance:
                break
            kept, start = np.delete(kept, weakest, 1), np.delete(fit.params, weakest)


def race(section):
    counts, timeline = wide(DATA / "counts" / "boroondara" / "counts.parquet", "sensor_id")
    counts = counts[: DAYS * timeline.slots_per_day]
    counts = counts[:, ~np.isnan(counts).any(0)][:, :SERIES]
    for name, theirs in ("holt-winters", their_holt_winters), ("space-time", their_regressions):
        ours = predictors.make(name).fit(counts, timeline)
        our_s, whole_s = cpu_s(ours.learn, counts), cpu_s(ours.fit, counts, timeline)
        with warnings.catch_warnings(action="ignore"):
            theirs(ours, counts, 0)
            their_s = SERIES * np.mean([cpu_s(theirs, ours, counts, c) for c in THEIR_SERIES])
        section.figure(
            f"`{name}`, {counts.shape[1]} series, faster than statsmodels",
            their_s / our_s,
            "×",
            at_least=20,
            beside=f"{our_s:.2f} s against {their_s:.1f} s; {whole_s:.2f} s with its intervals",
        )


def at_scale(section):
    counts, timeline = wide(DATA / "city" / "counts.parquet", "link_id")
    extra = np.roll(counts[:, : DETECTORS - counts.shape[1]], timeline.slots_per_day * 7, axis=0)
    history, live = np.split(np.hstack([counts, extra]), [DAYS * timeline.slots_per_day])
    auto = predictors.make().fit(history[:600, :9], timeline)  # Compiles the kernels.
    auto.predict(1).interval()
    tracemalloc.start()
    fit_s = cpu_s(auto.fit, history, timeline)
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    cycles_ms = [1e3 * cpu_s(lambda r: auto.update(r).predict(12).interval(), row) for row in live]
    section.figure(
        f"`auto` fits {history.shape[1]:,} detectors",
        fit_s,
        "s",
        at_most=60,
        beside=f"{peak_mb:,.0f} MB at the peak",
    )
    section.figure(
        "It takes in a slot and forecasts an hour for all, with intervals (median of a day)",
        np.median(cycles_ms),
        "ms",
        at_most=50,
        beside=f"{max(cycles_ms):.0f} ms at midnight, when the profiles learn the day",
    )


def main():
    section = Section("counts_speed", "Speed of the count predictors")
    section.text(
        f"""CPU time, on two weeks of counts. Beside statsmodels they are Boroondara's, and both
        sides fit the same model; the regression includes backward elimination at three levels of
        traffic. statsmodels fits one series at a time, so it is timed on {len(THEIR_SERIES)} of
        them and scaled. Learning a predictor's intervals takes a second fit, which statsmodels is
        not asked for. `auto` is timed on the city's synthetic five-minute counts, some repeated a
        week apart to make up the number."""
    )
    race(section)
    at_scale(section)
    section.publish()


if __name__ == "__main__":
    main()
