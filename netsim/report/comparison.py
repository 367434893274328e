"""The page of what a change did."""

import numpy as np
import pandas as pd

from netsim.api.compare import Comparison
from netsim.core.arrays import Floats
from netsim.core.job import Job
from netsim.report.axes import Axis
from netsim.report.charts import PALETTE, Chart
from netsim.report.page import Page
from netsim.report.roadmap import DIVERGING, RoadMap, Shading
from netsim.report.simulation import (
    TABLE_ROWS,
    change_marks,
    frames,
    network_total,
    period,
    period_axis,
    slot_borders_s,
)
from netsim.supply.changes import describe
from netsim.supply.outputs import pooled

_FRAME_S = 900
"""Differences over a shorter time are mostly chance."""

_TOTALS = {
    "trips": "Trips",
    "finished": "Finished",
    "unfinished": "Still driving",
    "waiting": "Waiting to start",
    "unserved": "Unserved",
    "mean_trip_s": "Mean trip, seconds",
    "vehicle_km": "Vehicle-km",
    "vehicle_hours": "Vehicle-hours",
    "delay_hours": "Hours of delay",
}
_LINKS = {
    "link_id": "Link",
    "name": "Street",
    "count_a": "Vehicles, A",
    "count_b": "Vehicles, B",
    "travel_time_s_a": "Seconds, A",
    "travel_time_s_b": "Seconds, B",
    "delay_hours_change": "Change in hours of delay",
}


def totals_table(comparison: Comparison) -> pd.DataFrame:
    """The totals under the names that a reader knows."""
    totals = comparison.totals().replace({"total": _TOTALS}).round(1)
    return totals.set_axis(["Total", "A", "B", "Change", "Change, %"], axis=1)


def comparison_page(comparison: Comparison, job: Job | None = None) -> Page:
    a, b = comparison.a, comparison.b
    page = Page(b.name, f"Simulated traffic, {period(b.loading)}. A: {a.name}. B: {b.name}.")
    for side, run, other in (("A", a, b), ("B", b, a)):
        for change in run.changes:
            if change not in other.changes:
                page.banner(f"Only in {side}. {describe(change)}")
    page.table(totals_table(comparison))
    page.text(
        f"A's equilibrium has a gap of {a.plans.gaps[-1]:.1%} and B's of {b.plans.gaps[-1]:.1%}. "
        "A change in vehicle-hours of less than that may be chance."
    )

    page.heading("Where it changed")
    slots, labels = frames(b, _FRAME_S)
    rows = a.network.link_rows(b.network.links.id)
    flow_vph, time_s, queue = (
        after - np.where(rows >= 0, before[:, rows], absent)
        for before, after, absent in zip(
            pooled(a.loading, slots), pooled(b.loading, slots), (0, np.nan, 0), strict=True
        )
    )
    shadings = [
        _difference("Flow, B less A", "vehicles an hour", flow_vph.round(), 20),
        _difference("Travel time, B less A", "seconds", time_s.round(), 5),
        _difference("Queue, B less A", "vehicles", queue.round(1), 1),
    ]
    most_changed = int(np.abs(flow_vph).sum(axis=1).argmax())
    page.map(RoadMap(b.network, shadings, labels, most_changed, change_marks(b)))
    page.table(comparison.links().head(TABLE_ROWS)[list(_LINKS)].rename(columns=_LINKS))
    page.heading("When it changed")
    page.figure(_course(comparison), "Vehicles on the roads, and those of them that are delayed.")
    page.notes(dict.fromkeys(a.notes + b.notes))
    if job:
        page.timings(job.seconds)
    return page


def _difference(name: str, unit: str, values: Floats, least: float) -> Shading:
    """A shading that leaves grey whatever changed by less than `least`."""
    size = np.abs(values[np.abs(values) >= least])
    large = max(float(f"{np.quantile(size, 0.8):.1g}") if size.size else 0, 3 * least)
    small = max(float(f"{large / 4:.1g}"), least)
    return Shading(name, unit, values, (-large, -small, small, large), DIVERGING)


def _course(comparison: Comparison) -> list[Chart]:
    time = period_axis(comparison.b.loading)
    present, delayed = (
        Chart(time, Axis(f"Vehicles {how}", 0)) for how in ("on the roads", "delayed")
    )
    for side, run, colour in zip("AB", (comparison.a, comparison.b), PALETTE, strict=False):
        for chart, table in ((present, run.loading.vehicles), (delayed, run.loading.queue)):
            totals = network_total(run, table)
            chart.steps(slot_borders_s(run.loading), totals, colour, f"{side}: {run.name}")
    return [present, delayed]
