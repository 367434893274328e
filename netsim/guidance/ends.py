"""Places in a user's table: each row names a link, or else a point."""

from dataclasses import dataclass

import numpy as np

from netsim.core.arrays import Bools, Floats, Texts, offsets, ranges
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.guidance.atlas import Atlas
from netsim.guidance.places import Place
from netsim.network.network import Network
from netsim.paths.pathfinder import Spots
from netsim.tables.positions import LAT_NAMES, LON_NAMES, read_positions
from netsim.tables.read import TableSource, read_table
from netsim.tables.table import Column, Table

_OTHER_PREFIXES = {
    "from_": ("origin_", "o_", "start_"),
    "to_": ("destination_", "dest_", "d_", "end_"),
}


@dataclass(frozen=True, eq=False)
class Ends:
    """The places in the columns that start with `prefix`. Blanks are empty or NaN."""

    prefix: str
    link_id: Texts
    lon: Floats
    lat: Floats

    def place(self, row: int) -> Place:
        if not self.link_id[row] and np.isnan(self.lon[row]):
            link, lon, lat = (self.prefix + name for name in ("link", "lon", "lat"))
            raise InputError(f"It has neither {link} nor {lon} and {lat}.")
        return self.link_id[row] or (float(self.lon[row]), float(self.lat[row]))

    def spots(self, atlas: Atlas, allowed: Bools | None, *, leaving: bool) -> Spots:
        """Each row's spots; none if its link is unknown or its point off the map."""
        link = atlas.network.link_rows(self.link_id)
        whole = np.flatnonzero(link >= 0)
        link = link[whole] if leaving else atlas.network.links.original[link[whole]]
        fraction = np.full(len(whole), 0.0 if leaving else 1.0)
        sizes = np.zeros(len(self.lon), np.int64)
        sizes[whole] = 1
        points = (self.link_id == "") & ~np.isnan(self.lon)
        if not points.any():
            return Spots(offsets(sizes), link, fraction)
        near = atlas.snapper.spots(self.lon[points], self.lat[points], allowed)
        sizes[points] = np.diff(near.first)
        first = offsets(sizes)
        order = np.argsort(np.r_[first[whole], ranges(first[:-1][points], sizes[points])])
        return Spots(first, np.r_[link, near.link][order], np.r_[fraction, near.fraction][order])


def end_columns(prefix: str) -> list[Column]:
    starts = prefix, *_OTHER_PREFIXES.get(prefix, ())

    def column(name: str, aliases: tuple[str, ...]) -> Column:
        others = tuple(start + end for start in starts for end in (name, *aliases))[1:]
        return Column(prefix + name, "text" if name == "link" else "number", others, required=False)

    return [column("link", ("link_id",)), column("lon", LON_NAMES), column("lat", LAT_NAMES)]


def read_ends(table: Table, prefix: str, network: Network, job: Job) -> Ends:
    """The places of a table that was read with `end_columns(prefix)`."""
    link, lon, lat = (prefix + name for name in ("link", "lon", "lat"))
    if link not in table and lon not in table:
        raise InputError(f"{table.name} has neither {link} nor {lon} and {lat}. Add either.")
    points = read_positions(table, lon, lat, near=(network.nodes.lon, network.nodes.lat), job=job)
    return Ends(prefix, table.get(link, np.full(len(table), "", object)), *points)


def read_places(source: TableSource, atlas: Atlas, job: Job) -> tuple[Texts, list[Place]]:
    """The ids and places of a table of `id`, and `link` or `lon` and `lat`. All are on the map."""
    name = Column("id", "text", ("place_id", "zone_id", "name"))
    table = read_table(source, [name, *end_columns("")], job=job)
    ends = read_ends(table, "", atlas.network, job)
    lost = np.diff(ends.spots(atlas, None, leaving=True).first) == 0
    table.refuse((lost, "", "is neither a link of the map nor a point near a road. Correct it."))
    return table["id"], [ends.place(row) for row in range(len(table))]
