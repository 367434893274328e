"""The whole chain on maps of 16,000 to 200,000 links, with time and memory by stage."""

import json
import resource
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

import netsim
from benchmarks.harness import DATA, measure
from benchmarks.section import Section

BLOCK_M = 120
LIMITS = {"San Francisco": (300, 4), "Grid, 200,000": (None, 16)}
"""Seconds and GB."""


def write_grid(links, folder):
    """Two-way blocks in GMNS. Every eighth street is an arterial, with signals where two meet."""
    side = round((links / 4) ** 0.5 + 0.5)
    node = np.arange(side * side)
    row, column = divmod(node, side)
    nodes = {
        "node_id": node,
        "x_coord": column * BLOCK_M / 111_320,
        "y_coord": row * BLOCK_M / 110_574,
        "ctrl_type": np.where((row % 8 == 4) & (column % 8 == 4), "signal", "none"),
    }
    east, north = node[column < side - 1], node[row < side - 1]
    one, other = np.r_[east, north], np.r_[east + 1, north + side]
    arterial = np.tile(np.r_[row[east], column[north]] % 8 == 4, 2)
    roads = {
        "link_id": np.arange(len(arterial)),
        "from_node_id": np.r_[one, other],
        "to_node_id": np.r_[other, one],
        "directed": True,
        "length": BLOCK_M / 1000,
        "free_speed": np.where(arterial, 55, 30),
        "lanes": np.where(arterial, 2, 1),
        "facility_type": np.where(arterial, "primary", "residential"),
    }
    config = {"long_length": ["km"], "speed": ["kph"], "crs": ["EPSG:4326"]}
    folder.mkdir()
    for name, columns in {"node": nodes, "link": roads, "config": config}.items():
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index=False)
    return folder


class Watched(netsim.Job):
    """Notes how high the process's memory has been when each stage ends."""

    def __init__(self):
        super().__init__()
        self.peak_gb = {}

    @contextmanager
    def stage(self, name):
        with super().stage(name):
            yield
        self.peak_gb[name] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def run_one(scenario):
    """What `netsim run` does, in this process, which is new."""
    job = Watched()
    run = netsim.run(scenario, job=job)
    with tempfile.TemporaryDirectory() as out:
        with job.stage("write"):
            run.save(out)
        with job.stage("report"):
            netsim.write_report(run, Path(out) / "report.html")
    count, time_s = run.forecast.count, run.forecast.travel_time_s
    sound = np.isfinite(count) & (count >= 0) & np.isfinite(time_s) & (time_s > 0)
    stages = {name: (spent, job.peak_gb[name]) for name, spent in job.seconds.items()}
    print(json.dumps({"links": count.shape[2], "unsound": int((~sound).sum()), "stages": stages}))


def main():
    section = Section("scale", "The whole chain at scale")
    section.text(
        """`netsim run` with its kernels compiled, on bare maps, so with synthetic detectors on 16%
        of the links for eight weekdays. The grids are generated. A cell of the last table is a
        stage's seconds, and the most memory in GB that the process has held by its end."""
    )
    runs = {}
    with tempfile.TemporaryDirectory() as scratch:
        maps = {
            "San Francisco": DATA / "maps" / "san-francisco.osm.pbf",
            "Rhein-Neckar": DATA / "maps" / "rhein-neckar.osm.pbf",
            **{f"Grid, {n:,}": write_grid(n, Path(scratch, str(n))) for n in (20_000, 200_000)},
        }
        measure(sys.executable, "-m", "benchmarks.scale", "helsinki")
        for name, path in maps.items():
            out, cost = measure(sys.executable, "-m", "benchmarks.scale", path)
            runs[name] = found = json.loads(out)
            most_s, most_gb = LIMITS.get(name, (None, None))
            what = f"{name.partition(',')[0]}, {found['links']:,} links"
            section.figure(f"{what}: time", cost["wall_s"], "s", at_most=most_s)
            section.figure(f"{what}: memory", cost["peak_mb"] / 1024, "GB", at_most=most_gb)
    unsound = sum(found["unsound"] for found in runs.values())
    section.figure("Slots of a link without a sound count and time, in all", unsound, at_most=0)
    rows = [
        [stage, *("{:.1f} s, {:.1f} GB".format(*run["stages"][stage]) for run in runs.values())]
        for stage in found["stages"]
    ]
    section.table(["Stage", *runs], rows)
    section.publish()


if __name__ == "__main__":
    run_one(sys.argv[1]) if sys.argv[1:] else main()
