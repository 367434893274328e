"""Dates and times in any usual spelling, as wall-clock seconds and offsets."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from netsim.core.arrays import Bools, Floats, Ints
from netsim.core.clock import DAY_S
from netsim.tables.settings import TableSettings
from netsim.tables.values import AmbiguousError, blanks, distinct, is_number, to_numbers, truths

_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_EPOCH_S = (1e8, 4.2e9)
"""1973 to 2103. Each unit is a thousand times the last, so a number fits at most one."""
_VALID_S = (-2.2e9, 7.2e9)
"""1900 to 2198."""
_SPREADSHEET_DAYS = (32_874, 54_789)
"""1990 to 2050, in a spreadsheet's days since 30 December 1899."""
_SPREADSHEET_1970 = 25_569
_COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_MONTHS = (
    *("jan|ene|gen", "f[eé][bv]", "m[aä]r|mrz", "a[pvb]r", "ma[yig]|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|ao[uû]|ago", "se[pt]", "o[cktu]t", "nov", "d[eé][cz]|dic"),
)
"""How each month's name starts in the larger West European languages."""
_DATE = (
    r"\d{8}|\d{1,4}[-/._ 年]+(?:\d{1,2}|\pL{3,}\.?)[-/._ 月]+\d{1,4}[.日]?"
    r"|\pL{3,}\.? \d{1,2},? \d{4}"
)
_STAMP = (
    rf"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<date>{_DATE})"
    r"(?:(?:t|_|,? (?:at |- )?)(?P<time>\d[\d:.,h]*(?: ?[ap]\.?m\.?)?))?"
    r" ?(?P<zone>z|utc|gmt|(?:utc|gmt)?[+-]\d{1,2}(?::?\d\d)?)?$"
)
_TIME = re.compile(
    r"(\d{1,2}?)(?:[:.h]?(\d\d)(?:[:.]?(\d\d(?:[.,]\d+)?))?)? ?(?:([ap])\.?m\.?|h|uhr)?", re.ASCII
)


@dataclass(frozen=True)
class Stamps:
    """A column's times before a time zone is applied. Arrays are by distinct cell."""

    codes: Ints
    """By row: its distinct cell."""
    wall_s: Floats
    """The written time as seconds since 1970, taking a date like 03/04/2026 day first."""
    month_first_s: Floats
    """The same, taking it month first. Either is NaN where that reading is no date."""
    offset_s: Floats
    """NaN where none is written."""
    blank: Bools
    assumed: str = ""


def read_stamps(cells: pa.ChunkedArray, settings: TableSettings) -> Stamps:
    """Read a column of typed times, epoch numbers or text."""
    if pa.types.is_date(cells.type):
        cells = cells.cast(pa.timestamp("s"), safe=False)
    if pa.types.is_timestamp(cells.type):
        codes, ticks = pd.factorize(cells.cast(pa.int64()).to_numpy(), use_na_sentinel=False)
        wall_s = ticks / _PER_SECOND[cells.type.unit]
        return _stamps(codes, wall_s, 0.0 if cells.type.tz else np.nan, np.isnan(wall_s))

    codes, labels = distinct(cells)
    blank = blanks(labels)
    if settings.time_format:
        return _stamps(codes, *_formatted(labels, settings.time_format), blank)
    numeric = truths(pc.match_substring_regex(labels, r"^[\d.,]+([eE]\+?\d+)?$"))
    numeric &= ~truths(pc.match_substring_regex(labels, r"\..*\."))
    if (is_number(cells) or numeric.sum() > (~blank).sum() / 2) and not blank.all():
        return _numbered(codes, labels, blank, settings.epoch_unit)
    for zone, offset_s in ((None, np.nan), ("UTC", 0.0)):
        try:
            ticks = pc.if_else(blank, None, labels).cast(pa.timestamp("us", zone)).cast(pa.int64())
        except pa.ArrowInvalid:
            continue
        return _stamps(codes, ticks.to_numpy(zero_copy_only=False) / 1e6, offset_s, blank)
    return _spelt(codes, labels, blank)


