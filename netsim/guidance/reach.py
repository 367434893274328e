"""From one place to many: travel-time tables and isochrones."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from netsim.core.arrays import Bools, Floats, Ints, offsets, ranges
from netsim.core.job import Job
from netsim.guidance.outlook import Outlook
from netsim.guidance.places import Place, Stand
from netsim.guidance.trip import closing
from netsim.network.geometry import Plane, Shapes
from netsim.paths.astar import Goals, Starts, new_goals
from netsim.paths.pathfinder import Timetable
from netsim.paths.travel_times import link_times

_LEAST_CELL_M = 50.0
_CELLS_ACROSS = 300
_GAP_CELLS = 3
"""An isochrone covers a block between reached roads if it is at most twice this many cells wide."""


@dataclass(frozen=True, eq=False)
class TravelTable:
    """[origin, destination]: the fastest route's figures, infinite where there is no route."""

    seconds: Floats
    metres: Floats

    def to_frame(self, from_ids: ArrayLike, to_ids: ArrayLike) -> pd.DataFrame:
        """A row for each pair, empty where there is no route."""
        pairs = pd.MultiIndex.from_product([from_ids, to_ids], names=["from_id", "to_id"])
        figures = {"seconds": self.seconds.ravel(), "metres": self.metres.ravel()}
        return pd.DataFrame(figures, pairs).replace(np.inf, np.nan).round(2).reset_index()


@dataclass(frozen=True, eq=False)
class Isochrone:
    """What can be reached in some minutes."""

    minutes: float
    link_share: Floats
    """By link: the share of its length that is reached."""
    road_m: float
    """The length of road that is reached, each direction counted."""
    area: Any
    """A shapely geometry around those roads, in longitude and latitude."""

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        properties = {"minutes": self.minutes, "road_km": round(self.road_m / 1000, 2)}
        return {
            "type": "Feature",
            "geometry": self.area.__geo_interface__,
            "properties": properties,
        }


