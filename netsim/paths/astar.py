"""Earliest arrivals between spots part-way along links, by time-dependent A* over turns.

A link's label is when the vehicle enters it. The link that a trip starts on has no label, so a trip
can come round to it again. Times count from the trip's departure, which keeps their precision.
"""

from typing import NamedTuple

import numpy as np

from netsim.core.arrays import Bools, Floats, Ints
from netsim.core.kernels import bare_kernel, inline
from netsim.paths.heap import pop, push
from netsim.paths.hierarchy import (
    NEVER,
    TICK_S,
    Bounds,
    Potentials,
    aim,
    empty_potentials,
    potential,
)
from netsim.paths.travel_times import TravelTimes, link_time

_NONE = -1


class Roads(NamedTuple):
    """The turns out of link i are rows `first[i]:first[i + 1]`."""

    first: Ints
    to_link: Ints
    turn_s: Floats
    """By turn: seconds added to the link that it leaves. Where negative, the sum stops at zero."""
    original: Ints
    length_m: Floats


class Labels(NamedTuple):
    """A search's result, and its workspace: reusing one costs only what the last search touched."""

    enter_s: Floats
    """By link; infinite unless reached."""
    parent: Ints
    """By reached link: the one before it, or `~i` for the i-th start."""
    turn: Ints
    """By reached link: the turn into it."""
    metres: Floats
    """By reached link: the distance to its start."""
    settled: Bools
    """By reached link: whether its label is final."""
    reached: Ints
    """The links with a label, in `reached[:labelled[0]]`."""
    labelled: Ints
    goal: Ints
    """By link: a goal on it, which leads to the others through `Goals.next`."""
    heap_keys: Floats
    heap_items: Ints
    potentials: Potentials


class Goals(NamedTuple):
    """The spots that a search looks for, and for each what it found."""

    link: Ints
    fraction: Floats
    seconds: Floats
    """Infinite unless reached."""
    metres: Floats
    last: Ints
    """The link that it was reached on, or `~i` if it lies ahead of the i-th start on one link."""
    next: Ints


class Starts(NamedTuple):
    """The spots that a search sets off from, each `after_s` later than the departure."""

    link: Ints
    fraction: Floats
    after_s: Floats


def empty_labels(roads: Roads, nodes: int) -> Labels:
    """A workspace for one thread."""
    links, room = len(roads.original), 2 * len(roads.to_link) + len(roads.original) + nodes
    return Labels(
        enter_s=np.full(links, np.inf),
        parent=np.empty(links, np.int32),
        turn=np.empty(links, np.int32),
        metres=np.empty(links),
        settled=np.empty(links, np.bool_),
        reached=np.empty(links, np.int32),
        labelled=np.zeros(1, np.int64),
        goal=np.full(links, _NONE, np.int32),
        heap_keys=np.empty(room),
        heap_items=np.empty(room, np.int32),
        potentials=empty_potentials(nodes),
    )


def new_goals(link: Ints, fraction: Floats) -> Goals:
    return Goals(link, fraction, *np.empty((2, len(link))), *np.empty((2, len(link)), np.int32))


@inline
def _part(share: float, seconds: float) -> float:
    return share * seconds if seconds < np.inf else np.inf


@bare_kernel
def search_spots(
    roads: Roads,
    times: TravelTimes,
    bounds: Bounds,
    stretch: Floats,
    depart_s: float,
    starts: Starts,
    goals: Goals,
    every_goal: bool,
    limit_s: float,
    labels: Labels,
) -> bool:
    """Search until the first goal is certain, or every goal, or for `limit_s` seconds.

    `stretch` is empty, or by link a float32 factor of at least one on its time; infinity closes it.
    Returns False if the search outlasted its bounds, and must be repeated with longer-lived ones.
    """
    first, to_link, turn_s, original, length_m = roads
    enter_s, parent, turn, metres, settled, reached, labelled, goal, keys, items, potentials = (
        labels
    )
    arc_first, upper, _, link_head, _, _ = bounds.hierarchy
    ticks, descent, known, known_count = potentials
    guided, up, least_s = len(link_head) > 0, bounds.ticks[0], bounds.link_s
    for i in range(labelled[0]):
        enter_s[reached[i]] = np.inf
    if guided:
        aim(bounds, goals.link, goals.fraction, potentials, keys, items)
    for g in range(len(goals.link)):
        goals.seconds[g], goals.next[g], goal[goals.link[g]] = np.inf, goal[goals.link[g]], g

    missing, enough_s, valid_s = len(goals.link), limit_s, bounds.until_s - depart_s
    size = touched = started = 0
    latest_s = 0.0
    while True:
        if started < len(starts.link):
            link, behind, origin = starts.link[started], starts.fraction[started], ~started
            now_s, before_m = starts.after_s[started], 0.0
            started += 1
        elif size == 0 or keys[0] > min(enough_s, valid_s):
            break
        else:
            link = origin = items[0]
            size = pop(keys, items, size)
            if settled[link]:
                continue
            behind, now_s, before_m, settled[link] = 0.0, enter_s[link], metres[link], True
        seconds = link_time(times, link, depart_s + now_s)
        if len(stretch):
            seconds = _part(seconds, stretch[link])

        g = goal[original[link]]
        while g != _NONE:
            ahead = goals.fraction[g] - behind
            if ahead >= 0 and now_s + _part(ahead, seconds) < goals.seconds[g]:
                missing -= goals.seconds[g] == np.inf
                goals.seconds[g], goals.last[g] = now_s + _part(ahead, seconds), origin
                goals.metres[g] = before_m + ahead * length_m[link]
                if not every_goal:
                    enough_s = min(enough_s, goals.seconds[g])
                else:
                    latest_s = max(latest_s, goals.seconds[g])
                    enough_s = min(enough_s, np.inf if missing else latest_s)
            g = goals.next[g]

        seconds = _part(1 - behind, seconds)
        for row in range(first[link], first[link + 1]):
            after, then_s = to_link[row], now_s + max(seconds + turn_s[row], 0.0)
            if then_s >= enter_s[after]:
                continue
            key = then_s
            if guided and goal[original[after]] == _NONE:
                node = link_head[after]
                if ticks[node] < 0:
                    potential(arc_first, upper, up, ticks, descent, known, known_count, node)
                if ticks[node] >= NEVER:
                    continue
                key += least_s[after] + ticks[node] * TICK_S
            if enter_s[after] == np.inf:
                reached[touched] = after
                touched += 1
            enter_s[after], parent[after], turn[after] = then_s, origin, row
            metres[after], settled[after] = before_m + (1 - behind) * length_m[link], False
            size = push(keys, items, size, key, after)

    for link in goals.link:
        goal[link] = _NONE
    labelled[0] = touched
    return size == 0 or enough_s <= valid_s


