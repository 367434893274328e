"""Map matching: real tracks against their true routes, and the city's fixes beside fastmm."""

import json
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

import netsim
from benchmarks.harness import DATA, PEER_PYTHON, ROOT, measure, score
from benchmarks.section import Section
from netsim.core.clock import Clock
from netsim.network.geometry import Plane
from netsim.observations.matching.matcher import match
from netsim.observations.probes import read_probes

CITY = DATA / "city"
ONE = {"job": netsim.Job(threads=1)}
THINNED_FIXES = 40_000


def tracks(folder):
    rows = []
    for track in sorted((DATA / "probes/tracks").iterdir()):
        paths = netsim.match(track / "network", track / "probes.csv", **ONE).to_frame()
        paths.to_csv(folder / "paths.csv")
        rows.append(score("track", track, folder / "paths.csv"))
    return pd.DataFrame(rows).sum()


def ours(network, table):
    """Fixes a CPU second, and the share that lie on their true link."""
    probes = read_probes(table.drop(columns="link_id"), clock=Clock())
    began = time.process_time()
    trips = match(network, probes, **ONE)
    rate = len(table) / (time.process_time() - began)
    right = trips.link[trips.fixes.row] == network.link_rows(table.link_id)[trips.fixes.probe]
    return rate, right.sum() / len(table)


def theirs(network, table, folder):
    links, plane = network.links, Plane.around(network)
    np.savez(
        folder / "case.npz",
        shape=np.column_stack(plane.metres(links.shape_lon, links.shape_lat)),
        shape_first=links.shape_first,
        ends=np.column_stack([links.tail, links.head]),
        vehicle=table.vehicle_id,
        fixes=np.column_stack(
            [
                *plane.metres(table.lon, table.lat),
                (table.time - table.time.min()).dt.total_seconds(),
            ]
        ),
        true_link=network.link_rows(table.link_id),
    )
    out, cost = measure(PEER_PYTHON, ROOT / "benchmarks/peer_fastmm.py", folder / "case.npz")
    return json.loads(out.splitlines()[-1]) | cost


def peak_mb(work):
    """The most memory that `work` held at once, and how much of it is its result."""
    tracemalloc.start()
    result = work()
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    del result
    return peak / 2**20, kept / 2**20


def memory(network, table):
    """Rows of a table: megabytes to match the fixes at once, and as a feed by the hour."""
    probes = read_probes(table, clock=Clock())
    peak, result = peak_mb(lambda: match(network, probes, **ONE))
    hours, matcher = table.groupby(table.time.dt.floor("h")), netsim.LiveMatcher(network)
    batches = [batch for _, batch in hours]
    live = peak_mb(lambda: sum(len(matcher.update(batch, **ONE)) for batch in batches))[0]
    return [len(table), result, peak - result, live]


def main():
    network = netsim.read_network(CITY / "network")
    table = pd.read_parquet(CITY / "live-probes.parquet")
    table = table.merge(pd.read_parquet(CITY / "truth/probe-links.parquet"), validate="1:1")
    table = table.sort_values(["vehicle_id", "time"], ignore_index=True)
    bare = table.drop(columns=["speed_kmh", "heading"])
    with tempfile.TemporaryDirectory() as name:
        km, peer = tracks(Path(name)), theirs(network, table, Path(name))
    (rate, right), (bare_rate, bare_right) = ours(network, table), ours(network, bare)
    peer_rate = len(table) / peer["match_s"]
    history = pd.read_parquet(CITY / "probes.parquet").sort_values("time")
    few, many = (memory(network, history[: len(history) // part]) for part in (10, 1))

    section = Section("matching", "Map matching")
    section.text(
        f"""The tracks are ten real drives, {km.true_km:.0f} km in all, with a fix every 30 s. The
        city's {len(table):,} live fixes are synthetic: one every 30 s, with 8 m of noise. Speeds
        are by CPU time on one thread, from fixes in memory. Ours includes indexing the map and
        measuring the noise; fastmm's leaves out the {peer["prepare_s"]:.0f} s in which it tabulates
        routes. fastmm uses no speed, heading or turn restriction."""
    )
    for what, key, limit in (("missed", "missed_km", 2), ("added", "added_km", 3)):
        share = 100 * km[key] / km.true_km
        section.figure(f"Tracks, length {what}", share, "%", at_most=limit, beside="aim 1%")
    section.figure("City, fixes a second", rate, at_least=50_000, beside=f"fastmm {peer_rate:,.0f}")
    section.figure("City, our speed over fastmm's", rate / peer_rate, "×", at_least=1)
    section.figure("The same from positions alone", bare_rate / peer_rate, "×")
    beside = f"fastmm {100 * peer['right']:.1f}%"
    section.figure("City, fixes on their true link", 100 * right, "%", beside=beside)
    section.figure("The same from positions alone", 100 * bare_right, "%", beside=beside)
    for what, column in (("at once, beyond input and result", 2), ("as a feed", 3)):
        ratio = many[column] / few[column]
        section.figure(f"Memory at ten times the fixes, {what}", ratio, "×", at_most=1.5)
    section.text("Matching a file holds its fixes and its result in memory; a feed holds neither.")
    section.table(["Fixes", "Result, MB", "Working memory, MB", "As a feed, MB"], [few, many])

    section.text(f"Sparser fixes, by thinning the city's first {THINNED_FIXES:,}:")
    rows, number = [], table[:THINNED_FIXES].groupby("vehicle_id").cumcount()
    for step in (2, 4):
        cases = [ours(network, t[:THINNED_FIXES][number % step == 0]) for t in (table, bare)]
        rows.append([30 * step, *(f"{right:.1%}" for _, right in cases), cases[0][0]])
    section.table(["Seconds apart", "On the true link", "From positions", "Fixes a second"], rows)
    section.publish()


if __name__ == "__main__":
    main()
