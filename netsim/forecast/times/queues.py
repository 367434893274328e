"""Queues that grow and clear: the simulator, run forward around what blocks a road."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from netsim.core.arrays import Floats, Ints
from netsim.core.clock import SLOT_S
from netsim.forecast.times.approach import approaching
from netsim.forecast.times.evidence import WINDOW_S, Reports
from netsim.forecast.times.incidents import HALF_LIFE_S, Incident
from netsim.forecast.times.surroundings import Surroundings
from netsim.network.network import Network
from netsim.supply.conditions import LinkChange
from netsim.supply.junctions import junctions
from netsim.supply.loading import Loading
from netsim.supply.simulator import Simulator

_WARM_UP_SLOTS = 2
_PACES = np.linspace(1, 0, 11)
"""How fast a real queue may grow against the simulated one. A tie goes to the first."""
_RECENT_S = 600.0


@dataclass(frozen=True, eq=False)
class Queues:
    """The delays behind blocked links, [slot, link] in seconds, from one issue time on."""

    network: Network
    around: Surroundings
    flow_vps: Floats
    """By link: what is forecast to come."""
    issued_s: float
    slots: int

    def announced(self, changes: Sequence[LinkChange]) -> Floats:
        """Of changes that are timed as instants. A closed link's delay is infinite."""
        end_s, lanes = self.issued_s + self.slots * SLOT_S, self.network.links.lanes
        changes = [
            c for c in changes if c.start_s < end_s and c.end_s > self.issued_s - HALF_LIFE_S
        ]
        if not changes:
            return np.zeros((self.slots, len(lanes)), np.float32)
        since_s = self.issued_s - min(change.start_s for change in changes)
        past = math.ceil(min(max(since_s, 0), WINDOW_S) / SLOT_S)
        delay_s = self._simulated(changes, self.issued_s - past * SLOT_S, past + self.slots)[past:]
        middle_s = self.issued_s + self._ahead_s
        for change in changes:
            shut = change.closed | (lanes[change.links] <= change.lanes_closed)
            during = (change.start_s <= middle_s) & (middle_s < change.end_s)
            delay_s[np.ix_(during, change.links[shut])] = np.inf
        return delay_s

    def behind(
        self, incident: Incident, usual_s: float, counted_vps: float, reports: Reports
    ) -> Floats:
        """Of a detected incident, given its link's usual time and what lately left it, or NaN.

        Real drivers go round a queue, so it grows more slowly than the simulated one. Its pace is
        the one that best explains the latest reports. All fades as the incident may have cleared.
        """
        links, link = self.network.links, incident.link
        delay_s = np.zeros((self.slots, len(links)), np.float32)
        # Little's law: a link passes at most what it holds in the time that it takes.
        holds = links.jam_density_vpm[link] * links.length_m[link]
        passes_vps = np.fmin(counted_vps, holds / (usual_s + incident.delay_s))
        if passes_vps < self.flow_vps[link]:
            cut = passes_vps / (links.capacity_vps[link] * junctions(self.network).green[link])
            age_s = self.issued_s - incident.start_s + self._ahead_s
            slots = math.ceil(min(age_s[-1], 2 * WINDOW_S) / SLOT_S)
            change = LinkChange(np.array([link]), 0, np.inf, min(cut, 1.0))
            grown_s = self._simulated([change], 0, slots)
            pace = _pace(grown_s, reports.take(reports.link != link), incident.start_s)
            delay_s[:] = _at_age(grown_s, pace * age_s[:, None], np.arange(len(links)))
        delay_s[:, link] = incident.delay_s
        return np.asarray(delay_s * 0.5 ** (self._ahead_s[:, None] / HALF_LIFE_S), np.float32)

    @property
    def _ahead_s(self) -> Floats:
        return SLOT_S * (np.arange(self.slots) + 0.5)

    def _simulated(self, changes: Sequence[LinkChange], start_s: float, slots: int) -> Floats:
        """What the changes add to a run without them, if they begin no sooner than `start_s`."""
        warm_s, end_s = _WARM_UP_SLOTS * SLOT_S, (_WARM_UP_SLOTS + slots) * SLOT_S
        shifted = [
            replace(
                change,
                start_s=warm_s + max(change.start_s - start_s, 0),
                end_s=warm_s + change.end_s - start_s,
                closed=False,
            )
            for change in changes
        ]
        blocked = np.unique(np.concatenate([change.links for change in changes]))
        packets = approaching(self.network, blocked, self.around.downstream, self.flow_vps, end_s)

        def times_s(given: Sequence[LinkChange]) -> Floats:
            simulator = Simulator(self.network, end_s=end_s, changes=given)
            simulator.add(packets, whole=True)
            simulator.advance()
            return Loading.of(simulator, warm_s).travel_time_s

        return np.maximum(times_s(shifted) - times_s([]), 0)


def _pace(grown_s: Floats, reports: Reports, start_s: float) -> float:
    made_s = _at_age(grown_s, _PACES[:, None] * (reports.enter_s - start_s), reports.link)
    weight = reports.vehicles * np.exp(-reports.age_s / _RECENT_S)
    return float(_PACES[(np.abs(reports.usual_s + made_s - reports.seconds) @ weight).argmin()])


def _at_age(grown_s: Floats, age_s: Floats, link: Ints) -> Floats:
    """Interpolate a table of [slot, link] between its slots' middles, from zero at its start."""
    table = np.vstack([np.zeros_like(grown_s[:1]), grown_s, grown_s[-1:]])
    middles_s = np.append(0, SLOT_S * (np.arange(len(grown_s)) + 0.5))
    row, beyond = np.divmod(np.interp(age_s, middles_s, np.arange(len(middles_s))), 1)
    before, after = (table[row.astype(np.int64) + step, link] for step in (0, 1))
    return np.asarray(before + beyond * (after - before))
