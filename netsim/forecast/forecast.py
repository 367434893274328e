"""A forecast for every link, as arrays and as the table that users see."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from netsim.core.arrays import Floats, Ints
from netsim.core.clock import SLOT_S, Clock
from netsim.core.errors import InputError
from netsim.core.files import AnyPath
from netsim.core.job import Job
from netsim.core.notebook import captioned
from netsim.forecast.times.incidents import Incident
from netsim.network.export import write_geo
from netsim.network.network import Network
from netsim.tables.read import read_table
from netsim.tables.table import Column
from netsim.tables.write import write_table

_MEASURES = (
    "count",
    "count_low",
    "count_high",
    "travel_time_s",
    "travel_time_low_s",
    "travel_time_high_s",
)


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Each measure is a float32 array indexed [issue, slot, link].

    Slot k of an issue starts `k * slot_s` seconds after it. `count` is the vehicles leaving the
    link in the slot, and `travel_time_s` is for one entering in it, the wait at the end included.
    Each `low` and `high` bound a 90% interval for what will be observed.
    """

    network: Network
    clock: Clock
    issued_s: Ints
    """The issue times, rising, in seconds since 1970 (UTC)."""
    slot_s: int
    count: Floats
    count_low: Floats
    count_high: Floats
    travel_time_s: Floats
    travel_time_low_s: Floats
    travel_time_high_s: Floats
    incidents: tuple[Incident, ...] = ()
    """Those in force at each issue time."""

    @property
    def slots(self) -> int:
        return int(self.count.shape[1])

    @property
    def speed_kmh(self) -> Floats:
        """Length over travel time, so the wait at the end slows it."""
        return np.asarray(3.6 * self.network.links.length_m.astype(np.float32) / self.travel_time_s)

    def issue(self, row: int) -> "Forecast":
        """The forecast of one issue time alone."""
        issued_s = self.issued_s[[row]]
        measures = {name: getattr(self, name)[[row]] for name in _MEASURES}
        incidents = tuple(found for found in self.incidents if found.issued_s == issued_s[0])
        return replace(self, issued_s=issued_s, incidents=incidents, **measures)

    def to_frame(self) -> pd.DataFrame:
        """A row for each issue time, slot and link."""
        issues, slots, links = self.count.shape
        starts_s = self.issued_s[:, None] + self.slot_s * np.arange(slots)
        ids = pd.array(self.network.links.id, "str")
        columns = {
            "link_id": ids.take(np.tile(np.arange(links), issues * slots)),
            "issued": self.clock.local(self.issued_s).repeat(slots * links),
            "time": self.clock.local(starts_s.ravel()).repeat(links),
        }
        for name in (*_MEASURES[:3], "speed_kmh", *_MEASURES[3:]):
            columns[name] = getattr(self, name).ravel()
        return pd.DataFrame(columns, copy=False)

    def busiest(self) -> pd.DataFrame:
        """The first issue's ten rows with the highest counts."""
        return self.issue(0).to_frame().nlargest(10, "count")

    def incident_frame(self) -> pd.DataFrame:
        """A row for each incident in force at each issue time."""

        def column(name: str, kind: type = float) -> Any:
            return np.array([getattr(found, name) for found in self.incidents], kind)

        links = column("link", int)
        return pd.DataFrame(
            {
                "issued": self.clock.local(column("issued_s")),
                "link_id": self.network.links.id[links],
                "name": self.network.links.name[links],
                "start": self.clock.local(column("start_s")),
                **{name: column(name) for name in ("lon", "lat", "confidence", "delay_s")},
                "source": column("source", object),
            }
        )

    def save(self, path: AnyPath) -> None:
        """Write the table of `to_frame`. In `.geojson` and `.geoparquet` each row has its shape."""
        if has_shapes(path):
            write_geo(self.network, path, self.to_frame())
        else:
            write_table(self.to_frame(), path)

    def __repr__(self) -> str:
        times = self.clock.local(self.issued_s)
        issued = f"{times[0]:%Y-%m-%d %H:%M}" + (f" and {len(times) - 1} more" * (len(times) > 1))
        return (
            f"<Forecast for {len(self.network.links):,} links, "
            f"{self.slots * self.slot_s // 60} minutes ahead, issued {issued}>"
        )

    def _repr_html_(self) -> str:
        return captioned(self, self.busiest())


def has_shapes(path: AnyPath) -> bool:
    """Whether a forecast of this name is saved for a GIS."""
    return Path(path).suffix.lower() in (".geojson", ".geoparquet")


def read_forecast(source: Any, network: Network, clock: Clock, job: Job) -> Forecast:
    """Read what `Forecast.save` wrote. Only the travel times must be there."""
    columns = [Column("link_id", "text"), Column("issued", "time"), Column("time", "time")]
    columns += [Column(name, "number", required=name == "travel_time_s") for name in _MEASURES]
    table = read_table(source, columns, clock=clock, job=job)
    if not len(table):
        raise InputError(f"{source} has no rows. Make it with `netsim forecast`.")

    ids = table.coded("link_id")
    link = network.link_rows(ids.labels)[ids.codes]
    ahead_s = table["time"] - table["issued"]
    slot_s = int(ahead_s[ahead_s >= 1].min()) if (ahead_s >= 1).any() else SLOT_S
    table.refuse(
        (link < 0, "link_id", "is not in this map. Use the model that made the forecast."),
        (~(ahead_s >= 0) | (ahead_s % slot_s != 0), "time", "must be whole slots after `issued`."),
        (~(table["travel_time_s"] > 0), "travel_time_s", "must be a number above zero."),
    )

    issue, issued_s = pd.factorize(table["issued"], sort=True)
    slot = (ahead_s // slot_s).astype(np.int64)
    shape = len(issued_s), int(slot.max()) + 1, len(network.links)
    cell = (issue * shape[1] + slot) * shape[2] + link
    if len(table) != shape[0] * shape[1] * shape[2] or np.bincount(cell).max() > 1:
        raise InputError(
            f"{source} needs exactly one row for each of its {shape[0]:,} issue times, "
            f"{shape[1]:,} slots and the map's {shape[2]:,} links. Make it with `netsim forecast`."
        )
    measures = {name: np.full(shape, np.nan, np.float32) for name in _MEASURES}
    for name, values in measures.items():
        if name in table:
            values.ravel()[cell] = table[name]
    return Forecast(network, clock, issued_s.astype(np.int64), slot_s, incidents=(), **measures)
