"""The page of a simulated day."""

import math
from itertools import groupby, pairwise
from textwrap import shorten

import numpy as np
import pandas as pd

from netsim.api.simulate import Simulation
from netsim.core.arrays import Floats
from netsim.core.clock import time_of
from netsim.core.job import Job
from netsim.network.geometry import Shapes
from netsim.report.axes import Axis, clock_axis, round_ticks
from netsim.report.charts import PALETTE, Chart
from netsim.report.page import Page
from netsim.report.roadmap import CONGESTION, Marks, RoadMap, congestion, graded
from netsim.supply.changes import describe
from netsim.supply.loading import Loading
from netsim.supply.outputs import pooled

TABLE_ROWS = 12
_SPEED_BREAKS = (15, 30, 55, 80, 92)
_SPEED_COLOURS = (CONGESTION[0], "#a32c30", *CONGESTION[1:3], "#a9cbe2", CONGESTION[3])
_MAP_VALUES = 1_000_000
"""Frames times links, beyond which frames span several slots to keep the page light."""


def simulation_page(simulation: Simulation, job: Job | None = None) -> Page:
    network, loading, totals = simulation.network, simulation.loading, simulation.totals
    page = Page(simulation.name, f"Simulated traffic, {period(loading)}")
    counts = {"Trips": totals.trips, "Finished": totals.finished}
    left = {
        "Still driving": totals.unfinished,
        "Waiting to start": totals.waiting,
        "Unserved": totals.unserved,
    }
    page.facts(
        {label: round(trips) for label, trips in counts.items()}
        | {label: round(trips) for label, trips in left.items() if round(trips)}
        | {
            "Mean trip, minutes": totals.mean_trip_s / 60,
            "Vehicle-km": totals.vehicle_km,
            "Vehicle-hours": totals.vehicle_hours,
            "Hours of delay": totals.delay_hours,
        }
    )
    for change in simulation.changes:
        page.banner(describe(change))

    slots, labels = frames(simulation)
    flow_vph, time_s, queue = pooled(loading, slots)
    shadings = [
        congestion(network, time_s, simulation.quiet_s),
        graded("Flow", "vehicles an hour", flow_vph.round()),
        graded("Queue", "vehicles", queue.round(1)),
    ]
    busiest = int(queue.sum(axis=1).argmax())
    page.map(RoadMap(network, shadings, labels, busiest, change_marks(simulation)))

    page.heading("Through the period")
    page.figure(_course(simulation), "Vehicles on the roads, and the approach to equilibrium.")
    page.heading("Along a corridor")
    ids = network.links.id[simulation.corridor]
    page.figure(
        [_time_space(simulation)],
        f"Speed as a share of the empty road's, from link {ids[0]} to link {ids[-1]}. Traffic "
        "drives upward, so a queue grows downward. Set corridor under [simulation] to draw "
        "another.",
        height_px=420,
    )
    page.heading("Where the delay is")
    page.table(_worst_links(simulation))
    if len(locks := simulation.gridlocks()):
        page.heading("Gridlock")
        page.text(f"The first of {len(locks):,} links on which queues locked in a ring.")
        titles = ["Link", "Street", "First", "Last", "Releases"]
        page.table(locks.head(TABLE_ROWS).set_axis(titles, axis=1))
    page.notes(simulation.notes)
    if job:
        page.timings(job.seconds)
    return page


def period(loading: Loading) -> str:
    return f"{time_of(loading.start_s)} to {time_of(loading.end_s)}"


def frames(simulation: Simulation, least_s: float = 0) -> tuple[int, list[str]]:
    """The slots in each frame of a map, and the frames' labels."""
    loading = simulation.loading
    slots = max(math.ceil(loading.inflow.size / _MAP_VALUES), math.ceil(least_s / loading.slot_s))
    starts_s = np.arange(loading.start_s, loading.end_s, slots * loading.slot_s)
    return slots, [time_of(start_s) for start_s in starts_s]


