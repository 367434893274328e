"""Dynamic simulation beside SUMO's mesoscopic engine and UXsim, and a whole day in a city."""

import tempfile
import time
from dataclasses import replace

from benchmarks.harness import DATA, netsim, peer
from benchmarks.section import Section
from netsim.api.inputs import Inputs
from netsim.api.scenario import load_scenario
from netsim.core.job import Job
from netsim.supply.equilibrium import drive_packets, equilibrate
from netsim.supply.loading import Loading

PATIENCE_S = 7200
"""The peers' scripts give up after this long."""


def timed(function, *arguments, **options):
    """A call's result, its CPU seconds and its wall seconds."""
    cpu, wall = time.process_time(), time.perf_counter()
    result = function(*arguments, **options)
    return result, time.process_time() - cpu, time.perf_counter() - wall


def simulated(inputs, *, scale=1, threads=1, network=None):
    """The search for an equilibrium, timed, with the map and the demand in memory."""
    layers = tuple(replace(layer, trips=scale * layer.trips) for layer in inputs.demand.layers)
    return timed(
        equilibrate,
        network or inputs.network,
        replace(inputs.demand, layers=layers),
        settings=inputs.scenario.simulation,
        job=Job(threads=threads),
    )


def race(section, inputs):
    with tempfile.TemporaryDirectory() as out:
        command = "simulate", DATA / "grid", "--out", out, "--threads", 1
        netsim(*command)  # Compiles the kernels.
        runs = [netsim(*command) for _ in range(5)]
    ours = sorted(runs, key=lambda run: run["command"]["cpu_s"])[2]
    simulated(inputs, scale=0.01)  # Loads them.
    cpu_s, (_, _, two_threads_s) = simulated(inputs)[1], simulated(inputs, threads=2)
    sumo = peer("dyn_sumo.py", "--given-routes", "--budget", PATIENCE_S)
    uxsim = peer("dyn_uxsim.py", "--cpp", "--budget", PATIENCE_S)
    # A script's own peak counts the memory of the process that started it, which is this one.
    sumo["peak_mb"] = sumo["run"]["mb"]
    rivals = [
        (sumo, sumo["run"]["cpu"], sumo["run"]["done"], sumo["run"]["mean_tt"]),
        (uxsim, uxsim["run"]["cpu"], uxsim["done"], uxsim["mean_tt"]),
    ]
    whole = ours["command"]
    rows = [
        ["netsim", cpu_s, whole["cpu_s"], whole["peak_mb"], ours["finished"], ours["mean_trip_s"]]
    ]
    for rival, run_s, finished, mean_s in rivals:
        name, cost = rival["peer"], rival["command"]
        what = f"Simulation: faster than {name}"
        section.figure(what, run_s / cpu_s, "×", at_least=10, beside="aim 30×")
        what = f"Whole command: faster than {name}"
        section.figure(what, cost["cpu_s"] / whole["cpu_s"], "×", at_least=5)
        off = 100 * abs(ours["mean_trip_s"] / mean_s - 1)
        section.figure(f"Mean trip: distance from {name}", off, "%", at_most=10)
        rows.append([name, run_s, cost["cpu_s"], rival["peak_mb"], finished, mean_s])
    section.figure("Peak memory of the command", whole["peak_mb"], "MB", at_most=500)
    section.figure("Trips finished", ours["finished"], at_least=60_000)
    section.figure("Simulation on two threads, by the wall clock", two_threads_s, "s")
    header = "Simulation, CPU s", "Command, CPU s", "Peak, MB", "Finished", "Mean trip, s"
    section.table(["", *header], rows)


def growth(section, inputs):
    section.text(
        """Ten times the trips, against the time for the grid's own. They are far more than the grid
        can carry, and a jam is little work, so they also drive on roads ten times as wide."""
    )
    network, once_s = inputs.network, simulated(inputs)[1]
    widths = ("lanes", "capacity_vps", "jam_density_vpm")
    wider = replace(network.links, **{name: 10 * getattr(network.links, name) for name in widths})
    for roads, links, limit in (("wider", wider, 5), ("the same", network.links, None)):
        found, cpu_s, _ = simulated(inputs, scale=10, network=replace(network, links=links))
        trips = found.loading.trips
        arrived = trips.vehicles[trips.arrive_s >= 0].sum() / trips.vehicles.sum()
        beside = f"{arrived:.0%} finish in the period"
        section.figure(f"Time on {roads} roads", cpu_s / once_s, "×", at_most=limit, beside=beside)


def whole_day(section):
    inputs = Inputs(load_scenario(DATA / "city"), Job(threads=1))
    network, settings = inputs.network, inputs.scenario.simulation
    found, search_s, _ = simulated(inputs)
    _, cpu_s, _ = timed(lambda: Loading.of(drive_packets(network, found.departures, (), settings)))
    section.text(
        f"""A weekday on San Francisco's map of {len(network.links):,} links, with
        {found.departures.vehicles.sum():,.0f} synthetic trips from the zones' totals. The loading
        drives the equilibrium's routes and makes the tables by link and slot."""
    )
    section.figure("One loading, CPU", cpu_s, "s", at_most=10, beside="aim 3 s")
    gaps = ", ".join(f"{gap:.1%}" for gap in found.gaps)
    section.figure("The whole equilibrium, CPU", search_s, "s", beside=f"gaps {gaps}")


def main():
    section = Section("simulate", "Dynamic simulation")
    section.text(
        """A synthetic grid of 9,800 links with 60,000 trips in an hour, simulated for two, on one
        thread. The simulation is route choice and loading: for netsim the whole search for an
        equilibrium, and for UXsim its C++ engine's run. SUMO's `sumo --mesosim` process is given
        its routes, since finding them would take it several times longer. The whole command adds
        start-up and building the network, and for netsim the tables and the report, which the peers
        do not write. Being short, netsim's command is the median of five runs."""
    )
    inputs = Inputs(load_scenario(DATA / "grid"), Job(threads=1))
    race(section, inputs)
    growth(section, inputs)
    whole_day(section)
    section.publish()


if __name__ == "__main__":
    main()
