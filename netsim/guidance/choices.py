"""Choosing among departures and among routes, by repeated searches."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from netsim.core.arrays import Floats
from netsim.core.clock import DAY_S
from netsim.guidance.errors import NoRouteError
from netsim.guidance.outlook import Outlook
from netsim.guidance.places import Place, Stand
from netsim.guidance.route import Route
from netsim.guidance.trip import Trip, closing

_DEPARTURE_TOLERANCE_S = 1e-3
_DEPARTURE_STEP_S = 60.0
_MOST_DEPARTURES = 1440

_PENALTY = 1.25
"""Each round makes the last route's links this much slower, which drives the search elsewhere."""
_ROUNDS = 12
_MOST_SLOWER = 1.3
_MOST_SHARED = 0.7
"""An alternative shares at most this much of its length with each route listed before it."""
_CAUTION = (0.5, 1.5, 4.0)
"""How many standard deviations a cautious search weighs against the mean."""


def latest_departure(
    trip: Trip, outlook: Outlook, deadline_s: float, needs_s: Callable[[Route], float]
) -> Route:
    """The last route to leave that has the seconds it `needs_s` before the deadline."""

    def on_time(depart_s: float) -> Route | None:
        try:
            route = trip.leaving(outlook, depart_s)
        except NoRouteError:  # A road may be open earlier.
            return None
        return route if depart_s + needs_s(route) <= deadline_s else None

    early_s, late_s = deadline_s - 600, deadline_s
    while (best := on_time(early_s)) is None:
        if deadline_s - early_s > DAY_S:
            trip.leaving(outlook, early_s)  # If there is no route at all, this says so.
            raise NoRouteError("No departure in the day before arrives in time. Allow longer.")
        early_s, late_s = 2 * early_s - deadline_s, early_s
    while late_s - early_s > _DEPARTURE_TOLERANCE_S:
        middle_s = (early_s + late_s) / 2
        if route := on_time(middle_s):
            best, early_s = route, middle_s
        else:
            late_s = middle_s
    return best


def quickest_departure(trip: Trip, outlook: Outlook, earliest_s: float, latest_s: float) -> Route:
    """The shortest trip that leaves in the window, to the minute; of equals, the first."""
    step_s = max(_DEPARTURE_STEP_S, (latest_s - earliest_s) / _MOST_DEPARTURES)
    best = trip.leaving(outlook, earliest_s)
    for depart_s in (*np.arange(earliest_s + step_s, latest_s, step_s).tolist(), latest_s):
        route = best._trip.search(outlook, depart_s, closing(trip.allowed))
        if route and route.seconds < best.seconds - _DEPARTURE_TOLERANCE_S:
            best = route
    return best


def alternatives(fastest: Route, outlook: Outlook, count: int) -> list[Route]:
    """Up to `count` routes that differ usefully from the fastest and from each other."""
    length_m, routes = outlook.atlas.network.links.length_m, [fastest]

    def differs(route: Route, other: Route) -> bool:
        inner = route.links[1:-1]
        shared_m = length_m[inner[np.isin(inner, other.links)]].sum()
        return bool(shared_m < _MOST_SHARED * length_m[inner].sum())

    others = _detours(fastest, outlook)
    while len(routes) <= count and (route := next(others, None)):
        useful = route.seconds <= _MOST_SLOWER * fastest.seconds
        if useful and all(differs(route, other) for other in routes):
            routes.append(route)
    return sorted(routes[1:], key=lambda route: route.seconds)


def most_reliable(fastest: Route, outlook: Outlook, deadline_s: float) -> Route:
    """Of the fastest route, its detours and some cautious ones, the likeliest to be on time."""
    trip, depart_s = fastest._trip, fastest.depart_s
    timetable = outlook.timetable(outlook.issue(depart_s), depart_s)
    link_s = timetable.times.seconds[timetable.slot(depart_s)]
    # A link's variance v adds about v / (2 deviation) to the trip's standard deviation.
    deviation_s = max((fastest.seconds_high - fastest.seconds_low) / 3.29, 1.0)
    risk = trip.atlas.spread.link**2 * np.where(np.isfinite(link_s), link_s, 0) / (2 * deviation_s)
    stretches = ((_stretch(trip) * (1 + caution * risk)).astype(np.float32) for caution in _CAUTION)
    cautious = filter(None, (trip.search(outlook, depart_s, stretch) for stretch in stretches))
    routes = [fastest, *cautious, *_detours(fastest, outlook)]
    return max(routes, key=lambda route: (route.chance_by(deadline_s), -route.seconds))


@dataclass(frozen=True, eq=False)
class Advice:
    """What to tell a driver who is under way."""

    route: Route
    """From the present position: the new route if `changed`, and else the rest of the old one."""
    changed: bool
    gain_s: float
    """What the fastest route saves over the old one; infinite if that was left or is closed."""


def reroute(
    route: Route, outlook: Outlook, position: Place, at_s: float, gain_s: float, gain_share: float
) -> Advice:
    """Change route only if that gains both `gain_s` and `gain_share` of the time left."""
    old = route._trip
    stand = old.atlas.snapper.stand(position, old.allowed, leaving=True)
    leg, spot = _whereabouts(route, stand, at_s)
    trip = replace(
        old,
        places=[position, *old.places[leg + 1 :]],
        stands=[spot or stand, *old.stands[leg + 1 :]],
        stop_s=old.stop_s[leg:],
        setting_off_s=0.0,
    )
    fastest = trip.leaving(outlook, at_s)
    on_route = np.zeros(len(old.atlas.network.links), np.bool_)
    on_route[route.links] = True
    if spot is None or (rest := trip.search(outlook, at_s, closing(on_route))) is None:
        return Advice(fastest, True, np.inf)
    gained_s = rest.seconds - fastest.seconds
    changed = gained_s > max(gain_s, gain_share * rest.seconds)
    return Advice(fastest if changed else rest, changed, gained_s)


def _whereabouts(route: Route, stand: Stand, at_s: float) -> tuple[int, Stand | None]:
    """The leg that a driver is on, and the spot on it unless they have left the route.

    Where the route passes a place twice, the pass that was due nearest to now counts.
    """
    original, passes = route._trip.atlas.network.links.original, []
    for number, leg in enumerate(route.legs):
        enter_s = leg.depart_s + np.cumsum(leg.link_s) - leg.link_s
        for i, spot in np.argwhere(original[leg.links, None] == original[stand.link]).tolist():
            due_s = enter_s[i] + stand.fraction[spot] * leg.link_s[i]
            passes.append((abs(due_s - at_s), number, i, spot))
    if not passes:
        return max(sum(leg.depart_s <= at_s for leg in route.legs) - 1, 0), None
    _, number, i, spot = min(passes)
    return number, Stand(route.legs[number].links[[i]], stand.fraction[[spot]])


def _stretch(trip: Trip) -> Floats:
    links = len(trip.atlas.network.links)
    return np.ones(links, np.float32) if trip.allowed is None else closing(trip.allowed)


def _detours(fastest: Route, outlook: Outlook) -> Iterator[Route]:
    """The routes that the penalty method meets, but for those that pass a junction twice."""
    trip, route = fastest._trip, fastest
    stretch, head = _stretch(trip), trip.atlas.network.links.head

    def repeats(route: Route) -> int:
        return sum(len(leg.links) - len(set(head[leg.links].tolist())) for leg in route.legs)

    for _ in range(_ROUNDS):
        stretch[route.links] *= _PENALTY
        route = trip.search(outlook, fastest.depart_s, stretch) or fastest
        if repeats(route) <= repeats(fastest):
            yield route
