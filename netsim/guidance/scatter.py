"""Monte Carlo draws of a trip's time, in which nearby links vary together.

Every route meets the same draws, so two routes are compared on the same days and an answer does
not depend on what else was asked.
"""

from statistics import NormalDist
from typing import cast

import numpy as np

from netsim.core.arrays import Floats, Ints
from netsim.core.kernels import bare_kernel
from netsim.forecast.times.spread import Spread
from netsim.network.geometry import Plane
from netsim.network.network import Network

DRAWS = 256

_POOL = 2039
"""Links share this many rows of their own noise, which then fit in a processor's cache."""
_WAVES = 16
"""Random plane waves in each draw of the field (Rahimi and Recht 2007)."""
_CELLS_A_RANGE = 3
_LEAST_SHARE = 0.2
"""No luck shortens the links' sum below this share of itself."""


class Scatter:
    """The draws of one network's `Spread`."""

    def __init__(self, network: Network, spread: Spread, seed: int) -> None:
        random = np.random.default_rng(seed)
        links, nodes = network.links, network.nodes
        # A link's own luck is mostly a wait, which is skewed.
        own = random.standard_exponential((_POOL, DRAWS), np.float32)
        self._own = (own - own.mean(axis=1, keepdims=True)) / own.std(axis=1, keepdims=True)
        self._own_row = (random.permutation(len(links)) % _POOL).astype(np.int32)
        self._own_share = np.array(spread.link, np.float32)

        x, y = Plane.around(network).metres(nodes.lon[links.head], nodes.lat[links.head])
        cells = np.round((x + 1j * y) * _CELLS_A_RANGE / spread.range_m)
        cells, cell = np.unique(cells, return_inverse=True)
        centres = np.column_stack([cells.real, cells.imag]).astype(np.float32) / _CELLS_A_RANGE
        field = np.zeros((len(cells), DRAWS), np.float32)
        for _ in range(_WAVES):
            phase = 2 * np.pi * random.random(DRAWS, np.float32)
            field += np.cos(centres @ random.standard_normal((2, DRAWS), np.float32) + phase)
        self._field = field * np.float32(spread.area * np.sqrt(2 / _WAVES))
        self._cell = cell.astype(np.int32)

        strata = [NormalDist().inv_cdf((i + 0.5) / DRAWS) for i in range(DRAWS)]
        self._trip = (spread.late + spread.trip * np.array(strata)).astype(np.float32)

    def draws(self, first: Ints, links: Ints, link_s: Floats, seconds: Floats) -> Floats:
        """[trip, draw], rising: the times of trips that are expected to take `seconds`.

        Trip t drives `links[first[t]:first[t + 1]]`, and spends `link_s` on them.
        """
        draws = np.zeros((len(seconds), DRAWS), np.float32)
        noise = self._own, self._own_row, self._own_share, self._field, self._cell, self._trip
        _draw(first, links, link_s, seconds, *noise, np.empty(DRAWS, np.float32), draws)
        draws.sort(axis=1)
        return draws


def quantile(draws: Floats, probability: float) -> Floats:
    """The time that is enough with this probability, from draws that rise along the last axis."""
    position = min(max(probability * DRAWS - 0.5, 0.0), DRAWS - 1.0)
    below = min(int(position), DRAWS - 2)
    low, high = draws.T[below], draws.T[below + 1]
    return cast(Floats, low + np.float64(position - below) * (high - low))


@bare_kernel
def _draw(
    first: Ints,
    links: Ints,
    link_s: Floats,
    seconds: Floats,
    pool: Floats,
    pool_row: Ints,
    share: Floats,
    field: Floats,
    cell: Ints,
    whole: Floats,
    area: Floats,
    draws: Floats,
) -> None:
    for trip in range(len(seconds)):
        expected, in_cell_s = np.float32(seconds[trip]), 0.0
        for draw in range(DRAWS):
            area[draw] = whole[draw]
        for at in range(first[trip], first[trip + 1]):
            link = links[at]
            row, near, deviation = pool_row[link], cell[link], np.float32(link_s[at] * share[link])
            for draw in range(DRAWS):
                draws[trip, draw] += deviation * pool[row, draw]
            in_cell_s += link_s[at]
            if at + 1 == first[trip + 1] or cell[links[at + 1]] != near:
                weight, in_cell_s = np.float32(in_cell_s / max(expected, 1e-3)), 0.0
                for draw in range(DRAWS):
                    area[draw] += weight * field[near, draw]
        least = np.float32(_LEAST_SHARE) * expected
        for draw in range(DRAWS):
            draws[trip, draw] = max(draws[trip, draw] + expected, least) * np.exp(area[draw])
