"""The simulated city's detectors, whose reports are all that the advice knows of the day."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from netsim.core.arrays import Floats, Ints
from netsim.network.network import Network
from netsim.observations.records import Counts
from netsim.supply.loading import Loading

if TYPE_CHECKING:
    from netsim.guidance.loop.loop import ClosedLoop


def busiest_links(network: Network, usual: Loading, share: float) -> Ints:
    """The rows of this share of the links, by the vehicle-kilometres of a usual day."""
    links = network.links
    roads = np.flatnonzero(links.is_original)
    driven_m = (usual.outflow.sum(axis=0) * links.length_m)[roads]
    chosen = np.argsort(-driven_m, kind="stable")[: max(round(share * len(roads)), 1)]
    return np.sort(roads[chosen]).astype(np.int32)


class Report(NamedTuple):
    """By detector: the vehicles that left its link in one slot, and their mean speed."""

    vehicles: Floats
    speed_ms: Floats


class Detectors:
    """Measures a period's slots one after another, and keeps the reports that have arrived."""

    def __init__(self, loop: "ClosedLoop", gain: Floats | float, rng: np.random.Generator) -> None:
        self._loop, self._gain, self._rng = loop, gain, rng
        self._arrived: list[Report] = []

    def measure(self, loading: Loading) -> Report:
        """The report on a loading's first slot. Where nobody left, there is no speed."""
        loop, link = self._loop, self._loop.sensed
        speed_ms = loop.network.links.length_m[link] / loading.observed_time_s[0, link].clip(1e-3)
        error = self._rng.lognormal(0, loop.settings.speed_error, len(link))
        return Report(self._gain * loading.outflow[0, link], self._gain * speed_ms * error)

    def deliver(self, report: Report) -> None:
        self._arrived.append(report)

    def received(self) -> Counts:
        """Every report that has arrived."""
        link, period = self._loop.sensed, self._loop.simulation
        shape = len(self._arrived), len(Report._fields), len(link)
        count, speed_ms = np.array(self._arrived, np.float32).reshape(shape).swapaxes(0, 1)
        ids, whole = self._loop.network.links.id[link], np.ones(len(link))
        return Counts(ids, link, whole, int(period.start_s), int(period.slot_s), count, speed_ms)
