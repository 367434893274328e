"""The page of what guidance saved."""

import numpy as np
import pandas as pd

from netsim.api.guide import Guidance
from netsim.core.arrays import Floats
from netsim.core.clock import time_of
from netsim.guidance.loop.savings import LOSS_S
from netsim.network.geometry import Shapes
from netsim.report.axes import Axis, clock_axis
from netsim.report.charts import PALETTE, Chart
from netsim.report.page import Page
from netsim.report.roadmap import Marks, RoadMap, Shading
from netsim.supply.changes import describe

_ADVICE = {
    "none": "No guidance",
    "current": "Current times",
    "forecast": "Forecast",
    "spread": "Forecast, spread",
}
_COLOURS = {"none": PALETTE[7], "current": PALETTE[1], "forecast": PALETTE[2], "spread": PALETTE[0]}
_GROUPS = {"guided": "Guided drivers", "others": "The others", "all": "All drivers"}
_QUEUE_BREAKS = (1, 3, 10, 20)


def savings_table(guidance: Guidance) -> pd.DataFrame:
    """The savings as text, under the names that a reader knows."""
    savings = guidance.savings()

    def seconds(mean_s: float, high_s: float) -> str:
        interval = "" if np.isnan(high_s) else f" ± {high_s - mean_s:.0f}"
        return "–" if np.isnan(mean_s) else f"{round(mean_s)}{interval}"

    columns = {"Advice": savings.advice.map(_ADVICE), "Guided": savings.share.map("{:.0%}".format)}
    for group, name in _GROUPS.items():
        columns[name] = list(map(seconds, savings[f"{group}_s"], savings[f"{group}_high_s"]))
    columns["Diverted"] = savings.diverted_share.map("{:.1%}".format)
    columns[f"Lose over {LOSS_S:g} s"] = savings.worse_off_share.map("{:.1%}".format)
    return pd.DataFrame(columns)


def savings_charts(guidance: Guidance) -> list[Chart]:
    """Time saved against share guided: a panel for each group of drivers."""
    savings, charts = guidance.savings(), []
    columns = [f"{group}{end}_s" for group in _GROUPS for end in ("", "_low", "_high")]
    saved = Axis("Seconds saved a trip").holding(np.append(savings[columns].to_numpy(float), 0))
    for group, name in _GROUPS.items():
        chart = Chart(Axis("Drivers guided, %", 0, 103), saved, name)
        chart.rule(y=0)
        for advice, rows in savings.groupby("advice", sort=False):
            percent, colour = 100 * rows.share, _COLOURS[str(advice)]
            chart.band(percent, rows[f"{group}_low_s"], rows[f"{group}_high_s"], colour)
            chart.series(percent, rows[f"{group}_s"], colour, _ADVICE[str(advice)])
        charts.append(chart)
    return charts


def guidance_page(guidance: Guidance) -> Page:
    loop, summary = guidance.loop, guidance.summary()
    period, settings = loop.simulation, loop.settings
    span = f"{time_of(period.start_s)} to {time_of(period.end_s)}"
    page = Page(guidance.name, f"Route guidance in simulated traffic, {span}.")
    for change in guidance.scenario.changes:
        page.banner(("Unannounced. " if change.on_roads else "") + describe(change))
    page.facts(
        {
            "Trips": summary["trips"],
            "Seconds a trip, unguided": summary["unguided_trip_s"],
            "Detectors": summary["detectors"],
            "Guided drivers who comply": f"{settings.compliance:.0%}",
            "Days a case": settings.replications,
        }
    )
    page.heading("Time saved")
    page.figure(
        savings_charts(guidance),
        "Each driver against the same day without guidance; below zero, guidance hurts. Bands are "
        "95% intervals for the mean over the days.",
    )
    page.table(savings_table(guidance))

    page.heading(f"Where the queues are, with {settings.shares[-1]:.0%} guided")
    queued = guidance.trial.queued
    starts_s = period.start_s + period.slot_s * np.arange(len(queued["none"]) + 1)
    page.figure([_course(guidance, starts_s)], "Vehicles delayed, as a mean over the days.")
    shadings = [
        Shading(f"Queue: {_ADVICE[kind].lower()}", "vehicles", table.round(1), _QUEUE_BREAKS)
        for kind, table in queued.items()
    ]
    worst, frames = int(queued["none"].sum(axis=1).argmax()), list(map(time_of, starts_s[:-1]))
    page.map(RoadMap(loop.network, shadings, frames, worst, _marks(guidance)))
    page.notes(guidance.notes)
    page.timings(guidance.seconds)
    return page


def _course(guidance: Guidance, borders_s: Floats) -> Chart:
    chart = Chart(clock_axis(borders_s[0], borders_s[-1]), Axis("Vehicles delayed", 0))
    for kind, table in guidance.trial.queued.items():
        chart.steps(borders_s, table.sum(axis=1), _COLOURS[kind], _ADVICE[kind])
    return chart


def _marks(guidance: Guidance) -> list[Marks]:
    network, sensed = guidance.loop.network, guidance.loop.sensed
    struck = np.unique(np.concatenate([sensed[:0], *(i.links for i in guidance.loop.incidents)]))
    return [
        Marks(name, *Shapes.of(network).points_at(rows, 0.5), network.links.id[rows].tolist(), ink)
        for name, rows, ink in (("Detectors", sensed, PALETTE[7]), ("Incident", struck, PALETTE[1]))
        if len(rows)
    ]
