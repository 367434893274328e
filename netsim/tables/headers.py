"""Which of a sheet's columns is which."""

import difflib
import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from netsim.core.errors import InputError
from netsim.tables.settings import TableSettings
from netsim.tables.sheet import Sheet, plain
from netsim.tables.table import Column
from netsim.tables.times import date_text
from netsim.tables.values import as_text, distinct

DATE_NAMES = ("date", "day", "datum", "fecha", "count_date", "start_date")
Matches = dict[str, tuple[int, ...]]
"""netsim's name for a column -> the positions of the sheet's columns that make it."""


def vocabulary(columns: Sequence[Column], settings: TableSettings) -> set[str]:
    """Every `plain` name that the header may hold."""
    wanted = [column.name for column in columns]
    for name in settings.columns.keys() - set(wanted):
        raise InputError(f"`columns` has the key {name!r}. Use one of: {', '.join(wanted)}.")
    mapped = [label for name in settings.columns for label in _mapped(name, settings)]
    aliases = [alias for column in columns for alias in column.aliases]
    return {plain(name) for name in (*wanted, *aliases, *mapped)} - {""}


def _mapped(name: str, settings: TableSettings) -> tuple[str, ...]:
    labels = settings.columns.get(name, ())
    return (labels,) if isinstance(labels, str) else labels


def match_columns(sheet: Sheet, columns: Sequence[Column], settings: TableSettings) -> Matches:
    """Match by the user's own mapping, then by name, then by alias. No header serves twice."""
    keys = [plain(label) for label in sheet.header]
    found: Matches = {}
    for column in columns:
        labels = _mapped(column.name, settings)
        absent = [label for label in labels if plain(label) not in keys]
        if labels and not absent:
            found[column.name] = tuple(keys.index(plain(label)) for label in labels)
        # A later file may come with netsim's own names, though the first needed a mapping.
        elif absent and plain(column.name) not in keys:
            raise missing(sheet, absent)
    names = [(column.name, column.name) for column in columns]
    for name, label in names + [(c.name, alias) for c in columns for alias in c.aliases]:
        taken = {index for indexes in found.values() for index in indexes}
        free = [i for i, key in enumerate(keys) if key == plain(label) and i not in taken]
        if free and name not in found:
            if not all(sheet.cells(i).equals(sheet.cells(free[0])) for i in free[1:]):
                raise InputError(f"{sheet.name} has two columns named {label}. Rename one.")
            found[name] = (free[0],)

    date = next((keys.index(plain(name)) for name in DATE_NAMES if plain(name) in keys), None)
    for column in columns:
        indexes = found.get(column.name, ())
        alone = column.kind == "time" and len(indexes) == 1
        if alone and date is not None and date != indexes[0] and _lacks_date(sheet, indexes[0]):
            found[column.name] = (date, *indexes)
    return found


def _lacks_date(sheet: Sheet, index: int) -> bool:
    first = distinct(sheet.cells(index)[:20])[1].to_pylist()
    return any(re.fullmatch(r"\d{1,4}([:.]\d\d){0,2}(\.\d+)? ?([aApP][mM])?", t) for t in first)


def gather(sheet: Sheet, indexes: tuple[int, ...], column: Column) -> pa.ChunkedArray:
    """The cells of one column, or of several joined: a date with its time, or an id's parts."""
    if len(indexes) == 1:
        return sheet.cells(indexes[0])
    first, *others = (as_text(sheet.cells(index)) for index in indexes)
    if column.kind != "time":
        return pc.binary_join_element_wise(first, *others, "|")
    time = pc.binary_join_element_wise(*others, ":")
    joined = pc.binary_join_element_wise(as_dates(first), time, " ")
    return pc.if_else(pc.equal(time, ""), "", joined)


def as_dates(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Dates as text to which a time of day can be added."""
    codes, labels = distinct(cells)
    return pa.chunked_array([pa.array(map(date_text, labels.to_pylist()), pa.string()).take(codes)])


def missing(sheet: Sheet, names: Sequence[str]) -> InputError:
    """The error for columns that a sheet lacks."""
    header = [label[:40] for label in sheet.header if label]
    listed = ", ".join(header[:15]) + (", …" if header[15:] else "")
    close = difflib.get_close_matches(names[0], header, n=1, cutoff=0.75)
    guess = f" Is it {close[0]!r}?" if close else ""
    return InputError(
        f"{sheet.name} has no column {' and no column '.join(names)}.{guess} Its columns are: "
        f"{listed}. Rename or add one, or name it under `columns` in the table's format."
    )
