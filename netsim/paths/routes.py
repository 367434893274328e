"""Many routes in two arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from netsim.core.arrays import Ints, offsets, ranges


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
    def join(cls, parts: Sequence["Routes"]) -> "Routes":
        """The routes of all the parts, one part after another."""
        sizes = np.concatenate([np.empty(0, np.int64), *(np.diff(part.first) for part in parts)])
        links = np.concatenate([np.empty(0, np.int32), *(part.links for part in parts)])
        return cls(offsets(sizes), links)

    def take(self, rows: Ints) -> "Routes":
        """Some of the routes, in the order given."""
        sizes = self.first[rows + 1] - self.first[rows]
        return Routes(offsets(sizes), self.links[ranges(self.first[rows], sizes)])

    def __len__(self) -> int:
        return len(self.first) - 1

    def __getitem__(self, route: int) -> Ints:
        return self.links[self.first[route] : self.first[route + 1]]
