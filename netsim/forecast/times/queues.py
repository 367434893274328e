"""Queues that grow and clear: the simulator, run forward around what blocks a road.

Only the traffic that is bound for a blocked link is simulated. Its routes are traced upstream
from there by the turning shares, so a run costs little however large the network is.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from netsim.core.arrays import Floats, Ints
from netsim.core.clock import SLOT_S
from netsim.core.job import Job
from netsim.forecast.times.evidence import WINDOW_S
from netsim.forecast.times.incidents import HALF_LIFE_S, Incident
from netsim.forecast.times.surroundings import Surroundings
from netsim.network.network import Network
from netsim.paths.routes import Routes
from netsim.supply.conditions import LinkChange
from netsim.supply.departures import Departures
from netsim.supply.junctions import junctions
from netsim.supply.loading import load

_ROUTES_A_LINK = 24
_LONGEST_QUEUE_M, _MOST_LINKS = 1500.0, 40
_WARM_UP_S = 2 * SLOT_S
_SEED = 0


def bottlenecks(
    network: Network,
    incidents: Sequence[Incident],
    usual_s: Floats,
    flow_vps: Floats,
    counted_vps: Floats,
) -> list[LinkChange]:
    """The incidents that let fewer vehicles through than arrive, as cuts in capacity.

    `counted_vps` is by link: what lately left it, or NaN without a detector.
    """
    links, changes = network.links, []
    for incident in incidents:
        link = incident.link
        # Little's law: a link passes at most what it holds in the time that it takes.
        holds = links.jam_density_vpm[link] * links.length_m[link]
        passes_vps = np.fmin(counted_vps[link], holds / (usual_s[link] + incident.delay_s))
        if passes_vps < flow_vps[link]:
            cut = passes_vps / (links.capacity_vps[link] * junctions(network).green[link])
            end_s = incident.issued_s + HALF_LIFE_S
            changes.append(LinkChange(np.array([link]), incident.start_s, end_s, min(cut, 1.0)))
    return changes


def delays_s(
    network: Network,
    changes: Sequence[LinkChange],
    around: Surroundings,
    flow_vps: Floats,
    issued_s: float,
    slots: int,
) -> Floats:
    """[slot, link]: what changes, timed as instants, add to each link; infinite where closed."""
    since_s = min(max(issued_s - min(change.start_s for change in changes), 0), WINDOW_S)
    past = int(np.ceil((since_s + _WARM_UP_S) / SLOT_S))
    origin_s, end_s = issued_s - past * SLOT_S, (past + slots) * SLOT_S
    shifted = [
        replace(
            c, start_s=max(c.start_s - origin_s, _WARM_UP_S), end_s=c.end_s - origin_s, closed=False
        )
        for c in changes
    ]
    blocked = np.unique(np.concatenate([change.links for change in changes]))
    departures = _approaching(network, blocked[flow_vps[blocked] > 0], around, flow_vps, end_s)
    with_s, without_s = (
        load(network, departures, end_s=end_s, changes=given, job=Job(threads=1)).travel_time_s[
            past:
        ]
        for given in (shifted, [])
    )
    delay_s = np.maximum(with_s - without_s, 0)
    middle_s = issued_s + SLOT_S * (np.arange(slots) + 0.5)
    for change in changes:
        shut = change.closed | (network.links.lanes[change.links] <= change.lanes_closed)
        during = (change.start_s <= middle_s) & (middle_s < change.end_s)
        delay_s[np.ix_(during, change.links[shut])] = np.inf
    return delay_s


def _approaching(
    network: Network, blocked: Ints, around: Surroundings, flow_vps: Floats, end_s: float
) -> Departures:
    """A steady flow into each blocked link."""
    feeds = sparse.csr_array(around.upstream.multiply(flow_vps + 1e-9))
    rng, paths = np.random.default_rng(_SEED), []
    for link in np.repeat(blocked, _ROUTES_A_LINK).tolist():
        path, length_m = [link], 0.0
        while length_m < _LONGEST_QUEUE_M and len(path) < _MOST_LINKS:
            row = slice(feeds.indptr[path[-1]], feeds.indptr[path[-1] + 1])
            if row.start == row.stop:
                break
            running = np.cumsum(feeds.data[row])
            before = int(feeds.indices[row][np.searchsorted(running, rng.random() * running[-1])])
            if before in path:
                break
            path.append(before)
            length_m += network.links.length_m[before]
        paths.append(np.array(path[::-1]))
    routes, count = Routes.from_paths(paths), len(paths)
    # Routes to one blocked link may cross another, which must not get their vehicles twice.
    vehicles = np.repeat(flow_vps[blocked], _ROUTES_A_LINK) * end_s / _ROUTES_A_LINK
    route = np.repeat(np.arange(count), np.diff(routes.first))
    loaded = np.bincount(routes.links, vehicles[route], len(flow_vps))
    vehicles *= np.repeat(flow_vps[blocked] * end_s / loaded[blocked], _ROUTES_A_LINK)
    return Departures(routes, np.arange(count), np.zeros(count), np.full(count, end_s), vehicles)
