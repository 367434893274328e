"""Incidents: jams at the head of a queue, on links that seldom jam at that hour."""

from dataclasses import dataclass

import numpy as np

from netsim.core.arrays import Bools, Floats
from netsim.forecast.times.evidence import Reports
from netsim.forecast.times.pooling import sums
from netsim.forecast.times.samples import is_jam
from netsim.forecast.times.surroundings import Surroundings
from netsim.network.geometry import Shapes
from netsim.network.network import Network

HALF_LIFE_S = 1800.0
"""An incident is assumed as likely as not to clear within this time, however long it has lasted."""

_CLEAR_RATIO = 2.0
_INCIDENT_RATE = 0.002
"""Where this share of vehicles meet an ordinary jam, a jam is as likely to be an incident."""
_RECENT_S = 600.0
_QUEUE_TURNS = 5
_LEAST_CONFIDENCE = 0.5


@dataclass(frozen=True)
class Incident:
    """An incident as it was known at one issue time."""

    issued_s: float
    link: int
    lon: float
    lat: float
    start_s: float
    """When it was first seen, looking back an hour at most."""
    confidence: float
    """A score from 0.5 to 1."""
    delay_s: float
    """What the link takes beyond its usual time."""
    source: str
    """One of "detector", "probes" and "both"."""


def detect(
    network: Network, reports: Reports, around: Surroundings, jam_rate: Floats, issued_s: float
) -> list[Incident]:
    """The incidents in force: each stands until a vehicle that entered later drives through."""
    links = len(network.links)
    jammed = is_jam(reports.seconds, reports.usual_s)
    clear = reports.seconds < _CLEAR_RATIO * reports.usual_s
    cleared_s = np.full(links, -np.inf)
    np.maximum.at(cleared_s, reports.link[clear], reports.enter_s[clear])
    standing: Bools = jammed & (reports.enter_s > cleared_s[reports.link])
    if not standing.any():
        return []
    link, enter_s, seconds, vehicles, usual_s, age_s, from_probe = reports.take(standing)

    def total(values: Floats | Bools) -> Floats:
        return sums(link, values, links)

    # Any one vehicle may have stopped of its own accord, and an old report may no longer hold.
    witnesses = total(vehicles * 0.5 ** (age_s / HALF_LIFE_S))
    jam = 1 - 0.5**witnesses
    ahead, queued = jam, np.zeros(links)
    for _ in range(_QUEUE_TURNS):
        ahead = around.downstream @ ahead
        queued += ahead
    rarity = _INCIDENT_RATE / (_INCIDENT_RATE + jam_rate)
    confidence = jam * rarity * np.maximum(1 - 2 * queued, 0)

    found = np.flatnonzero(confidence >= _LEAST_CONFIDENCE)
    weight = vehicles * np.exp(-age_s / _RECENT_S)
    delay_s = total(weight * (seconds - usual_s))[found] / total(weight)[found]
    start_s = np.full(links, np.inf)
    np.minimum.at(start_s, link, enter_s)
    feeds = (total(~from_probe) > 0) + 2 * (total(from_probe) > 0)
    source = np.array(["", "detector", "probes", "both"])[feeds[found]]
    lon, lat = Shapes.of(network).take(found).points_at(np.arange(len(found)), 0.5)
    columns = found, lon, lat, start_s[found], confidence[found], delay_s, source
    return [Incident(issued_s, *row) for row in zip(*(c.tolist() for c in columns), strict=True)]
