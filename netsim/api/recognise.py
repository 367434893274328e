"""Tell by its columns what one of a user's tables holds."""

from pathlib import Path

from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.observations.counts import COUNT_COLUMNS, COUNT_SERIES
from netsim.observations.detectors import DETECTOR_COLUMNS, IDS
from netsim.observations.events import EVENT_COLUMNS
from netsim.observations.probes import PROBE_COLUMNS
from netsim.tables.formats import open_sheets
from netsim.tables.headers import match_columns, vocabulary
from netsim.tables.matrix import OMX_SUFFIXES, as_long, is_tntp
from netsim.tables.settings import TableSettings
from netsim.tables.sheet import Sheet
from netsim.tables.sources import find_files
from netsim.tables.table import Column
from netsim.tables.wide import lengthen

_TELLING = {
    "queries": (Column("depart", "time", ("departure", "departure_time", "depart_time")),),
    "structures": (Column("floor_m2", "number", ("floor_area",)),),
    "events": EVENT_COLUMNS,
    "zones": (Column("zone_id", "text", ("zone", "taz", "taz_id", "production", "productions")),),
}
"""Columns that only one kind of table has."""
_SIDE_OF_MATRIX = Column("origin", "text", ("destination", "trips"))
_FORM = TableSettings()


def recognise(source: Path) -> str:
    """The scenario's key for a file, or for the first of a folder or pattern, such as "counts"."""
    path, job = find_files(source)[0], Job()
    if path.suffix.lower() in OMX_SUFFIXES or is_tntp(path):
        return "trips"
    if path.suffix.lower() in (".geojson", ".json"):
        return "zones"
    known = (*COUNT_COLUMNS, *PROBE_COLUMNS, _SIDE_OF_MATRIX, *sum(_TELLING.values(), ()))
    [sheet] = open_sheets(path, vocabulary(known, _FORM), _FORM, job)
    if kind := _kind(sheet, job):
        return kind
    raise InputError(
        f"Cannot tell from its columns what {path} holds. Name it after --counts, --detectors, "
        "--probes, --events, --zones, --trips, --structures or --queries."
    )


def _kind(sheet: Sheet, job: Job) -> str | None:
    def has(columns: tuple[Column, ...]) -> bool:
        found = match_columns(sheet, columns, _FORM)
        return all(column.name in found for column in columns if column.required)

    if {"origin", "destination", "trips"} <= as_long(sheet, _FORM)[1].keys():
        return "trips"
    if kind := next((kind for kind, columns in _TELLING.items() if has(columns)), None):
        return kind
    if has(COUNT_COLUMNS):
        return "counts"
    if has(PROBE_COLUMNS):
        return "probes"
    found = match_columns(sheet, COUNT_COLUMNS, _FORM)
    if "count" not in found and "count" in lengthen(sheet, found, COUNT_SERIES, job)[1]:
        return "counts"
    # An id and a position alone might as well be a zone's.
    sites = match_columns(sheet, DETECTOR_COLUMNS, _FORM)
    on_a_road = sites.keys() & {*IDS[1:3], "bearing", "direction"}
    return "detectors" if "sensor_id" in sites and on_a_road and "time" not in found else None
