"""A path as a line on the map, and as turn-by-turn steps."""

from bisect import bisect_left
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from netsim.core.arrays import Floats, Ints, offsets
from netsim.core.kernels import kernel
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
_BENDS_DEG = 20.0, 50.0, 130.0, 165.0
_MODIFIERS = [("straight", f"slight {s}", s, f"sharp {s}", "uturn") for s in ("left", "right")]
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

        # Steps are made a link at a time, and lists are several times quicker to index.
        self._name, self._road_class = links.name.tolist(), links.road_class.tolist()
        self._sets_out_deg, self._arrives_deg = (deg.tolist() for deg in link_bearings(network))
        self._turn_first = offsets(np.bincount(turns.from_link, minlength=len(links))).tolist()
        self._to_link: list[int] = turns.to_link.tolist()
        on_circle = network.nodes.control == Control.ROUNDABOUT
        ends = links.tail.astype(np.int64) * len(on_circle) + links.head
        two_way = np.isin(links.head.astype(np.int64) * len(on_circle) + links.tail, ends)
        self._circles = (on_circle[links.tail] & on_circle[links.head] & ~two_way).tolist()

    def line(self, path: Path) -> tuple[Floats, Ints]:
        """The path's points, and the point at which each link starts and the last one ends."""
        ends = path.from_fraction, path.to_fraction
        return _line(self._first, self._points, self._along, path.links, *ends)

    def steps(self, path: Path, link_m: Floats, points: Floats, link_point: Ints) -> list[Step]:
        """From "depart" to "arrive", which has no length."""
        links = path.links.tolist()
        moves: list[tuple[int, StepKind, str, int]] = [(0, "depart", "", 0)]
        names, name = [self._name[links[0]]], self._name[links[0]]
        for i in range(1, len(links)):
            before, after = links[i - 1], links[i]
            if self._circles[before] and moves[-1][1] == "roundabout":
                at, _, modifier, exits = moves[-1]
                exits += not all(self._circles[link] for link in self._choices(before))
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
            before_deg = self._arrives_deg[links[at - 1]] if at else 0.0
            bearings = before_deg, self._sets_out_deg[links[at]]
            line = points[cuts[i] : cuts[i + 1] + 1]
            steps.append(
                Step(kind, modifier, names[i], metres[i], seconds[i], *bearings, exits, line)
            )
        bearings = self._arrives_deg[links[-1]], 0.0
        last_name = self._name[links[-1]]
        return [*steps, Step("arrive", "", last_name, 0.0, 0.0, *bearings, 0, points[[-1, -1]])]

    def _choices(self, link: int) -> list[int]:
        return self._to_link[self._turn_first[link] : self._turn_first[link + 1]]

    def _bend_deg(self, before: int, after: int) -> float:
        """Positive to the right."""
        return float(self._sets_out_deg[after] - self._arrives_deg[before] + 180) % 360 - 180

    def _move(self, before: int, after: int, name: str) -> tuple[StepKind, str] | None:
        """What to tell a driver on the street `name` who takes this turn, if anything."""
        bend_deg, new_name = self._bend_deg(before, after), self._name[after]
        modifier = _MODIFIERS[bend_deg > 0][bisect_left(_BENDS_DEG, abs(bend_deg))]
        if self._circles[after]:
            return None if self._circles[before] else ("roundabout", modifier)
        was, becomes = self._road_class[before], self._road_class[after]
        if becomes == RoadClass.MOTORWAY_LINK and was != becomes:
            return "off ramp" if was == RoadClass.MOTORWAY else "on ramp", modifier
        if becomes == RoadClass.MOTORWAY and was == RoadClass.MOTORWAY_LINK:
            return "merge", modifier

        others = [link for link in self._choices(before) if link != after]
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


@kernel
def _line(
    first: Ints, shapes: Floats, along: Floats, links: Ints, from_part: float, to_part: float
) -> tuple[Floats, Ints]:
    room = 1
    for link in links:
        room += first[link + 1] - first[link] - 1
    points, link_point, size = np.empty((room, 2)), np.empty(len(links) + 1, np.int64), 0
    for i, link in enumerate(links):
        begin, end = from_part if i == 0 else 0.0, to_part if i == len(links) - 1 else 1.0
        link_point[i], last = max(size - 1, 0), first[link + 1] - 2
        for at in range(first[link], last + 1):
            low, high = along[at], along[at + 1]
            if high <= begin and at < last:
                continue
            for _ in range(1 if size else 2):  # The first stretch also yields the start.
                share = ((min(high, end) if size else begin) - low) / (high - low)
                for axis in range(2):
                    points[size, axis] = (1 - share) * shapes[at, axis] + share * shapes[
                        at + 1, axis
                    ]
                size += 1
            if high > end:
                break
    link_point[-1] = size - 1
    return points[:size], link_point
