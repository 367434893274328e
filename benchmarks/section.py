"""One benchmark's section of the page of results."""

import math
import os
import platform
from datetime import date

from benchmarks.harness import ROOT

DRAFTS = ROOT / "out" / "bench"


class Section:
    """Collects a method, figures against their targets, and tables, as Markdown."""

    def __init__(self, name, title):
        self.name, self._title, self._parts, self._figures = name, title, [], []

    def text(self, paragraph):
        """A paragraph: the method, or what a table says."""
        self._flush()
        self._parts.append(" ".join(paragraph.split()))

    def figure(self, what, value, unit="", *, at_least=None, at_most=None, beside=""):
        """A measured value. `beside` is the peer's, the rival's or the aim."""
        limits = [("≥", at_least), ("≤", at_most)]
        target = ", ".join(f"{sign} {_show(v, unit)}" for sign, v in limits if v is not None)
        low = -math.inf if at_least is None else at_least
        high = math.inf if at_most is None else at_most
        verdict = "" if not target else "met" if low <= value <= high else "**short**"
        self._figures.append([what, _show(value, unit), target, verdict, beside])

    def table(self, header, rows):
        self._flush()
        self._parts.append(_table(header, rows))

    def publish(self):
        """Print the section, and keep it for `python -m benchmarks` to put on the page."""
        self._flush()
        machine = f"{os.cpu_count()} cores, {platform.machine()}"
        stamp = f"`python -m benchmarks {self.name}`, {date.today()}, {machine}."
        whole = "\n\n".join([f"## {self._title}", stamp, *self._parts]) + "\n"
        DRAFTS.mkdir(parents=True, exist_ok=True)
        (DRAFTS / f"{self.name}.md").write_text(whole, encoding="utf-8")
        print(whole)

    def _flush(self):
        if self._figures:
            self._parts.append(_table(["", "Measured", "Target", "", "Beside"], self._figures))
            self._figures = []


def _show(value, unit=""):
    if isinstance(value, str):
        return value
    if isinstance(value, int) or abs(value) >= 1000:
        number = f"{value:,.0f}"
    else:
        number = f"{value:.{3 if unit else 4}g}"
    return f"{number}{unit}" if unit in ("", "%", "×") else f"{number} {unit}"


def _table(header, rows):
    lines = [header, ["---"] * len(header), *([_show(cell) for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
