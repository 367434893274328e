"""What the benchmarks share: the reference data, its scorer, the peers and a stopwatch.

The peers live in an environment of their own. `NETSIM_PEERS` names its Python.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
DATA = SHARED / "data"
PEER_PYTHON = os.environ.get("NETSIM_PEERS", str(ROOT / ".venv-peers" / "bin" / "python"))


def measure(*command):
    """Run a command; return its standard output and its wall seconds, CPU seconds and peak MB."""
    # The peers' scripts stay untouched, and netsim keeps its bytecode as an installed package does.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1" if command[0] == PEER_PYTHON else ""}
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        began = time.perf_counter()
        child = subprocess.Popen([str(w) for w in command], stdout=out, stderr=err, env=environment)
        _, status, usage = os.wait4(child.pid, 0)
        wall_s = time.perf_counter() - began
        child.returncode = os.waitstatus_to_exitcode(status)
        out.seek(0)
        err.seek(0)
        if child.returncode:
            sys.exit(f"{' '.join(map(str, command))} failed:\n{err.read()[-3000:]}")
        cpu_s = usage.ru_utime + usage.ru_stime
        return out.read(), {"wall_s": wall_s, "cpu_s": cpu_s, "peak_mb": usage.ru_maxrss / 1024}


def netsim(*arguments):
    """A command's summary, with the whole command's cost under `command`."""
    out, cost = measure(sys.executable, "-m", "netsim", *arguments, "--json")
    return json.loads(out) | {"command": cost}


def saved_model(scenario, folder):
    """The model that an earlier benchmark left in a folder, or else a new one there."""
    if not (folder / "model").exists():
        netsim("calibrate", scenario, "--out", folder / "model")
    return folder / "model"


def peer(script, *arguments):
    """What one of the peers' scripts prints, with the whole command's cost under `command`."""
    out, cost = measure(PEER_PYTHON, SHARED / "peers" / script, *arguments)
    return json.loads(out.splitlines()[-1]) | {"command": cost}


def score(verb, *arguments):
    """The scorer's answer: parsed where it is JSON, else the text."""
    out = measure(sys.executable, "-B", SHARED / "score.py", verb, *arguments)[0].strip()
    return json.loads(out) if out.startswith("{") else out
