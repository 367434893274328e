"""What an assignment is asked: classes of traffic between zones, on the graph of a network."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from netsim.core.arrays import Floats, Ints
from netsim.core.errors import InputError
from netsim.demand.demand import Zones
from netsim.demand.skims import starts
from netsim.network.network import Network, RoadClass
from netsim.paths.dijkstra import Tree, empty_tree, search
from netsim.paths.graph import Graph, make_graph
from netsim.supply.static.arcs import Arcs, Ends, make_arcs
from netsim.supply.static.settings import AssignmentSettings, VehicleClass


@dataclass(frozen=True, eq=False)
class Traffic:
    """One class of vehicles."""

    name: str
    trips: Floats
    """[origin, destination], in vehicles."""
    car_equivalents: float
    fixed_s: Floats
    """By link: toll and distance as seconds. Infinite where the class may not drive."""

    @classmethod
    def of(
        cls, network: Network, trips: Floats, vehicles: VehicleClass, settings: AssignmentSettings
    ) -> "Traffic":
        links = network.links
        toll, distance = vehicles.toll_weight, vehicles.distance_weight
        fixed_s = 60 * (
            (settings.toll_weight if toll is None else toll) * links.toll
            + (settings.distance_weight if distance is None else distance)
            * (links.length_m / network.length_unit_m)
        )
        banned = network.link_rows(list(vehicles.banned_links))
        if (banned < 0).any():
            raise InputError(
                f"Class {vehicles.name} bans link {vehicles.banned_links[banned.argmin()]!r}, "
                "which the map lacks. Use the ids that `netsim network` writes."
            )
        fixed_s[links.original[banned]] = np.inf
        roads = [RoadClass[name.upper()] for name in vehicles.banned_roads]
        fixed_s[np.isin(links.road_class, roads)] = np.inf
        return cls(vehicles.name, vehicles.share * trips, vehicles.car_equivalents, fixed_s)


@dataclass(frozen=True, eq=False)
class Problem:
    network: Network
    zones: Zones
    classes: tuple[Traffic, ...]
    """Their trips leave out those within a zone that is one node, which use no road."""
    within_a_node: float
    period_s: float
    arcs: Arcs
    outward: Graph
    """The same arcs, as searches walk them."""
    ends: Ends
    root: Ints
    """By start: its vertex. A start is a share of one zone's departures."""
    zone: Ints
    share: Floats

    @classmethod
    def of(
        cls, network: Network, zones: Zones, classes: Sequence[Traffic], period_s: float = 3600
    ) -> "Problem":
        origins = starts(zones)
        arcs, root, ends = make_arcs(network, zones, origins)
        outward = make_graph(arcs.tail, arcs.head, len(arcs.first) - 1)
        zone = np.array([start.zone for start in origins], np.int32)
        share = np.array([start.share for start in origins], float)
        drives = ~np.diag(zones.node >= 0)
        within_a_node = sum(float(traffic.trips[~drives].sum()) for traffic in classes)
        classes = tuple(replace(traffic, trips=traffic.trips * drives) for traffic in classes)
        return cls(
            network, zones, classes, within_a_node, period_s, arcs, outward, ends, root, zone, share
        )

    def by_arc(self, by_link: Floats) -> Floats:
        return np.append(by_link, 0.0)[self.arcs.road]

    def fixed_s(self) -> Floats:
        """[class, arc]."""
        return np.array([self.by_arc(traffic.fixed_s) for traffic in self.classes])

    def cars(self, group: int, start: int) -> Floats:
        """By destination zone: the car equivalents of one class that drive from one start."""
        traffic, zone = self.classes[group], self.zone[start]
        return np.asarray(traffic.trips[zone] * (traffic.car_equivalents * self.share[start]))

    def trees(self, costs: Floats, groups: Ints, starts: Ints) -> Iterator[Tree]:
        """For each class and start in turn, the cheapest routes at `costs` [class, arc]."""
        tree, free, everywhere = empty_tree(self.outward), np.zeros(1), np.empty(0, np.int32)
        for group, start in zip(groups.tolist(), starts.tolist(), strict=True):
            root = self.root[start : start + 1]
            search(self.outward, costs[group], root, free, everywhere, np.inf, tree)
            yield tree
