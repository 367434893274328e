"""The answer of `match`."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from netsim.core.arrays import Floats, Ints
from netsim.core.job import Job
from netsim.guidance.route import Leg
from netsim.guidance.router import Router
from netsim.network.geometry import distance_m
from netsim.network.network import Network
from netsim.observations.matching.matched import Matched
from netsim.observations.matching.matcher import MAX_GAP_S, Matcher
from netsim.observations.matching.receiver import Receiver
from netsim.observations.records import Probes
from netsim.server.service import Service
from netsim.server.web.osrm.objects import Json, route_object, waypoint
from netsim.server.web.osrm.options import MatchOptions, Point, unsupported
from netsim.server.web.replies import Refusal

_NOISE_M, _NOISE_RANGE_M = 5.0, (1.0, 50.0)
_ASSUMED_SPEED_MS = 8.0
_PLAUSIBLE_DEVIATIONS = 3.0


class Tracks:
    """Builds its matcher for the first client that asks."""

    def __init__(self, network: Network) -> None:
        self._network = network

    @cached_property
    def _matcher(self) -> Matcher:
        return Matcher(self._network)

    def match(
        self, service: Service, router: Router, points: list[Point], options: MatchOptions
    ) -> Json:
        if options.avoid is not None:
            raise unsupported("`exclude` in this service", "Use it in route and table.")
        stops, noise_m = set(options.stops(points)), _noise_m(points, options)
        matched = self._matcher.match(
            _trace(points, options), Receiver(noise_m), job=Job(threads=1)
        )
        fixes, links = matched.fixes, self._network.links
        trips = [np.flatnonzero(matched.trip[fixes.row] == n) for n in np.unique(matched.trip)]
        if not trips:
            raise Refusal("NoMatch", "The trace follows no road of the map.")
        if options.waypoints != "all" and (trips[1:] or not stops <= set(fixes.probe.tolist())):
            raise Refusal("NoMatch", "The trace is split, or a waypoint of it matches no road.")

        matchings: list[Json] = []
        tracepoints: list[Json | None] = [None] * len(points)
        for trip in trips:
            legs = _legs(router, matched, trip, service.clock.now_s())
            asked, plausible = fixes.probe[trip].tolist(), 0
            ends = [index for index, point in enumerate(asked) if point in stops]
            waypoint_index = {asked[end]: index for index, end in enumerate(ends)}
            spots = [legs[0].geometry[0], *(leg.geometry[-1] for leg in legs)]
            names = links.name[matched.link[fixes.row[trip]]]
            for point, at, name in zip(asked, spots, names, strict=True):
                found = waypoint(points[point], at.tolist(), name, hint=options.generate_hints)
                found["matchings_index"] = len(matchings)
                tracepoints[point] = found | {"waypoint_index": waypoint_index.get(point)}
                plausible += found["distance"] <= _PLAUSIBLE_DEVIATIONS * noise_m
            matchings.append(route_object(legs, ends, self._network, options))
            matchings[-1]["confidence"] = round(plausible / (asked[-1] - asked[0] + 1), 3)
        answer: Json = {"matchings": matchings}
        return answer if options.skip_waypoints else answer | {"tracepoints": tracepoints}


def _legs(router: Router, matched: Matched, trip: Ints, now_s: float) -> list[Leg]:
    """From each fix of a trip to the next, at the times that the links take now."""
    fixes, links, legs = matched.fixes, router.model.network.links, []
    link_s = router.link_times(now_s)
    pace = np.where(np.isinf(link_s), links.free_time_s, link_s) / np.maximum(links.length_m, 1e-9)
    for a, b in pairwise(trip):
        rows = matched.link[fixes.row[a] : fixes.row[b] + 1]
        leg = router.along(rows, fixes.fraction[a], fixes.fraction[b], depart=now_s)
        # The vehicle does not set off anew at each fix, and it may have passed a closure.
        leg.link_s[:] = leg.link_m * pace[rows]
        legs.append(leg)
    return legs


def _noise_m(points: list[Point], options: MatchOptions) -> float:
    """The matcher takes one error for a whole trace."""
    given = [float(r) for r in options.elements("radiuses", points) if r not in ("", "unlimited")]
    return float(np.clip(np.median(given or [_NOISE_M]), *_NOISE_RANGE_M))


def _trace(points: list[Point], options: MatchOptions) -> Probes:
    lon, lat = np.array(points).T.copy()
    bearings = [position.bearing_deg for position in options.positions(points)]
    return Probes(
        vehicle_id=np.array([""], object),
        vehicle=np.zeros(len(points), np.int32),
        time_s=np.r_[0, np.cumsum(_gaps_s(points, options))],
        lon=lon,
        lat=lat,
        speed_ms=np.full(len(points), np.nan),
        heading_deg=np.array(bearings, np.float64),
        occupied=np.ones(len(points), np.bool_),
    )


def _gaps_s(points: list[Point], options: MatchOptions) -> Floats:
    gaps_s: Floats
    if stamps := options.elements("timestamps", points):
        gaps_s = np.diff(np.array(stamps, np.float64))
        if (gaps_s < 0).any():
            raise Refusal("InvalidValue", "The timestamps must not fall.")
    else:
        lon, lat = np.array(points).T
        gaps_s = distance_m(lon[:-1], lat[:-1], lon[1:], lat[1:]) / _ASSUMED_SPEED_MS
    splits = stamps and options.gaps == "split"
    return np.asarray(np.clip(gaps_s, 1, np.inf if splits else MAX_GAP_S - 1))
