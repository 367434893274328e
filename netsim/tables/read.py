"""Read a user's table."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from netsim.core.clock import Clock
from netsim.core.errors import InputError
from netsim.core.files import AnyPath
from netsim.core.job import Job
from netsim.tables.settings import TableSettings
from netsim.tables.table import Column, Table

__all__ = ["Column", "Table", "TableSource", "read_table"]

TableSource: TypeAlias = AnyPath | Sequence[AnyPath] | pd.DataFrame


def read_table(
    source: TableSource,
    columns: Sequence[Column],
    *,
    clock: Clock | None = None,
    settings: TableSettings | None = None,
    job: Job | None = None,
) -> Table:
    """Read the named columns of a file, a list of files or a DataFrame."""
    name = "the DataFrame" if isinstance(source, pd.DataFrame) else str(source)
    frame = _frame(source)
    header = {str(label).strip().lower(): label for label in frame.columns}
    found: dict[str, Any] = {}
    for column in columns:
        names = [n.lower() for n in (column.name, *column.aliases) if n.lower() in header]
        if names:
            found[column.name] = _convert(frame[header[names[0]]], column, clock or Clock())
        elif column.required:
            raise InputError(f"{name} has no column {column.name}. Add it.")
    return Table(name, len(frame), found)


def _frame(source: Any) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, list | tuple):
        return pd.concat([_frame(path) for path in source], ignore_index=True)
    if not Path(source).is_file():
        raise InputError(f"{source} does not exist. Check the path.")
    if Path(source).suffix == ".parquet":
        return pd.read_parquet(source)
    return pd.read_csv(source, dtype=str, keep_default_na=False, encoding="utf-8-sig")


def _convert(values: pd.Series, column: Column, clock: Clock) -> Any:
    if column.kind == "number":
        return pd.to_numeric(values, errors="coerce").to_numpy(np.float64, na_value=np.nan)
    if column.kind == "time":
        offset = values.dtype == "str" and values.str.contains(r"(?:Z|[+-]\d\d:\d\d)$").any()
        times = pd.DatetimeIndex(pd.to_datetime(values, format="ISO8601", utc=bool(offset)))
        if times.tz is None:
            times = times.tz_localize(clock.timezone, ambiguous="NaT", nonexistent="NaT")
        return np.where(times.isna(), np.nan, times.as_unit("us").asi8 / 1e6)
    codes, labels = pd.factorize(values)
    texts = np.array([str(label).strip() for label in labels] + [""], object)
    if column.kind == "flag":
        return np.array([text.lower() in ("1", "true", "yes") for text in texts])[codes]
    return texts[codes]
