"""The one reader of users' tables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias, TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from netsim.core.arrays import Bools, Floats, offsets
from netsim.core.clock import Clock
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.tables import values
from netsim.tables.clock_changes import second_pass, to_instants
from netsim.tables.formats import TableSource, open_sheets
from netsim.tables.headers import Matches, gather, match_columns, missing, vocabulary
from netsim.tables.settings import TableSettings
from netsim.tables.sheet import Sheet, plain
from netsim.tables.table import Coded, Column, Origin, Table
from netsim.tables.times import Stamps, is_day_first, read_stamps, to_times_of_day
from netsim.tables.wide import Series, lengthen

__all__ = ["Column", "Table", "TableSource", "convert", "read_table"]

SkipBad: TypeAlias = bool | Literal["always"]
Part = TypeVar("Part")
Scalar = TypeVar("Scalar", bound=np.generic)

_EXPECTED = {
    "number": "is not a number. Correct it.",
    "flag": "is neither true nor false. Write 1 or 0.",
    "time": "is not a date and time. Write it like 2026-05-20 08:30, or set `time_format`.",
    "time_of_day": "is not a time of day. Write it like 08:30.",
}


def read_table(
    source: TableSource,
    columns: Sequence[Column],
    *,
    clock: Clock | None = None,
    settings: TableSettings | None = None,
    skip_bad: SkipBad = False,
    series: Series | None = None,
    job: Job | None = None,
) -> Table:
    """Read the wanted columns of CSV, Excel or Parquet files, or of a DataFrame.

    Args:
        source: A file, a folder, a pattern, a list of those, or a DataFrame.
        columns: What to look for. Other columns are ignored.
        clock: The zone of times without an offset; UTC by default.
        settings: What the file itself does not settle.
        skip_bad: Warn of unreadable cells and leave them blank, unless most of a column is so.
            With "always", even then.
        series: Which columns a wide table spreads out, if the table may be wide.
        job: Receives what was assumed.
    """
    settings, job = settings or TableSettings(), job or Job()
    parts = []
    for sheet in open_sheets(source, vocabulary(columns, settings), settings, job):
        found = match_columns(sheet, columns, settings)
        if series is not None and series.value not in found:
            sheet, found = lengthen(sheet, found, series, job)
        parts.append((sheet, found))
    return convert(parts, columns, clock=clock, settings=settings, skip_bad=skip_bad, job=job)


def convert(
    parts: Sequence[tuple[Sheet, Matches]],
    columns: Sequence[Column],
    *,
    clock: Clock | None = None,
    settings: TableSettings,
    skip_bad: SkipBad = False,
    job: Job,
) -> Table:
    """Make one table of sheets whose columns are matched. One error lists every bad column."""
    origins = []
    for sheet, found in parts:
        if absent := [c.name for c in columns if c.required and c.name not in found]:
            raise missing(sheet, absent)
        headers = {name: " + ".join(sheet.header[i] for i in found[name]) for name in found}
        origins.append(Origin(sheet.name, sheet.lines, headers))
    guessed = [
        f"{name} from {header!r}"
        for name, header in origins[0].headers.items()
        if header and plain(header) != plain(name) and name not in settings.columns
    ]
    if guessed:
        job.note("assumed", "tables", f"{origins[0].name} gives {', '.join(guessed)}.")

    flags = frozenset(column.name for column in columns if column.kind == "flag")
    reader = _Reader(parts, Table(tuple(origins), {}, flags, settings), skip_bad, job)
    present = [c for c in columns if any(c.name in found for _, found in parts)]
    for column in present:
        if column.kind == "text":
            reader.read_text(column)
        elif column.kind != "time":
            reader.read_values(column, [c for c in present if c.kind == "number"])
    reader.read_times([column for column in present if column.kind == "time"], clock or Clock())
    pa.default_memory_pool().release_unused()  # Arrow would keep what it freed from numpy.
    if reader.problems:
        raise InputError("\n".join(reader.problems))
    return reader.table


@dataclass
class _Reader:
    """Fills a table's columns, and gathers their problems so that all are told at once."""

    parts: Sequence[tuple[Sheet, Matches]]
    table: Table
    skip_bad: SkipBad
    job: Job
    problems: list[str] = field(default_factory=list)

    def read_text(self, column: Column) -> None:
        parts = self._each(column, lambda c, p: values.to_text(c, guarded=self._is_text_file(p)))
        if column.name.endswith(("_id", "_link", "origin", "destination")):
            parts = [values.one_spelling(part) for part in parts]
        self.table.columns[column.name] = values.join_text(parts)

    def read_values(self, column: Column, numbers: Sequence[Column]) -> None:
        def read(cells: pa.ChunkedArray, part: int) -> tuple[Floats, Bools]:
            if column.kind != "number":
                return values.to_flags(cells) if column.kind == "flag" else to_times_of_day(cells)
            decimal: str | None = self.table.settings.decimal
            separator = self.parts[part][0].separator
            if decimal is None and separator:
                decimal = values.decimal_mark([cells]) or values.decimal_mark(
                    [self._cells(other, part) for other in numbers]
                )
            return values.to_numbers(cells, decimal, separator)

        read_parts, bad_parts = zip(*self._each(column, read), strict=True)
        self.table.columns[column.name] = _joined(read_parts)
        self._report(column, _joined(bad_parts), _EXPECTED[column.kind])

    def read_times(self, columns: Sequence[Column], clock: Clock) -> None:
        settings = self.table.settings
        stamps = {c: self._each(c, lambda cells, _: read_stamps(cells, settings)) for c in columns}
        day_first = self._day_first(stamps)
        for column, parts in stamps.items():
            first = offsets(np.array([len(part.blank) for part in parts]))
            codes = _joined(
                [p.codes + n if n else p.codes for p, n in zip(parts, first, strict=False)]
            )
            wall_s = _joined([p.wall_s if day_first else p.month_first_s for p in parts])
            early_s, late_s = to_instants(wall_s, _joined([p.offset_s for p in parts]), clock)
            self.table.columns[column.name] = instants_s = early_s[codes]

            unread = np.isnan(wall_s) & ~_joined([part.blank for part in parts])
            self._report(column, unread[codes], _EXPECTED["time"])
            skipped = np.isnan(early_s) & ~np.isnan(wall_s)
            problem = f"is a time that clocks in {clock.timezone} skip. Check `timezone`."
            self._report(column, skipped[codes], problem)
            if len(rows := np.flatnonzero((late_s > early_s)[codes])):
                ids = [c.codes for c in self.table.columns.values() if isinstance(c, Coded)]
                later = rows[second_pass(instants_s, rows, ids)]
                instants_s[later] = late_s[codes[later]]
                self._assume(
                    f"{self.table.where(rows, column.name)}: clocks repeat this hour. By the order "
                    f"of the rows, {len(later):,} are in its second pass and the rest in its first."
                )
            for assumed in {part.assumed for part in parts} - {""}:
                self._assume(f"{self.table.name}: {column.name} is in {assumed}.")

    def _day_first(self, stamps: dict[Column, list[Stamps]]) -> bool:
        if self.table.settings.day_first is not None:
            return self.table.settings.day_first
        for column, parts in stamps.items():
            differ = [np.nan_to_num(p.wall_s) != np.nan_to_num(p.month_first_s) for p in parts]
            if not any(cells.any() for cells in differ):
                continue
            day_first = is_day_first([part for parts in stamps.values() for part in parts])
            if day_first is None:
                rows = _joined([cells[p.codes] for cells, p in zip(differ, parts, strict=True)])
                row = int(np.argmax(rows))
                raise self.table.error(
                    row,
                    column.name,
                    f"{self._quote(column, row)} may have the day or the month first. Set "
                    "`day_first` to true or false, or write dates like 2026-05-20.",
                )
            self._assume(
                f"{self.table.name}: dates have the {'day' if day_first else 'month'} first."
            )
            return day_first
        return True

    def _each(self, column: Column, read: Callable[[pa.ChunkedArray, int], Part]) -> list[Part]:
        results, first = [], 0
        for part, (sheet, _) in enumerate(self.parts):
            try:
                results.append(read(self._cells(column, part), part))
            except values.AmbiguousError as doubt:
                raise self.table.error(first + doubt.row, column.name, doubt.problem) from None
            except pa.ArrowException:
                raise InputError(
                    f"{sheet.name}: column {column.name} has a type that cannot be read as "
                    f"{column.kind}. Save it as plain numbers or text."
                ) from None
            first += len(sheet.lines)
        return results

    def _cells(self, column: Column, part: int) -> pa.ChunkedArray:
        sheet, found = self.parts[part]
        if column.name in found:
            return gather(sheet, found[column.name], column)
        return pa.chunked_array([pa.nulls(len(sheet.lines))])

    def _is_text_file(self, part: int) -> bool:
        return bool(self.parts[part][0].separator)

    def _quote(self, column: Column, row: int) -> str:
        first = offsets(np.array([len(sheet.lines) for sheet, _ in self.parts]))
        part = int(np.searchsorted(first, row, "right")) - 1
        cell = self._cells(column, part).slice(row - first[part], 1)
        try:
            return repr(values.as_text(cell)[0].as_py()[:40])
        except pa.ArrowException:
            return "the value"

    def _report(self, column: Column, bad: Bools, problem: str) -> None:
        if not bad.any():
            return
        text = f"{self.table.where(bad, column.name)}: "
        text += f"{self._quote(column, int(np.argmax(bad)))} {problem}"
        few = bad.sum() <= (~self.table.blank(column.name)).sum()
        if self.skip_bad == "always" or (self.skip_bad and few):
            self.job.note("warning", "tables", f"{text} Such cells are taken as empty.")
        else:
            self.problems.append(text)

    def _assume(self, text: str) -> None:
        self.job.note("assumed", "tables", text)


def _joined(parts: Sequence[NDArray[Scalar]]) -> NDArray[Scalar]:
    """Like `concatenate`, without copying the only part of a large table."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
