"""Small assignment problems."""

from dataclasses import replace

import numpy as np

from netsim.network.network import Turns
from netsim.supply.static.problem import Problem, Traffic
from tests.demand.builders import zones_at_nodes
from tests.network.builders import from_edges, grid


def linear(free_s, slope_s):
    """The columns of links that take `free_s`, and `slope_s` more for each vehicle."""
    alpha = np.divide(slope_s, free_s)
    return {"free_time_s": free_s, "bpr_alpha": alpha, "bpr_beta": 1, "capacity_vps": 1 / 3600}


def braess(bridge):
    """Braess's own network of 1968, with or without its road from c to d."""
    positions = {"a": (0, 0), "c": (300, 300), "d": (300, -300), "b": (600, 0)}
    count = 4 + bridge
    costs = linear([1e-9, 50, 50, 1e-9, 10][:count], [10, 1, 1, 10, 1][:count])
    return from_edges(positions, ["ac", "ad", "cb", "db", "cd"][:count], **costs)


def one_pair(network, vehicles):
    """Trips from the first node to the last."""
    trips = np.array([[0.0, vehicles], [0, 0]])
    zones = zones_at_nodes(network, [0, len(network.nodes) - 1])
    return Problem.of(network, zones, [Traffic("car", trips, 1, np.zeros(len(network.links)))])


def busy_grid(seed, *, side=5, zones=8, power=4, ban_turns=False):
    """Cars, and lorries with tolls and bans, on links of which some are free or never slow."""
    rng, count = np.random.default_rng(seed), 4 * side * (side - 1)
    network = grid(
        side,
        free_time_s=rng.uniform(10, 60, count) * (rng.random(count) > 0.1),
        capacity_vps=rng.uniform(0.1, 0.4, count),
        bpr_alpha=0.5 * (rng.random(count) > 0.1),
        bpr_beta=power,
    )
    if ban_turns:
        turns, kept = network.turns, rng.random(len(network.turns)) > 0.15
        turns = Turns(turns.from_link[kept], turns.to_link[kept], turns.kind[kept])
        network = replace(network, turns=turns)
    trips = rng.uniform(0, 15_000 / zones**2, (2, zones, zones))
    tolls = rng.choice([0, 20, np.inf], count, p=[0.75, 0.2, 0.05])
    classes = [
        Traffic("car", trips[0], 1, np.zeros(count)),
        Traffic("lorry", trips[1] / 5, 2.5, tolls),
    ]
    return Problem.of(network, zones_at_nodes(network, rng.permutation(side**2)[:zones]), classes)
