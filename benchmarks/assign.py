"""Static equilibrium beside pytraf, on the TNTP networks: python -m benchmarks.assign"""

import tempfile
import time
from pathlib import Path

from benchmarks.harness import DATA, emit, netsim, peer, score
from netsim.api.assign import assign
from netsim.core.job import Job
from netsim.supply.static.solve import solve

GAP = 1e-10
WEIGHTS = {"Chicago-Sketch": {"toll_weight": 0.02, "distance_weight": 0.04}}
RACED = ("Chicago-Sketch", "Winnipeg")


def command(name, out, threads=1):
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in WEIGHTS.get(name, {}).items()]
    folder = DATA / "tntp" / name
    return netsim("assign", folder, "--gap", GAP, *flags, "--threads", threads, "--out", out)


def checked(name, out):
    """The command's result, with the scorer's own gap and the error against the published flows."""
    summary = command(name, out)
    found = {key: summary[key] for key in ("gap", "iterations")}
    found |= {"assign_s": summary["seconds"]["assign"], "command": summary["command"]}
    if any((DATA / "tntp" / name).glob("*_flow.tntp")):
        scored = score("assign", DATA / "tntp" / name, out)
        found |= {"scored_gap": scored["true_gap"], "worst_flow_error": scored["max_err_strict"]}
    return found


def raced(name, threads, out):
    """Both solvers alone, with their files read and their code loaded, and both whole commands."""
    folder = DATA / "tntp" / name
    problem = assign(folder, gap=1e-2, **WEIGHTS.get(name, {})).problem
    wall, cpu = time.perf_counter(), time.process_time()
    solve(problem, gap=GAP, job=Job(threads=threads))
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    whole = command(name, out, threads)["command"]
    rival = peer("ue_pytraf.py", folder, "--gap", GAP, "--cores", threads)
    return {
        "netsim": {"wall_s": wall, "cpu_s": cpu, "command": whole},
        "pytraf": {"wall_s": rival["wall"], "cpu_s": rival["cpu"], "gap": rival["true_gap"]},
        "faster_by_cpu": rival["cpu"] / cpu,
        "faster_by_wall": rival["wall"] / wall,
        "whole_command_against_pytrafs_solver": rival["wall"] / whole["wall_s"],
    }


def main():
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch) / "flows.csv"
        command("Braess-Example", out)  # Compiles the kernels.
        names = ("SiouxFalls", "Anaheim", *RACED, "Berlin-Center")
        results = {name: checked(name, out) for name in names}
        for name in RACED:
            results[name] |= {f"threads_{n}": raced(name, n, out) for n in (1, 2)}
    emit(results)


if __name__ == "__main__":
    main()
