"""The answers of `route`, `table` and `nearest`."""

import numpy as np

from netsim.core.job import Job
from netsim.guidance.errors import OffMapError
from netsim.guidance.places import Position
from netsim.guidance.route import Route
from netsim.guidance.router import Router
from netsim.network.geometry import Shapes, distance_m
from netsim.server.service import Service
from netsim.server.web.osrm.objects import Json, route_object, waypoint
from netsim.server.web.osrm.options import (
    NearestOptions,
    Options,
    Point,
    RouteOptions,
    TableOptions,
    unsupported,
)
from netsim.server.web.replies import Refusal, instant_s

_MOST_NEAREST = 100


def route(service: Service, router: Router, points: list[Point], options: RouteOptions) -> Json:
    origin, *via, destination = options.places(points)
    stops, others = options.stops(points), options.alternative_count
    if via and options.continue_straight == "false":
        raise unsupported("Turning round at a waypoint", "Leave continue_straight out.")
    depart_s, arrive_s, deadline_s = (
        instant_s(text, service) if text else None
        for text in (options.depart, options.arrive_by, options.deadline)
    )
    best = router.route(
        origin,
        destination,
        depart=service.clock.now_s() if depart_s is None and arrive_s is None else depart_s,
        arrive_by=arrive_s,
        probability=options.probability,
        via=via,
        avoid=options.avoid,
    )
    if deadline_s is not None:
        best = router.most_reliable(best, deadline_s)
    routes = [best, *router.alternatives(best, others)] if others else [best]

    network, due_s = router.model.network, arrive_s if deadline_s is None else deadline_s
    answer: Json = {
        "routes": [
            route_object(found.legs, stops, network, options) | _timing(found, due_s, service)
            for found in routes
        ]
    }
    if not options.skip_waypoints:
        ends = [(best.legs[0], 0), *((leg, -1) for leg in best.legs)]
        answer["waypoints"] = []
        for stop in stops:
            leg, end = ends[stop]
            at, name = leg.geometry[end].tolist(), network.links.name[leg.links[end]]
            answer["waypoints"].append(
                waypoint(points[stop], at, name, hint=options.generate_hints)
            )
    return answer


def table(service: Service, router: Router, points: list[Point], options: TableOptions) -> Json:
    positions = options.positions(points)
    sources, targets = (options.indices(name, points) for name in ("sources", "destinations"))
    snapped = [_nearest(router, position, 1, options)[0] for position in positions]
    found = router.table(
        [positions[index] for index in sources],
        [positions[index] for index in targets],
        depart=instant_s(options.depart, service) if options.depart else service.clock.now_s(),
        avoid=options.avoid,
        job=Job(threads=1),
    )
    # A trip takes time to set off, but a table's diagonal is no trip.
    seconds, metres = np.where(found.metres == 0, 0, found.seconds), found.metres
    answer: Json = {}
    if options.fallback_speed is not None:
        is_input = options.fallback_coordinate == "input"
        lon, lat = np.array(points if is_input else [each["location"] for each in snapped]).T
        crow_m = distance_m(lon[sources, None], lat[sources, None], lon[targets], lat[targets])
        apart = np.isinf(seconds)
        answer["fallback_speed_cells"] = np.argwhere(apart).tolist()
        metres = np.where(apart, crow_m, metres)
        seconds = np.where(apart, crow_m / options.fallback_speed, seconds)
    for name, values in (("duration", options.scale_factor * seconds), ("distance", metres)):
        if name in options.annotations:
            answer[f"{name}s"] = values.round(1).tolist()
    if not options.skip_waypoints:
        answer["sources"] = [snapped[index] for index in sources]
        answer["destinations"] = [snapped[index] for index in targets]
    return answer


def nearest(_: Service, router: Router, points: list[Point], options: NearestOptions) -> Json:
    if options.number > _MOST_NEAREST:
        raise Refusal("TooBig", f"Ask for at most {_MOST_NEAREST} links.")
    if options.avoid is not None:
        raise unsupported("`exclude` in this service", "Use it in route and table.")
    found = _nearest(router, options.positions(points)[0], options.number, options)
    return {} if options.skip_waypoints else {"waypoints": found}


def _timing(found: Route, due_s: float | None, service: Service) -> Json:
    timing = {
        "duration_low": round(found.seconds_low, 1),
        "duration_high": round(found.seconds_high, 1),
        "depart": service.local(found.depart_s),
        "arrive": service.local(found.depart_s + found.seconds),
    }
    return (
        timing if due_s is None else timing | {"chance_on_time": round(found.chance_by(due_s), 3)}
    )


def _nearest(router: Router, position: Position, number: int, options: Options) -> list[Json]:
    network, point = router.model.network, (position.lon, position.lat)
    near = router.locator.within(
        *point,
        position.radius_m,
        position.bearing_deg,
        tolerance_deg=position.tolerance_deg,
        slack_m=np.inf if number > 1 else 0,
    )
    if not len(near.link):
        raise OffMapError(
            f"No road lies within {position.radius_m:,.0f} m of {position.lon}, {position.lat}. "
            "Give longitude first, then latitude."
        )
    chosen = np.lexsort((near.link, near.distance_m.round(3)))[:number]
    links, hint = near.link[chosen], options.generate_hints
    spots = Shapes.of(network).take(links).points_at(np.arange(len(links)), near.fraction[chosen])
    return [
        waypoint(point, at, network.links.name[link], hint=hint)
        | {"link_id": network.links.id[link]}
        for link, *at in zip(links, *spots, strict=True)
    ]
