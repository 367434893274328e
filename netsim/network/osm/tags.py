"""What OpenStreetMap's tags mean for a private car."""

import math
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from netsim.network.network import Control, RoadClass

Tags: TypeAlias = Mapping[str, str]

_CARS = ("motorcar", "motor_vehicle", "vehicle")
"""The groups that a car belongs to, the narrowest first."""
RESTRICTIONS = (*(f"restriction:{group}" for group in _CARS), "restriction")
"""The types of relation, and the keys, of the restrictions that bind cars."""
_DRIVING_KEYS = (
    *(*_CARS, "access", "oneway", "junction", "lanes", "bus", "psv", "toll"),
    *("maxspeed", "zone:maxspeed", "source:maxspeed", "smoothness", "impassable"),
)
"""How every key starts that `directions` heeds, besides the road's name."""
_OPEN = {"yes", "permissive", "destination", "designated", "official", "customers", "discouraged"}
_CLOSED = {
    *("no", "private", "permit", "delivery", "agricultural", "forestry", "military"),
    *("emergency", "psv", "bus", "taxi", "residents", "residential", "restricted"),
}
HIGHWAYS = {kind.name.lower(): kind for kind in RoadClass if kind != RoadClass.CONNECTOR}
HIGHWAYS |= {"road": RoadClass.UNCLASSIFIED, "residential_link": RoadClass.RESIDENTIAL}
_NOT_THOROUGHFARES = {"parking_aisle", "driveway", "drive-through", "emergency_access"}
_ONE_WAY = {
    **dict.fromkeys(("yes", "true", "1"), (True, False)),
    **dict.fromkeys(("-1", "reverse"), (False, True)),
    **dict.fromkeys(("no", "false", "0", "alternating"), (True, True)),
    "reversible": (False, False),  # It changes by the hour, so neither direction can be relied on.
}
_BLOCKING = {
    *("bollard", "block", "chain", "rope", "jersey_barrier", "planter", "log", "debris"),
    *("barrier_board", "barricade"),
    *("bus_trap", "sump_buster", "cycle_barrier", "motorcycle_barrier", "horse_stile", "stile"),
    *("kissing_gate", "turnstile", "full-height_turnstile", "fence", "wall", "guard_rail", "yes"),
}
_CONTROLS = {
    "traffic_signals": Control.SIGNAL,
    "stop": Control.STOP,
    "give_way": Control.YIELD,
    "mini_roundabout": Control.ROUNDABOUT,
}

_KMH_A_UNIT = {"mph": 1.609344, "knots": 1.852}
_MPH_COUNTRIES = {"gb", "uk", "us"}
_WORD_KMH = {"none": 130.0, "walk": 7.0}
_ZONE_KMH = {
    "urban": 50.0,
    "rural": 90.0,
    "trunk": 100.0,
    "expressway": 110.0,
    "motorway": 120.0,
    "living_street": 10.0,
    "bicycle_road": 30.0,
    "cyclestreet": 30.0,
    "walk": 7.0,
    "nsl_restricted": 48.28,
    "nsl_single": 96.56,
    "nsl_dual": 112.65,
}
_COUNTRY_KMH = {
    "urban": {60.0: "by ru za", 48.28: "gb uk", 30.0: "be-bru"},
    "rural": {100.0: "de at", 80.0: "ch dk fi fr nl no", 70.0: "be-vlg se"},
    "motorway": {
        140.0: "bg pl",
        130.0: "at cz de dk fr hu it nl ro sk ua",
        112.65: "gb uk",
        110.0: "by no ru",
    },
    "living_street": {20.0: "be by ch fi fr pl ru ua", 7.0: "at de"},
}
"""Where a country's general limit differs from `_ZONE_KMH`."""


class Direction(NamedTuple):
    """One direction of a road. A measure that is not tagged is zero."""

    road_class: RoadClass
    name: str
    speed_kmh: float
    lanes: float
    shared: bool
    """Whether oncoming traffic uses the same single lane."""
    roundabout: bool
    tolled: bool


class Sign(NamedTuple):
    """A signal or sign on a node."""

    control: Control
    forward: bool
    backward: bool
    """Which traffic it may face, along the way that it stands on."""
    all_way: bool