def _stamps(
    codes: Ints, wall_s: Floats, offset_s: Floats | float, blank: Bools, assumed: str = ""
) -> Stamps:
    wall_s = np.where((wall_s > _VALID_S[0]) & (wall_s < _VALID_S[1]), wall_s, np.nan)
    return Stamps(codes, wall_s, wall_s, np.broadcast_to(offset_s, len(wall_s)), blank, assumed)


def _formatted(labels: pa.Array, spelling: str) -> tuple[Floats, float]:
    zoned = "%z" in spelling
    try:
        times = pd.to_datetime(labels.to_pandas(), format=spelling, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise AmbiguousError(0, f"`time_format` is not valid: {error}. Correct it.") from None
    seconds = (times - pd.Timestamp(0, tz="UTC").as_unit("s")).dt.total_seconds()
    return seconds.to_numpy(), 0.0 if zoned else np.nan


def _numbered(codes: Ints, labels: pa.Array, blank: Bools, unit: str | None) -> Stamps:
    numbers, _ = to_numbers(pa.chunked_array([pc.replace_substring(labels, ",", ".")]), ".")
    known = numbers[~np.isnan(numbers)]
    typical = np.sort(known)[len(known) // 2] if len(known) else 0.0
    if unit is None:
        digits = f"{typical:.0f}"
        if digits.startswith(("19", "20")) and len(digits) in _COMPACT:
            wall_s, _ = _formatted(labels, _COMPACT[len(digits)])
            if np.isnan(wall_s[~blank]).mean() < 0.1:
                return _stamps(codes, wall_s, np.nan, blank)
        if len(known) and _SPREADSHEET_DAYS[0] < known.min() <= known.max() < _SPREADSHEET_DAYS[1]:
            wall_s = np.round((numbers - _SPREADSHEET_1970) * DAY_S)
            return _stamps(codes, wall_s, np.nan, blank, "a spreadsheet's day numbers")
        fitting = (u for u, per in _PER_SECOND.items() if _EPOCH_S[0] < typical / per < _EPOCH_S[1])
        if (unit := next(fitting, None)) is None:
            row = int(np.argmin(blank[codes]))
            raise AmbiguousError(
                row,
                f"{labels[codes[row]].as_py()[:40]!r} is not a date and time. Write it like "
                "2026-05-20 08:30, or set `epoch_unit` or `time_format`.",
            )
        numbers = np.where(numbers / _PER_SECOND[unit] > _EPOCH_S[0], numbers, np.nan)
    return _stamps(codes, numbers / _PER_SECOND[unit], 0.0, blank, f"{unit} since 1970, UTC")


def _spelt(codes: Ints, labels: pa.Array, blank: Bools) -> Stamps:
    text = pc.utf8_lower(pc.utf8_normalize(labels, "NFKC"))
    text = pc.replace_substring_regex(text, r"\s+", " ")
    text = pc.replace_substring_regex(text, r"^'|(\d)(?:st|nd|rd|th)\b", r"\1")
    parts = pc.extract_regex(text, _STAMP).flatten()
    (day, days), (time, times), (zone, zones) = (distinct(pa.chunked_array([p])) for p in parts)
    midnight_s = np.array([read_date(label) for label in days.to_pylist()])[day]
    time_s = np.array([time_of_day(label or "0") for label in times.to_pylist()])[time]
    offset_s = np.array([_offset(label) for label in zones.to_pylist()])[zone]
    return Stamps(codes, midnight_s[:, 0] + time_s, midnight_s[:, 1] + time_s, offset_s, blank)


def date_text(label: str) -> str:
    """A date alone, though a spreadsheet has stored it with 00:00 or as its day number."""
    if (
        re.fullmatch(r"[0-9]{5}", label)
        and _SPREADSHEET_DAYS[0] < int(label) < _SPREADSHEET_DAYS[1]
    ):
        return str(np.datetime64(int(label) - _SPREADSHEET_1970, "D"))
    return re.sub(r"[T ]0?0:00(:00(\.0+)?)?$", "", label)


def read_date(text: str) -> tuple[float, float]:
    """A date's midnight, read day first and month first. Most spellings allow one reading."""
    if len(text) == 8 and text.isdigit():
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    fields = re.findall(r"[0-9]+|[^\W\d_年月日]+", text.lower())
    if len(fields) != 3:
        return np.nan, np.nan
    first, second, third = fields
    if len(first) == 4 and first.isdigit():
        return (_midnight(first, second, third),) * 2
    day_first, month_first = _midnight(third, second, first), _midnight(third, first, second)
    if not first.isdigit():
        return month_first, month_first
    # Nobody who writes dates with dots puts the month first.
    return day_first, day_first if "." in text or not second.isdigit() else month_first


def _midnight(year: str, month: str, day: str) -> float:
    named = (str(n) for n, spelling in enumerate(_MONTHS, 1) if re.match(spelling, month))
    try:
        full_year = int(year) if len(year) != 2 else 1970 + (int(year) + 30) % 100
        date = dt.datetime(full_year, int(next(named, month)), int(day), tzinfo=dt.UTC)
    except (ValueError, OverflowError):
        return np.nan
    return date.timestamp() if _VALID_S[0] < date.timestamp() < _VALID_S[1] else np.nan


def time_of_day(text: str) -> float:
    """Seconds after midnight of 8:30, 08:30:00, 0830, 8.30 pm or 8; otherwise NaN."""
    if not (found := _TIME.fullmatch(text.strip().lower())):
        return np.nan
    hour, minute, second = (float((part or "0").replace(",", ".")) for part in found.groups()[:3])
    if half := found[4]:
        hour = hour % 12 + 12 * (half == "p") if hour <= 12 else np.nan
    # Timetables count past 24:00 for the small hours of the next day.
    return hour * 3600 + minute * 60 + second if hour < 48 and minute < 60 > second - 1 else np.nan


def to_times_of_day(cells: pa.ChunkedArray) -> tuple[Floats, Bools]:
    """Seconds after midnight or NaN, and which cells are unreadable."""
    codes, labels = distinct(cells)
    # Without a colon, 8.50 could as well be half past eight.
    texts = [re.sub(r"^\d+[.,]\d+$", "", text) for text in labels.to_pylist()]
    seconds = np.array([time_of_day(text) for text in texts])
    return seconds[codes], (np.isnan(seconds) & ~blanks(labels))[codes]


def _offset(zone: str) -> float:
    if not (found := re.search(r"([+-])(\d{1,2}?):?(\d\d)?$", zone)):
        return 0.0 if zone else np.nan
    hours, minutes = (found[2], found[3] or "0")
    return (int(hours) * 3600 + int(minutes) * 60) * (-1.0 if found[1] == "-" else 1.0)


def is_day_first(columns: Sequence[Stamps]) -> bool | None:
    """Settle dates like 03/04/2026 from all of a table's dates. None if they do not tell."""
    day, month = (
        np.concatenate([stamps.wall_s for stamps in columns]),
        np.concatenate([stamps.month_first_s for stamps in columns]),
    )
    if lead := int(np.isnan(month).sum() - np.isnan(day).sum()):
        return lead > 0
    # A feed's days follow each other; read the wrong way round, they lie a month apart.
    steps = [np.diff(np.unique(s[~np.isnan(s)] // DAY_S)) for s in (day, month)]
    rows = sum(len(stamps.codes) for stamps in columns)
    daily = [len(step) > 0 and np.median(step) == 1 and rows > 10 * len(step) for step in steps]
    return bool(daily[0]) if daily[0] != daily[1] else None
