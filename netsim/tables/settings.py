"""How to read a table whose own contents do not settle it."""

from typing import Literal

from pydantic import Field

from netsim.core.settings import Settings


class TableSettings(Settings):
    """A table's format. Every key that is left out is found from the file."""

    columns: dict[str, str | tuple[str, ...]] = Field(default_factory=dict)
    """netsim's name for a column -> the file's. Several are joined, as a date and a time are."""
    encoding: str | None = None
    separator: str | None = Field(default=None, pattern=r"^[\t !#-~]$")
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    """The sheet of a workbook, or the matrix of an OMX file."""
    day_first: bool | None = None
    time_format: str | None = None
    """A `strptime` format, for a spelling that is not recognised."""
    epoch_unit: Literal["s", "ms", "us", "ns"] | None = None
    crs: str | None = None
    """The coordinate system, such as "EPSG:3067", of positions that are not in degrees."""
