"""Many routes in two arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from netsim.core.arrays import Floats, Ints, offsets
from netsim.core.kernels import kernel


@dataclass(frozen=True, eq=False)
class Routes:
    """Route r drives `links[first[r]:first[r + 1]]`, each link whole. int64 and int32."""

    first: Ints
    links: Ints

    @classmethod
    def from_paths(cls, paths: Sequence[Ints]) -> "Routes":
        sizes = np.array([len(path) for path in paths], np.int64)
        return cls(offsets(sizes), np.concatenate([np.empty(0), *paths]).astype(np.int32))

    @classmethod
    def cut(cls, links: Ints, start: Ints, stop: Ints) -> "Routes":
        """The runs `links[start[r]:stop[r]]` as routes."""
        first = offsets(stop - start)
        copied = np.empty(first[-1], np.int32)
        _copy_runs(np.require(links, np.int32, ["C", "W"]), start.astype(np.int64), first, copied)
        return cls(first, copied)

    @classmethod
    def join(cls, parts: Sequence["Routes"]) -> "Routes":
        """The routes of all the parts, one part after another."""
        sizes = np.concatenate([np.empty(0, np.int64), *(np.diff(part.first) for part in parts)])
        links = np.concatenate([np.empty(0, np.int32), *(part.links for part in parts)])
        return cls(offsets(sizes), links)

    def take(self, rows: Ints) -> "Routes":
        """Some of the routes, in the order given."""
        return Routes.cut(self.links, self.first[rows], self.first[rows + 1])

    def totals(self, by_link: Floats) -> Floats:
        """By route: the sum of a value over its links."""
        sums, driven = np.zeros(len(self)), np.diff(self.first) > 0
        sums[driven] = np.add.reduceat(by_link[self.links], self.first[:-1][driven])
        return sums

    def __len__(self) -> int:
        return len(self.first) - 1

    def __getitem__(self, route: int) -> Ints:
        return self.links[self.first[route] : self.first[route + 1]]


@kernel
def _copy_runs(links: Ints, start: Ints, first: Ints, copied: Ints) -> None:
    for run in range(len(start)):
        for at in range(first[run + 1] - first[run]):
            copied[first[run] + at] = links[start[run] + at]
