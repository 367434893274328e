"""The report of `netsim run`."""

import numpy as np
import pandas as pd

from netsim.api.run import ExampleTrip, Run
from netsim.core.arrays import Floats
from netsim.forecast.forecast import Forecast
from netsim.network.geometry import Shapes
from netsim.network.network import Network
from netsim.observations.records import Counts
from netsim.report.axes import Axis, calendar_axis
from netsim.report.charts import PALETTE, Chart
from netsim.report.page import Page
from netsim.report.roadmap import Marks, RoadMap, Shading, Trace, congestion, graded
from netsim.studies.study import Study

SYNTHETIC = (
    "Synthetic data. No observations were given, so the detectors here count a simulated day. "
    "The roads are the map's, but the traffic is not a measurement of this place."
)
_SHOWN_PAST_S = 3 * 3600
_LISTED_LINKS = 8


def run_page(run: Run) -> Page:
    forecast, network = run.forecast, run.model.network
    starts = forecast.clock.local(
        forecast.issued_s[0] + forecast.slot_s * np.arange(forecast.slots)
    )
    minutes = forecast.slots * forecast.slot_s // 60
    page = Page(
        f"{run.title}: the next {minutes} minutes",
        f"Forecast issued {starts[0]:%A} {starts[0].day} {starts[0]:%B %Y, %H:%M} "
        f"({forecast.clock.timezone})",
    )
    if run.model.synthetic:
        page.banner(SYNTHETIC)
    kind = "synthetic detectors" if run.model.synthetic else "detectors"
    detectors = 0 if run.counts is None else len(run.counts.link)
    count, time_s = forecast.count[0], forecast.travel_time_s[0]
    vehicle_km = float(count.sum(axis=0) @ network.links.length_m) / 1000
    hours = float((count * time_s)[np.isfinite(time_s)].sum()) / 3600
    page.facts(
        {
            "links forecast": len(network.links),
            f"{kind}, on {detectors / len(network.links):.0%} of links": detectors,
            f"vehicle-km in {minutes} minutes": vehicle_km,
            "km/h on average, waits included": vehicle_km / hours if hours else np.nan,
        }
    )

    page.heading("Every road")
    page.text("Move the slider through the forecast. Click a road for its figures.")
    quiet_s = run.model.times.quiet_s
    marks = [] if run.counts is None else [_detector_marks(network, run.counts, kind)]
    frames = list(starts.strftime("%H:%M"))
    page.map(RoadMap(network, _shadings(forecast, quiet_s), frames, marks=marks))
    page.heading("Where most time is lost")
    page.table(_delays(forecast, quiet_s))
    if forecast.incidents:
        page.heading("Incidents")
        page.table(forecast.incident_frame().drop(columns=["issued", "lon", "lat"]))
    if run.example is not None:
        _add_route(page, network, run.example)
    if run.counts is not None:
        _add_detector(page, forecast, run.counts, synthetic=run.model.synthetic)
    if run.study is not None:
        _add_study(page, run.study)
    page.notes(run.notes)
    page.timings(run.seconds)
    return page


def _shadings(forecast: Forecast, quiet_s: Floats) -> list[Shading]:
    per_hour = 3600 / forecast.slot_s
    width = (forecast.count_high[0] - forecast.count_low[0]) * per_hour / 2
    return [
        congestion(forecast.network, forecast.travel_time_s[0], quiet_s),
        graded("Flow", "vehicles an hour", forecast.count[0] * per_hour),
        graded("Flow's 90% interval", "± vehicles an hour", width),
        graded("Travel time", "seconds", forecast.travel_time_s[0]),
    ]


def _detector_marks(network: Network, counts: Counts, kind: str) -> Marks:
    lon, lat = Shapes.of(network).points_at(counts.link, np.full(len(counts.link), 0.5))
    return Marks(kind.capitalize(), lon, lat, [_road(network, link) for link in counts.link])


def _road(network: Network, link: int) -> str:
    name, link_id = network.links.name[link], network.links.id[link]
    return f"{name} (link {link_id})" if name else f"link {link_id}"


