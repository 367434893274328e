"""Counts and probes, from a table to the store's columns and back.

They are stored as they came, and cleaned when they are read back. So a record that comes late is
judged with its neighbours in time, exactly as if all had stood in one file.
"""

import json
from dataclasses import replace

import numpy as np
import pandas as pd

from netsim.core.job import Job
from netsim.forecast.model import Model
from netsim.observations import columns
from netsim.observations.counts import COUNT_COLUMNS
from netsim.observations.detectors import DETECTOR_COLUMNS, IDS, find_detectors
from netsim.observations.probes import PROBE_COLUMNS
from netsim.observations.records import Counts, Probes
from netsim.observations.settings import CountsFormat, FeedFormat
from netsim.server.feeds.batch import Batch
from netsim.tables.read import TableSource, read_table
from netsim.tables.wide import Series

NO_TIME = "give a date and time, such as 2026-05-20T08:30:00+03:00."
NO_POSITION = "give a longitude and a latitude in degrees."


def read_count_batch(source: TableSource, form: FeedFormat, model: Model, job: Job) -> Batch:
    network, feed = model.network, model.feeds.counts_feed
    table = read_table(
        source,
        COUNT_COLUMNS,
        clock=model.clock,
        settings=form,
        skip_bad="always",
        series=Series(IDS, "time", "count"),
        job=job,
    )
    listed = pd.DataFrame(feed.detectors) if feed.detectors else None
    detector, sites = find_detectors(table, network, listed, feed.radius_m, job)

    # However a batch spells a link, its detector must stay one, or it would be counted twice.
    by_link = (sites["link_id"] != "") & (sites["link"] >= 0)
    sites["sensor_id"] = sites["sensor_id"].mask(sites["sensor_id"] == sites["link_id"], "")
    sites["link_id"] = sites["link_id"].mask(by_link, network.links.id[sites["link"]])
    names = [column.name for column in DETECTOR_COLUMNS]
    described = [
        json.dumps({k: v for k, v in zip(names, site, strict=True) if v != "" and v == v})
        for site in zip(*(sites[name].tolist() for name in names), strict=True)
    ]
    speed_ms = columns.speeds(table, form, "counts", job)
    records = {
        "time_s": table["time"],
        "detector": pd.Categorical(described)[detector],
        "count": table["count"],
        "speed_ms": np.nan if speed_ms is None else speed_ms,
    }
    batch, problem = Batch(table, pd.DataFrame(records)), sites["problem"].to_numpy(object)
    id_column = next(name for name in IDS if name in table)
    batch.reject((problem != "")[detector], id_column, problem[detector])
    batch.reject(np.isnan(table["time"]), "time", NO_TIME)
    is_count = np.isfinite(table["count"]) & (table["count"] >= 0)
    batch.reject(~is_count, "count", "give a number of vehicles, zero or more.")
    return batch


def read_probe_batch(source: TableSource, form: FeedFormat, model: Model, job: Job) -> Batch:
    table = read_table(
        source, PROBE_COLUMNS, clock=model.clock, settings=form, skip_bad="always", job=job
    )
    lon, lat = columns.positions(table, model.network, job)
    speed_ms = columns.speeds(table, form, "probes", job)
    records = {
        "time_s": table["time"],
        "vehicle_id": table["vehicle_id"],
        "lon": lon,
        "lat": lat,
        "speed_ms": np.nan if speed_ms is None else speed_ms,
        "heading": table.get("heading", np.nan),
        "occupied": table.blank("occupied") | table.get("occupied", False),
    }
    batch = Batch(table, pd.DataFrame(records))
    batch.reject(table.blank("vehicle_id"), "vehicle_id", "name the vehicle.")
    batch.reject(np.isnan(table["time"]), "time", NO_TIME)
    batch.reject(np.isnan(lon), "lon", NO_POSITION)
    return batch


def clean_counts(records: pd.DataFrame, detectors: dict[int, str], model: Model) -> Counts:
    """Stored counts, as the model would read them from a file."""
    site, numbers = pd.factorize(records["detector"])
    sites = pd.DataFrame([json.loads(detectors[number]) for number in numbers])
    described = {
        name: values.to_numpy()[site] if values.dtype == float else pd.Categorical(values)[site]
        for name, values in sites.items()
    }
    table = _timed(records, model).drop(columns="detector").assign(**described)
    if table["speed_ms"].isna().all():
        del table["speed_ms"]
    feed = model.feeds.counts_feed
    form = CountsFormat(time_marks=feed.form.time_marks, per_hour=feed.form.per_hour)
    reader = replace(model.feeds, counts_feed=replace(feed, form=form))
    return reader.counts(table, model.network, model.clock, Job(threads=1))


def clean_probes(records: pd.DataFrame, model: Model) -> Probes:
    """Stored fixes, as the model would read them from a file."""
    reader = replace(model.feeds, probes_format=FeedFormat())
    return reader.probes(_timed(records, model), model.network, model.clock, Job(threads=1))


def _timed(records: pd.DataFrame, model: Model) -> pd.DataFrame:
    times = model.clock.local(records["time_s"].to_numpy()).tz_convert("UTC")
    return records.drop(columns="time_s").assign(time=times)
