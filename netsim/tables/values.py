"""Cells to text, numbers and flags. Each distinct spelling is worked out once."""

import unicodedata
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from netsim.core.arrays import Bools, Floats, Ints
from netsim.core.job import blocks
from netsim.tables.table import Coded

FORMULA = r"'*[=+\-@\t\r]"
"""How text starts that a spreadsheet would run, with any apostrophes that guard it."""
_BLANKS = ["", "-", "--", "–", "—", ".", "?", "na", "n/a", "#n/a", "n.a.", "nan", "nat", "null"]
_BLANKS += ["none", "<na>", "\\n", "missing"]
_FLAGS = dict.fromkeys(["1", "1.0", "true", "t", "yes", "y", "wahr", "ja", "occupied"], 1.0)
_FLAGS |= dict.fromkeys(["0", "0.0", "false", "f", "no", "n", "falsch", "nein", "vacant"], 0.0)


class AmbiguousError(Exception):
    """A spelling that only a setting can settle: its row, and the problem with its remedy."""

    def __init__(self, row: int, problem: str) -> None:
        self.row, self.problem = row, problem


def is_text(cells: pa.ChunkedArray) -> bool:
    kind = cells.type.value_type if pa.types.is_dictionary(cells.type) else cells.type
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def is_number(cells: pa.ChunkedArray) -> bool:
    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
    return any(kind(cells.type) for kind in kinds)


def distinct(cells: pa.ChunkedArray) -> tuple[Ints, pa.Array]:
    """Each row's code, and the distinct cells as trimmed text. A null is ""."""
    if not len(cells) or pa.types.is_null(cells.type):
        return np.zeros(len(cells), np.int32), pa.array([""], pa.string())
    coded = cells if pa.types.is_dictionary(cells.type) else cells.dictionary_encode()
    coded = coded.combine_chunks()
    labels = coded.dictionary
    if pa.types.is_floating(labels.type):
        # pandas turns whole ids into floats as soon as one is missing.
        numbers = labels.to_pylist()
        labels = pa.array(["" if n != n else repr(n).removesuffix(".0") for n in numbers], "string")
    labels = pc.utf8_trim_whitespace(labels.cast(pa.string()).fill_null(""))
    codes = coded.indices.cast(pa.int32()).fill_null(len(labels)).to_numpy()
    return codes, pa.concat_arrays([labels, pa.array([""])])