def _delays(forecast: Forecast, quiet_s: Floats) -> pd.DataFrame:
    count, time_s = forecast.count[0], forecast.travel_time_s[0]
    time_s = np.where(np.isfinite(time_s), time_s, quiet_s)  # Nobody waits on a closed road.
    lost_h = (count * np.maximum(time_s - quiet_s, 0)).sum(axis=0) / 3600
    worst = np.argsort(-lost_h, kind="stable")[:_LISTED_LINKS]
    return pd.DataFrame(
        {
            "Road": [_road(forecast.network, link) for link in worst],
            "Vehicles an hour": count[:, worst].mean(axis=0) * 3600 / forecast.slot_s,
            "Seconds, forecast": time_s[:, worst].mean(axis=0).round(),
            "Seconds, when empty": quiet_s[worst].round(),
            "Vehicle-hours lost": lost_h[worst].round(1),
        }
    )


def _add_route(page: Page, network: Network, trip: ExampleTrip) -> None:
    advised, free = trip.advised, trip.free_flow
    page.heading("An example route")
    why = (
        "Of the trips drawn from the demand, this one gains most from the forecast."
        if round(trip.free_flow_s - advised.seconds) > 0
        else "No trip drawn from the demand gains from the forecast, and this is the longest."
    )
    page.text(
        f"From {_road(network, advised.links[0])} to {_road(network, advised.links[-1])}, leaving "
        f"at {advised.depart:%H:%M}. {why} Its 90% interval is "
        f"{advised.seconds_low / 60:.1f} to {advised.seconds_high / 60:.1f} minutes."
    )
    names = "Advised, through the forecast", "Fastest at free flow"
    minutes = np.array([advised.seconds, trip.free_flow_s]) / 60
    kilometres = np.array([advised.metres, free.metres]) / 1000
    page.table(pd.DataFrame({"Route": names, "Minutes, forecast": minutes, "km": kilometres}))
    traces = [
        Trace.along(network, advised.links, names[0], PALETTE[0]),
        Trace.along(network, free.links, names[1], PALETTE[1], dashed=True),
    ]
    lon, lat = advised.geometry[[0, -1]].T
    ends = Marks("Start and end", lon, lat, ["Start", "End"])
    page.map(RoadMap(network, marks=[ends], traces=traces))


def _add_detector(page: Page, forecast: Forecast, counts: Counts, *, synthetic: bool) -> None:
    issued_s, slot_s = int(forecast.issued_s[0]), forecast.slot_s
    window = issued_s - _SHOWN_PAST_S, issued_s + forecast.slots * slot_s
    shown = counts.between(window[0] - 3600, window[1] + 3600).resample(slot_s, issued_s % slot_s)
    observed = shown.between(*window).count / counts.lane_share
    busiest = int(np.nansum(observed[: -forecast.slots], axis=0).argmax())
    link = counts.link[busiest]
    start_s, end_s = forecast.clock.wall_s(np.array(window))
    middles_s = np.linspace(start_s + slot_s / 2, end_s - slot_s / 2, len(observed))
    ahead_s = middles_s[-forecast.slots :]

    chart = Chart(calendar_axis(start_s, end_s), Axis(f"Vehicles in {slot_s // 60} minutes", 0))
    low, high = forecast.count_low[0, :, link], forecast.count_high[0, :, link]
    chart.band(ahead_s, low, high, PALETTE[0], "90% interval")
    chart.line(ahead_s, forecast.count[0, :, link], PALETTE[0], "Forecast")
    chart.line(middles_s, observed[:, busiest], "#333333", kind="thin")
    label = "Observed (synthetic)" if synthetic else "Observed"
    chart.dots(middles_s, observed[:, busiest], "#333333", label)
    chart.rule(x=ahead_s[0] - slot_s / 2, label="Issued")
    page.heading("Forecast against observed")
    page.figure(
        [chart],
        f"The busiest detector, on {_road(forecast.network, link)}. The model saw nothing to the "
        "right of the dashed line.",
    )


def _add_study(page: Page, study: Study) -> None:
    page.heading("If the turning shares were wrong")
    page.text(
        "The share of each road's traffic that takes each turn was perturbed at random, many "
        "times, and the forecast completed again. The published rule lets the shares out of a "
        "road change their sum, and so makes and loses vehicles; the renormalised one does not. "
        "Run netsim study to ask this of other inputs."
    )
    cases = study.cases()
    percent = {"change": "Change in the forecast, %", "change_error": "Its standard error"}
    table = (100 * cases[list(percent)]).rename(columns=percent)
    page.table(pd.concat([cases["case"].rename("Rule"), table], axis=1))
