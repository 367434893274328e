"""The columns that a caller asks of a table, and the table that it gets."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from netsim.core.arrays import Bools, Floats, Ints, Texts, offsets
from netsim.core.errors import InputError
from netsim.tables.settings import TableSettings

_ROWS_NAMED = 5


@dataclass(frozen=True)
class Column:
    """A column by netsim's name. Headers match it whatever their case, spaces and punctuation.

    Kinds, and what a blank cell becomes: `text` is `str` (""), `number` is float64 (NaN), `time`
    is an instant (NaN), `time_of_day` is seconds after midnight (NaN) and `flag` is bool (False).
    """

    name: str
    kind: Literal["text", "number", "time", "time_of_day", "flag"]
    aliases: tuple[str, ...] = ()
    """Other names that files give it, likeliest first."""
    required: bool = True


class Coded(NamedTuple):
    """A text column without a string per row: row i holds `labels[codes[i]]`."""

    codes: Ints
    labels: Texts
    """Distinct, and each in use."""


@dataclass(frozen=True)
class Origin:
    """The file that a run of a table's rows came from."""

    name: str
    lines: Ints | range
    """Each row's number as a spreadsheet shows it."""
    headers: Mapping[str, str]
    """netsim's name for a column -> the file's."""


@dataclass(frozen=True, eq=False)
class Table:
    """Typed columns that remember the file and row of every value."""

    origins: tuple[Origin, ...]
    columns: dict[str, Coded | Floats]
    flags: frozenset[str]
    settings: TableSettings

    def __getitem__(self, name: str) -> Any:
        values = self.columns[name]
        if isinstance(values, Coded):
            return values.labels[values.codes]
        return values == 1 if name in self.flags else values

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __len__(self) -> int:
        return sum(len(origin.lines) for origin in self.origins)

    @property
    def name(self) -> str:
        """The file, or the first of several, for a message."""
        first, others = self.origins[0].name, len(self.origins) - 1
        return f"{first} (and {others} more)" if others else first

    def get(self, name: str, default: Any) -> Any:
        """An optional column, or `default` if the table lacks it."""
        return self[name] if name in self.columns else default

    def coded(self, name: str) -> Coded:
        """A text column as codes and labels, so that each distinct id is looked up once."""
        values = self.columns[name]
        assert isinstance(values, Coded), f"{name} is not a text column"
        return values

    def blank(self, name: str) -> Bools:
        """Which rows have no value in the column; all of them, if it is absent."""
        if (values := self.columns.get(name)) is None:
            return np.ones(len(self), np.bool_)
        if isinstance(values, Coded):
            return np.asarray((values.labels == "")[values.codes])
        return np.asarray(np.isnan(values))

    def where(self, rows: Ints | Bools, column: str = "") -> str:
        """Name the file, first few rows and column, as in "a.csv, rows 4 and 9, column count"."""
        chosen = np.flatnonzero(rows) if rows.dtype == np.bool_ else np.unique(rows).astype(int)
        files, numbers = self.locate(chosen[:_ROWS_NAMED])
        shown = numbers[files == files[0]]
        lines = [str(line) for line in np.unique(shown)]
        if more := len(chosen) - len(shown):
            lines.append(f"{more:,} more")
        origin = next(origin for origin in self.origins if origin.name == files[0])
        listed = f"rows {', '.join(lines[:-1])} and {lines[-1]}" if lines[1:] else f"row {lines[0]}"
        header = origin.headers.get(column, column)
        return f"{origin.name}, {listed}" + (f", column {header}" if header else "")

    def locate(self, rows: Ints) -> tuple[Texts, Ints]:
        """The file that each row came from, and its number there."""
        first = offsets(np.array([len(origin.lines) for origin in self.origins]))
        part = np.searchsorted(first, rows, "right") - 1
        lines = np.zeros(len(rows), np.int64)
        for index in np.unique(part):
            numbers, within = self.origins[index].lines, rows[part == index] - first[index]
            is_range = isinstance(numbers, range)
            lines[part == index] = within + numbers[0] if is_range else np.take(numbers, within)
        return np.array([origin.name for origin in self.origins], object)[part], lines

    def error(self, row: int, column: str, problem: str) -> InputError:
        """An error that names the file, row and column, then the problem and its remedy."""
        return InputError(f"{self.where(np.array([row]), column)}: {problem}")

    def refuse(self, *checks: tuple[Bools, str, str]) -> None:
        """Raise one error for all the (bad rows, column, problem and remedy) that have a row."""
        found = [f"{self.where(bad, name)}: {text}" for bad, name, text in checks if bad.any()]
        if found:
            raise InputError("\n".join(found))
