"""Run benchmarks, all by default, and put their sections on the page of results.

    python -m benchmarks [NAME ...]

Each runs in a process of its own. Leave the machine otherwise idle.
"""

import re
import subprocess
import sys

from benchmarks.harness import DATA, ROOT
from benchmarks.section import DRAFTS

PAGE = ROOT / "docs" / "results.md"
NAMES = (
    *("flows", "odme", "city", "cabs", "matching", "counts", "counts_speed", "speeds"),
    *("routes", "guidance", "assign", "simulate", "study", "service"),
    *("maps", "readers", "scale", "start"),
)
"""In the page's order. `routes`, `study` and `service` reuse the models that
`city` and `flows` save."""
INTRODUCTION = """# Results

`make bench` writes this page. It needs the reference data, the scorer and the peers' scripts in a
folder named `shared` beside the checkout. Each section gives the command that renews it alone.

A speed is compared only with a peer that ran on the same machine in the same run. Accuracy is
claimed only on real data and on a city that another simulator drove. One set of defaults serves
every case. A figure that misses its target is marked **short**.
"""


def sections():
    """The page's sections, by the name of their benchmark."""
    parts = re.split(r"^(?=## )", PAGE.read_text("utf-8") if PAGE.exists() else "", flags=re.M)
    return {re.search(r"`python -m benchmarks (\w+)`", part)[1]: part for part in parts[1:]}


def main(names):
    if unknown := [name for name in names if name not in NAMES]:
        sys.exit(f"There is no benchmark {unknown[0]}. Choose from {', '.join(NAMES)}.")
    if not DATA.is_dir():
        sys.exit(f"The benchmarks need the reference data in {DATA}.")
    failed = []
    for name in names:
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], cwd=ROOT).returncode:
            failed.append(name)
            continue
        found = sections() | {name: (DRAFTS / f"{name}.md").read_text("utf-8")}
        parts = INTRODUCTION, *(found[each] for each in NAMES if each in found)
        PAGE.write_text("\n\n".join(part.strip() for part in parts) + "\n", encoding="utf-8")
    if failed:
        sys.exit(f"These failed, and their sections are as they were: {', '.join(failed)}.")


if __name__ == "__main__":
    main(sys.argv[1:] or NAMES)
