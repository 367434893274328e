"""One HTML file that works offline, built from text, tables, charts and maps.

Every string that comes in is escaped here, so a street's name can never become markup.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.metadata import distribution
from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd

from netsim.core.files import AnyPath, whole_file
from netsim.core.job import Note
from netsim.report.charts import Chart, legend_html
from netsim.report.roadmap import RoadMap

# The page needs nothing from outside, and the browser holds it to that.
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; "
    "img-src data: blob:; worker-src blob:"
)
_WIDTH_PX = 1080
_NOTE_ORDER = {"warning": 0, "given": 1, "assumed": 2}


def asset(name: str) -> str:
    """One of our own scripts or style sheets, or MapLibre's from its package."""
    if name.startswith("maplibre-gl."):
        path = Path(str(distribution("maplibre").locate_file(f"maplibre/srcjs/{name}")))
        return path.read_text("utf-8").partition("//# sourceMappingURL")[0]
    return (files("netsim.report") / "assets" / name).read_text("utf-8")


class Page:
    """Parts appear in the order in which they are added."""

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title = title
        self._parts = [f"<header><h1>{escape(title)}</h1><p>{escape(subtitle)}</p></header>"]
        self._has_map = False

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def banner(self, text: str) -> None:
        """What a reader must not miss, such as that the data is synthetic."""
        self._parts.append(f'<p class="banner" role="note">{escape(text)}</p>')

    def facts(self, facts: Mapping[str, object]) -> None:
        """A row of headline figures, each above its label."""
        tiles = "".join(
            f"<div><dt>{escape(label)}</dt><dd>{_cell(value)}</dd></div>"
            for label, value in facts.items()
        )
        self._parts.append(f'<dl class="facts">{tiles}</dl>')

    def table(self, frame: pd.DataFrame) -> None:
        """The frame's columns, without its index. Numbers get about three significant digits."""
        marks = [
            ' class="number"' if pd.api.types.is_numeric_dtype(kind) else ""
            for kind in frame.dtypes
        ]

        def row(tag: str, values: Iterable[object]) -> str:
            cells = (f"<{tag}{m}>{_cell(v)}</{tag}>" for m, v in zip(marks, values, strict=True))
            return f"<tr>{''.join(cells)}</tr>"

        body = "".join(row("td", values) for values in frame.itertuples(index=False))
        self._parts.append(
            f'<div class="table"><table><thead>{row("th", frame.columns)}</thead>'
            f"<tbody>{body}</tbody></table></div>"
        )

    def figure(
        self, charts: Sequence[Chart], caption: str, *, height_px: int = 300, columns: int = 4
    ) -> None:
        """Charts under one legend, with up to `columns` in a row."""
        columns = min(len(charts), columns)
        panels = "".join(chart.svg(_WIDTH_PX // columns, height_px) for chart in charts)
        self._parts.append(
            f'<figure><div class="key">{legend_html(charts)}</div>'
            f'<div class="charts" style="--columns:{columns}" role="img" '
            f'aria-label="{escape(caption)}">{panels}</div>'
            f"<figcaption>{escape(caption)}</figcaption></figure>"
        )

    def map(self, roads: RoadMap) -> None:
        self._has_map = True
        data = json.dumps(roads.to_json(), allow_nan=False).replace("<", "\\u003c")
        self._parts.append(
            f'<div class="roadmap"><script type="application/json">{data}</script></div>'
        )

    def notes(self, notes: Iterable[Note]) -> None:
        """The section on which inputs were given and which were assumed."""
        self.heading("What was given and what was assumed")
        rows = "".join(
            f'<tr><td><span class="tag {escape(note.kind)}">{escape(note.kind)}</span></td>'
            f"<td>{escape(note.topic)}</td><td>{escape(note.text)}</td></tr>"
            for note in sorted(notes, key=lambda note: _NOTE_ORDER[note.kind])
        )
        self._parts.append(f'<div class="table"><table><tbody>{rows}</tbody></table></div>')

    def timings(self, seconds: Mapping[str, float]) -> None:
        """The section on seconds per stage."""
        self.heading("Seconds per stage")
        longest = max(seconds.values(), default=0.0) or 1.0
        rows = "".join(
            f'<tr><td>{escape(stage)}</td><td class="number">{spent:.2f}</td>'
            f'<td class="bar"><div style="width:{100 * spent / longest:.1f}%"></div></td></tr>'
            for stage, spent in seconds.items()
        )
        self._parts.append(f'<div class="table"><table><tbody>{rows}</tbody></table></div>')

    def html(self) -> str:
        styles, scripts = ["page.css"], []
        if self._has_map:
            styles = ["maplibre-gl.css", *styles, "roadmap.css"]
            scripts = ["maplibre-gl.js", "roadmap.js", "page.js"]
        return "\n".join(
            [
                '<!doctype html><html lang="en"><head><meta charset="utf-8">',
                '<meta name="viewport" content="width=device-width, initial-scale=1">',
                f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
                f'<link rel="icon" href="data:,"><title>{escape(self._title)}</title>',
                *(f"<style>{asset(name)}</style>" for name in styles),
                "</head><body><main>",
                *self._parts,
                "</main>",
                *(f"<script>{asset(name)}</script>" for name in scripts),
                "</body></html>",
            ]
        )

    def save(self, path: AnyPath) -> None:
        with whole_file(path) as draft:
            draft.write_text(self.html(), "utf-8")


def _cell(value: Any) -> str:
    if hasattr(value, "item"):
        value = value.item()
    if pd.isna(value):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return escape(str(value))
