"""From nothing to a report: a fresh clone, a wheel and a git URL, each in an empty environment."""

import os
import re
import shlex
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from benchmarks.harness import ROOT, measure
from benchmarks.section import Section
from netsim.api.scenario import load_scenario
from netsim.api.shipped import shipped_examples


def wall_s(*command):
    return measure(*command)[1]["wall_s"]


def from_clone(section, folder):
    measure("git", "clone", ROOT, folder)
    section.figure("`make demo` in a fresh clone", wall_s("make", "-C", folder), "s", at_most=180)
    netsim = folder / ".venv" / "bin" / "netsim"
    again_s = min(wall_s(netsim, "run", "--out", folder / "again") for _ in range(3))
    section.figure("`netsim run` again, best of three", again_s, "s", at_most=10)
    help_s = min(wall_s(netsim, "--help") for _ in range(3))
    section.figure("`netsim --help`, best of three", help_s, "s", at_most=0.5)


def installed(requirement, folder):
    """Install into a new environment, and time its first run and every example's own command."""
    measure(sys.executable, "-m", "venv", folder)
    pins = "--constraint", ROOT / "constraints.txt"
    measure(folder / "bin" / "pip", "install", "--only-binary=:all:", *pins, requirement)
    netsim = folder / "bin" / "netsim"
    with chdir(folder):
        seconds = {"run": wall_s(netsim, "run", "--out", "first")}
        for name in shipped_examples():
            [advised] = re.findall(r"`netsim ([^`]*)`", load_scenario(name).description)
            seconds[name] = wall_s(netsim, *shlex.split(advised), "--out", name)
    return seconds


def main():
    section = Section("start", "Installing and starting")
    section.text(
        """Wall-clock seconds. `make demo` includes installing and compiling, and a first run
        compiling. Each install goes into an empty environment, from wheels only, and runs outside
        the checkout. An example runs the command that `netsim examples` gives for it."""
    )
    os.environ.pop("NUMBA_CACHE_DIR", None)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        from_clone(section, folder / "clone")
        measure(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", folder, folder / "clone")
        [wheel] = folder.glob("*.whl")
        sources = {"a wheel": wheel, "a git URL": f"git+{ROOT.as_uri()}"}
        seconds = {n: installed(s, folder / n.split()[1]) for n, s in sources.items()}
    for source, spent in seconds.items():
        section.figure(f"First `netsim run`, from {source}", spent["run"], "s", at_most=150)
    rows = [[name, *(round(s[name]) for s in seconds.values())] for name in shipped_examples()]
    section.table(["Example", *(f"Seconds, from {source}" for source in seconds)], rows)
    section.publish()


if __name__ == "__main__":
    main()
