"""A path as a line on the map, and as turn-by-turn steps."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from netsim.core.arrays import Floats, Ints, offsets, ranges
from netsim.network.geometry import Shapes, link_bearings
from netsim.network.network import Control, Network, RoadClass
from netsim.paths.pathfinder import Path

StepKind: TypeAlias = Literal[
    "depart",
    "turn",
    "continue",
    "new name",
    "fork",
    "on ramp",
    "off ramp",
    "merge",
    "roundabout",
    "arrive",
]

_STRAIGHT_DEG = 35.0
_BENDS = ((20.0, "straight"), (50.0, "slight {}"), (130.0, "{}"), (165.0, "sharp {}"))
_COMPASS = "north north-east east south-east south south-west west north-west"
_PHRASES = {
    "turn": "Turn {side}",
    "continue": "Turn {side}",
    "new name": "Continue",
    "fork": "Keep {side}",
    "on ramp": "Take the ramp",
    "off ramp": "Take the exit",
    "merge": "Merge",
    "roundabout": "At the roundabout, take exit {exit}",
}


@dataclass(frozen=True, eq=False)
class Step:
    """A manoeuvre, and the stretch of road up to the next. Kinds and modifiers are OSRM's."""

    kind: StepKind
    modifier: str
    """"straight", "uturn", or "left" or "right", perhaps after "slight" or "sharp"; or empty."""
    name: str
    """The street that it leads onto."""
    metres: float
    seconds: float
    bearing_before_deg: float
    bearing_after_deg: float
    exit: int
    """Which exit of a roundabout to take; otherwise zero."""
    geometry: Floats
    """[point, 2]: longitude and latitude, starting at the manoeuvre."""

    @property
    def instruction(self) -> str:
        """The step in English."""
        if self.kind == "arrive":
            return "Arrive"
        if self.kind == "depart":
            phrase, joint = f"Head {_COMPASS.split()[round(self.bearing_after_deg / 45) % 8]}", "on"
        else:
            side = self.modifier.removeprefix("slight ") if self.kind == "fork" else self.modifier
            phrase = _PHRASES[self.kind].format(side=side, exit=self.exit)
            phrase = "Make a U-turn" if phrase == "Turn uturn" else phrase
            joint = "to stay on" if self.kind == "continue" else "onto"
        return f"{phrase} {joint} {self.name}" if self.name else phrase


