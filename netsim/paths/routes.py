"""Many routes in two arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from netsim.core.arrays import Ints, offsets


@dataclass(frozen=True, eq=False)
class Routes:
    """Route r drives `links[first[r]:first[r + 1]]`, each link whole. int64 and int32."""

    first: Ints
    links: Ints

    @classmethod
    def from_paths(cls, paths: Sequence[Ints]) -> "Routes":
        sizes = np.array([len(path) for path in paths], np.int64)
        return cls(offsets(sizes), np.concatenate([np.empty(0), *paths]).astype(np.int32))

    def __len__(self) -> int:
        return len(self.first) - 1

    def __getitem__(self, route: int) -> Ints:
        return self.links[self.first[route] : self.first[route + 1]]