def road_class(tags: Tags, *, service_roads: bool) -> RoadClass | None:
    """The class of a way, or None if it is not one of the roads that are kept."""
    found = HIGHWAYS.get(tags.get("highway", ""))
    if found == RoadClass.SERVICE and (
        not service_roads or tags.get("service") in _NOT_THOROUGHFARES
    ):
        return None
    return None if tags.get("area") == "yes" else found


def directions(tags: Tags, kind: RoadClass) -> tuple[Direction | None, Direction | None]:
    """A road along its way and against it; None where cars may not drive."""
    # Most roads differ only in their name and in tags that mean nothing to a driver.
    rules = tuple(tag for tag in tags.items() if tag[0].startswith(_DRIVING_KEYS))
    name = _name(tags)
    forward, backward = (d and d._replace(name=name) for d in _nameless_directions(rules, kind))
    return forward, backward


@lru_cache(maxsize=2**14)
def _nameless_directions(
    rules: tuple[tuple[str, str], ...], kind: RoadClass
) -> tuple[Direction | None, Direction | None]:
    tags = dict(rules)
    if tags.get("smoothness") == "impassable" or tags.get("impassable") == "yes":
        return None, None
    roundabout = tags.get("junction") in ("roundabout", "circular")
    keys = (*(f"oneway:{group}" for group in _CARS), "oneway")
    stated = (_ONE_WAY.get(tags[key].lower()) for key in keys if key in tags)
    implied = (True, not roundabout and kind != RoadClass.MOTORWAY)
    flows = next(filter(None, stated), implied)
    forward, backward = (
        direction(tags, kind, side, two_way=all(flows))
        if flow and _may_drive(tags, side) is not False
        else None
        for side, flow in zip(("forward", "backward"), flows, strict=True)
    )
    return forward, backward


def direction(tags: Tags, kind: RoadClass, side: str, *, two_way: bool) -> Direction:
    """The `side` of a road, "forward" or "backward", that is known to be open."""
    single = _number(tags.get("lanes")) == 1 or tags.get("oneway") == "alternating"
    return Direction(
        kind,
        _name(tags),
        _speed_kmh(tags, side),
        _lanes(tags, side, two_way),
        shared=two_way and single,
        roundabout=tags.get("junction") == "roundabout",
        tolled=tags.get("toll:motorcar", tags.get("toll")) == "yes",
    )


def blocks_cars(tags: Tags) -> bool:
    """Whether a node is a barrier that a car cannot pass. Gates are open unless tagged shut."""
    if tags.get("barrier", "no") == "no":
        return False
    allowed = _may_drive(tags, "")
    if allowed is None:
        return tags["barrier"] in _BLOCKING or tags.get("locked") == "yes"
    return not allowed


def sign(tags: Tags) -> Sign | None:
    control = _CONTROLS.get(tags.get("highway", ""))
    if control is None or tags.get("traffic_signals") in ("blinker", "emergency"):
        return None
    facing = tags.get(f"{tags['highway']}:direction") or tags.get("direction")
    all_way = control != Control.YIELD and tags.get("stop") != "minor"
    return Sign(control, facing != "backward", facing != "forward", all_way)


def restriction(tags: Tags, *, timed: bool) -> str | None:
    """The rule that a relation lays on cars, such as `no_left_turn`.

    A rule that holds only at certain hours counts if `timed`.
    """
    if _words(tags.get("except", "")) & {*_CARS, "car"}:
        return None
    if tags.get("type") not in RESTRICTIONS:
        return None
    rule = next((tags[key] for key in RESTRICTIONS if key in tags), "")
    if rule and not timed and any(key in tags for key in ("hour_on", "day_on", "time")):
        return None
    if not rule and timed:
        keys = (f"{key}:conditional" for key in RESTRICTIONS)
        conditional = next((tags[key] for key in keys if key in tags), "")
        rule, _, condition = conditional.partition("@")
        if not re.search(r"\d:\d\d|\b(Mo|Sa)\b", condition) or re.search("[<>]", condition):
            return None
    rule = rule.strip()
    known = re.fullmatch(r"(no|only)_(left_turn|right_turn|u_turn|straight_on|entry|exit)", rule)
    return rule if known else None


