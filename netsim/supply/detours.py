"""What drivers do about a closed road that their route still uses."""

from typing import NamedTuple

import numpy as np

from netsim.core.arrays import Bools, Floats, Ints, offsets
from netsim.core.job import Job
from netsim.network.network import Network
from netsim.paths.routes import Routes
from netsim.paths.travel_times import TravelTimes
from netsim.supply.choice import BARRIER_S, Places, RouteFinder
from netsim.supply.conditions import Conditions


class Detours(NamedTuple):
    """Of route `route[i]`, positions `start[i]:stop[i]` stay, and `onward[i]` follows them."""

    route: Ints
    start: Ints
    """The first open link."""
    stop: Ints
    onward: Routes
    stranded: Bools
    """True where there is no way round, so that the trip ends at the barrier."""


def detours(network: Network, now: Conditions, routes: Routes, start_s: Floats) -> Detours:
    """Change the routes that, set out on at `start_s`, could meet a link before it reopens.

    Closed links at either end of a route are cut off. Otherwise the driver keeps to the route for
    as long as a way round remains, and then takes the one that is quickest at free flow.
    """
    sizes = np.diff(routes.first)
    owner = np.repeat(np.arange(len(routes)), sizes)
    position = np.arange(len(owner)) - routes.first[owner]
    run_s = np.append(0, np.cumsum(now.free_s[routes.links]))
    earliest_s = start_s[owner] + run_s[:-1] - run_s[routes.first[owner]]
    barred = earliest_s < now.closed_until_s[routes.links]

    def first_where(chosen: Bools) -> Ints:
        return np.minimum.reduceat(np.where(chosen, position, sizes[owner]), routes.first[:-1])

    start = first_where(~barred)
    stop = np.maximum.reduceat(np.where(barred, start[owner], position + 1), routes.first[:-1])
    barrier = first_where(barred & (position > start[owner]))
    route = np.flatnonzero(np.logical_or.reduceat(barred, routes.first[:-1]))
    first, start, stop, barrier = routes.first[route], start[route], stop[route], barrier[route]

    stranded = (barrier < stop) | (start == stop)
    trying = np.flatnonzero(barrier < stop)
    goal, stop = routes.links[first + stop - 1], np.minimum(stop, barrier)
    finder = RouteFinder(network, Places.of_links(len(network.links)), Job(threads=1))
    times, price = TravelTimes(0, 1, now.free_s), (BARRIER_S * now.closed[None]).astype(np.float32)
    found, choice = [Routes(np.zeros(2, np.int64), np.empty(0, np.int32))], np.zeros_like(route)
    back = 1
    while len(trying):
        turn_off = np.maximum(barrier[trying] - back, start[trying])
        origin = routes.links[first[trying] + turn_off]
        ways = finder.find(times, price, origin, goal[trying], np.zeros(len(trying)))
        closed = offsets(now.closed[ways.links].view(np.uint8))
        works = (np.diff(ways.first) > 0) & (np.diff(closed[ways.first]) == 0)
        choice[trying[works]] = sum(map(len, found)) + np.flatnonzero(works)
        stop[trying[works]], stranded[trying[works]] = turn_off[works], False
        found.append(ways)
        trying, back = trying[~works & (turn_off > start[trying])], 2 * back
    return Detours(route, start, stop, Routes.join(found).take(choice), stranded)
