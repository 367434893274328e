"""Excel workbooks. Cells become text, so that they meet the same rules as a CSV file's."""

import datetime as dt
import io
import warnings
import zipfile
from collections.abc import Iterator, Set
from itertools import islice, zip_longest
from typing import Any

import pyarrow as pa

from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.tables.settings import TableSettings
from netsim.tables.sheet import TOP_ROWS, Sheet, find_header, known_names, trim
from netsim.tables.sources import check_unpacked, damaged

MAX_WORKBOOK_CELLS = 20_000_000


def read_workbook(
    name: str, data: bytes, names: Set[str], settings: TableSettings, job: Job
) -> Sheet:
    """Read the named sheet, or else the first with the most known column names."""
    import openpyxl

    try:
        _check_parts(name, data)
        with warnings.catch_warnings(action="ignore"):  # About styles that openpyxl drops.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheet = _choose(name, book.worksheets, names, settings.sheet, job)
            rows = list(_rows(name, sheet))
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise damaged(name, error) from None
    header = find_header(name, rows[:TOP_ROWS], names)
    columns = zip_longest(*rows[header:], fillvalue="")
    body = [pa.chunked_array([column[1:]], pa.string()) for column in columns]
    return trim(name, rows[: header + 1], body, job=job)


def _check_parts(name: str, data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_unpacked(name, len(data), sum(part.file_size for part in archive.infolist()))
        for part in archive.namelist():
            if part.endswith((".xml", ".rels")) and b"<!ENTITY" in archive.read(part):
                raise InputError(f"{name} declares XML entities. Save it again from a spreadsheet.")


def _choose(name: str, sheets: list[Any], names: Set[str], title: str | None, job: Job) -> Any:
    def evidence(sheet: Any) -> tuple[int, bool]:
        top = list(islice(_rows(name, sheet), TOP_ROWS))
        known = max((known_names(row, names) for row in top), default=0)
        return known, any(len(row) > 1 for row in top)

    if title is not None:
        for sheet in sheets:
            if sheet.title.casefold() == title.casefold():
                return sheet
        titles = ", ".join(sheet.title for sheet in sheets)
        raise InputError(f"{name} has no sheet {title!r}. Set `sheet` to one of: {titles}.")
    best = max(sheets, key=evidence)
    if len(sheets) > 1:
        text = f"Of {name}, only the sheet {best.title!r} is read. Set `sheet` for another."
        job.note("assumed", "tables", text)
    return best


def _rows(name: str, sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # Some programs state a wrong size.
    width = 1
    for count, row in enumerate(sheet.iter_rows(), 1):
        texts = [_text(cell) for cell in row]
        while texts and not texts[-1]:
            texts.pop()
        width = max(width, len(row))
        if count * width > MAX_WORKBOOK_CELLS:
            raise InputError(
                f"{name} spans more than {MAX_WORKBOOK_CELLS:,} cells. Save it as CSV or Parquet."
            )
        yield texts


def _text(cell: Any) -> str:
    match value := cell.value:
        case None:
            return ""
        case dt.datetime():
            # A day's fraction cannot hold every second exactly.
            rounded = value + dt.timedelta(milliseconds=2)
            return (
                rounded.replace(microsecond=0) if rounded.microsecond < 5000 else value
            ).isoformat()
        case dt.timedelta():
            minutes, seconds = divmod(round(value.total_seconds()), 60)
            return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
        case int() | float() if not isinstance(value, bool) and value % 1 == 0:
            shown = cell.number_format
            return str(int(value)).zfill(len(shown) if set(shown) == {"0"} else 0)
        case _:
            return str(value)
