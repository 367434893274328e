"""The live service on the city: load, crashes, a replayed day and a replayed week."""

import io
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from benchmarks.harness import DATA, ROOT, netsim, saved_model
from benchmarks.section import Section
from benchmarks.serving import (
    Served,
    difference,
    kill_while_feeding,
    load,
    repeated_days,
    route_paths,
)
from netsim.forecast.model import Model

CITY = DATA / "city"
FEEDS = {feed: CITY / f"live-{feed}.parquet" for feed in ("counts", "probes")}
REPLAY = [word for feed, file in FEEDS.items() for word in (f"--{feed}", file)]
PEAK = pd.Timestamp("2026-05-19T17:00")
CLIENTS, ROUTES, MOST_S, LOAD_SPEED = 8, 60_000, 30, 6
KILLS = 20
DAY_SPEED, WEEK_SPEED = 2000, 6000


def main():
    model = saved_model(CITY, ROOT / "out" / "city")
    section = Section("service", "The live service")
    section.text(
        "On the test city, whose traffic is synthetic: 16,120 links, 2,579 detectors and 2% of "
        "the vehicles as probes. The service and its clients share the machine."
    )
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for experiment in (under_load, killed, replayed_day, replayed_week):
            experiment(section, model, folder)
    section.publish()


def under_load(section, model, folder):
    records = {feed: pd.read_parquet(file) for feed, file in FEEDS.items()}
    records["counts"]["due"] = records["counts"]["time"] + pd.Timedelta(minutes=5)
    records["probes"]["due"] = records["probes"]["time"]
    for feed, rows in records.items():
        rows[rows["due"] <= PEAK].to_parquet(folder / f"so-far-{feed}.parquet")
        records[feed] = rows[rows["due"].between(PEAK, PEAK + pd.Timedelta(hours=1), "right")]
    so_far = [word for feed in FEEDS for word in (f"--{feed}", folder / f"so-far-{feed}.parquet")]
    paths, stop, posted = route_paths(Model.load(model).network, ROUTES), threading.Event(), []

    def feed_in(served):
        sent = PEAK
        while not stop.wait(1):
            now = pd.Timestamp(served.http.get("/health").json()["now"]).tz_localize(None)
            for feed, rows in records.items():
                if len(batch := rows[rows["due"].between(sent, now, "right")]):
                    posted.append(served.post(feed, batch).raise_for_status().json()["stored"])
            sent = now

    # The clock starts so that a batch of counts from every detector falls early in the test.
    start = (PEAK + pd.Timedelta(minutes=4)).isoformat()
    with Served(model, *so_far, "--at", start, "--speed", LOAD_SPEED) as served:
        feeder = threading.Thread(target=feed_in, args=(served,))
        before = served.metrics()
        feeder.start()
        try:
            answers, took_s = load(served.url, paths, CLIENTS, MOST_S)
        finally:
            stop.set()
            feeder.join()
        spent = {name: value - before.get(name, 0) for name, value in served.metrics().items()}

    routed, cycles = int((answers["code"] == "Ok").sum()), spent["netsim_cycle_seconds_count"]
    section.text(
        f"**Load.** {CLIENTS} clients ask for routes between random junctions at the evening peak, "
        f"with OSRM's default options, for {took_s:.0f} s. The clock runs at {LOAD_SPEED} times "
        f"life, so meanwhile {sum(posted):,} records were posted and {cycles:.0f} cycles ran."
    )
    section.figure("Routes a second", routed / took_s, at_least=500, beside="aim: 2,000")
    milliseconds = 1000 * answers["seconds"]
    section.figure("Median answer", milliseconds.median(), "ms")
    section.figure("99th percentile", milliseconds.quantile(0.99), "ms", at_most=50)
    section.figure("Slowest answer", milliseconds.max(), "ms")
    failed = int((~answers["code"].isin(["Ok", "NoRoute"])).sum())
    section.figure("Answers that are neither a route nor `NoRoute`", failed, at_most=0)
    cpu_ms = 1000 * spent["process_cpu_seconds_total"] / len(answers)
    section.figure("The service's CPU time a request, feeds and cycles included", cpu_ms, "ms")
    section.figure("A cycle under this load", spent["netsim_cycle_seconds_sum"] / cycles, "s")


