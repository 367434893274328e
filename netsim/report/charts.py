"""The look that all charts share."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
"""Okabe and Ito's colours, which the colour-blind can tell apart."""


def new_figure(
    rows: int = 1, columns: int = 1, *, height_in: float = 3.2, **options: Any
) -> tuple["Figure", Any]:
    """A figure as wide as the page, and its axes as `Figure.subplots` returns them."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, height_in), layout="constrained")
    axes = figure.subplots(rows, columns, **options)
    for axis in figure.axes:
        axis.set_prop_cycle(color=PALETTE)
        axis.spines[["top", "right"]].set_visible(False)
        axis.grid(color="#e6e9ed", linewidth=0.8)
        axis.set_axisbelow(True)
    return figure, axes


def plain(text: str) -> str:
    """A user's text as a label that matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")
