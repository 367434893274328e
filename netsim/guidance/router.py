"""Routes through a forecast."""

import copy
import time
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from netsim.core.arrays import Bools, Floats, Ints, Texts
from netsim.core.clock import DAY_S
from netsim.core.errors import InputError
from netsim.core.files import AnyPath
from netsim.core.job import Job
from netsim.forecast.forecast import Forecast
from netsim.forecast.model import Model
from netsim.guidance import choices
from netsim.guidance.atlas import Atlas
from netsim.guidance.avoid import Avoid
from netsim.guidance.choices import Advice
from netsim.guidance.ends import read_places
from netsim.guidance.errors import NoRouteError
from netsim.guidance.outlook import Outlook
from netsim.guidance.places import Place
from netsim.guidance.queries import answer, read_queries
from netsim.guidance.reach import Isochrone, Reach, TravelTable
from netsim.guidance.route import Leg, Route, When, instant
from netsim.guidance.speeds import read_speeds
from netsim.guidance.trip import Trip
from netsim.network.locate import Locator
from netsim.network.network import Network
from netsim.paths.travel_times import link_times
from netsim.tables.read import TableSource


class Router:
    """Finds the route that is fastest when each road is reached. Threads may share one.

    A departure meets the latest forecast issued by then, and the model's usual times beyond it.
    Without a `depart`, a trip leaves at the forecast's last issue, or now if there is no forecast.

    A place is `(longitude, latitude)`, a `Position`, or the id of a link that is driven whole.
    One with no road near it raises `OffMapError`, and an impossible trip raises `NoRouteError`.

    Args:
        model: Or its path, as `Model.load` takes it. A bare network is routed at free flow.
        forecast: Or the path of its table.
        speeds: A table of your own speeds by link and time, which replace the model's.
        seed: For the draws behind the intervals.
    """

    def __init__(
        self,
        model: Model | Network | AnyPath,
        forecast: Forecast | AnyPath | None = None,
        *,
        speeds: TableSource | None = None,
        seed: int = 0,
        job: Job | None = None,
    ) -> None:
        if isinstance(model, Network):
            model = Model.free_flow(model)
        elif not isinstance(model, Model):
            model = Model.load(model, job=job)
        if not (forecast is None or isinstance(forecast, Forecast)):
            forecast = model.read_forecast(forecast, job=job)
        self.model, self._atlas = model, Atlas(model, seed)
        network, clock = model.network, model.clock
        own = None if speeds is None else read_speeds(speeds, network, clock, job or Job())
        self._outlook = Outlook(self._atlas, forecast, own)

    @property
    def forecast(self) -> Forecast | None:
        return self._outlook.forecast

    @property
    def locator(self) -> Locator:
        """The index that puts points on links."""
        return self._atlas.snapper.locator

    def with_forecast(self, forecast: Forecast | None) -> "Router":
        """A router for another forecast that shares this one's preprocessing. Both stay usable."""
        router = copy.copy(self)
        router._outlook = Outlook(self._atlas, forecast, self._outlook.speeds)
        return router

    def prepare(self, depart: When | None = None) -> "Router":
        """Do now what the first trips would wait for, as a service should. Returns the router."""
        self._atlas.pathfinder.prepare()
        links = self.model.network.links
        point = float(links.shape_lon[0]), float(links.shape_lat[0])
        with suppress(NoRouteError):  # A trip of no length builds every part that a long one needs.
            self.route(point, point, depart=depart).to_geojson()
        return self

    def route(
        self,
        origin: Place,
        destination: Place,
        *,
        depart: When | None = None,
        arrive_by: When | None = None,
        probability: float | None = None,
        via: Sequence[Place] = (),
        stop_s: float | Sequence[float] = 0.0,
        avoid: Avoid | None = None,
    ) -> Route:
        """The route that arrives first, or with `arrive_by` the one that can leave last.

        Args:
            probability: With `arrive_by`: leave early enough to be on time with this probability.
            via: Stops, in order. Each leg meets the times at which it is reached.
            stop_s: How long the trip stays at each stop.
        """
        trip = self._trip(origin, destination, via, stop_s, avoid)
        if arrive_by is None:
            if probability is not None:
                raise InputError("A probability needs a time to arrive by. Give one.")
            return trip.leaving(self._outlook, self._instant(depart))
        if depart is not None:
            raise InputError("Give a time to depart or a time to arrive by, not both.")
        if probability is not None and not 0 < probability < 1:
            raise InputError(f"The probability is {probability}. Give one above 0 and below 1.")

        def needs_s(route: Route) -> float:
            return route.seconds if probability is None else route.quantile(probability)

        return choices.latest_departure(trip, self._outlook, self._instant(arrive_by), needs_s)

    def best_departure(
        self,
        origin: Place,
        destination: Place,
        *,
        earliest: When | None,
        latest: When,
        via: Sequence[Place] = (),
        stop_s: float | Sequence[float] = 0.0,
        avoid: Avoid | None = None,
    ) -> Route:
        """The quickest trip that leaves within a window, to the minute."""
        earliest_s, latest_s = self._instant(earliest), self._instant(latest)
        if not 0 <= latest_s - earliest_s <= 7 * DAY_S:
            raise InputError("The latest departure must follow the earliest, within a week.")
        trip = self._trip(origin, destination, via, stop_s, avoid)
        return choices.quickest_departure(trip, self._outlook, earliest_s, latest_s)

    def alternatives(self, route: Route, count: int = 3) -> list[Route]:
        """Up to `count` other routes for the same trip and departure, the fastest first.

        Each takes at most 30% longer, and has over 30% of its length to itself.
        """
        return choices.alternatives(route, self._outlook, count)

    def most_reliable(self, route: Route, deadline: When) -> Route:
        """The route for the same trip and departure that is likeliest to arrive by a deadline."""
        return choices.most_reliable(route, self._outlook, self._instant(deadline))

    def reroute(
        self,
        route: Route,
        position: Place,
        *,
        at: When | None = None,
        min_gain_s: float = 60.0,
        min_gain_share: float = 0.1,
    ) -> Advice:
        """Advise a driver on `route` to change only if that gains enough, in seconds and in share.

        The route may come from a router of the same model with an older forecast.
        """
        gains = min_gain_s, min_gain_share
        return choices.reroute(route, self._outlook, position, self._instant(at), *gains)

    def routes(
        self, queries: TableSource, *, avoid: Avoid | None = None, job: Job | None = None
    ) -> pd.DataFrame:
        """Answer a table of `query_id`, `depart`, and the ends as links or as points.

        The ends are `from_link`, or `from_lon` and `from_lat`, and the same for `to`. The answer
        has `query_id, seconds, seconds_low, seconds_high, metres, link_ids, reason`. A query that
        is impossible has only its id and the reason.
        """
        job = job or Job()
        with job.stage("read queries"):
            asked = read_queries(queries, self._atlas, job)
        with job.stage("preprocess"):
            self._atlas.pathfinder.expect(len(asked.depart_s))
            allowed = self._allowed(avoid)
            answer(self._outlook, asked.first(), allowed, job)  # Builds what threads will share.
        with job.stage("routes"):
            return answer(self._outlook, asked, allowed, job)

    def table(
        self,
        origins: Sequence[Place],
        destinations: Sequence[Place] | None = None,
        *,
        depart: When | None = None,
        avoid: Avoid | None = None,
        job: Job | None = None,
    ) -> TravelTable:
        """The time and length of the route from each origin to each destination, or each origin."""
        job = job or Job()
        with job.stage("table"):
            reach = Reach(self._outlook, self._instant(depart), self._allowed(avoid))
            return reach.table(origins, origins if destinations is None else destinations, job)

    def isochrones(
        self,
        origin: Place,
        minutes: float | Sequence[float] = (5, 10, 15),
        *,
        depart: When | None = None,
        avoid: Avoid | None = None,
    ) -> list[Isochrone]:
        """The roads and the area that can be reached within each number of minutes."""
        limits = np.atleast_1d(minutes).tolist()
        if not limits or not all(0 < limit <= 1440 for limit in limits):
            raise InputError(f"The minutes are {limits}. Give some above 0, up to 1440.")
        reach = Reach(self._outlook, self._instant(depart), self._allowed(avoid))
        return reach.isochrones(origin, limits)

    def along(
        self,
        links: Ints,
        from_fraction: float = 0.0,
        to_fraction: float = 1.0,
        *,
        depart: When | None = None,
    ) -> Leg:
        """Time and describe a given path of link rows, such as one that was matched or driven.

        A link's seconds are infinite if it is closed, or if no legal turn leads on from it.
        """
        atlas, links = self._atlas, np.asarray(links)
        if not (len(links) and 0 <= links.min() <= links.max() < len(atlas.network.links)):
            raise InputError("A path needs one or more links, each given as its row in the map.")
        least = from_fraction if len(links) == 1 else 0
        if not (0 <= from_fraction <= 1 and least <= to_fraction <= 1):
            raise InputError("Give fractions from 0 to 1, the end not before the start.")
        depart_s = self._instant(depart)
        moving_s, fractions = (
            depart_s + atlas.setting_off_s,
            (1.0 * from_fraction, 1.0 * to_fraction),
        )
        timetable = self._outlook.timetable(self._outlook.issue(depart_s), moving_s)
        path = atlas.pathfinder.along(timetable, moving_s, links, fractions)
        path.link_s[0] += atlas.setting_off_s
        return Leg(atlas, path, depart_s)

    def link_times(self, at: When | None = None) -> Floats:
        """By link: the seconds of a vehicle that enters it at this time."""
        at_s, links = self._instant(at), len(self.model.network.links)
        times = self._outlook.timetable(self._outlook.issue(at_s), at_s).times
        return link_times(times, np.arange(links, dtype=np.int32), np.full(links, at_s))

    def read_places(
        self, source: TableSource, *, job: Job | None = None
    ) -> tuple[Texts, list[Place]]:
        """The ids and the places in a table of `id`, and `lon` and `lat` or `link`."""
        return read_places(source, self._atlas, job or Job())

    def _instant(self, when: When | None) -> float:
        if when is None:
            return float((self._outlook.issued_s or [int(time.time())])[-1])
        return instant(when, self.model.clock)

    def _allowed(self, avoid: Avoid | None) -> Bools | None:
        if not isinstance(avoid, Avoid | None):
            raise InputError(
                "Say what to avoid as `netsim.Avoid(links=[...])`, or by its other keys."
            )
        return None if avoid is None else avoid.allowed(self._atlas)

    def _trip(
        self,
        origin: Place,
        destination: Place,
        via: Sequence[Place],
        stop_s: float | Sequence[float],
        avoid: Avoid | None,
    ) -> Trip:
        stays = [stop_s] * len(via) if isinstance(stop_s, float | int | np.number) else list(stop_s)
        if len(stays) != len(via) or not all(0 <= stay <= DAY_S for stay in stays):
            raise InputError("Give one stay for all stops or one for each, from 0 s to a day.")
        return Trip.through(self._atlas, (origin, *via, destination), stays, self._allowed(avoid))
