"""Tell a table's detectors apart, and find the road and the lanes that each one covers."""

from dataclasses import replace

import numpy as np
import pandas as pd

from netsim.core.arrays import Bools, Ints, Texts
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.network.network import Network
from netsim.observations.columns import id_order, position_columns, positions
from netsim.observations.placement import compass_deg, place
from netsim.tables.read import Column, Table, TableSource, read_table
from netsim.tables.settings import TableSettings

_SENSOR = ("detector_id", "sensor", "detector", "station_id", "station", "counter_id", "site_id")
DETECTOR_COLUMNS = (
    Column("sensor_id", "text", (*_SENSOR, "site", "location_id", "location", "id", "name"), False),
    Column("link_id", "text", ("link", "edge_id", "edge", "segment_id"), required=False),
    Column("osm_way", "text", ("osm_way_id", "way_id", "osm_id", "way"), required=False),
    *position_columns(required=False),
    Column("bearing", "number", ("bearing_deg", "heading", "azimuth"), required=False),
    Column("direction", "text", ("dir", "direction_of_travel"), required=False),
    Column("lane", "text", ("lane_id", "lane_number", "lane_no"), required=False),
    Column("lanes", "number", ("lanes_covered", "lanes_counted"), required=False),
)
IDS = ("sensor_id", "link_id", "osm_way", "lon")
"""A table of counts needs one of these."""
_PLACE = ["link_id", "osm_way", "lon", "lat", "bearing", "lanes"]
_ONE_STATION_M = 30.0
"""Detectors on one link that are nearer each other than this lie side by side."""


def read_detectors(
    source: TableSource, network: Network, form: TableSettings, job: Job
) -> pd.DataFrame:
    """A table of where each `sensor_id` is, with all of `DETECTOR_COLUMNS`."""
    columns = (replace(DETECTOR_COLUMNS[0], required=True), *DETECTOR_COLUMNS[1:])
    table = read_table(source, columns, settings=form, job=job)
    listed = _describe(table, np.arange(len(table)), network, job).drop(columns="row")
    again = listed.duplicated(["sensor_id", "direction", "lane"]) & ~listed.duplicated()
    blank = table.blank("sensor_id")
    table.refuse(
        (blank, "sensor_id", "it is blank. Give the id that the counts use."),
        (again.to_numpy() & ~blank, "sensor_id", "it is listed at two places. Keep one."),
    )
    return listed


def find_detectors(
    table: Table, network: Network | None, listed: pd.DataFrame | None, radius_m: float, job: Job
) -> tuple[Ints, pd.DataFrame]:
    """Each row's detector, and a frame with a row for each detector or each lane of one.

    The frame has the columns of `DETECTOR_COLUMNS`, and: `row`, its first row in the table; `name`;
    `link`, a row of the network or -1; `problem`, why it is not used, or "".
    """
    if not any(name in table for name in IDS):
        raise InputError(
            f"{table.name} does not say which detector a count is from. Add a column sensor_id or "
            "link_id, or name one under `columns` in the table's format."
        )
    detector, first = _distinct(table)
    sites = _describe(table, first, network, job)
    if (again := sites.duplicated(keys := list(sites.columns[1:]))).any():
        same = sites.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()
        detector, sites = same[detector], sites[~again].reset_index(drop=True)
    sites["name"] = _names(sites)
    if network is None:
        sites["link"] = -1
        sites["problem"] = np.where(sites["name"] == "", "it has no id. Give it one.", "")
    else:
        _put_on_map(sites, table, network, listed, radius_m, job)
    for problem, lost in sites[sites["problem"] != ""].groupby("problem"):
        where, names = table.where(lost["row"].to_numpy()), some_names(lost["name"].to_numpy())
        text = f"{where}: {names} cannot be used: {problem}"
        if (sites["problem"] != "").all():
            raise InputError(text)
        job.note("warning", "detectors", text)
    return detector, sites


def some_names(names: Texts) -> str:
    """The first few detectors, for a message."""
    distinct = pd.unique(names)
    listed = ", ".join(repr(name[:60]) for name in distinct[:3])
    more = f" and {len(distinct) - 3:,} more" if len(distinct) > 3 else ""
    return f"detector{'s' * (len(distinct) > 1)} {listed}{more}"


def _distinct(table: Table) -> tuple[Ints, Ints]:
    keys = [table.coded(name).codes for name in (*IDS[:3], "direction", "lane") if name in table]
    measured = ["bearing"] if any(name in table for name in IDS[:3]) else ["bearing", "lon", "lat"]
    keys += [pd.factorize(table[name])[0] + 1 for name in measured if name in table]
    detector = keys[0] if len(keys) == 1 and not measured[1:] else pd.factorize(keys[0])[0]
    for key in keys[1:]:
        detector = pd.factorize(detector.astype(np.int64) << 32 | key)[0]
    first = np.full(detector.max(initial=-1) + 1, len(detector))
    np.minimum.at(first, detector, np.arange(len(detector)))
    return detector, first


