"""One trip in words and on a map, and isochrones on a map."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from netsim.guidance.reach import Isochrone
from netsim.guidance.route import Route, When
from netsim.guidance.router import Router
from netsim.report.page import Page
from netsim.report.roadmap import SEQUENTIAL, Marks, RoadMap, Shading, Trace, congestion

_SYNTHETIC = "The model behind these times was calibrated on synthetic detectors."
_COLOURS = ("#111827", "#7b2fbe", "#00845c", "#c2185b")


def route_text(router: Router, routes: Sequence[Route], due: When | None = None) -> str:
    """The first route step by step, and a line for each of the others."""

    def headline(route: Route) -> str:
        chance = "" if due is None else f"; on time with probability {route.chance_by(due):.0%}"
        return f"{_minutes(route)}, {_length(route.metres)}{chance}"

    route = routes[0]
    lines = [headline(route), f"{_schedule(route)} {_basis(router, route)}", ""]
    for step in route.steps:
        lines.append(f"{_length(step.metres) if step.metres else '':>9}  {step.instruction}")
    lines += [""] * (len(routes) > 1)
    lines += [f"Or{_by_way_of(other)}: {headline(other)}" for other in routes[1:]]
    return "\n".join(lines + [_SYNTHETIC] * router.model.synthetic)


def route_page(router: Router, routes: Sequence[Route]) -> Page:
    network, route = router.model.network, routes[0]
    page = _page(
        router, f"A route in {network.name}", f"{_schedule(route)} {_basis(router, route)}"
    )
    page.facts(
        {
            "Minutes": route.seconds / 60,
            "90% interval": f"{route.seconds_low / 60:.1f}–{route.seconds_high / 60:.1f}",
            "Kilometres": route.metres / 1000,
        }
    )
    traces = [
        Trace.through(each.geometry, f"{_minutes(each)}{_by_way_of(each)}", colour, dashed=i > 0)
        for i, (each, colour) in enumerate(zip(routes, _COLOURS, strict=False))
    ]
    lon, lat = np.array([route.geometry[0], *(leg.geometry[-1] for leg in route.legs)]).T
    labels = ["Start", *(f"Stop {i}" for i in range(1, len(route.legs))), "End"]
    shading = congestion(network, router.link_times(route.depart_s))
    page.map(RoadMap(network, [shading], marks=[Marks("Places", lon, lat, labels)], traces=traces))
    page.heading("Steps")
    rows = [(step.instruction, round(step.metres), round(step.seconds)) for step in route.steps]
    page.table(pd.DataFrame(rows, columns=["Instruction", "Metres", "Seconds"]))
    return page


def isochrone_page(router: Router, isochrones: Sequence[Isochrone]) -> Page:
    """`isochrones` must rise in minutes."""
    import shapely

    network = router.model.network
    page = _page(router, f"Isochrones in {network.name}", "What can be reached by car.")
    page.facts({f"km of road in {i.minutes:g} min": i.road_m / 1000 for i in isochrones})
    limits = [isochrone.minutes for isochrone in isochrones]
    shades = np.linspace(len(SEQUENTIAL) - 1, 1, len(limits)).round().astype(int)
    colours = [SEQUENTIAL[shade] for shade in shades]
    minutes, traces = np.full(len(network.links), np.nan), []
    for isochrone, colour in reversed(list(zip(isochrones, colours, strict=True))):
        minutes[isochrone.link_share >= 0.5] = 0.99 * isochrone.minutes
        if parts := sorted(shapely.get_parts(isochrone.area), key=lambda part: -part.area):
            outline = shapely.get_coordinates(parts[0].exterior)
            traces.append(Trace.through(outline, f"{isochrone.minutes:g} min", colour))
    shading = Shading("Reached within", "min", minutes, limits[:-1], colours)
    page.map(RoadMap(network, [shading], traces=traces))
    return page


def _page(router: Router, title: str, subtitle: str) -> Page:
    page = Page(title, subtitle)
    if router.model.synthetic:
        page.banner(_SYNTHETIC)
    return page


def _minutes(route: Route) -> str:
    low, high = route.seconds_low / 60, route.seconds_high / 60
    return f"{route.seconds / 60:.1f} min (90%: {low:.1f}–{high:.1f})"


def _length(metres: float) -> str:
    return f"{metres:.0f} m" if metres < 1000 else f"{metres / 1000:.1f} km"


def _schedule(route: Route) -> str:
    return f"Leave {route.depart:%Y-%m-%d %H:%M %Z}, arrive {route.arrive:%H:%M}."


def _basis(router: Router, route: Route) -> str:
    if route.issued_s is None or (forecast := router.forecast) is None:
        return "No forecast was issued by then."
    if route.depart_s >= route.issued_s + forecast.slots * forecast.slot_s:
        return "By usual times, since the forecast ends before then."
    return f"By the forecast of {route.local(route.issued_s):%Y-%m-%d %H:%M}."


def _by_way_of(route: Route) -> str:
    """The two named streets on which a route runs furthest, in driving order."""
    steps = pd.DataFrame([(step.name, step.metres) for step in route.steps if step.name])
    if steps.empty:
        return ""
    metres = steps.groupby(0, sort=False)[1].sum()
    return " by " + " and ".join(metres.index[metres.index.isin(metres.nlargest(2).index)])
