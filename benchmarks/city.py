"""The city with detectors and probes: flows, trip times, routes, incidents, and their cost."""

import time

import numpy as np
import pandas as pd

import netsim
from benchmarks import harness
from benchmarks.harness import DATA, ROOT, score
from benchmarks.section import Section

CITY, OUT = DATA / "city", ROOT / "out" / "city"
LIVE = {"counts": CITY / "live-counts.parquet", "probes": CITY / "live-probes.parquet"}
MINUTE = pd.Timedelta(minutes=1)


def chain():
    """The commands that the scorer expects, and its answers."""
    OUT.mkdir(parents=True, exist_ok=True)
    model, forecast = OUT / "model", OUT / "forecast.parquet"
    queries, routes = OUT / "queries.csv", OUT / "routes.csv"
    cost = harness.netsim("calibrate", CITY, "--out", model)["command"]
    feeds = "--counts", LIVE["counts"], "--probes", LIVE["probes"]
    harness.netsim("forecast", model, *feeds, "--at", score("times", CITY), "--out", forecast)
    score("queries", CITY, queries)
    harness.netsim("route", model, "--forecast", forecast, "--queries", queries, "--out", routes)
    return cost, score("forecast", CITY, forecast), score("routes", CITY, routes)


def trips_from_their_ends(model, forecast):
    """The real trips that left within ten minutes of an issue, beside the router's answers."""
    trips = pd.read_parquet(CITY / "truth/trips.parquet")
    issued = pd.DataFrame({"issued": model.clock.local(forecast.issued_s).tz_localize(None)})
    issued = issued.astype(trips.depart.dtype)
    trips = pd.merge_asof(
        trips.sort_values("depart"),
        issued,
        left_on="depart",
        right_on="issued",
        tolerance=10 * MINUTE,
    ).dropna()
    ends = trips.link_ids.str.split()
    queries = trips[["depart"]].assign(
        query_id=trips.index, from_link=ends.str[0], to_link=ends.str[-1]
    )
    return netsim.Router(model, forecast).routes(queries).assign(real_s=trips.seconds.to_numpy())


def live_cycle_s(model, at):
    """From the last three hours of both feeds, as tables in memory, to the forecast."""
    tables = {name: pd.read_parquet(file) for name, file in LIVE.items()}
    recent = {name: t[t.time.between(at - 180 * MINUTE, at)] for name, t in tables.items()}
    spent_s = []
    for _ in range(3):
        began = time.process_time()
        model.forecast(at, **recent, job=netsim.Job(threads=1))
        spent_s.append(time.process_time() - began)
    return min(spent_s)


def incident_rows(model, forecast, incidents):
    rows, found = [], forecast.incident_frame()
    for incident in incidents.itertuples():
        at_s = model.clock.instant(incident.start + 15 * MINUTE)
        link = model.network.link_rows([incident.link_id])[0]
        made_s = float(forecast.travel_time_s[np.searchsorted(forecast.issued_s, at_s), 0, link])
        usual_s = float(model.times.usual(at_s, 1, clock=model.clock)[0, link])
        listed = found[found.issued == model.clock.local([at_s])[0]].set_index("link_id")
        confidence = listed.confidence.get(incident.link_id, "not listed")
        rows.append([f"{incident.start:%H:%M}", usual_s, made_s, made_s / usual_s, confidence])
    return rows


def false_alarms(model, day):
    """What is listed at each quarter hour of a day without incidents."""
    job, found = netsim.Job(), []
    feeds = {
        "counts": model.live_counts(LIVE["counts"], job),
        "probes": model.live_probes(LIVE["probes"], job),
    }
    times = pd.date_range(day + 15 * MINUTE, periods=96, freq="15min")
    for first in range(0, len(times), 24):
        forecast = model.forecast(times[first : first + 24], **feeds, horizon_min=5)
        found.append(forecast.incident_frame())
    return pd.concat(found)


