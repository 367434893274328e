"""The likeliest sequence of links under a trace: Viterbi's algorithm over a hidden Markov model.

A state is a spot on a link near a fix. Costs are negative log-likelihoods. Moving between two
states costs the length by which the route exceeds the straight line, as in Newson and Krumm's
matcher. That cost adds up along a route, so one search from all of a fix's states at once finds
the best way into each state of the next fix.
"""

from typing import NamedTuple

import numpy as np

from netsim.core.arrays import Bools, Floats, Ints
from netsim.core.kernels import inline, kernel
from netsim.paths.dijkstra import Tree, search
from netsim.paths.graph import Graph

_SKIP_COST = 10.0
"""Of calling a fix an outlier."""
_BREAK_COST = 24.0
"""Of ending a trip and starting another."""
_BEAM = 13.0
"""States this much worse than the best are dropped."""
_NARROW_BEAM = 5.0
_GOOD_STEP = 3.0
"""A step is first searched within the narrow beam. Only one that costs more is searched widely."""
_TOP_SPEED_MS = 60.0
_BRIDGED_FIXES, _BRIDGED_S = 2, 45.0
"""A trace has left the map once it has skipped more fixes than this, for longer than this."""


class Roads(NamedTuple):
    """A network as the matcher weighs it. Effort is in metres of straight main road."""

    graph: Graph
    length_m: Floats
    effort_m: Floats
    """By link."""
    turn_effort_m: Floats
    """By turn: the effort of the link that it leaves, and its own."""


class Trace(NamedTuple):
    """By fix. The states of fix i are `first[i]:first[i + 1]`."""

    starts: Bools
    """Whether nothing joins it to the fix before."""
    time_s: Floats
    x: Floats
    y: Floats
    first: Ints


class States(NamedTuple):
    fix: Ints
    link: Ints
    fraction: Floats
    misfit: Floats
    """The cost of seeing the fix from here."""


class Steps(NamedTuple):
    """By state: the best way into it."""

    before: Ints
    """The state before, or -1."""
    joined: Bools
    """False where a trip starts."""
    first: Ints
    size: Ints
    """The links entered on the way, its own last, are `links[first:first + size]`."""
    links: Ints

    @classmethod
    def empty(cls, states: int, links: int) -> "Steps":
        before, first, size = (np.empty(states, np.int64) for _ in range(3))
        return cls(before, np.empty(states, np.bool_), first, size, np.empty(links, np.int32))


