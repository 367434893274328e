"""What drivers weigh in choosing a route, and how much they are assumed to before any count."""

from dataclasses import dataclass, replace

import numpy as np

from netsim.core.arrays import Floats
from netsim.demand.demand import Zones
from netsim.estimation.passages import incidence, turns_taken
from netsim.estimation.sample import Costs, Sample
from netsim.network.network import Control, Network, RoadClass, TurnKind, labels
from netsim.supply.junctions import junctions
from netsim.supply.settings import SimulationSettings

_NOISE_S, _PLANNED_NOISE_S = 1.0, 0.2
"""Fixed, since only its ratio to the costs matters, and their scale is learned."""
_DELAY, _TOLL = "second of congestion", "second's worth of toll"
_HIGHEST_LOAD = 1.5
"""Of capacity. A higher one says more about the map's capacities than about delay."""


@dataclass(frozen=True, eq=False)
class Tastes:
    """What a route's cost is made of. It is linear in the weights."""

    names: tuple[str, ...]
    on_link: Floats
    """[link, taste]"""
    on_turn: Floats
    """[turn, taste]"""
    assumed: Floats
    """By taste: the weight before any evidence, its standard deviation, and its least value."""
    doubt: Floats
    least: Floats
    capacity_vps: Floats
    """By link: at its end."""
    noise_s: float

    @classmethod
    def of(cls, network: Network, zones: Zones, settings: SimulationSettings) -> "Tastes":
        links, turns = network.links, network.turns
        ends, signal = junctions(network, settings), links.control == Control.SIGNAL
        wait_s, capacity_vps = ends.wait_s, ends.green * links.capacity_vps
        toll_s = links.toll * 3600 / settings.value_of_time_per_h
        across = TurnKind.RIGHT if network.drives_on_left else TurnKind.LEFT
        with_traffic = TurnKind.LEFT if network.drives_on_left else TurnKind.RIGHT
        road = links.road_class != RoadClass.CONNECTOR
        by_link = {}
        for kind in np.unique(links.road_class):
            # Drivers avoid side streets by more than their speed limits explain.
            weight = 1.3 if RoadClass.UNCLASSIFIED <= kind <= RoadClass.SERVICE else 1.0
            driving_s = links.free_time_s * (links.road_class == kind)
            by_link[f"second on {labels(RoadClass)[kind]}"] = driving_s, weight, 0.25, 0.1
        whole_cost = {*by_link, _TOLL, _DELAY}
        by_link |= {
            "second on one lane": (links.free_time_s * (links.lanes < 1.5), 0.0, 0.1, 0.0),
            "100 metres": (links.length_m / 100 * road, 0.0, 1.5, 0.0),
            "junction": (1.0 * road, 0.5, 1.5, 0.0),
            "signal": (1.0 * signal, 0.0, 5.0, 0.0),
            "second at a signal": (wait_s * signal, 0.5, 0.4, 0.0),
            "second giving way": (wait_s * ~signal, 0.5, 0.7, 0.0),
            _TOLL: (toll_s, 1.0, 0.5, 0.0),
            _DELAY: (np.zeros(len(links)), 0.7, 0.5, 0.0),
        }
        on_roads = road[turns.from_link] & road[turns.to_link]
        by_turn = {
            "turn across traffic": (on_roads & (turns.kind == across), 5.0, 5.0, 0.0),
            "turn with traffic": (on_roads & (turns.kind == with_traffic), 2.0, 4.0, 0.0),
            "U-turn": (turns.kind == TurnKind.U_TURN, 20.0, 10.0, 0.0),
        }
        on_link = np.zeros((len(links), len(by_link) + len(by_turn)), np.float32)
        on_turn = np.zeros((len(turns), on_link.shape[1]), np.float32)
        on_link[:, : len(by_link)] = np.transpose([taste[0] for taste in by_link.values()])
        on_turn[:, len(by_link) :] = np.transpose([taste[0] for taste in by_turn.values()])
        priors = np.transpose([taste[1:] for taste in (*by_link.values(), *by_turn.values())])
        (assumed, doubt, least), names, noise_s = priors, (*by_link, *by_turn), _NOISE_S
        if (zones.origins @ ~road).sum() > zones.origins.sum() / 2:
            # A map whose zones hang on connectors is a planner's. Its times and delay curves were
            # fitted as the whole of a cost that every driver minimises.
            assumed = np.array([float(name in whole_cost) for name in names])
            noise_s = _PLANNED_NOISE_S
        return cls(names, on_link, on_turn, assumed, doubt, least, capacity_vps, noise_s)

    def congested(self, network: Network, flow_vps: Floats) -> "Tastes":
        """With the delays that the volume-delay curves give for these flows."""
        links, on_link = network.links, self.on_link.copy()
        load = np.minimum(flow_vps / (self.capacity_vps + 1e-12), _HIGHEST_LOAD)
        delay_s = links.free_time_s * links.bpr_alpha * load**links.bpr_beta
        on_link[:, self.names.index(_DELAY)] = delay_s
        return replace(self, on_link=on_link)

    def costs(self, weights: Floats) -> Costs:
        return Costs(self.on_link @ weights, self.on_turn @ weights, self.noise_s)

    def along(self, network: Network, sample: Sample) -> Floats:
        """[route, taste]"""
        routes = sample.routes
        by_link = incidence(routes, routes.links, len(self.on_link))
        by_turn = incidence(routes, turns_taken(network, routes), len(self.on_turn))
        return np.asarray(by_link @ self.on_link + by_turn @ self.on_turn, np.float64)