def main():
    cost, flows, routes = chain()
    model = netsim.Model.load(OUT / "model")
    forecast = model.read_forecast(OUT / "forecast.parquet")
    incidents = pd.read_csv(CITY / "truth/incidents.csv", dtype=str, parse_dates=["start"])
    trips, timed = trips_from_their_ends(model, forecast), flows["trip_time"]
    live = model.forecast(incidents.start + 15 * MINUTE, **LIVE)
    rows = incident_rows(model, live, incidents)
    alarms = false_alarms(model, incidents.start[0].normalize() - pd.Timedelta(days=1))

    section = Section("city", "The city, with detectors and probes")
    section.text(
        """San Francisco's map with synthetic traffic, which SUMO drove: detectors on 16% of 16,120
        links, 2% of vehicles as probes, 15 days of history, and 31 forecasts over two later days.
        `True history` is each link's true mean on a weekday, and `hindsight` what then happened on
        it; no product can know either. A route's excess is over the best in hindsight."""
    )

    def rivals(key, form):
        names = {"free flow": "free_flow", "true history": "own_history", "hindsight": "hindsight"}
        return ", ".join(
            f"{label} {form.format(timed[name][key])}" for label, name in names.items()
        )

    beside = "aim 7%; " + rivals("mape_pct", "{:.1f}%")
    section.figure("Trip time, MAPE", timed["mape_pct"], "%", at_most=8.5, beside=beside)
    key = "within_15pct_or_60s"
    beside = "aim 0.96; " + rivals(key, "{:.3f}")
    section.figure("Trips within 15% or a minute", timed[key], at_least=0.92, beside=beside)
    section.figure("Trip time, bias", timed["bias_pct"], "%")
    key, unsensed = "half_hour_wape_pct", flows["unsensed"]
    beside = f"aim 12%; true history {unsensed['own_history'][key]:.1f}%"
    section.figure("Unsensed links, half-hour WAPE", unsensed[key], "%", at_most=15, beside=beside)
    excess = {name: routes[name]["excess_pct"] for name in ("advised", "free_flow", "own_history")}
    beside = "aim 1%; free flow {free_flow:.1f}%, true history {own_history:.2f}%".format(**excess)
    section.figure("Advised routes, excess", excess["advised"], "%", at_most=3, beside=beside)
    close = routes["advised"]["within_5pct"]
    section.figure("Advised routes within 5% of the best", close, at_least=0.9)
    inside = 100 * trips.real_s.between(trips.seconds_low, trips.seconds_high).mean()
    what = f"{len(trips):,} trips timed from their ends"
    section.figure(f"{what}, inside the 90% interval", inside, "%", at_least=85, at_most=95)
    section.figure(f"{what}, MAPE", 100 * (trips.seconds / trips.real_s - 1).abs().mean(), "%")
    least = min(row[3] for row in rows)
    section.figure("Incidents at 15 minutes, least time over usual", least, "×", at_least=3)
    beside = f"on {alarms.link_id.nunique()} links"
    section.figure("False alarms in the day before's 96 forecasts", len(alarms), beside=beside)
    beside = f"{cost['cpu_s'] / 60:.1f} min of CPU"
    section.figure("Calibration", cost["wall_s"] / 60, "min", at_most=8, beside=beside)
    section.figure("Calibration, peak memory", cost["peak_mb"] / 1024, "GB", at_most=4)
    cycle_s = live_cycle_s(model, incidents.start.max() + 15 * MINUTE)
    section.figure("Live cycle at the peak, with an incident, one thread", cycle_s, "s", at_most=2)

    section.table(["Incident's start", "Usual, s", "Forecast, s", "Ratio", "Confidence"], rows)
    keys = "half_hour_wape_pct", "geh_under_5", "rmse_5_min", "rmse_30_min", "inside_90pct_band"
    section.table(
        ["Counts", "Half-hour WAPE, %", "GEH under 5", "RMSE, 5 min", "30 min", "In the 90% band"],
        [
            [label, *(scores.get(key, "") for key in keys)]
            for name in ("sensed", "unsensed")
            for label, scores in ((name, flows[name]), ("true history", flows[name]["own_history"]))
        ],
    )
    section.publish()


if __name__ == "__main__":
    main()
