"""Charts, drawn as SVG.

Every mark is one path. A plotting library would take longer to load and draw two charts than a
city's hour takes to simulate.
"""

from collections.abc import Mapping, Sequence
from html import escape
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from netsim.core.arrays import Floats
from netsim.report.axes import Axis

PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
"""Okabe and Ito's colours, which the colour-blind can tell apart."""

_LETTER_PX, _LINE_PX = 7, 20
_X_TICK_PX, _Y_TICK_PX = 70, 36
"""The least room for a tick."""


class Mark(NamedTuple):
    """Points that are joined in order, with a break at each NaN."""

    x: Floats
    y: Floats
    kind: str
    """Its class in `page.css`, which says how it is stroked or filled."""
    colour: str
    label: str


class Chart:
    """One panel. Later marks lie on top, and those with a label enter the page's legend."""

    def __init__(self, x: Axis, y: Axis, title: str = "") -> None:
        self.x, self.y, self.title = x, y, title
        self.marks: list[Mark] = []
        self.side_labels: dict[float, str] = {}
        """Text beside the right edge, by its y."""

    def line(
        self, x: ArrayLike, y: ArrayLike, colour: str, label: str = "", kind: str = "line"
    ) -> None:
        """`kind` may also be "thin" or "dashed". An infinite value reaches the chart's edge."""
        across, up = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        self.marks.append(Mark(across.ravel(), up.ravel(), kind, colour, label))

    def rule(self, *, x: float | None = None, y: float | None = None, label: str = "") -> None:
        """A dashed line right across the chart."""
        across, up = ([-np.inf, np.inf] if at is None else at for at in (x, y))
        self.line(across, up, "#666666", label, "dashed")

    def dots(
        self, x: ArrayLike, y: ArrayLike, colour: str, label: str = "", *, small: bool = False
    ) -> None:
        # A stroke of no length with round ends is a dot.
        across, up = (np.stack([at, at, np.full(np.shape(at), np.nan)], -1) for at in (x, y))
        self.line(across, up, colour, label, "specks" if small else "dots")

    def series(self, x: ArrayLike, y: ArrayLike, colour: str, label: str = "") -> None:
        """A line with a dot at each point."""
        self.line(x, y, colour, label)
        self.dots(x, y, colour)

    def steps(
        self, borders: ArrayLike, y: ArrayLike, colour: str, label: str = "", *, fill: bool = False
    ) -> None:
        """A level between each two borders."""
        across, up = np.repeat(borders, 2)[1:-1], np.repeat(y, 2)
        if fill:
            self.band(across, np.zeros(len(up)), up, colour)
        self.line(across, up, colour, label)

    def band(
        self, x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str, label: str = ""
    ) -> None:
        """The area between two lines, wherever both are known."""
        points = np.array([x, low, high], float)
        borders = np.diff(np.isfinite(points).all(axis=0), prepend=False, append=False)
        for start, stop in np.flatnonzero(borders).reshape(-1, 2):
            across, under, over = points[:, start:stop]
            self.line(np.r_[across, across[::-1]], np.r_[under, over[::-1]], colour, label, "band")

    def boxes(
        self, x: Sequence[ArrayLike], y: Sequence[ArrayLike], colour: str, label: str = ""
    ) -> None:
        """Rectangles, given by their left and right sides and by their bottoms and tops."""
        left, right, bottom, top, gap = np.broadcast_arrays(*x, *y, np.nan)
        across = np.stack([left, right, right, left, gap], -1)
        self.line(across, np.stack([bottom, bottom, top, top, gap], -1), colour, label, "boxes")

    def svg(self, width_px: int, height_px: int) -> str:
        x, y = (np.concatenate([[], *(mark[k] for mark in self.marks)]) for k in (0, 1))
        top = _LINE_PX * (1.5 if self.title else 0.5)
        bottom = height_px - _LINE_PX * (2.2 if self.x.label else 1.2)
        low, high, y_ticks = self.y.fitted(y, int(bottom - top) // _Y_TICK_PX)
        left = _widest_px(y_ticks) + _LINE_PX * (1.5 if self.y.label else 0.7)
        right = width_px - _widest_px(self.side_labels) - 1.5 * _LINE_PX
        start, end, x_ticks = self.x.fitted(x, max(int(right - left) // _X_TICK_PX, 4))

        def across(values: float | Floats) -> Floats:
            return np.asarray(np.interp(values, (start, end), (left, right)))

        def up(values: float | Floats) -> Floats:
            return np.asarray(np.interp(values, (low, high), (bottom, top)))

        grid = [f"M{across(at):.1f} {top}V{bottom}" for at in x_ticks]
        grid += [f"M{left} {up(at):.1f}H{right}" for at in y_ticks]
        parts = [
            f'<path class="grid" d="{"".join(grid)}"/>',
            *(_path(across(mark.x), up(mark.y), mark) for mark in self.marks),
            f'<path class="frame" d="M{left} {top}V{bottom}H{right}"/>',
            *(_text(text, across(at), bottom + 14) for at, text in x_ticks.items()),
            *(_text(text, left - 6, up(at), "end") for at, text in y_ticks.items()),
            *(_text(text, right + 6, up(at), "start") for at, text in self.side_labels.items()),
            _text(self.title, left, _LINE_PX / 2, "start title"),
            _text(self.x.label, (left + right) / 2, height_px - _LINE_PX / 2),
            f'<g transform="rotate(-90)">{_text(self.y.label, -(top + bottom) / 2, 8)}</g>',
        ]
        return f'<svg viewBox="0 0 {width_px} {height_px}">{"".join(parts)}</svg>'


def legend_html(charts: Sequence[Chart]) -> str:
    """An entry for each label, however many marks carry it."""
    marks = {mark.label: mark for chart in charts for mark in chart.marks if mark.label}
    return "".join(
        f'<span><i class="{mark.kind}" style="color:{mark.colour}"></i>{escape(label)}</span>'
        for label, mark in marks.items()
    )


def _path(x: Floats, y: Floats, mark: Mark) -> str:
    known = np.isfinite(x + y)
    moves = np.where(np.append(False, known)[:-1], "L", "M")
    points = zip(*(each[known].tolist() for each in (moves, x, y)), strict=True)
    outline = "".join(f"{move}{across:.1f} {up:.1f}" for move, across, up in points)
    return f'<path class="{mark.kind}" color="{mark.colour}" d="{outline}"/>'


def _text(text: str, x: float | Floats, y: float | Floats, kind: str = "") -> str:
    return f'<text class="{kind}" x="{x:.1f}" y="{y:.1f}">{escape(text)}</text>' if text else ""


def _widest_px(labels: Mapping[float, str]) -> int:
    return _LETTER_PX * max(map(len, labels.values()), default=0)
