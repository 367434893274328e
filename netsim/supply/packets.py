"""Cut flows into the packets that the loading moves."""

import numpy as np

from netsim.core.arrays import Floats, Ints, ranges
from netsim.supply.departures import Departures
from netsim.supply.settings import SimulationSettings

MANY_FLOWS = 50_000
"""Up to this many flows, each gets a packet however small it is."""

_PACKETS_AN_HOUR = 50_000
_PACKETS_IN_ALL = 300_000
"""Bounds the memory of the routes, on a large map over a long period."""
_LARGEST_PACKET = 10.0


def packet_size(by_minute: Floats, links: int, settings: SimulationSettings) -> float:
    """The vehicles in a packet, from those that leave in each minute.

    The busier the links, the less it matters that vehicles move in groups. So packets grow with
    the demand, and the work grows far more slowly.
    """
    if settings.packet_vehicles is not None:
        return settings.packet_vehicles
    busiest_hour = np.convolve(by_minute, np.ones(60)).max()
    size = max(busiest_hour // max(_PACKETS_AN_HOUR, 2 * links), by_minute.sum() // _PACKETS_IN_ALL)
    return float(np.clip(size, 1, _LARGEST_PACKET))


def cut(
    departures: Departures, links: int, settings: SimulationSettings, rng: np.random.Generator
) -> tuple[Ints, Floats, Floats]:
    """By packet: its row of the departures, its vehicles, and when it leaves."""
    span_s, vehicles = departures.end_s - departures.start_s, departures.vehicles.astype(float)
    first = ((departures.start_s - departures.start_s.min()) // 60).astype(np.int64)
    last = first + np.maximum(span_s // 60, 1).astype(np.int64)
    rate, minutes = vehicles / (last - first), int(last.max()) + 1
    by_minute = np.cumsum(np.bincount(first, rate, minutes) - np.bincount(last, rate, minutes))
    size = packet_size(by_minute, links, settings)
    row, vehicles, along = split(vehicles, size, rng, thin=len(vehicles) > MANY_FLOWS)
    return row, vehicles, departures.start_s[row] + along * span_s[row]


def split(
    vehicles: Floats, size: float, rng: np.random.Generator, *, thin: bool
) -> tuple[Ints, Floats, Floats]:
    """Cut flows into packets of about `size` vehicles, keeping their sum.

    With `thin`, flows under half a packet are sampled systematically, so each is right on average
    and any run of neighbours to within a packet. Otherwise every flow is kept exactly.

    Returns:
        By packet: its flow, its vehicles, and how far through its flow it comes, from 0 to 1.
    """
    phase, offset = rng.random(len(vehicles)), rng.random()
    counts = np.where(vehicles > 0, np.maximum(np.rint(vehicles / size), 1), 0).astype(np.int64)
    each = vehicles / np.maximum(counts, 1)
    small = np.flatnonzero((vehicles > 0) & (vehicles < size / 2))
    if thin and len(small):
        running = np.cumsum(vehicles[small])
        drawn = np.ceil(running[-1] / (size / 2))
        counts[small] = np.diff(np.floor(running / running[-1] * drawn + offset), prepend=0)
        each[small] = running[-1] / drawn
    flow = np.repeat(np.arange(len(vehicles)), counts)
    return flow, each[flow], (ranges(np.zeros_like(counts), counts) + phase[flow]) / counts[flow]
