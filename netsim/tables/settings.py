"""How to read a table whose own contents do not settle it."""

from typing import Literal

from pydantic import Field

from netsim.core.settings import Settings


class TableSettings(Settings):
    """Every key is found from the file when it is left out."""

    columns: dict[str, str | tuple[str, ...]] = Field(default_factory=dict)
    """netsim's name for a column -> the file's. Several are joined, as a date and a time are."""
    encoding: str | None = None
    separator: str | None = Field(default=None, min_length=1, max_length=1)
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    day_first: bool | None = None
    time_format: str | None = None
    """A `strptime` format, for a spelling that is not recognised."""
    epoch_unit: Literal["s", "ms", "us", "ns"] | None = None
