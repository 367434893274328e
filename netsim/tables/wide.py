"""Turn a wide table of series into a long one, with a row for each value."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from netsim.core.arrays import Floats
from netsim.core.clock import DAY_S
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.tables.headers import Matches, as_dates, gather
from netsim.tables.sheet import Sheet, is_total
from netsim.tables.sources import check_size
from netsim.tables.table import Column
from netsim.tables.times import read_date, time_of_day
from netsim.tables.values import as_text, distinct, is_number, to_numbers

_DATE = re.compile(r"(?<!\d)(\d{4}[-_/.]\d\d?[-_/.]\d\d?|\d\d?[-_/.]\d\d?[-_/.]\d{4}|\d{8})(?!\d)")
_CLOCK = re.compile(r"(\d\d?[:.]\d\d(?::\d\d)?(?: ?[ap]m)?)(?: ?(?:-|–|to) ?\d.*)?", re.IGNORECASE)
_HOUR = re.compile(r"(?:h|hr|hour)?[ _]?(\d\d?)", re.IGNORECASE)


@dataclass(frozen=True)
class Series:
    """The columns of a long table that a wide one spreads over its header."""

    ids: tuple[str, ...]
    """Any of these tells one series from another. A wide table's labels go to the first."""
    time: str
    value: str


def lengthen(sheet: Sheet, found: Matches, series: Series, job: Job) -> tuple[Sheet, Matches]:
    """The long form of a sheet with a column per time or per series. Any other is unchanged."""
    used = {index for indexes in found.values() for index in indexes}
    free = [i for i in range(len(sheet.header)) if i not in used and not is_total(sheet.header[i])]
    named = any(name in found for name in series.ids)
    dates = gather(sheet, found[series.time], _TIME) if series.time in found else None

    if times := _header_times(sheet, free, dated=named and dates is not None):
        spread, what = list(times), "time"
        others = [index for index in free if index not in times]
        if not named and len(others) == 1:
            found = {**found, series.ids[0]: (others[0],)}
        labels = _repeat_labels(list(times.values()), len(sheet.lines))
        if not _DATE.search(times[spread[0]]):
            dates = _dates(sheet, dates)
            labels = pc.binary_join_element_wise(_tile(dates, len(spread)), labels, " ")
        made = {series.time: labels}
    elif dates is not None and not named and _is_index(dates):
        spread, what = (
            [i for i in free if sheet.header[i] and _is_numeric(sheet.cells(i))],
            "detector",
        )
        made = {series.ids[0]: _repeat_labels([sheet.header[i] for i in spread], len(sheet.lines))}
    else:
        return sheet, found
    if not spread:
        return sheet, found

    check_size(sheet.name, len(sheet.lines) * len(spread), 1)
    made[series.value] = stack([sheet.cells(index) for index in spread])
    job.note("assumed", "tables", f"Each {series.value} stands in the column of its {what}.")
    width, extra = len(sheet.header), list(made.values())
    long = replace(
        sheet,
        header=[*sheet.header, *[""] * len(made)],
        cells=lambda i: _tile(sheet.cells(i), len(spread)) if i < width else extra[i - width],
        lines=np.tile(sheet.lines, len(spread)),
    )
    return long, found | {name: (width + index,) for index, name in enumerate(made)}


_TIME = Column("time", "time")


def stack(columns: Sequence[pa.ChunkedArray]) -> pa.ChunkedArray:
    """Columns of values end to end."""
    if all(is_number(column) for column in columns):
        columns = [column.cast(pa.float64(), safe=False) for column in columns]
    elif any(column.type != pa.string() for column in columns):
        columns = [as_text(column) for column in columns]
    return pa.chunked_array([c for column in columns for c in column.chunks], columns[0].type)


def _tile(cells: pa.ChunkedArray, copies: int) -> pa.ChunkedArray:
    return pa.chunked_array(cells.chunks * copies, cells.type)


def _repeat_labels(labels: list[str], rows: int) -> pa.ChunkedArray:
    return pa.chunked_array([pa.repeat(label, rows) for label in labels], pa.string())


def _header_times(sheet: Sheet, free: list[int], *, dated: bool) -> dict[int, str]:
    """The time that each column starts at, from the header or from a row above it."""
    for row in (sheet.header, *reversed(sheet.above)):
        labels = {index: row[index].strip() for index in free if index < len(row)}
        stamps = {i: label for i, label in labels.items() if _DATE.match(label) and ":" in label}
        if len(stamps) > 1:
            return stamps
        for spelling, least in ((_CLOCK, 2), (_HOUR, 24 if dated else np.inf)):
            matches = {i: spelling.fullmatch(label) for i, label in labels.items()}
            seconds = {i: time_of_day(match[1]) for i, match in matches.items() if match}
            if len(seconds) >= least and not np.isnan(list(seconds.values())).any():
                starts = _starts(np.array(list(seconds.values())))
                return {i: _clock_text(s) for i, s in zip(seconds, starts, strict=True)}
    return {}


def _starts(seconds: Floats) -> Floats:
    """Labels that run from one step after midnight to 24:00 name each interval's end."""
    step = seconds[1] - seconds[0]
    if seconds[0] == step and seconds[-1] in (0, DAY_S):
        return np.asarray(np.append(seconds[:-1], DAY_S) - step)
    # A survey day may run past midnight. A step back of an hour is only a clock change.
    return np.asarray(seconds + DAY_S * np.cumsum(np.diff(seconds, prepend=0) < -DAY_S / 2))


def _clock_text(seconds: float) -> str:
    return f"{seconds // 3600:02.0f}:{seconds % 3600 // 60:02.0f}:{seconds % 60:02.0f}"


def _dates(sheet: Sheet, column: pa.ChunkedArray | None) -> pa.ChunkedArray:
    """Each row's date: from its column, or else the header, a title or the file's name."""
    if column is not None:
        return as_dates(column)
    titles = [cell for row in reversed(sheet.above) for cell in row]
    for text in (*sheet.header, *titles, Path(sheet.name).name):
        if (found := _DATE.search(text)) and not np.isnan(read_date(found[1])).all():
            return _repeat_labels([found[1]], len(sheet.lines))
    raise InputError(
        f"{sheet.name} has a column for each time of day, but no date. Add a column named date, "
        "or put the date in the file's name."
    )


def _is_index(times: pa.ChunkedArray) -> bool:
    """A long table whose other columns went unrecognised repeats its times; a wide one does not."""
    return not len(times) or len(distinct(times)[1]) - 1 > 0.6 * len(times)


def _is_numeric(cells: pa.ChunkedArray) -> bool:
    sample = cells[:200]
    return bool(min(to_numbers(sample, mark)[1].sum() for mark in ".,") <= len(sample) / 2)