@kernel
def decode(
    roads: Roads,
    trace: Trace,
    states: States,
    noise_m: float,
    tree: Tree,
    steps: Steps,
    chosen: Bools,
) -> bool:
    """Mark the likeliest states as `chosen`. Return False if `steps.links` is too short."""
    graph, length_m, effort_m, turn_effort_m = roads
    starts, time_s, x, y, first = trace
    fix_of, link_of, fraction, misfit = states
    before, joined, path_first, path_size, paths = steps
    reach, parent = tree.cost, tree.parent
    count, links = len(link_of), len(length_m)
    cost, alive, straight_m = np.empty(count), np.empty(count, np.int64), np.empty(count)
    routed = np.empty(count, np.bool_)
    seeds, seed_cost = np.empty(links, np.int32), np.empty(links)
    seed_at, seed_state = np.zeros(links, np.int64), np.empty(links, np.int64)
    living = used = 0
    best, unstarted = -1, 0.0

    for fix in range(len(time_s)):
        low, high = first[fix], first[fix + 1]
        if starts[fix]:
            _choose(best, before, chosen)
            living, best, unstarted = 0, -1, 0.0
        lead = cost[best] if best >= 0 else np.inf
        restarts = lead + _BREAK_COST < unstarted
        least_misfit = np.inf
        for state in range(low, high):
            cost[state] = min(unstarted, lead + _BREAK_COST) + misfit[state]
            before[state], joined[state], routed[state] = best if restarts else -1, False, False
            least_misfit = min(least_misfit, misfit[state])

        if living and high > low:
            for i in range(living):
                then = fix_of[alive[i]]
                straight_m[alive[i]] = np.sqrt((x[fix] - x[then]) ** 2 + (y[fix] - y[then]) ** 2)
            # The longer the step, the less surprising a detour.
            gap_s = time_s[fix] - time_s[fix_of[best]]
            scale_m = noise_m + 0.06 * min(straight_m[best], _TOP_SPEED_MS * gap_s)
            scale_m += gap_s * min(0.25 + gap_s / 200, 1.0)
            for beam in (_NARROW_BEAM, _BREAK_COST):
                sources, limit_m = 0, -np.inf
                for i in range(living):
                    old = alive[i]
                    then, link = fix_of[old], link_of[old]
                    longest_m = _TOP_SPEED_MS * (time_s[fix] - time_s[then]) + 8 * noise_m
                    if cost[old] > lead + beam or _left_map(time_s, then, fix):
                        continue
                    for state in range(low, high):
                        if link_of[state] == link:
                            moved_m = (fraction[state] - fraction[old]) * length_m[link]
                            total = cost[old] + misfit[state]
                            total += abs(moved_m - straight_m[old]) / scale_m
                            # Noise may put a fix behind the last one.
                            total += 3 * np.log1p(min(moved_m, 0.0) ** 2 / (10 * noise_m**2))
                            if total < cost[state] and moved_m < longest_m:
                                cost[state], before[state] = total, old
                                joined[state], routed[state] = True, False
                    key_m = (cost[old] - lead) * scale_m - straight_m[old]
                    limit_m = max(limit_m, key_m + 1.5 * longest_m)
                    key_m -= fraction[old] * effort_m[link]
                    for at in range(graph.first[link], graph.first[link + 1]):
                        after, entry_m = graph.head[at], key_m + turn_effort_m[graph.arc[at]]
                        seed = seed_at[after]
                        if seed >= sources or seeds[seed] != after:
                            seed = seed_at[after] = sources
                            seeds[seed], seed_cost[seed] = after, np.inf
                            sources += 1
                        if entry_m < seed_cost[seed]:
                            seed_cost[seed], seed_state[after] = entry_m, old

                limit_m, targets = min(limit_m, beam * scale_m), link_of[low:high]
                search(
                    graph,
                    turn_effort_m,
                    seeds[:sources],
                    seed_cost[:sources],
                    targets,
                    limit_m,
                    tree,
                )
                least = np.inf
                for state in range(low, high):
                    link = root = link_of[state]
                    if reach[link] < np.inf:
                        route_m = fraction[state] * length_m[link]
                        while parent[root] >= 0:
                            root = parent[root]
                            route_m += length_m[root]
                        old = seed_state[root]
                        route_m += (1 - fraction[old]) * length_m[link_of[old]]
                        longest_m = _TOP_SPEED_MS * (time_s[fix] - time_s[fix_of[old]])
                        excess_m = reach[link] + fraction[state] * effort_m[link]
                        excess_m += 2 * max(straight_m[old] - route_m, 0.0)
                        total = lead + excess_m / scale_m + misfit[state]
                        if total < cost[state] and route_m < longest_m + 8 * noise_m:
                            cost[state], before[state] = total, old
                            joined[state] = routed[state] = True
                            # The next search overwrites the tree, so the route is kept now.
                            end = _keep_route(parent, link, paths, used)
                            if end < 0:
                                return False
                            path_first[state], path_size[state], used = used, end - used, end
                    least = min(least, cost[state])
                if least - least_misfit - lead <= _GOOD_STEP:
                    break

        for i in range(living):
            cost[alive[i]] += _SKIP_COST
        unstarted += _SKIP_COST
        least = np.inf
        for state in range(low, high):
            if not routed[state]:
                if used == len(paths):
                    return False
                path_first[state], path_size[state] = used, not joined[state]
                paths[used] = link_of[state]
                used += path_size[state]
            alive[living] = state
            living += 1
            least = min(least, cost[state])
            if best < 0 or cost[state] < cost[best]:
                best = state
        kept = 0
        for i in range(living):
            # This fix's best states always live on, so that a new trip can outgrow its break.
            if cost[alive[i]] <= (least if alive[i] >= low else cost[best]) + _BEAM:
                alive[kept] = alive[i]
                kept += 1
        living = kept
    _choose(best, before, chosen)
    return True


@inline
def _left_map(time_s: Floats, then: int, now: int) -> bool:
    skipped = now - then - 1
    return bool(skipped > _BRIDGED_FIXES and time_s[now - 1] - time_s[then + 1] > _BRIDGED_S)


@inline
def _keep_route(parent: Ints, link: int, paths: Ints, used: int) -> int:
    """Write the searched route to `link` after `paths[:used]`; return its end, or -1 if full."""
    end, at = used, link
    while at >= 0:
        end, at = end + 1, parent[at]
    if end > len(paths):
        return -1
    at = link
    for i in range(end - 1, used - 1, -1):
        paths[i], at = at, parent[at]
    return end


@inline
def _choose(state: int, before: Ints, chosen: Bools) -> None:
    while state >= 0:
        chosen[state] = True
        state = before[state]
