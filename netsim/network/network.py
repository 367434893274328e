"""Nodes, links and turns as read-only columns. A link is its row number."""

from dataclasses import dataclass, fields
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from netsim.core.arrays import Bools, Floats, Ints, Texts


class Control(IntEnum):
    """What governs a junction."""

    NONE = 0
    SIGNAL = 1
    STOP = 2
    YIELD = 3
    ROUNDABOUT = 4


class RoadClass(IntEnum):
    """OpenStreetMap's `highway` values, and the connectors of planning models."""

    MOTORWAY = 0
    MOTORWAY_LINK = 1
    TRUNK = 2
    TRUNK_LINK = 3
    PRIMARY = 4
    PRIMARY_LINK = 5
    SECONDARY = 6
    SECONDARY_LINK = 7
    TERTIARY = 8
    TERTIARY_LINK = 9
    UNCLASSIFIED = 10
    RESIDENTIAL = 11
    LIVING_STREET = 12
    SERVICE = 13
    CONNECTOR = 14


class TurnKind(IntEnum):
    THROUGH = 0
    LEFT = 1
    RIGHT = 2
    U_TURN = 3


def labels(kinds: type[IntEnum]) -> Texts:
    """The members' names as users write them, indexed by value."""
    return np.array([kind.name.lower() for kind in kinds], object)


@dataclass(frozen=True, eq=False)
class _Columns:
    def __post_init__(self) -> None:
        for field in fields(self):
            getattr(self, field.name).setflags(write=False)

    def __len__(self) -> int:
        first: Any = getattr(self, fields(self)[0].name)
        return len(first)


@dataclass(frozen=True, eq=False)
class Nodes(_Columns):
    id: Texts
    lon: Floats
    lat: Floats
    control: Ints
    """A `Control`, as int8."""
    zone_id: Texts
    """The zone that the map puts the node in, or an empty string."""
    through: Bools
    """False where a trip may start or end but not pass."""


@dataclass(frozen=True, eq=False)
class Links(_Columns):
    """One row for each direction of a road. Row numbers are int32 and measures float64."""

    id: Texts
    tail: Ints
    head: Ints
    name: Texts
    road_class: Ints
    """A `RoadClass`, as int8."""
    length_m: Floats
    speed_ms: Floats
    """Free-flow speed."""
    free_time_s: Floats
    """Length over speed, unless the map states a time. Zero only on connectors."""
    lanes: Floats
    capacity_vps: Floats
    """Saturation flow over all lanes in vehicles a second, before any signal takes its share."""
    jam_density_vpm: Floats
    """Vehicles a metre over all lanes."""
    control: Ints
    """The `Control` that drivers meet at the end, as int8.

    It is the head's, but `NONE` where the map shows that only other approaches must give way.
    """
    toll: Floats
    bpr_alpha: Floats
    bpr_beta: Floats
    osm_ways: Texts
    """The OSM ways that the link follows, space-separated."""
    original: Ints
    """The row of the road that this link stands for: its own, unless it is a copy.

    A restriction that spans several links sends the vehicles it binds over copies of those links,
    which have fewer turns. A copy shares its original's nodes, shape and measures, and comes later.
    """
    shape_first: Ints
    """Link i runs through points `shape_first[i]:shape_first[i + 1]`, both its nodes included."""
    shape_lon: Floats
    shape_lat: Floats

    @property
    def is_original(self) -> Bools:
        """False for the copies that turn restrictions add."""
        return np.asarray(self.original == np.arange(len(self)))


@dataclass(frozen=True, eq=False)
class Turns(_Columns):
    """Every permitted move from one link to the next, sorted by `from_link`, then `to_link`."""

    from_link: Ints
    to_link: Ints
    kind: Ints
    """A `TurnKind`, as int8."""


@dataclass(frozen=True, eq=False)
class Network:
    """A road network. Any chain of turns is a legal route: no restriction lives elsewhere."""

    name: str
    nodes: Nodes
    links: Links
    turns: Turns
    drives_on_left: bool = False
    located: bool = True
    """False where the map has no real coordinates, so that `lon` and `lat` only serve to draw."""
    length_unit_m: float = 1000.0
    """The map's own unit of length, in which its users state costs per distance."""
    credit: str = ""
    """The attribution that a picture of this map must carry."""

    def __repr__(self) -> str:
        links = self.links
        road_km = links.length_m[links.is_original].sum() / 1000
        return (
            f"<Network {self.name!r}: {len(self.nodes):,} nodes, {len(links):,} links "
            f"({road_km:,.1f} km), {len(self.turns):,} turns>"
        )

    def _repr_html_(self) -> str:
        from netsim.network.notebook import network_html

        return network_html(self)

    def to_frame(self) -> pd.DataFrame:
        """A row for each link, in the units that people use. Capacity is over all lanes."""
        links = self.links
        return pd.DataFrame(
            {
                "link_id": links.id,
                "name": links.name,
                "from_node_id": self.nodes.id[links.tail],
                "to_node_id": self.nodes.id[links.head],
                "road_class": labels(RoadClass)[links.road_class],
                "length_m": links.length_m,
                "free_speed_kmh": (links.speed_ms * 3.6).round(9),
                "free_time_s": links.free_time_s,
                "lanes": links.lanes,
                "capacity_vph": (links.capacity_vps * 3600).round(9),
                "toll": links.toll,
                "control": labels(Control)[links.control],
                "osm_way_ids": links.osm_ways,
                "original_link_id": links.id[links.original],
            }
        )

    @cached_property
    def _link_index(self) -> pd.Index:
        return pd.Index(self.links.id, dtype=object)

    def link_rows(self, ids: Any) -> Ints:
        """The row of each link id, or -1 for an id that the network lacks."""
        return np.asarray(self._link_index.get_indexer(pd.Index(ids).astype(str)), np.int32)