def change_marks(simulation: Simulation) -> list[Marks]:
    """The changed links and the venues."""
    network, rows = simulation.network, simulation.changed_links
    lon, lat = Shapes.of(network).points_at(rows, 0.5)
    marks = [Marks("Changed links", lon, lat, network.links.id[rows].tolist())]
    venues = [change.event for change in simulation.changes if change.event]
    lon, lat = np.array([[v.lon for v in venues], [v.lat for v in venues]])
    marks.append(Marks("Events", lon, lat, [venue.name for venue in venues], "#009e73"))
    return [some for some in marks if len(some.lon)]


def slot_borders_s(loading: Loading) -> Floats:
    return loading.start_s + np.arange(len(loading.inflow) + 1.0) * loading.slot_s


def network_total(simulation: Simulation, table: Floats) -> Floats:
    """By slot: the sum over the roads, each counted once."""
    return np.asarray(table @ simulation.network.links.is_original.astype(table.dtype))


def period_axis(loading: Loading) -> Axis:
    return clock_axis(loading.start_s, loading.end_s)


def _course(simulation: Simulation) -> list[Chart]:
    loading, gaps = simulation.loading, simulation.plans.gaps
    traffic = Chart(period_axis(loading), Axis("Vehicles", 0))
    tables = {"On the roads": loading.vehicles, "Delayed": loading.queue}
    for (label, table), colour in zip(tables.items(), PALETTE, strict=False):
        traffic.steps(slot_borders_s(loading), network_total(simulation, table), colour, label)
    iterations = Axis("Iteration", 0.5, len(gaps) + 0.5, round_ticks(0, len(gaps), 8, 1))
    search = Chart(iterations, Axis("Relative gap, %", 0, max(110 * gaps.max(), 1)))
    search.series(np.arange(1, len(gaps) + 1), 100 * gaps, PALETTE[2])
    return [traffic, search]


def _time_space(simulation: Simulation) -> Chart:
    links, loading, rows = simulation.network.links, simulation.loading, simulation.corridor
    borders_s, borders_km = slot_borders_s(loading), np.append(0, np.cumsum(links.length_m[rows]))
    borders_km /= 1000
    chart = Chart(period_axis(loading), Axis("km along the corridor", 0, borders_km[-1]))
    # In km/h, the short links that end at lights would outshine every queue.
    percent = 100 * simulation.quiet_s[rows] / np.maximum(loading.travel_time_s[:, rows], 1e-6)
    grade = np.digitize(percent, _SPEED_BREAKS)
    for k, (low, high) in enumerate(pairwise((0, *_SPEED_BREAKS, 100))):
        # Slots in a row with one grade make one box.
        link, border = np.nonzero(np.diff(k == grade.T, prepend=False, append=False))
        spans_s, link = borders_s[border].reshape(-1, 2).T, link[::2]
        along_km = borders_km[link], borders_km[link + 1]
        chart.boxes(list(spans_s), along_km, _SPEED_COLOURS[k], f"{low}–{high}%")
    for name, run in groupby(range(len(rows)), lambda at: str(links.name[rows[at]])):
        along = list(run)
        start_km, end_km = borders_km[along[0]], borders_km[along[-1] + 1]
        if name and end_km - start_km > borders_km[-1] / 20:
            chart.side_labels[(start_km + end_km) / 2] = shorten(name, 32, placeholder="…")
    return chart


def _worst_links(simulation: Simulation) -> pd.DataFrame:
    links, loading = simulation.network.links, simulation.loading
    hours = loading.queue.sum(axis=0, dtype=float) * loading.slot_s / 3600
    roads = np.flatnonzero(links.is_original)
    rows = roads[np.argsort(-hours[roads], kind="stable")[:TABLE_ROWS]]
    queue = loading.queue[:, rows]
    return pd.DataFrame(
        {
            "Link": links.id[rows],
            "Street": links.name[rows],
            "Vehicles": loading.outflow[:, rows].sum(axis=0),
            "Hours of delay": hours[rows],
            "Longest queue": queue.max(axis=0),
            "At": [time_of(loading.start_s + s * loading.slot_s) for s in queue.argmax(axis=0)],
        }
    )
