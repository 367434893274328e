"""How a result shows in a notebook."""

from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def captioned(result: object, table: "pd.DataFrame") -> str:
    """The HTML of a result's main table, under its `repr` without the angle brackets."""
    rows = table.to_html(index=False, max_rows=24, float_format="{:,.2f}".format)
    return f"<p>{escape(repr(result)[1:-1])}.</p>{rows}"