@bare_kernel
def trace(
    roads: Roads,
    times: TravelTimes,
    depart_s: float,
    starts: Starts,
    goals: Goals,
    g: int,
    labels: Labels,
    links: Ints,
    seconds: Floats,
) -> tuple[int, int]:
    """Write the links to goal `g` and the seconds on each, without any stretch.

    Returns how many there are and which start they set off from. The outputs need room for one
    more than the network's links.
    """
    size, at = 1, goals.last[g]
    while at >= 0:
        size, at = size + 1, labels.parent[at]
    start, at = ~at, goals.last[g]
    links[0] = starts.link[start]
    for i in range(size - 1, 0, -1):
        links[i], at = at, labels.parent[at]

    now_s, behind = starts.after_s[start], starts.fraction[start]
    for i in range(size):
        whole_s = link_time(times, links[i], depart_s + now_s)
        if i == size - 1:
            seconds[i] = (goals.fraction[g] - behind) * whole_s
        else:
            seconds[i] = max((1 - behind) * whole_s + roads.turn_s[labels.turn[links[i + 1]]], 0.0)
        now_s, behind = now_s + seconds[i], 0.0
    return size, start


@bare_kernel
def time_path(
    roads: Roads, times: TravelTimes, depart_s: float, links: Ints, share: Floats, seconds: Floats
) -> None:
    """Write the seconds on each link, of which `share` is driven, and on the turn to the next."""
    now_s = depart_s
    for i in range(len(links)):
        turn_s = 0.0 if i == len(links) - 1 else np.inf
        for row in range(roads.first[links[i]], roads.first[links[i] + 1]):
            if i + 1 < len(links) and roads.to_link[row] == links[i + 1]:
                turn_s = min(turn_s, roads.turn_s[row])
        seconds[i] = max(_part(share[i], link_time(times, links[i], now_s)) + turn_s, 0.0)
        if seconds[i] < np.inf:
            now_s += seconds[i]


class Trips(NamedTuple):
    """Trip t drives `links[first[t]:first[t + 1]]`. One without a path has no links."""

    first: Ints
    links: Ints
    link_s: Floats
    metres: Floats


@bare_kernel
def search_trips(
    roads: Roads,
    times: TravelTimes,
    bounds: Bounds,
    stretch: Floats,
    depart_s: Floats,
    start_first: Ints,
    starts: Starts,
    goal_first: Ints,
    goals: Goals,
    labels: Labels,
    out: Trips,
) -> None:
    """Find the path of each trip, which has its own runs of `starts` and `goals`.

    A trip's `metres` are infinite if it has no path. They are left as they were if its search
    outlasted the bounds, or `out` might lack the room.
    """
    for trip in range(len(depart_s)):
        used = out.first[trip + 1] = out.first[trip]
        if used + len(roads.original) >= len(out.links):
            continue
        lo, hi = start_first[trip], start_first[trip + 1]
        here = Starts(starts.link[lo:hi], starts.fraction[lo:hi], starts.after_s[lo:hi])
        lo, hi = goal_first[trip], goal_first[trip + 1]
        there = Goals(goals.link[lo:hi], goals.fraction[lo:hi], goals.seconds[lo:hi], *goals[3:])
        at_s, every_goal = depart_s[trip], trip < 0  # False, but a literal would compile again.
        if not search_spots(
            roads, times, bounds, stretch, at_s, here, there, every_goal, np.inf, labels
        ):
            continue
        out.metres[trip], best = np.inf, int(there.seconds.argmin())
        if there.seconds[best] < np.inf:
            links, link_s = out.links[used:], out.link_s[used:]
            size, _ = trace(roads, times, at_s, here, there, best, labels, links, link_s)
            out.first[trip + 1], out.metres[trip] = used + size, there.metres[best]
