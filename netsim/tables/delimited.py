"""CSV and its relatives, in any usual encoding and with any usual separator."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Set
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute
import pyarrow.csv

from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.tables.settings import TableSettings
from netsim.tables.sheet import TOP_ROWS, Sheet, find_header, known_names, trim
from netsim.tables.sources import check_size, damaged

_SEPARATORS = "\t;,|"
"""On a tie the earlier wins: a comma inside a semicolon file is common, the reverse is not."""
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950"]
_HEADER_BYTES = 16
_SAMPLE_BYTES = 1 << 20
_BLOCK_BYTES = 1 << 24


def read_delimited(
    name: str, data: bytes, names: Set[str], settings: TableSettings, job: Job
) -> Sheet:
    """Find the encoding, the separator and the header, and split the text into columns."""
    data = as_utf8(name, data, settings.encoding, job).removeprefix(codecs.BOM_UTF8)
    if b"\0" in data[:_HEADER_BYTES] or data.lstrip().startswith((b"{", b"[{", b"[\n", b"<")):
        raise InputError(f"{name} is not a table. Save it as CSV, .xlsx or Parquet.")
    data = data.rstrip(b"\x1a").replace(b"\0", b"")  # Padding that old exports leave.
    if b"\r\r\n" in data[:_SAMPLE_BYTES]:
        data = data.replace(b"\r\r\n", b"\n")
    sample = data[:_SAMPLE_BYTES].decode(errors="ignore")
    separator = settings.separator or _find_separator(name, sample, names)
    if f'{separator} "' in sample:
        # Spaces before an opening quotation mark would make it part of the cell.
        data = re.sub(f'("[^"]*")|({re.escape(separator)}) +(?=")'.encode(), rb"\1\2", data)
        sample = data[:_SAMPLE_BYTES].decode(errors="ignore")

    top = _split(name, sample, separator)
    header = find_header(name, top, names)
    widths = Counter(len(row) for row in top[header:] if len(row) >= _filled_width(top[header]))
    width = widths.most_common(1)[0][0]
    check_size(name, max(data.count(b"\n"), data.count(b"\r")), width)
    body = [column[header + 1 :] for column in _parse(name, data, separator, width, header)]
    if width > len(top[header]):
        _refuse_overflow(name, body[len(top[header]) :], header)
    return trim(name, top[: header + 1], body, separator=separator, job=job)


def as_utf8(name: str, data: bytes, encoding: str | None, job: Job) -> bytes:
    """Text in its marked, stated or likeliest encoding, as UTF-8."""
    encoding = next((marked for mark, marked in _MARKS if data.startswith(mark)), encoding)
    if encoding is None:
        even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
        if 4 * max(even, odd) > len(data[:400]):
            encoding = "utf-16-be" if even > odd else "utf-16-le"
        elif _is_utf8(data):
            return data
        else:
            text, guess = _guess(data)
            remedy = "If its names look wrong, save it as UTF-8 or set `encoding`."
            job.note("warning", "tables", f"{name} is not UTF-8, and is read as {guess}. {remedy}")
            return text.encode()
    try:
        return data.decode(encoding).encode()
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Use a name such as 'cp1252'.") from None
    except UnicodeError:
        raise InputError(
            f"{name} is not valid {encoding}, or is cut short. Save it as UTF-8, or set `encoding`."
        ) from None


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False


def _guess(data: bytes) -> tuple[str, str]:
    """The text of a file that is not valid UTF-8, and what it was taken for."""
    text = data.decode(errors="surrogateescape")
    odd = re.findall(r"[^\0-\x7f]", text[:_SAMPLE_BYTES])
    if 3 * sum("\udc80" <= letter <= "\udcff" for letter in odd) <= len(odd) > 0:
        stray = {0xDC00 + n: bytes([n]).decode("cp1252", "replace") for n in range(128, 256)}
        return text.translate(stray), "UTF-8 with a few letters in cp1252"
    encoding = _guess_code_page(data)
    return data.decode(encoding, errors="replace"), encoding


def _guess_code_page(data: bytes) -> str:
    """Western text has lone accents. Whole words of high bytes are another script."""
    words = re.findall(rb"[\x80-\xff][^\0-\x3f]*", data[:_SAMPLE_BYTES])
    sample = b" ".join(islice(dict.fromkeys(words), 2000))
    if re.search(rb"[\x80-\xff]{4}", sample):
        from charset_normalizer import from_bytes

        if best := from_bytes(sample, cp_isolation=_CODE_PAGES).best():
            return best.encoding
    return "cp1252"


def _find_separator(name: str, sample: str, names: Set[str]) -> str:
    if declared := re.match(r'"?sep=([\t;,|])"?[\r\n]', sample):
        return declared[1]

    def evidence(separator: str) -> tuple[int, int]:
        try:
            rows = [row for row in _split(name, sample, separator) if len(row) > 1]
        except InputError:
            return -1, 0
        known = max((known_names(row, names) for row in rows), default=0)
        return known if known > 1 else 0, len(rows)

    return max([s for s in _SEPARATORS if s in sample] or ",", key=evidence)


def _split(name: str, text: str, separator: str) -> list[list[str]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator)
    try:
        return list(islice(reader, TOP_ROWS))
    except csv.Error:
        raise InputError(
            f"{name} has a cell that never ends. Close its quotation mark, or export it again."
        ) from None


def _filled_width(row: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell.strip()), default=0)


def _parse(
    name: str, data: bytes, separator: str, width: int, header: int
) -> list[pa.ChunkedArray]:
    """Every row, blank ones too, so that a row's position gives its number."""
    ragged: dict[int, str] = {}

    def set_aside(row: pa.csv.InvalidRow) -> str:
        ragged[row.number - 1] = row.text
        return "skip"

    labels = [str(index) for index in range(width)]
    try:
        table = pa.csv.read_csv(
            pa.BufferReader(data if data.endswith((b"\n", b"\r")) else data + b"\n"),
            pa.csv.ReadOptions(column_names=labels, use_threads=False, block_size=_BLOCK_BYTES),
            pa.csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=b'"' in data,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pa.csv.ConvertOptions(column_types=dict.fromkeys(labels, pa.string())),
        )
    except pa.ArrowException as error:
        raise damaged(name, error) from None

    if ragged:
        rows = []
        for row, text in ragged.items():
            cells = (_split(name, text + "\n", separator) or [[]])[0]
            if row > header and _filled_width(cells) > width and not text.startswith("#"):
                raise _overflow(name, row + 1)
            rows.append(cells[:width] + [""] * (width - len(cells)))
        padded = pa.table([list(column) for column in zip(*rows, strict=True)], table.schema.names)
        places = np.array(list(ragged))
        regular = np.delete(np.arange(len(table) + len(places)), places)
        table = pa.concat_tables([table, padded]).take(np.argsort(np.r_[regular, places]))
    # An open quotation mark swallows the rest of the file, its last line break included.
    if any(column[-1].as_py().endswith(("\n", "\r")) for column in table.columns):
        raise InputError(f"{name}, row {len(table)}: a quotation mark never closes. Close it.")
    return list(table.columns)


def _refuse_overflow(name: str, unnamed: list[pa.ChunkedArray], header: int) -> None:
    for column in unnamed:
        if (row := pa.compute.index(pa.compute.not_equal(column, ""), True).as_py()) >= 0:
            raise _overflow(name, row + header + 2)


def _overflow(name: str, line: int) -> InputError:
    return InputError(
        f"{name}, row {line} has more cells than the header. Put quotation marks around a value "
        "that holds the separator, or name the extra column."
    )
