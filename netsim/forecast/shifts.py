"""What announced crowds and closures add to the flows of a usual day, and take from them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from netsim.core.arrays import Bools, Floats, Ints
from netsim.core.clock import SLOT_S, Clock, DayType
from netsim.estimation.sample import Costs
from netsim.estimation.usual import Usual
from netsim.forecast.crowds import Crowds, less, slot_edges
from netsim.forecast.diversions import diversions
from netsim.network.network import Network
from netsim.observations.records import Counts
from netsim.supply.conditions import LinkChange, Timeline
from netsim.supply.junctions import junctions


@dataclass(frozen=True, eq=False)
class Shifts:
    """Slots are given by their edges, which are instants."""

    network: Network
    usual: Usual
    costs: Costs
    crowds: Crowds
    changes: Sequence[LinkChange]
    clock: Clock
    _diversions: dict[bytes, sparse.csr_array] = field(default_factory=dict, init=False)

    def on(self, edges_s: Ints, link: Ints) -> Floats:
        """[slot, link]: the vehicles added on these links, or if negative taken off them."""
        shift = self.crowds.on(edges_s, link)
        for slots, closed in self._closures(edges_s):
            barred = self.usual.at(edges_s[slots], self.clock, closed)
            barred *= np.diff(edges_s)[slots, None] / SLOT_S
            shift[slots] += barred @ self._diverted(closed)[:, link]
        return shift

    def closed(self, edges_s: Ints) -> Bools:
        """[slot, link]"""
        shut = np.zeros((len(edges_s) - 1, len(self.network.links)), bool)
        for slots, closed in self._closures(edges_s):
            shut[np.ix_(slots, closed)] = True
        return shut

    def removed_from(self, counts: Counts | None) -> Counts | None:
        """The counts as they would have been, so that what was announced is no surprise."""
        if counts is None or not (self.crowds.routed or self.changes):
            return counts
        edges_s = slot_edges(counts)
        counts = less(counts, self.on(edges_s, counts.link))
        for slots, closed in self._closures(edges_s):
            counts.count[np.ix_(slots, np.isin(counts.link, closed))] = np.nan
        return counts

    def _closures(self, edges_s: Ints) -> Iterator[tuple[Ints, Ints]]:
        """Each set of links that is closed in the middle of some slots, after those slots."""
        closing = tuple(c for c in self.changes if c.closed or c.lanes_closed)
        if closing:
            timeline = replace(self._timeline, changes=closing)
            states, state = timeline.states((edges_s[:-1] + edges_s[1:]) / 2)
            for row, now in enumerate(states):
                if now.closed.any():
                    yield np.flatnonzero(state == row), np.flatnonzero(now.closed)

    @cached_property
    def _timeline(self) -> Timeline:
        return Timeline(self.network, junctions(self.network))

    def _diverted(self, closed: Ints) -> sparse.csr_array:
        if (key := closed.tobytes()) not in self._diversions:
            day = self.usual.mean_day(self.network, DayType.WEEKDAY)
            self._diversions[key] = diversions(self.network, self.costs, *day, closed)
        return self._diversions[key]
