"""Open each file of a source by what it holds, whatever its extension says."""

from collections.abc import Sequence, Set
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from netsim.core.errors import InputError
from netsim.core.files import AnyPath
from netsim.core.job import Job
from netsim.tables.delimited import read_delimited
from netsim.tables.settings import TableSettings
from netsim.tables.sheet import Sheet
from netsim.tables.sources import check_size, damaged, find_files, read_bytes, unreadable
from netsim.tables.workbook import read_workbook


@dataclass(frozen=True)
class Upload:
    """CSV or a relative of it in memory, such as a request's body. It is never unpacked."""

    name: str
    data: bytes


TableSource: TypeAlias = AnyPath | Sequence[AnyPath] | pd.DataFrame | Upload
"""A file, a folder, a pattern, a list of those, a DataFrame or an upload."""
_PARQUET_ERRORS = (pa.ArrowException, OSError, ValueError)


def open_sheets(
    source: TableSource, names: Set[str], settings: TableSettings, job: Job
) -> list[Sheet]:
    """A sheet for each file. `names` are `plain` column names that help to find its header."""
    if isinstance(source, pd.DataFrame):
        return [_frame(source)]
    if isinstance(source, Upload):
        return [read_delimited(source.name, source.data, names, settings, job)]
    return [_open(path, names, settings, job) for path in find_files(source)]


def _open(path: Path, names: Set[str], settings: TableSettings, job: Job) -> Sheet:
    if _is_parquet(path):
        return _parquet(path)
    name, data = str(path), read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or locked workbook. Save it as .xlsx or CSV.")
    reader = read_workbook if data.startswith(b"PK\x03\x04") else read_delimited
    return reader(name, data, names, settings, job)


def _is_parquet(path: Path) -> bool:
    try:
        if not path.is_file():  # A pipe can be read only once.
            return False
        with path.open("rb") as file:
            return file.read(4) == b"PAR1"
    except OSError as error:
        raise unreadable(path, error) from None


def _parquet(path: Path) -> Sheet:
    try:
        metadata = pq.read_metadata(path)
        schema = metadata.schema.to_arrow_schema()
        header = schema.names
    except _PARQUET_ERRORS as error:
        raise damaged(str(path), error) from None
    check_size(str(path), metadata.num_rows, 1)

    def cells(index: int) -> pa.ChunkedArray:
        label = header[index]
        coded = [label] if schema.types[index] in (pa.string(), pa.large_string()) else []
        try:
            with pq.ParquetFile(path, metadata=metadata, read_dictionary=coded) as file:
                column = file.read([label], use_threads=False).column(0)
            column.validate(full=not pa.types.is_primitive(column.type))
            if len(column) != metadata.num_rows:
                raise ValueError(f"column {label} is incomplete")
        except (*_PARQUET_ERRORS, LookupError) as error:
            raise damaged(str(path), error) from None
        return column

    return Sheet(str(path), header, cells, range(1, metadata.num_rows + 1))


def _frame(frame: pd.DataFrame) -> Sheet:
    if any(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex):
        unnamed = "time" if isinstance(frame.index, pd.DatetimeIndex) else "index"
        labels = [label or unnamed for label in frame.index.names]
        if not set(labels) & set(frame.columns):
            frame = frame.reset_index(names=labels)

    def cells(index: int) -> pa.ChunkedArray:
        values = frame.iloc[:, index]
        # Arrow would put Python's datetimes of mixed zones on one clock.
        if values.dtype == object:
            values = values.astype("str")
        try:
            column = pa.array(values, from_pandas=True)
        except pa.ArrowException:
            column = pa.array(values.astype("str"), from_pandas=True)
        return column if isinstance(column, pa.ChunkedArray) else pa.chunked_array([column])

    header = [str(label) for label in frame.columns]
    return Sheet("the DataFrame", header, cells, range(1, len(frame) + 1))