def limit_kmh(text: str) -> float:
    """A speed limit in any of its spellings; the lowest of a list; zero if it names no speed."""
    limits = [_one_limit_kmh(part.strip().lower()) for part in re.split("[;|]", text)]
    return min((round(limit, 2) for limit in limits if 1 <= limit <= 200), default=0.0)


def _one_limit_kmh(text: str) -> float:
    if plain := re.fullmatch(r"([0-9]+(?:[.,][0-9]+)?) *(mph|knots|km/?h|kph|kmph)?", text):
        return float(plain[1].replace(",", ".")) * _KMH_A_UNIT.get(plain[2], 1.0)
    country, _, zone = text.partition(":")
    if posted := re.fullmatch(r"(?:zone:?)?([0-9]+)", zone):
        return float(posted[1]) * (_KMH_A_UNIT["mph"] if country in _MPH_COUNTRIES else 1.0)
    for kmh, countries in _COUNTRY_KMH.get(zone, {}).items():
        if country in countries.split():
            return kmh
    return _ZONE_KMH.get(zone) or _WORD_KMH.get(text, 0.0)


def _name(tags: Tags) -> str:
    return tags.get("name") or tags.get("ref", "")


def _speed_kmh(tags: Tags, side: str) -> float:
    keys = (
        f"maxspeed:{side}",
        "maxspeed",
        "maxspeed:lanes",
        "maxspeed:type",
        "zone:maxspeed",
        "source:maxspeed",
    )
    return next(filter(None, (limit_kmh(tags[key]) for key in keys if key in tags)), 0.0)


def _may_drive(tags: Tags, side: str) -> bool | None:
    """What the narrowest access tag with a known value says, if there is one."""
    for group in (*_CARS, "access"):
        for key in (f"{group}:{side}", group):
            if key in tags and (values := _words(tags[key])) & (_OPEN | _CLOSED):
                return bool(values & _OPEN)
    return None


def _lanes(tags: Tags, side: str, two_way: bool) -> float:
    """The lanes open to cars in one direction."""
    other = "backward" if side == "forward" else "forward"
    lanes = _number(tags.get(f"lanes:{side}"))
    if not lanes and (total := _number(tags.get("lanes"))):
        rest = total - _number(tags.get("lanes:both_ways"))
        if oncoming := _number(tags.get(f"lanes:{other}")):
            lanes = rest - oncoming
        elif two_way:
            lanes = math.ceil(rest / 2) if side == "forward" else rest // 2
        else:
            contraflow = _reserved(tags, f":{other}") or _busways(tags, "opposite_lane")
            lanes = rest - contraflow
        lanes = max(lanes, 1)
    if not lanes:
        return 0.0
    reserved = _reserved(tags, f":{side}")
    if not reserved and two_way:
        both_sides = "lane" in (tags.get("busway"), tags.get("busway:both"))
        reserved = _reserved(tags, "") // 2 or both_sides
    elif not reserved:
        reserved = _reserved(tags, "") or _busways(tags, "lane")
    listed = _open_lanes(tags, f":{side}") or (0 if two_way else _open_lanes(tags, ""))
    return float(max(min(lanes - reserved, listed or lanes), 1))


def _open_lanes(tags: Tags, suffix: str) -> int:
    """How many lanes a list of access by lane leaves to cars. It may also list cycle lanes."""
    keys = (f"{group}:lanes{suffix}" for group in (*_CARS, "access"))
    values = next((tags[key].split("|") for key in keys if key in tags), [])
    return sum(value.strip() not in _CLOSED for value in values)


def _reserved(tags: Tags, suffix: str) -> int:
    """How many lanes are kept for buses and taxis, by a count or lane by lane."""
    counts = [_number(tags.get(f"lanes:{users}{suffix}")) for users in ("bus", "psv")]
    for users in ("bus", "psv"):
        counts.append(tags.get(f"{users}:lanes{suffix}", "").split("|").count("designated"))
    return max(counts)


def _busways(tags: Tags, value: str) -> int:
    return sum(tags.get(key) == value for key in ("busway", "busway:left", "busway:right"))


def _number(text: str | None) -> int:
    """The first whole number of a count of lanes, or zero."""
    found = re.match(r" *([0-9]{1,2})(?![0-9])", text) if text else None
    return int(found[1]) if found else 0


def _words(text: str) -> set[str]:
    return {word.strip().lower() for word in re.split("[;,]", text)}
