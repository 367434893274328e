"""From what the user named to files, and from a file to its bytes, within limits."""

import bz2
import glob
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import IO, Any

from netsim.core.errors import InputError
from netsim.core.files import AnyPath

MAX_BYTES = 2_000_000_000
"""Of a text file or a workbook, once unpacked."""
MAX_ROWS = 200_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 500_000_000
MAX_EXPANSION = 200
"""Real tables pack to about a tenth. A file that unpacks to far more is not one."""
_ALWAYS_UNPACKED_BYTES = 50_000_000
_SUFFIXES = {".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".gz", ".bz2", ".xz", ".zip"}
PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}


def find_files(source: AnyPath | Sequence[AnyPath]) -> list[Path]:
    """The files of a path, a folder, a pattern or a list of those, each once."""
    names = [source] if isinstance(source, str | PathLike) else source
    try:
        files = [file for name in names for file in _matches(Path(name).expanduser())]
    except OSError as error:
        raise unreadable(source, error) from None
    if not files:
        raise InputError("The list of tables is empty. Name at least one file.")
    return list(dict.fromkeys(files))


def _matches(path: Path) -> list[Path]:
    if path.is_dir():
        found = [p for p in path.iterdir() if p.suffix.lower() in _SUFFIXES]
    elif path.exists():
        return [path]
    elif any(mark in str(path) for mark in "*?["):
        # Brackets in the name of a real folder are not part of the pattern.
        root = next(parent for parent in path.parents if parent.is_dir())
        names = glob.glob(str(path.relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207
        found = [root / name for name in names]
    else:
        raise InputError(f"{path} does not exist. Check the path.")
    # Excel and macOS leave hidden companions beside the files that they open.
    if files := sorted(p for p in found if p.is_file() and not p.name.startswith((".", "~$"))):
        return files
    raise InputError(f"{path} matches no table. Check the path, or name a CSV or Parquet file.")


def check_size(name: str, rows: int, columns: int) -> None:
    """Refuse a table beyond the stated limits before any memory is spent on it."""
    if rows > MAX_ROWS or columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"{name} has {rows:,} rows of {columns:,} columns. The limits are {MAX_ROWS:,} rows, "
            f"{MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells. Use a part of it."
        )


def check_unpacked(name: str, packed_bytes: int, unpacked_bytes: int) -> None:
    """Refuse a file that unpacks to too much."""
    limit = min(MAX_BYTES, max(_ALWAYS_UNPACKED_BYTES, MAX_EXPANSION * packed_bytes))
    if unpacked_bytes > limit:
        raise InputError(
            f"{name} holds more than {limit / 1e6:,.0f} MB, the limit for a file of its size. "
            "Unpack it, split it into several files, or save it as Parquet."
        )


def read_bytes(path: Path) -> bytes:
    """A file's contents, unpacked if it is a gzip, bzip2, xz or one-file zip."""
    try:
        check_unpacked(str(path), size := path.stat().st_size, size)
        return _unpack(str(path), path.read_bytes())
    except OSError as error:
        raise unreadable(path, error) from None


def _unpack(name: str, data: bytes) -> bytes:
    try:
        for magic, packer in PACKERS.items():
            if data.startswith(magic):
                return _drain(name, len(data), packer.open(io.BytesIO(data)))
        if data.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(data))
            files = [f for f in archive.namelist() if not f.endswith("/") and "__MACOSX" not in f]
            if "[Content_Types].xml" in files:
                return data
            if len(files) != 1:
                raise InputError(
                    f"{name} is an archive of {len(files)} files. Unpack it and name the tables, "
                    "or save it as CSV, .xlsx or Parquet."
                )
            return _drain(name, len(data), archive.open(files[0]))
    except InputError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, *_PACKING_ERRORS) as error:
        raise damaged(name, error) from None
    return data


_PACKING_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError)


def _drain(name: str, packed_bytes: int, stream: IO[bytes]) -> bytes:
    unpacked = io.BytesIO()
    while block := stream.read(1 << 22):
        unpacked.write(block)
        check_unpacked(name, packed_bytes, unpacked.tell())
    return unpacked.getvalue()


def unreadable(path: object, cause: OSError) -> InputError:
    """The error for a file that the system will not open."""
    return InputError(f"Cannot read {path}: {cause.strerror}. Check the path and its permissions.")


def damaged(name: str, cause: Exception) -> InputError:
    """The error for a file that its format's own library cannot read."""
    reason = str(cause).partition("\n")[0][:120]
    return InputError(f"{name} is damaged or cut short ({reason}). Copy or export it again.")
