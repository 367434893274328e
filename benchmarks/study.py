"""Abadi's Monte Carlo experiment on the test city: its cost, and its result beside the paper's."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from benchmarks.harness import DATA, ROOT, netsim, saved_model
from benchmarks.section import Section
from netsim import Study

CITY = DATA / "city"
AT = "2026-05-19T08:00"
REPLICATIONS, BY_COMPLETION = 1000, 200
PAPER = 28


def study(model, out, *flags):
    """The command's summary, with the peak of the memory of all its processes together."""
    feed = "--counts", CITY / "live-counts.parquet", "--at", AT, "--seed", 0
    with ThreadPoolExecutor(1) as pool:
        running, peak = pool.submit(netsim, "study", model, *feed, "--out", out, *flags), 0
        while not running.done():
            with suppress(psutil.Error):
                family = psutil.Process().children(recursive=True)
                peak = max(peak, sum(process.memory_info().rss for process in family))
            time.sleep(0.2)
    return running.result() | {"peak_mb": peak / 2**20}


def cost(section, model, folder):
    one, two = (
        study(model, folder / str(workers), "--replications", REPLICATIONS, "--workers", workers)
        for workers in (1, 2)
    )
    same = Study.load(folder / "1").links().equals(Study.load(folder / "2").links())
    section.text(
        f"`netsim study` with {REPLICATIONS:,} replications under both rules. Times are of the "
        "whole command, from loading the model to the report."
    )
    section.figure("Two workers", two["command"]["wall_s"], "s", at_most=120, beside="aim: 30 s")
    section.figure("Peak memory, all processes", two["peak_mb"], "MB", at_most=2048)
    section.figure("One worker", one["command"]["wall_s"], "s")
    section.figure(
        "Speed-up, whole command", one["command"]["wall_s"] / two["command"]["wall_s"], "×"
    )
    gain = one["seconds"]["replications"] / two["seconds"]["replications"]
    section.figure("Speed-up, replications alone", gain, "×")
    section.figure("CPU time, two workers", two["command"]["cpu_s"], "s")
    section.figure(
        "The same numbers on both", "yes" if same and one["cases"] == two["cases"] else "**no**"
    )


def sensitivities(section, model, folder):
    file = folder / "completions.toml"
    file.write_text('[sweep]\ncompletion = ["hard", "soft", "default"]\n')
    study(model, folder / "forms", "--file", file, "--replications", BY_COMPLETION)
    found, rows = Study.load(folder / "forms"), []
    driven = found.measures().query("measure == 'vehicle_km'")
    for number, case in enumerate(found.cases().itertuples()):
        links, km = found.links(number)[found.design.watched], driven.iloc[number]
        scale = np.linalg.norm(links["flow_vph_base"]) * found.design.cases[number].ratio_sd
        # The links' errors cannot add up to more than if they all erred together.
        scatter, error = (
            np.linalg.norm(links[c]) / scale for c in ("flow_vph_sd", "flow_vph_sd_error")
        )
        rows.append(
            [
                *case.case.split(", "),
                percent(case.sensitivity, case.sensitivity_error),
                percent(scatter, error),
                percent(km["mean"] / km["base"] - 1, km["mean_error"] / km["base"]),
                f"{PAPER}%",
            ]
        )
    section.text(
        f"The sensitivity under each completion and rule, from {BY_COMPLETION} replications, with "
        "standard errors. Scatter is the same ratio with each link's mean shift taken out, which "
        "is nearest to the paper's standard deviation; its error is an upper bound. "
        "[The manual](studies.md#beside-the-papers-28) explains the differences."
    )
    header = ["Completion", "Rule", "Sensitivity", "Scatter alone", "Mean change in vehicle-km"]
    section.table([*header, "The paper"], rows)


def percent(value, error):
    return f"{100 * value:.1f}% ± {100 * error:.1f}"


def main():
    model = saved_model(CITY / "detectors-only.toml", ROOT / "out" / "flows")
    section = Section("study", "Monte Carlo studies")
    section.text(
        "Abadi's experiment on San Francisco's map, with synthetic traffic and detectors only. The "
        f"forecast is issued at {AT} for 15 minutes."
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sensitivities(section, model, folder)  # First, so that it leaves the kernels compiled.
        cost(section, model, folder)
    section.publish()


if __name__ == "__main__":
    main()