class Reach:
    """Searches in all directions, for one departure."""

    def __init__(self, outlook: Outlook, depart_s: float, allowed: Bools | None) -> None:
        self._atlas, self._allowed, self._stretch = outlook.atlas, allowed, closing(allowed)
        self._moving_s = depart_s + self._atlas.setting_off_s
        self._timetable: Timetable = outlook.timetable(outlook.issue(depart_s), self._moving_s)

    def table(
        self, origins: Sequence[Place], destinations: Sequence[Place], job: Job
    ) -> TravelTable:
        snapper, allowed = self._atlas.snapper, self._allowed
        starts = [snapper.stand(place, allowed, leaving=True) for place in origins]
        ends = [snapper.stand(place, allowed, leaving=False) for place in destinations]
        figures = np.full((2, len(origins), len(destinations)), np.inf)
        if figures.size:
            figures[:] = self._rows(starts, ends, job)
        rows = np.flatnonzero(np.isinf(figures[0]).any(axis=1)).tolist()
        if rows:  # The second try that a single trip gets.
            starts = [snapper.on_mainland(origins[row], starts[row], allowed) for row in rows]
            ends = [
                snapper.on_mainland(*end, allowed) for end in zip(destinations, ends, strict=True)
            ]
            again = self._rows(starts, ends, job)
            figures[:, rows] = np.where(np.isinf(figures[0, rows]), again, figures[:, rows])
        return TravelTable(*figures)

    def isochrones(self, origin: Place, minutes: Sequence[float]) -> list[Isochrone]:
        network, snapper = self._atlas.network, self._atlas.snapper
        stand = snapper.stand(origin, self._allowed, leaving=True)
        left_s = 60 * np.array(minutes, float) - self._atlas.setting_off_s
        enter_s = self._flood(stand, new_goals(stand.link[:0], stand.fraction[:0]), left_s.max())

        # A piece of road is a link from its start, or one of the origin's from the spot on.
        entered = np.flatnonzero(enter_s <= left_s.max()).astype(np.int32)
        link, behind = np.r_[entered, stand.link], np.r_[np.zeros(len(entered)), stand.fraction]
        begin_s = np.r_[enter_s[entered], np.zeros(len(stand.link))]
        whole_s = np.maximum(
            link_times(self._timetable.times, link, self._moving_s + begin_s), 1e-9
        )
        if self._allowed is not None:
            whole_s[~self._allowed[link]] = np.inf

        isochrones = []
        for limit_min, limit_s in zip(minutes, left_s, strict=True):
            driven = np.clip((limit_s - begin_s) / whole_s, 0, 1 - behind)
            from_start = np.zeros(len(network.links))
            np.maximum.at(from_start, network.links.original[entered], driven[: len(entered)])
            spot, ahead = stand.fraction, driven[len(entered) :]
            twice = np.clip(from_start[stand.link] - spot, 0, ahead)
            from_start[stand.link] += ahead - twice
            shown = (driven > 0) | (np.arange(len(link)) >= len(entered))
            area = self._outline(link[shown], behind[shown], driven[shown])
            road_m = float(from_start @ network.links.length_m)
            isochrones.append(Isochrone(float(limit_min), from_start, road_m, area))
        return isochrones

    def _flood(self, stand: Stand, goals: Goals, limit_s: float) -> Floats:
        starts = Starts(*stand, np.zeros(len(stand.link)))
        flood = self._atlas.pathfinder.flood
        return flood(self._timetable, self._moving_s, starts, goals, limit_s, self._stretch)

    def _rows(self, starts: Sequence[Stand], ends: Sequence[Stand], job: Job) -> Floats:
        """[seconds or metres, start, end]."""
        link, fraction = (np.concatenate(column) for column in zip(*ends, strict=True))
        sizes = np.array([len(end.link) for end in ends])
        end, first = np.repeat(np.arange(len(ends)), sizes), offsets(sizes)[:-1]

        def row(stand: Stand) -> Floats:
            goals = new_goals(link, fraction)
            self._flood(stand, goals, np.inf)
            best = np.lexsort((goals.seconds, end))[first]
            seconds = goals.seconds[best] + self._atlas.setting_off_s
            return np.array([seconds, np.where(np.isinf(seconds), np.inf, goals.metres[best])])

        return np.stack(job.map(row, starts, "origins"), axis=1)

    def _outline(self, link: Ints, behind: Floats, driven: Floats) -> Any:
        """The area around pieces of road: the grid cells that they cross, grown and smoothed."""
        import shapely
        from scipy import ndimage

        network = self._atlas.network
        plane, metres = Plane.around(network), driven * network.links.length_m[link]
        samples = np.clip(2 * metres / _LEAST_CELL_M, 0, 1000).astype(np.int64) + 2
        of = np.repeat(np.arange(len(link)), samples)
        along = behind[of] + driven[of] * ranges(0 * samples, samples) / (samples[of] - 1)
        points = np.array(plane.metres(*Shapes.of(network).points_at(link[of], along)))
        cell_m = max(_LEAST_CELL_M, np.ptp(points, axis=1).max() / _CELLS_ACROSS)
        cell = np.floor(points / cell_m).astype(np.int64)
        corner = cell.min(axis=1, keepdims=True) - _GAP_CELLS - 2
        grid = np.zeros((cell - corner).max(axis=1) + _GAP_CELLS + 3, np.bool_)
        grid[tuple(cell - corner)] = True
        grid = ndimage.minimum_filter(
            ndimage.maximum_filter(grid, 2 * _GAP_CELLS + 3), 2 * _GAP_CELLS + 1
        )

        edges = np.diff(grid.astype(np.int8), axis=1, prepend=0)
        (x, south), (_, north) = np.nonzero(edges == 1), np.nonzero(edges == -1)
        cells = shapely.union_all(shapely.box(x, south, x + 1, north))
        smooth = cells.buffer(1, quad_segs=3).buffer(-1.5, quad_segs=3).simplify(0.3)

        def degrees(xy: Floats) -> Floats:
            return np.column_stack(plane.degrees(*((xy.T + corner) * cell_m))).round(6)

        return shapely.orient_polygons(shapely.transform(smooth, degrees))