def killed(section, _, folder):
    links = Model.load(CITY / "network").network.links.id[:500]
    found = kill_while_feeding(CITY / "network", folder / "killed", links, f"{PEAK}Z", KILLS)
    section.text(
        f"**Crashes.** The service gets SIGKILL at {KILLS} random moments while batches of "
        f"{len(links)} counts are posted without pause; {found['interrupted']} kills cut a request "
        f"off. Each restart is sent the last acknowledged batch again, and the one after it. In "
        f"all, {found['acknowledged']:,} records were acknowledged."
    )
    section.figure("Acknowledged records lost", found["lost"], at_most=0)
    section.figure("Records stored twice", found["twice"], at_most=0)
    section.figure("Batches stored in part", found["partial"], at_most=0)


def replayed_day(section, model, folder):
    tables, end = [], PEAK.normalize() + pd.Timedelta(days=1)
    with Served(model, *REPLAY, "--speed", DAY_SPEED) as served:
        while not tables or tables[-1]["issued"][0].tz_localize(None) < end:
            time.sleep(2 * 3600 / DAY_SPEED)
            tables.append(
                pd.read_parquet(io.BytesIO(served.http.get("/v1/forecast.parquet").content))
            )
    by_issue = {table["issued"][0]: table for table in tables}
    times = ",".join(issued.isoformat() for issued in by_issue)
    netsim("forecast", model, *REPLAY, "--at", times, "--out", folder / "forecast.parquet")
    saved = pd.read_parquet(folder / "forecast.parquet")
    gap = max(difference(t, saved[saved["issued"] == issued]) for issued, t in by_issue.items())
    section.text(
        f"**A replayed day** at {DAY_SPEED:,} times life. {len(by_issue)} of its forecasts are "
        "fetched, and set against `netsim forecast` on the same files, in every row and column."
    )
    section.figure("Largest relative difference", gap, at_most=0.001)


def replayed_week(section, model, folder):
    for feed, file in FEEDS.items():
        repeated_days(pd.read_parquet(file), 7).to_parquet(folder / f"week-{feed}.parquet")
    week = [word for feed in FEEDS for word in (f"--{feed}", folder / f"week-{feed}.parquet")]
    samples = []
    with Served(model, *week, "--speed", WEEK_SPEED) as served:
        process = psutil.Process(served.process.pid)
        while not samples or samples[-1][0] <= 7:
            health = served.http.get("/health").json()
            assert not health["problems"], health
            issued = pd.Timestamp(health["forecast"]["issued"]).tz_localize(None)
            samples.append(((issued - PEAK.normalize()).days + 1, process.memory_info().rss / 1e6))
            time.sleep(0.5)
        cycles = served.metrics()["netsim_cycle_seconds_count"]
    held = pd.DataFrame(samples[:-1], columns=["day", "mb"]).groupby("day")["mb"].median()
    section.text(
        f"**A replayed week** at {WEEK_SPEED:,} times life, made of the two recorded days over "
        f"again, in {cycles:.0f} cycles. The memory includes the week's recordings. The window of "
        "counts first fills on the third evening."
    )
    for day, name in ((3, "third"), (4, "fourth")):
        growth = (
            100 * np.polyfit(held.loc[day:].index, held.loc[day:], 1)[0] / held.loc[day:].mean()
        )
        section.figure(f"Growth of resident memory a day, from the {name}", growth, "%", at_most=1)
    section.table(
        ["Day", *map(str, held.index)], [["Median MB", *held.round().astype(int).tolist()]]
    )


if __name__ == "__main__":
    main()
