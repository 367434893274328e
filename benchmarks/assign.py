"""Static equilibrium beside pytraf, on the TNTP networks."""

import tempfile
import time
from pathlib import Path

from benchmarks.harness import DATA, netsim, peer, score
from benchmarks.section import Section
from netsim.api.assign import assign
from netsim.core.job import Job
from netsim.supply.static.solve import solve

GAP = 1e-10
WEIGHTS = {"Chicago-Sketch": {"toll_weight": 0.02, "distance_weight": 0.04}}
RACED = ("Chicago-Sketch", "Winnipeg")
PUBLISHED = ("SiouxFalls", "Anaheim", "Chicago-Sketch")


def command(name, out):
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in WEIGHTS.get(name, {}).items()]
    folder = DATA / "tntp" / name
    return netsim("assign", folder, "--gap", GAP, *flags, "--threads", 1, "--out", out)


def race(name, threads):
    """Each solver alone, with its files read and its code loaded: ours, and then pytraf's."""
    folder = DATA / "tntp" / name
    problem = assign(folder, gap=1e-2, **WEIGHTS.get(name, {})).problem
    wall, cpu = time.perf_counter(), time.process_time()
    solve(problem, gap=GAP, job=Job(threads=threads))
    ours = {"wall": time.perf_counter() - wall, "cpu": time.process_time() - cpu}
    return ours, peer("ue_pytraf.py", folder, "--gap", GAP, "--cores", threads)


def main():
    section = Section("assign", "Static equilibrium")
    section.text(
        f"""Networks of Transportation Networks for Research, to a relative gap of {GAP:g}. The race
        times each solver alone, with its files read and its code loaded: by CPU time on one thread,
        and by the wall clock on two. An independent scorer recomputes the gap from the link flows,
        and compares them with the published ones wherever flows are unique."""
    )
    solved, raced = [], []
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch) / "flows.csv"
        command("Braess-Example", out)  # Compiles the kernels.
        for name in dict.fromkeys((*RACED, *PUBLISHED, "Berlin-Center")):
            summary = command(name, out)
            solved.append(
                [name, summary["links"], summary["iterations"], summary["command"]["cpu_s"]]
            )
            if name in RACED:
                for threads, clock in ((1, "cpu"), (2, "wall")):
                    ours, theirs = race(name, threads)
                    ratio = theirs[clock] / ours[clock]
                    raced.append([name, threads, ours[clock], theirs[clock], ratio])
                    if threads == 1:
                        what = f"{name}: faster than {theirs['peer']}"
                        section.figure(what, ratio, "×", at_least=2, beside="aim 5×")
            if name in (*RACED, *PUBLISHED):
                scored = score("assign", DATA / "tntp" / name, out)
                section.figure(f"{name}: gap, by the scorer", scored["true_gap"], at_most=GAP)
            else:
                section.figure(f"{name}: gap, by netsim", summary["gap"], at_most=GAP)
            if name in PUBLISHED:
                error = scored["max_err_strict"]
                section.figure(f"{name}: largest flow error", error, "vehicles", at_most=0.1)
    section.table(["Network", "Threads", "netsim, s", "pytraf, s", "Ratio"], raced)
    section.text("The whole command `netsim assign`, on one thread, start-up included:")
    section.table(["Network", "Links", "Iterations", "CPU, s"], solved)
    section.publish()


if __name__ == "__main__":
    main()
