"""The linear map from route flows, by period of departure, to counts by period of passing."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from netsim.core.arrays import Bools, Floats, Ints, offsets
from netsim.core.clock import DAY_S
from netsim.core.job import Job, blocks
from netsim.core.kernels import kernel
from netsim.network.network import Network
from netsim.paths.routes import Routes

_BLOCK = 32_768
_STEPS = 255
"""Shares are kept in one byte: there are tens of millions of them."""


@dataclass(frozen=True, eq=False)
class Passages:
    """Where and when each route is counted. Days repeat, so late trips count the next morning.

    The passages of route r are `first[r]:first[r + 1]`. Vehicles that set off evenly through
    period p pass in period `p + whole`, but for the share `late`, who pass in the one after.
    """

    first: Ints
    counter: Ints
    whole: Ints
    late: Ints
    """[passage, period], in 255ths."""
    counters: int

    @classmethod
    def timed(
        cls, routes: Routes, counter: Ints, counters: int, seconds: Floats, job: Job
    ) -> "Passages":
        """From `seconds[link, period]`, and the counter of each of `routes.links` or -1."""
        counted = counter >= 0
        first = offsets(counted)[routes.first]
        whole = np.empty(first[-1], np.int32)
        late = np.empty((first[-1], seconds.shape[1]), np.uint8)
        periods = np.ascontiguousarray(seconds * seconds.shape[1] / DAY_S, np.float32)

        def time_block(block: slice) -> None:
            ends = slice(block.start, block.stop + 1)
            _time(routes.first[ends], routes.links, counted, periods, first[ends], whole, late)

        job.map(time_block, blocks(len(routes), _BLOCK))
        return cls(first, counter[counted].astype(np.int32), whole, late, counters)

    def counts(self, flow: Floats, job: Job) -> Floats:
        """[counter, period] from `flow[route, period]`."""
        periods = self.late.shape[1]
        flow = np.ascontiguousarray(flow, np.float32)

        def count_block(block: slice) -> Floats:
            total = np.zeros((self.counters, self._reach), np.float32)
            first = self.first[block.start : block.stop + 1]
            _count(first, self.counter, self.whole, self.late, flow[block], total)
            return total

        total = np.zeros((self.counters, periods))
        for part in job.map(count_block, blocks(len(flow), _BLOCK)):
            for start in range(0, self._reach, periods):
                day = part[:, start : start + periods]
                total[:, : day.shape[1]] += day
        return total

    def earnings(self, price: Floats, job: Job) -> Floats:
        """[route, period]: the sum of `price[counter, period]` passed. The adjoint of `counts`."""
        periods = self.late.shape[1]
        earned = np.zeros((len(self.first) - 1, periods), np.float32)
        price = np.ascontiguousarray(price[:, np.arange(self._reach) % periods], np.float32)

        def earn_block(block: slice) -> None:
            first = self.first[block.start : block.stop + 1]
            _earn(first, self.counter, self.whole, self.late, price, earned[block])

        job.map(earn_block, blocks(len(earned), _BLOCK))
        return earned

    def untimed(self) -> sparse.csr_array:
        """[route, counter]: how often the route passes it."""
        ones, shape = np.ones(len(self.counter), np.float32), (len(self.first) - 1, self.counters)
        return sparse.csr_array((ones, self.counter, self.first), shape=shape)

    @cached_property
    def _reach(self) -> int:
        return int(self.late.shape[1] + self.whole.max(initial=0) + 1)


def watchers(network: Network, link: Ints) -> Ints:
    """By link: the row in `link` of the detector that counts it, or -1. Copies are counted too."""
    watcher = np.full(len(network.links), -1, np.int32)
    watcher[link] = np.arange(len(link))
    return watcher[network.links.original]


def incidence(routes: Routes, counter: Ints, counters: int) -> sparse.csr_array:
    """[route, counter]: how often it passes, given the counter of each of `routes.links` or -1."""
    counted = counter >= 0
    first = offsets(counted)[routes.first].astype(np.int32)
    ones = np.ones(first[-1], np.float32)
    return sparse.csr_array((ones, counter[counted], first), shape=(len(routes), counters))


def shared_flow(passes: sparse.csr_array, flow: Floats) -> Floats:
    """The flow that passes both of each pair of counters, from `passes[route, counter]`."""
    weighted = sparse.csr_array(passes.T.multiply(flow.astype(np.float32)))
    return np.asarray((weighted @ passes).toarray())


def turns_taken(network: Network, routes: Routes) -> Ints:
    """For each of `routes.links`: the row of the turn that follows it, or -1 at a route's end."""
    turns = network.turns
    first_turn = np.searchsorted(turns.from_link, np.arange(len(network.links)))
    return _turns(routes.first, routes.links, first_turn, np.array(turns.to_link, np.int32))


@kernel
def _turns(first: Ints, links: Ints, first_turn: Ints, to_link: Ints) -> Ints:
    taken = np.empty(len(links), np.int32)
    for route in range(len(first) - 1):
        for at in range(first[route], first[route + 1] - 1):
            turn = first_turn[links[at]]
            while to_link[turn] != links[at + 1]:
                turn += 1
            taken[at] = turn
        taken[first[route + 1] - 1] = -1
    return taken


@kernel
def _time(
    first: Ints, links: Ints, counted: Bools, took: Floats, out: Ints, whole: Ints, late: Ints
) -> None:
    periods = took.shape[1]
    lag = np.empty(periods, np.float32)
    for route in range(len(first) - 1):
        for p in range(periods):
            lag[p] = 0
        passage = out[route]
        for at in range(first[route], first[route + 1]):
            link = links[at]
            for p in range(periods):
                lag[p] += took[link, p]
            if counted[at]:
                least = lag[0]
                for p in range(periods):
                    least = min(least, lag[p])
                whole[passage] = int(least)
                for p in range(periods):
                    late[passage, p] = int(min(lag[p] - int(least), 1) * _STEPS + 0.5)
                passage += 1


@kernel
def _count(
    first: Ints, counter: Ints, whole: Ints, late: Ints, flow: Floats, total: Floats
) -> None:
    periods, step = flow.shape[1], np.float32(1 / _STEPS)
    for route in range(len(first) - 1):
        for at in range(first[route], first[route + 1]):
            now, then = total[counter[at], whole[at] :], total[counter[at], whole[at] + 1 :]
            for p in range(periods):
                now[p] += flow[route, p] - flow[route, p] * step * np.float32(late[at, p])
            for p in range(periods):
                then[p] += flow[route, p] * step * np.float32(late[at, p])


@kernel
def _earn(
    first: Ints, counter: Ints, whole: Ints, late: Ints, price: Floats, earned: Floats
) -> None:
    periods, step = earned.shape[1], np.float32(1 / _STEPS)
    for route in range(len(first) - 1):
        for at in range(first[route], first[route + 1]):
            now, then = price[counter[at], whole[at] :], price[counter[at], whole[at] + 1 :]
            for p in range(periods):
                earned[route, p] += now[p] + (then[p] - now[p]) * step * np.float32(late[at, p])
