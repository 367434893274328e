"""Follow a trip's planned route through each run, beside the route that is best there."""

from collections.abc import Sequence

import numpy as np

from netsim.core.arrays import Floats
from netsim.core.errors import InputError
from netsim.studies.design import Trip
from netsim.studies.settings import TripSettings
from netsim.studies.subject import Outcome, Subject


def plan_trips(trips: Sequence[TripSettings], subject: Subject, base: Outcome) -> tuple[Trip, ...]:
    """A point stands for its link, and the first and last links are driven whole."""
    planned, ids = [], subject.network.links.id
    for number, trip in enumerate(trips, 1):
        router, depart_s = subject.router(base), base.start_s + 60 * trip.after_min
        origin, destination = (
            end if isinstance(end, str) else (end.lon, end.lat)
            for end in (trip.origin, trip.destination)
        )
        try:
            if depart_s >= base.start_s + len(base.count) * base.slot_s:
                raise InputError("It leaves after the period that is studied. Lower `after_min`.")
            near = router.route(origin, destination, depart=depart_s).links
            links = router.route(ids[near[0]], ids[near[-1]], depart=depart_s).links
        except InputError as error:
            raise InputError(f"[[trips]] entry {number}: {error}") from None
        seconds = router.along(links, depart=depart_s).seconds
        planned.append(Trip(trip.name or f"trip {number}", depart_s, links, seconds))
    return tuple(planned)


def time_trips(trips: Sequence[Trip], subject: Subject, outcome: Outcome) -> Floats:
    """[2, trip]: the seconds on the planned route, and on the best one."""
    if not trips:
        return np.zeros((2, 0))
    router, ids, seconds = subject.router(outcome), subject.network.links.id, []
    for trip in trips:
        best = router.route(ids[trip.links[0]], ids[trip.links[-1]], depart=trip.depart_s)
        ways = trip.links, best.links
        seconds.append([router.along(way, depart=trip.depart_s).seconds for way in ways])
    return np.array(seconds).T
