"""A table as its file holds it, and how to find one among titles, blank rows and footnotes."""

import re
import unicodedata
from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from netsim.core.arrays import Ints
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.tables.values import truths

TOP_ROWS = 100
"""The header is among this many first rows."""
_FOOTNOTE_ROWS = 10
_TOTAL = re.compile(r"(grand)?totals?|sum|summe|gesamt|yhteensä")


@dataclass(frozen=True)
class Sheet:
    """Named columns of cells that are not yet converted."""

    name: str
    header: Sequence[str]
    cells: Callable[[int], pa.ChunkedArray]
    """A column by position. Parquet is read only when asked."""
    lines: Ints | range
    """Each row's number as a spreadsheet shows it."""
    above: Sequence[Sequence[str]] = ()
    """The rows above the header."""
    separator: str = ""
    """Empty unless the file is text."""


def plain(header: str) -> str:
    """A header without its case, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", header).casefold()))


def is_total(label: str) -> bool:
    """Whether a row's or column's label says that it sums the others."""
    return _TOTAL.fullmatch(plain(label)) is not None


def known_names(row: Sequence[str], names: Set[str]) -> int:
    """How many of the `plain` names a row holds."""
    return len(names & {plain(cell[:100]) for cell in row})


def find_header(name: str, top: Sequence[Sequence[str]], names: Set[str]) -> int:
    """The row with the most known names, or else the first that is about as full as any."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in top]
    if not any(filled):
        raise InputError(f"{name} is empty. Give a table with a header row.")
    fullest = max(filled)
    full = [count >= fullest - 1 and 2 * count > fullest for count in filled]
    # One known word in a short row is a title, such as "Date: | 4 May".
    known = [known_names(row, names) for row in top]
    known = [count if count > 1 or full[row] else 0 for row, count in enumerate(known)]
    if any(known):
        return max(range(len(top)), key=lambda row: (known[row], filled[row]))
    return full.index(True)


def trim(
    name: str,
    top: Sequence[Sequence[str]],
    body: Sequence[pa.ChunkedArray],
    *,
    separator: str = "",
    job: Job,
) -> Sheet:
    """Make a sheet of text columns, less the rows and columns that hold no data.

    `top` ends with the header, and `body` holds every row under it.
    """
    header = [cell.strip() for cell in top[-1]][: len(body)]
    header += [""] * (len(body) - len(header))
    body = [pc.utf8_trim_whitespace(column) for column in body]
    filled = np.zeros(len(body[0]), np.int32)
    used = []
    for index, column in enumerate(body):
        has_text = truths(pc.not_equal(column, ""))
        filled += has_text
        if header[index] or has_text.any():
            used.append(index)
    header, body = [header[i] for i in used], [body[i] for i in used]

    keep = filled > 0
    if len(body) > 1:
        keep &= ~((filled == 1) & truths(pc.match_substring_regex(body[0], "^(#|```)")))
        # Files joined end to end repeat their header.
        again = pc.equal(pc.utf8_ltrim(body[0], "\ufeff"), header[0])
        keep &= ~truths(pc.and_(again, pc.equal(body[-1], header[-1])))
        rows = np.flatnonzero(keep)
        for row in (*_units(body, rows), *_footnotes(body, filled, rows)):
            keep[row] = False
            text = (
                f"{name}, row {row + len(top) + 1} holds units, totals or a note, and is left out."
            )
            job.note("assumed", "tables", text)
    if not keep.all():
        body = [column.filter(keep) for column in body]
    lines = np.flatnonzero(keep) + len(top) + 1
    return Sheet(name, header, body.__getitem__, lines, top[:-1], separator)


def _units(body: Sequence[pa.ChunkedArray], rows: Ints) -> list[int]:
    """The first row, if it has no id and no digit, and only labels columns of numbers."""
    if len(rows) < 2:
        return []
    first, second = ([column[row].as_py() for column in body] for row in rows[:2].tolist())
    over_numbers = all(re.match(r"-?\d", b) for a, b in zip(first, second, strict=True) if a)
    is_units = over_numbers and not first[0] and not re.search(r"\d", "".join(first))
    return [int(rows[0])] if is_units else []


def _footnotes(body: Sequence[pa.ChunkedArray], filled: Ints, rows: Ints) -> list[int]:
    found = []
    for row in rows[:0:-1][:_FOOTNOTE_ROWS].tolist():
        first = body[0][row].as_py()
        prose = filled[row] == 1 and " " in first and any(map(str.isalpha, first))
        if not prose and not is_total(first):
            break
        found.append(row)
    return found
