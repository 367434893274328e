"""A trip whose places are on the map, ready to be routed for any departure."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from netsim.core.arrays import Bools, Floats
from netsim.guidance.atlas import Atlas
from netsim.guidance.errors import NoRouteError
from netsim.guidance.outlook import NO_ISSUE, Outlook
from netsim.guidance.places import Place, Stand
from netsim.guidance.route import Leg, Route
from netsim.paths.astar import Starts, new_goals
from netsim.paths.pathfinder import NO_STRETCH, Path


def closing(allowed: Bools | None) -> Floats:
    """The stretch that closes every link but the allowed."""
    return NO_STRETCH if allowed is None else np.where(allowed, np.float32(1), np.float32(np.inf))


@dataclass(frozen=True, eq=False)
class Trip:
    atlas: Atlas
    places: Sequence[Place]
    stands: Sequence[Stand]
    stop_s: Sequence[float]
    """How long it stays at each place but the first and the last."""
    allowed: Bools | None
    setting_off_s: float

    @classmethod
    def through(
        cls, atlas: Atlas, places: Sequence[Place], stop_s: Sequence[float], allowed: Bools | None
    ) -> "Trip":
        stands = atlas.snapper.stands(places, allowed)
        return cls(atlas, places, stands, stop_s, allowed, atlas.setting_off_s)

    def leaving(self, outlook: Outlook, depart_s: float) -> Route:
        """The route that arrives first."""
        stretch = closing(self.allowed)
        route = self.search(outlook, depart_s, stretch) or self._on_mainland().search(
            outlook, depart_s, stretch
        )
        if route is None:
            remedy = "Check one-way streets" if self.allowed is None else "Avoid less"
            raise NoRouteError(f"No legal route joins these places. {remedy}, or move a place.")
        return route

    def search(self, outlook: Outlook, depart_s: float, stretch: Floats) -> Route | None:
        """The route that arrives first if links take `stretch` times as long, with its true times.

        A leg goes on from the spot where the last one ended. Since the first arrival at a stop may
        face the wrong way, each leg starts from every spot of the stop at that spot's own time.
        """
        issue, find = outlook.issue(depart_s), self.atlas.pathfinder.paths
        link, fraction = self.stands[0]
        ready_s = np.full(len(link), self.setting_off_s)
        legs: list[list[Path]] = []
        for stand, stop_s in zip(self.stands[1:], (*self.stop_s, None), strict=True):
            first_s = float(ready_s.min())
            timetable = outlook.timetable(issue, depart_s + first_s)
            ends = Starts(link, fraction, ready_s - first_s), new_goals(*stand)
            paths = find(timetable, depart_s + first_s, *ends, stop_s is not None, stretch)
            if not paths:
                return None
            legs.append(paths)
            if stop_s is not None:
                link = np.array([path.links[-1] for path in paths], np.int32)
                fraction = np.array([path.to_fraction for path in paths])
                ready_s = np.array([ready_s[p.start] + p.link_s.sum() + stop_s for p in paths])

        chosen = [legs.pop()[0]]
        while legs:
            chosen.insert(0, legs.pop()[chosen[0].start])
        chosen[0].link_s[0] += self.setting_off_s
        timed = [Leg(self.atlas, chosen[0], depart_s)]
        for path, stop_s in zip(chosen[1:], self.stop_s, strict=True):
            timed.append(Leg(self.atlas, path, timed[-1].depart_s + timed[-1].seconds + stop_s))
        return Route(self, tuple(timed), None if issue == NO_ISSUE else outlook.issued_s[issue])

    def _on_mainland(self) -> "Trip":
        move = self.atlas.snapper.on_mainland
        stands = [move(*pair, self.allowed) for pair in zip(self.places, self.stands, strict=True)]
        return replace(self, stands=stands)
