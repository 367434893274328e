"""Dijkstra's search over turns, where each link takes the time in force when it is reached."""

import numpy as np

from netsim.core.arrays import Floats, Ints
from netsim.core.kernels import inline, kernel
from netsim.paths.dijkstra import Tree
from netsim.paths.graph import Graph
from netsim.paths.heap import pop, push
from netsim.paths.travel_times import TravelTimes, link_time


def no_price() -> Floats:
    """The `price` of a search for the earliest arrival."""
    return np.empty((0, 0), np.float32)


@inline
def _cost(times: TravelTimes, price: Floats, link: int, enter_s: float, seconds: float) -> float:
    if len(price) == 0:
        return seconds
    slot = int(min(max((enter_s - times.start_s) / times.slot_s, 0.0), len(price) - 1.0))
    return max(seconds + float(price[slot, link]), 0.0)


@kernel
def search_timed(
    graph: Graph,
    times: TravelTimes,
    turn_s: Floats,
    price: Floats,
    depart_s: float,
    sources: Ints,
    source_share: Floats,
    targets: Ints,
    limit: float,
    tree: Tree,
    leave_s: Floats,
) -> int:
    """Grow `tree` over a turn graph from distinct links, and return how many links it settled.

    A vehicle sets off at `depart_s` with `source_share[i]` of link `sources[i]` still to drive: 1
    from its start. For each settled link, `leave_s` is when the vehicle leaves its far end, and
    `tree.cost` is the seconds since `depart_s` plus the prices paid.

    Args:
        turn_s: By turn, extra seconds, infinite to ban it; or empty. A negative one takes back at
            most the time of the link after it.
        price: [slot, link] float32, extra cost in seconds for entering in a slot of `times`; the
            last row holds ever after, so one row is a fixed toll. A link's time plus price counts
            as at least zero. With `no_price()` the result is exact. With prices it is the usual
            approximation that keeps one arrival for each link.
        targets: The search stops once it has settled all of these, if there are any.
        limit: The search stops beyond this cost.
        leave_s: By link, float64; written for the links reached.

    Pass floats, and writable float64 and int32 arrays, as every other combination compiles again.
    """
    first, head, arcs = graph
    cost, parent, parent_arc, order, settled, wanted, keys, items = tree
    for i in range(settled[0]):
        cost[order[i]] = np.inf
    missing = 0
    for link in targets:
        missing += not wanted[link]
        wanted[link] = True
    size = count = 0
    for i in range(len(sources)):
        link = sources[i]
        seconds = link_time(times, link, depart_s)
        through = source_share[i] * _cost(times, price, link, depart_s, seconds)
        if through < cost[link]:
            cost[link], parent[link], parent_arc[link] = through, -1, -1
            leave_s[link] = depart_s + source_share[i] * seconds
            size = push(keys, items, size, through, link)

    while size > 0 and keys[0] <= limit:
        reached, link = keys[0], items[0]
        size = pop(keys, items, size)
        if reached > cost[link]:
            continue
        order[count] = link
        count += 1
        if wanted[link]:
            missing -= 1
            if missing == 0:
                break
        for at in range(first[link], first[link + 1]):
            after = head[at]
            turning = turn_s[arcs[at]] if len(turn_s) else 0.0
            if reached + turning >= cost[after]:
                continue
            enter_s = leave_s[link] + turning
            seconds = link_time(times, after, enter_s)
            through = reached + max(turning + _cost(times, price, after, enter_s, seconds), 0.0)
            if through < cost[after]:
                cost[after], parent[after], parent_arc[after] = through, link, arcs[at]
                leave_s[after] = max(enter_s + seconds, leave_s[link])
                size = push(keys, items, size, through, after)

    for i in range(size):
        if keys[i] == cost[items[i]]:  # Reached but not settled.
            cost[items[i]] = np.inf
    for link in targets:
        wanted[link] = False
    settled[0] = count
    return count