class Streets:
    """What drawing and describing need to know of a network."""

    def __init__(self, network: Network) -> None:
        links, turns = network.links, network.turns
        self._first, self._points = links.shape_first, np.c_[links.shape_lon, links.shape_lat]
        sizes, run_m = np.diff(links.shape_first), np.cumsum(Shapes.of(network).steps_m() + 1e-6)
        start_m, end_m = run_m[links.shape_first[:-1]], run_m[links.shape_first[1:] - 1]
        self._along = (run_m - np.repeat(start_m, sizes)) / np.repeat(end_m - start_m, sizes)
        """By point: how far along its link it lies, from 0 to 1."""

        self._name, self._road_class = links.name, links.road_class
        self._sets_out_deg, self._arrives_deg = link_bearings(network)
        self._turn_first = offsets(np.bincount(turns.from_link, minlength=len(links)))
        self._to_link = turns.to_link
        on_circle = network.nodes.control == Control.ROUNDABOUT
        ends = links.tail.astype(np.int64) * len(on_circle) + links.head
        two_way = np.isin(links.head.astype(np.int64) * len(on_circle) + links.tail, ends)
        self._circles = on_circle[links.tail] & on_circle[links.head] & ~two_way

    def line(self, path: Path) -> tuple[Floats, Ints]:
        """The path's points, and the point at which each link starts and the last one ends."""
        start = self._first[path.links]
        end = self._first[path.links + 1] - 1
        passed, from_point = self._cut(start[0], end[0], path.from_fraction)
        reached, to_point = self._cut(start[-1], end[-1], path.to_fraction)
        start[0], end[-1] = passed, reached + 1
        sizes = end - start
        points = np.empty((sizes.sum() + 1, 2))
        points[1:] = self._points[ranges(start + 1, sizes)]
        points[0], points[-1] = from_point, to_point
        return points, offsets(sizes)

    def steps(self, path: Path, link_m: Floats, points: Floats, link_point: Ints) -> list[Step]:
        """From "depart" to "arrive", which has no length."""
        links = path.links.tolist()
        moves: list[tuple[int, StepKind, str, int]] = [(0, "depart", "", 0)]
        names, name = [self._name[links[0]]], self._name[links[0]]
        for i in range(1, len(links)):
            before, after = links[i - 1], links[i]
            if self._circles[before] and moves[-1][1] == "roundabout":
                at, _, modifier, exits = moves[-1]
                exits += not all(self._circles[self._choices(before)])
                moves[-1], names[-1] = (at, "roundabout", modifier, exits), self._name[after]
            elif move := self._move(before, after, name):
                moves.append((i, *move, 0))
                names.append(self._name[after])
            name = names[-1]

        starts = [move[0] for move in moves]
        metres = np.add.reduceat(link_m, starts).tolist()
        seconds = np.add.reduceat(path.link_s, starts).tolist()
        cuts = link_point[[*starts, len(links)]].tolist()
        steps = []
        for i, (at, kind, modifier, exits) in enumerate(moves):
            before_deg = float(self._arrives_deg[links[at - 1]]) if at else 0.0
            bearings = before_deg, float(self._sets_out_deg[links[at]])
            line = points[cuts[i] : cuts[i + 1] + 1]
            steps.append(
                Step(kind, modifier, names[i], metres[i], seconds[i], *bearings, exits, line)
            )
        bearings = float(self._arrives_deg[links[-1]]), 0.0
        last_name = self._name[links[-1]]
        return [*steps, Step("arrive", "", last_name, 0.0, 0.0, *bearings, 0, points[[-1, -1]])]

    def _cut(self, start: int, end: int, fraction: float) -> tuple[int, Floats]:
        """The point of a link's shape before a fraction of its length, and the position there."""
        before = start + int(self._along[start + 1 : end].searchsorted(fraction, "right"))
        low, high = self._along[before : before + 2].tolist()
        here, there = self._points[before : before + 2]
        return before, here + (fraction - low) / (high - low) * (there - here)

    def _choices(self, link: int) -> Ints:
        return self._to_link[self._turn_first[link] : self._turn_first[link + 1]]

    def _bend_deg(self, before: int, after: int) -> float:
        """Positive to the right."""
        return float(self._sets_out_deg[after] - self._arrives_deg[before] + 180) % 360 - 180

    def _move(self, before: int, after: int, name: str) -> tuple[StepKind, str] | None:
        """What to tell a driver on the street `name` who takes this turn, if anything."""
        bend_deg, new_name = self._bend_deg(before, after), self._name[after]
        side = "right" if bend_deg > 0 else "left"
        modifier = next((w.format(side) for most, w in _BENDS if abs(bend_deg) <= most), "uturn")
        if self._circles[after]:
            return None if self._circles[before] else ("roundabout", modifier)
        was, becomes = int(self._road_class[before]), int(self._road_class[after])
        if becomes == RoadClass.MOTORWAY_LINK and was != becomes:
            return "off ramp" if was == RoadClass.MOTORWAY else "on ramp", modifier
        if becomes == RoadClass.MOTORWAY and was == RoadClass.MOTORWAY_LINK:
            return "merge", modifier

        others = [link for link in self._choices(before).tolist() if link != after]
        renamed = new_name not in ("", name)
        if abs(bend_deg) > _STRAIGHT_DEG and (others or renamed or modifier == "uturn"):
            return "continue" if name and new_name == name else "turn", modifier
        for other in others:
            other_deg = self._bend_deg(before, other)
            obvious = (name and new_name == name != self._name[other]) or (
                becomes < self._road_class[other] and abs(bend_deg) <= abs(other_deg)
            )
            if abs(other_deg) <= _STRAIGHT_DEG and not obvious:
                return "fork", "slight right" if bend_deg > other_deg else "slight left"
        return ("new name", modifier) if renamed else None
