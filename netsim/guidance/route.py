"""The answer to a trip. Whatever is not asked of it is never worked out."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from netsim.core.arrays import Floats, Ints
from netsim.core.clock import AnyTime, Clock
from netsim.core.errors import InputError
from netsim.core.files import AnyPath
from netsim.core.notebook import captioned
from netsim.guidance import export
from netsim.guidance.atlas import Atlas
from netsim.guidance.scatter import DRAWS, quantile
from netsim.guidance.streets import Step
from netsim.paths.pathfinder import Path

if TYPE_CHECKING:
    from netsim.guidance.trip import Trip

When: TypeAlias = AnyTime | float
"""A time, on the model's clock unless it has an offset; or seconds since 1970 (UTC)."""

INTERVAL = 0.05, 0.95
LATEST_S = 7.2e9
"""Departures lie between 1970 and about 2200."""


def instant(when: When, clock: Clock) -> float:
    is_number = isinstance(when, float | int | np.integer | np.floating)
    instant_s = float(when) if is_number else clock.instant(when)  # type: ignore[arg-type]
    if not 0 <= instant_s <= LATEST_S:
        raise InputError(f"{when!r} is not a time from 1970 to 2197. Write 2026-05-20T08:30.")
    return instant_s


@dataclass(frozen=True, eq=False, repr=False)
class Leg:
    """The drive from one place to the next. Its first and last links are driven only in part."""

    _atlas: Atlas
    _path: Path
    depart_s: float

    @property
    def links(self) -> Ints:
        """The rows of its links, in driving order."""
        return self._path.links

    @property
    def link_s(self) -> Floats:
        """The seconds on each link, the wait at its end included."""
        return self._path.link_s

    @cached_property
    def link_m(self) -> Floats:
        """The metres driven on each link."""
        metres = self._atlas.network.links.length_m[self.links].astype(np.float64, copy=False)
        behind_m = self._path.from_fraction * metres[0]
        metres[-1] *= self._path.to_fraction
        metres[0] -= behind_m
        return metres

    @cached_property
    def seconds(self) -> float:
        return float(self.link_s.sum())

    @property
    def metres(self) -> float:
        return self._path.metres

    @property
    def geometry(self) -> Floats:
        """[point, 2]: longitude and latitude."""
        return self._line[0]

    @property
    def link_point(self) -> Ints:
        """Link i runs from point `link_point[i]` of `geometry` to point `link_point[i + 1]`."""
        return self._line[1]

    @cached_property
    def steps(self) -> list[Step]:
        return self._atlas.streets.steps(self._path, self.link_m, *self._line)

    @cached_property
    def _line(self) -> tuple[Floats, Ints]:
        return self._atlas.streets.line(self._path)

    def __repr__(self) -> str:
        return f"<Leg of {self.seconds / 60:.1f} min and {self.metres / 1000:.1f} km>"


@dataclass(frozen=True, eq=False, repr=False)
class Route:
    """A way through the places of a trip, timed for one departure."""

    _trip: "Trip"
    legs: tuple[Leg, ...]
    issued_s: float | None
    """When the forecast behind it was issued, or None if there was none by its departure."""

    @property
    def depart_s(self) -> float:
        return self.legs[0].depart_s

    @property
    def depart(self) -> dt.datetime:
        return self.local(self.depart_s)

    @property
    def arrive(self) -> dt.datetime:
        return self.local(self.depart_s + self.seconds)

    @cached_property
    def seconds(self) -> float:
        """From departure to arrival, the time at any stops included."""
        return sum(leg.seconds for leg in self.legs) + self._stopped_s

    @property
    def seconds_low(self) -> float:
        """With `seconds_high`, a 90% interval for what the trip will take."""
        return min(self.quantile(INTERVAL[0]), self.seconds)

    @property
    def seconds_high(self) -> float:
        return max(self.quantile(INTERVAL[1]), self.seconds)

    @property
    def metres(self) -> float:
        return sum(leg.metres for leg in self.legs)

    @cached_property
    def links(self) -> Ints:
        """The rows of its links. One with a stop on it appears once."""
        return np.concatenate([self.legs[0].links, *(leg.links[1:] for leg in self.legs[1:])])

    @property
    def link_ids(self) -> list[str]:
        return list(self._trip.atlas.network.links.id[self.links])

    @cached_property
    def geometry(self) -> Floats:
        """[point, 2]: longitude and latitude."""
        if len(self.legs) == 1:
            return self.legs[0].geometry
        return np.vstack([self.legs[0].geometry, *(leg.geometry[1:] for leg in self.legs[1:])])

    @property
    def steps(self) -> list[Step]:
        return [step for leg in self.legs for step in leg.steps]

    def quantile(self, probability: float) -> float:
        """The seconds that are enough for the trip with this probability."""
        return float(quantile(self._draws, probability)) + self._stopped_s

    def chance_by(self, deadline: When) -> float:
        """The probability of arriving by then."""
        left_s = instant(deadline, self._trip.atlas.clock) - self.depart_s - self._stopped_s
        return float(np.interp(left_s, self._draws, (np.arange(DRAWS) + 0.5) / DRAWS, 0, 1))

    def local(self, instant_s: float) -> dt.datetime:
        """An instant on the model's clock."""
        return dt.datetime.fromtimestamp(instant_s, ZoneInfo(self._trip.atlas.clock.timezone))

    def to_geojson(self) -> dict[str, Any]:
        """A FeatureCollection: the line with the route's figures, and a point for each step."""
        return export.geojson([self])

    def to_gpx(self) -> str:
        """GPX 1.1: the steps as a route, and the line as a track with times."""
        return export.gpx([self])

    def save(self, path: AnyPath) -> None:
        """Write GeoJSON or GPX, by extension."""
        export.save([self], path)

    @property
    def _stopped_s(self) -> float:
        return sum(self._trip.stop_s)

    @cached_property
    def _draws(self) -> Floats:
        links = np.concatenate([leg.links for leg in self.legs])
        link_s = np.concatenate([leg.link_s for leg in self.legs])
        link_s[0] = max(link_s[0] - self._trip.setting_off_s, 0)
        driving_s = np.array([self.seconds - self._stopped_s])
        first = np.array([0, len(links)])
        return np.asarray(self._trip.atlas.scatter.draws(first, links, link_s, driving_s)[0])

    def _repr_html_(self) -> str:
        steps = [(step.instruction, step.metres, step.seconds) for step in self.steps]
        return captioned(self, pd.DataFrame(steps, columns=["instruction", "metres", "seconds"]))

    def __repr__(self) -> str:
        return (
            f"<Route of {self.seconds / 60:.1f} min ({self.seconds_low / 60:.1f}–"
            f"{self.seconds_high / 60:.1f}) and {self.metres / 1000:.1f} km, "
            f"leaving {self.depart:%Y-%m-%d %H:%M}>"
        )