def _describe(table: Table, rows: Ints, network: Network | None, job: Job) -> pd.DataFrame:
    sites = pd.DataFrame({"row": rows})
    for column in DETECTOR_COLUMNS:
        if column.name not in table:
            sites[column.name] = "" if column.kind == "text" else np.nan
        elif column.kind == "text":
            codes, labels = table.coded(column.name)
            sites[column.name] = pd.array(labels[codes[rows]], "str")
        else:
            sites[column.name] = table[column.name][rows]
    if network is not None and ("lon" in table or "lat" in table):
        sites["lon"], sites["lat"] = (degrees[rows] for degrees in positions(table, network, job))
    compass = np.array([compass_deg(direction) for direction in sites["direction"]])
    sites["bearing"] = np.where(sites["bearing"].isna(), compass, sites["bearing"])
    sites["lanes"] = sites["lanes"].where(sites["lanes"] > 0)
    return sites


def _names(sites: pd.DataFrame) -> pd.api.extensions.ExtensionArray:
    names = []
    for site in sites.itertuples():
        position = "" if np.isnan(site.lon) else f"{site.lon} {site.lat}"
        name = site.sensor_id or site.link_id or site.osm_way or position
        way = site.direction or ("" if np.isnan(site.bearing) else f"{site.bearing:g}")
        names.append(f"{name}|{way}" if name and way else name)
    return pd.array(names, "str")


def _put_on_map(
    sites: pd.DataFrame,
    table: Table,
    network: Network,
    listed: pd.DataFrame | None,
    radius_m: float,
    job: Job,
) -> None:
    ids_are_links = False
    if listed is not None and "sensor_id" in table:
        _look_up(sites, listed)
    elif ids_are_links := not any(name in table for name in IDS[1:]):
        sites["link_id"] = sites["sensor_id"]
        job.note("assumed", "detectors", f"{table.name} gives no places: its ids are link ids.")
    placed = place(sites, network, radius_m)
    if ids_are_links:
        placed.problem[placed.link < 0] += " Or place the detectors in a `detectors` table."
    sites["link"], sites["problem"] = placed.link, placed.problem

    # Stations in a row count the same vehicles. A link's count is of those that leave it.
    along_m = pd.Series(placed.along_m)
    behind = along_m.groupby(placed.link).transform("max") - along_m > _ONE_STATION_M
    sites.loc[behind & (placed.link >= 0), "problem"] = (
        "another, nearer the end of the same link, counts the same vehicles. Remove one."
    )
    vague = (sites["link_id"] == "") & sites["lon"].isna() & (placed.link >= 0)
    if vague.any():
        text = "A detector with an OSM way but no position is on the way's longest link."
        job.note("assumed", "detectors", text)


def _look_up(sites: pd.DataFrame, listed: pd.DataFrame) -> None:
    """Fill in each detector's place from the table of detectors, which overrules the counts."""
    parts = [k for k in ("direction", "lane") if (listed[k] != "").any() and (sites[k] != "").any()]
    keys = ["sensor_id", *parts]
    # A site that is listed with two directions has no one place for counts that state none.
    listed = listed.drop_duplicates([*keys, *_PLACE]).drop_duplicates(keys, keep=False)
    found = sites[keys].merge(listed, how="left", on=keys)
    for name in _PLACE:
        known = found[name].notna() & (found[name] != "")
        sites[name] = found[name].where(known, sites[name])


def group_lanes(
    sites: pd.DataFrame, used: Bools, network: Network | None, job: Job
) -> tuple[Ints, pd.DataFrame]:
    """Which sum each of the used detectors belongs to, and the sums' ids, links and lane shares."""
    sites = sites[used]
    if network is None:
        codes, names = pd.factorize(sites["name"])
        order = id_order(ids := names.to_numpy(object))
        sums = pd.DataFrame({"sensor_id": ids[order], "link": -1, "lane_share": 1.0})
        return np.argsort(order)[codes], sums

    link, member = np.unique(sites["link"].to_numpy(np.int64), return_inverse=True)
    ids, map_lanes = network.links.id[link], network.links.lanes[link]
    # On a lane's row, `lanes` can only be about the whole detector.
    stated = sites.groupby([member, sites["name"].to_numpy()])["lanes"].max()
    covered = stated.groupby(level=0).sum(skipna=False).to_numpy()
    share = np.fmin(covered / map_lanes, 1.0)
    lanes_seen = np.bincount(member, sites["lane"] != "", len(link))
    several = stated.groupby(level=0).size().to_numpy() > 1
    for chosen, text in (
        (several, "several detectors are side by side, and are summed"),
        (share < 1, "detectors cover only some lanes, and the others carry as much per lane"),
        (
            np.isnan(covered) & (lanes_seen > 0) & (lanes_seen < map_lanes),
            "the counts have fewer lanes than the map, and are of the whole road. If they are "
            "not, add a column lanes with the number covered",
        ),
    ):
        if chosen.any():
            links = f"{chosen.sum():,} of the links, such as {ids[chosen][0]}"
            job.note("assumed", "detectors", f"On {links}, {text}.")
    return member, pd.DataFrame({"sensor_id": ids, "link": link, "lane_share": share})