def as_text(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    codes, labels = distinct(cells)
    return pa.chunked_array([labels.take(codes)])


def blanks(labels: pa.Array) -> Bools:
    """Which labels are one of the usual ways to write "no value"."""
    return truths(pc.is_in(pc.utf8_lower(labels), pa.array(_BLANKS)))


def truths(values: pa.Array | pa.ChunkedArray) -> Bools:
    return np.asarray(values.to_numpy(zero_copy_only=False), np.bool_)


def to_text(cells: pa.ChunkedArray, *, guarded: bool) -> Coded:
    """Text as it was typed. `guarded` removes what keeps it text in a spreadsheet."""
    codes, labels = distinct(cells)
    labels = pc.utf8_trim(labels, "\u200b\ufeff")
    if guarded:
        labels = pc.replace_substring_regex(labels, r'^="([^"]*)"$', r"\1")
        labels = pc.replace_substring_regex(labels, f"^'({FORMULA})", r"\1")
    return Coded(codes, labels.to_numpy(zero_copy_only=False))


def one_spelling(ids: Coded) -> Coded:
    """An id pasted from a web page or typed on a Mac must not become a second one."""
    if "".join(ids.labels).isascii():
        return ids
    labels = [unicodedata.normalize("NFC", label).replace("\xa0", " ") for label in ids.labels]
    return Coded(ids.codes, np.array(labels, object))


def join_text(parts: Sequence[Coded]) -> Coded:
    """Columns end to end, with labels that are distinct and all in use."""
    code_of: dict[str, int] = {}
    codes = []
    for part in parts:
        used = np.zeros(len(part.labels), np.bool_)
        used[part.codes] = True
        recode = np.zeros(len(part.labels), np.int32)
        recode[used] = [code_of.setdefault(label, len(code_of)) for label in part.labels[used]]
        codes.append(recode[part.codes])
    return Coded(np.concatenate(codes), np.array(list(code_of), object))


def to_flags(cells: pa.ChunkedArray) -> tuple[Floats, Bools]:
    """One, zero or NaN, and which cells are unreadable."""
    codes, labels = distinct(cells)
    values = np.array([_FLAGS.get(label.lower(), np.nan) for label in labels.to_pylist()])
    return values[codes], (np.isnan(values) & ~blanks(labels))[codes]


def to_numbers(
    cells: pa.ChunkedArray, decimal: str | None = None, separator: str = ""
) -> tuple[Floats, Bools]:
    """Finite numbers or NaN, and which cells are unreadable.

    Raises `AmbiguousError` where neither the column nor the file's separator says whether 1.234
    is about one or about a thousand.
    """
    if is_number(cells) or (is_text(cells) and decimal != "," and separator != ";"):
        try:
            values = _floats(cells)
        except pa.ArrowInvalid:
            pass
        else:
            values[bad := np.isinf(values)] = np.nan
            if decimal or is_number(cells) or not _stops_at_a_thousand(values):
                return values, bad

    codes, labels = distinct(cells)
    digits = _digits(labels)
    fits = {mark: _fits(digits, mark) for mark in ".,"}
    if (decimal := decimal or _likelier(fits)) is None:
        comma, point = (truths(pc.match_substring(digits, mark)) & fits["."] for mark in ",.")
        either = pc.if_else(fits["."] & fits[","], _with_point(digits), "nan")
        if _stops_at_a_thousand(either.cast(pa.float64()).to_numpy()[codes]):
            return to_numbers(cells, "." if comma.any() else ",", separator)
        doubtful = point if separator == ";" else comma & (separator != ",")
        if doubtful.any():
            row = int(np.argmax(doubtful[codes]))
            raise AmbiguousError(
                row,
                f"the mark in {labels[codes[row]].as_py()!r} may set off decimals or thousands. "
                'Set `decimal` to "." or ",", or save the numbers without thousands marks.',
            )
        decimal = "," if separator == ";" else "."
    digits = pc.replace_substring(digits, "," if decimal == "." else ".", "")
    digits = pc.if_else(fits[decimal], _with_point(digits), "nan")
    values = digits.cast(pa.float64()).to_numpy()
    bad = ~np.isfinite(values)
    return np.where(bad, np.nan, values)[codes], (bad & ~blanks(labels))[codes]


def _stops_at_a_thousand(values: Floats) -> bool:
    """Whole numbers that climb to near 1000 and go on as 1.087 have a mark for thousands."""
    if not 500 <= np.fmax.reduce(values, initial=0) < 1000:
        return False
    whole, fractional = values % 1 == 0, values % 1 > 0
    return bool(0 < fractional.sum() < whole.sum() and values[fractional].max() < 20)


def _with_point(digits: pa.Array) -> pa.Array:
    return pc.replace_substring(digits, ",", ".")


def _floats(cells: pa.ChunkedArray) -> Floats:
    """Block by block, so that a large column is held only once."""
    values = np.empty(len(cells))
    for rows in blocks(len(cells), 1 << 18):
        values[rows] = cells[rows].cast(pa.float64(), safe=False).to_numpy()
    return values


def decimal_mark(columns: Sequence[pa.ChunkedArray]) -> str | None:
    """The decimal mark that the first rows of these columns show, if they show one."""
    labels = [distinct(cells[:1000])[1] for cells in columns if is_text(cells)]
    digits = _digits(pa.concat_arrays([pa.array([""]), *labels]))
    return _likelier({mark: _fits(digits, mark) for mark in ".,"})


def _digits(labels: pa.Array) -> pa.Array:
    text = pc.replace_substring(pc.utf8_normalize(labels, "NFKC"), "−", "-")
    text = pc.replace_substring_regex(text, r"^['+]|°$", "")
    return pc.replace_substring_regex(text, r"[ '’](\d{3})", r"\1")


def _fits(digits: pa.Array, decimal: str) -> Bools:
    point, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+)"
    return truths(
        pc.match_substring_regex(digits, rf"^-?({whole}({point}\d*)?|{point}\d+)([eE][+-]?\d+)?$")
    )


def _likelier(fits: dict[str, Bools]) -> str | None:
    lead = int(fits["."].sum()) - int(fits[","].sum())
    return None if lead == 0 else "." if lead > 0 else ","
