"""Write a table in the format that its file name asks for."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from netsim.core.arrays import Ints
from netsim.core.errors import InputError
from netsim.core.files import AnyPath, whole_file
from netsim.core.job import blocks
from netsim.tables.values import FORMULA

_SEPARATORS = {".csv": ",", ".tsv": "\t"}
_SUFFIXES = (*_SEPARATORS, ".parquet", ".xlsx")
_SIGNED_IDS = r"^[+-]\d[\d._#]*( -?[\d._#]+)*$"
"""Ids such as -12 or "-12 7 -3" can call nothing, and other programs need them unchanged."""
_ROWS_AT_ONCE = 200_000
_WORKBOOK_ROWS = 1_048_575


def check_table_path(path: AnyPath) -> None:
    """Refuse a name that `write_table` would, before the work that fills the table."""
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"Cannot tell the format of {path}. End it in {', '.join(_SUFFIXES)}.")


def write_table(frame: pd.DataFrame, path: AnyPath) -> None:
    """Write CSV, TSV, Parquet or Excel by extension, whole or not at all.

    In CSV and TSV, times are ISO 8601 with their offset, and text that a spreadsheet would run as
    a formula gets an apostrophe in front, which `read_table` removes.
    """
    check_table_path(path)
    suffix = Path(path).suffix.lower()
    if suffix == ".xlsx" and len(frame) > _WORKBOOK_ROWS:
        raise InputError(f"{len(frame):,} rows do not fit in {path}. Write CSV or Parquet.")
    with whole_file(path) as draft:
        if suffix == ".parquet":
            pq.write_table(pa.Table.from_pandas(frame, preserve_index=False, nthreads=1), draft)
        elif suffix == ".xlsx":
            _write_workbook(frame, draft)
        else:
            _write_delimited(frame, draft, _SEPARATORS[suffix])


def _write_delimited(frame: pd.DataFrame, path: Path, separator: str) -> None:
    # pandas' own writer makes a Python string of every cell, and is ten times slower.
    with path.open("wb") as file:
        header = _cells(pd.Series(frame.columns), separator).to_pylist()
        file.write(separator.join(header).encode() + b"\n")
        for rows in blocks(len(frame), _ROWS_AT_ONCE):
            columns = [_cells(values, separator) for _, values in frame.iloc[rows].items()]
            lines = pc.binary_join_element_wise(*columns, separator)
            whole = pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")
            file.writelines((whole[0].as_buffer(), b"\n"))


def _cells(values: pd.Series, separator: str) -> pa.Array:
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        return pa.array(values.to_numpy(), from_pandas=True).cast(pa.string()).fill_null("")
    codes, labels = _distinct_text(values)
    text = pa.array(labels, pa.string())
    if not pd.api.types.is_numeric_dtype(values):
        risky = pc.match_substring_regex(text, f"^ *{FORMULA}")
        risky = pc.and_not(risky, pc.match_substring_regex(text, _SIGNED_IDS))
        text = pc.if_else(risky, pc.binary_join_element_wise("'", text, ""), text)
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    # A spreadsheet may split at a semicolon or a tab whatever the file's own separator is.
    text = pc.if_else(pc.match_substring_regex(text, f'["\r\n;\t{separator}]'), quoted, text)
    return text.take(codes)


def _distinct_text(values: pd.Series) -> tuple[Ints, list[str]]:
    codes, distinct = pd.factorize(values)
    labels = [v.isoformat() if isinstance(v, pd.Timestamp) else str(v) for v in distinct]
    return np.where(codes < 0, len(labels), codes), [*labels, ""]


def _write_workbook(frame: pd.DataFrame, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    book = Workbook(write_only=True)
    sheet = book.create_sheet()

    def cell(value: object) -> object:
        if pd.isna(value):
            return None
        if isinstance(value, pd.Timestamp):  # A workbook's own times cannot hold an offset.
            value = value.isoformat()
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("", value))
        text.data_type = "s"
        return text

    for row in (frame.columns, *frame.itertuples(index=False)):
        sheet.append([cell(value) for value in row])
    book.save(path)
