"""Which travel times a departure meets: the latest forecast issued by then, and the usual after."""

import math
from bisect import bisect_right

import numpy as np

from netsim.core.arrays import Floats, Ints
from netsim.core.clock import DAY_S, SLOT_S
from netsim.core.errors import InputError
from netsim.forecast.forecast import Forecast
from netsim.guidance.atlas import Atlas
from netsim.guidance.speeds import Speeds
from netsim.network.geometry import Plane
from netsim.paths.pathfinder import Timetable
from netsim.paths.travel_times import TravelTimes

NO_ISSUE = -1

_SLOTS_A_BLOCK = 12
"""Departures in this many slots share a timetable."""
_LEAST_REACH_S = 7200.0
_CRAWL_MS = 8.0
"""A timetable lasts for a trip across the map at this speed, and is constant from there on."""
_TIMETABLES_KEPT = 4


class Outlook:
    """Builds timetables as departures need them, and keeps the latest few."""

    def __init__(self, atlas: Atlas, forecast: Forecast | None, speeds: Speeds | None) -> None:
        network = atlas.network
        if forecast is not None and not (
            forecast.network is network
            or np.array_equal(forecast.network.links.id, network.links.id)
        ):
            raise InputError("The forecast is of another map. Use the model that made it.")
        self.atlas, self.forecast, self.speeds = atlas, forecast, speeds
        self.issued_s: list[float] = [] if forecast is None else forecast.issued_s.tolist()
        x, y = Plane.around(network).metres(network.nodes.lon, network.nodes.lat)
        reach_s = np.clip(np.hypot(np.ptp(x), np.ptp(y)) / _CRAWL_MS, _LEAST_REACH_S, DAY_S)
        self._slots = 1 + _SLOTS_A_BLOCK + math.ceil(reach_s / SLOT_S)
        self._timetables: dict[tuple[int, int], Timetable] = {}

    def issue(self, depart_s: float) -> int:
        """The row of the latest forecast issued by then, or `NO_ISSUE`."""
        return bisect_right(self.issued_s, depart_s) - 1

    def timetable(self, issue: int, depart_s: float) -> Timetable:
        """The times that a leg leaving at `depart_s` meets, as forecast by `issue`."""
        origin_s = 0.0 if issue == NO_ISSUE else self.issued_s[issue]
        key = issue, int((depart_s - origin_s) // (_SLOTS_A_BLOCK * SLOT_S))
        if (timetable := self._timetables.get(key)) is None:
            timetable = self._build(issue, origin_s, key[1] * _SLOTS_A_BLOCK - 1)
            kept = [*self._timetables.items(), (key, timetable)][-_TIMETABLES_KEPT:]
            self._timetables = dict(kept)
        return timetable

    def periods(self, depart_s: Floats) -> tuple[Ints, Ints, Ints]:
        """By departure: its issue, and the block and the slot that it sets off in.

        Departures with one issue and one block share a timetable.
        """
        issue = np.searchsorted(self.issued_s, depart_s, "right") - 1
        since_s = depart_s + self.atlas.setting_off_s - np.array([*self.issued_s, 0.0])[issue]
        block = since_s // (_SLOTS_A_BLOCK * SLOT_S)
        return issue, block.astype(np.int64), (since_s / SLOT_S + 0.5).astype(np.int64)

    def _build(self, issue: int, origin_s: float, first_slot: int) -> Timetable:
        model, slots = self.atlas.model, first_slot + np.arange(self._slots)
        start_s = origin_s + first_slot * SLOT_S
        seconds = model.times.usual(start_s, len(slots), clock=model.clock)
        seconds = np.array(seconds, np.float32)
        if self.forecast is not None and issue != NO_ISSUE:
            ahead = (np.maximum(slots, 0) * SLOT_S + SLOT_S // 2) // self.forecast.slot_s
            ahead = ahead[ahead < self.forecast.slots]
            seconds[: len(ahead)] = self.forecast.travel_time_s[issue, ahead]
        middles_s = origin_s + (slots + 0.5) * SLOT_S
        if (habits := self.atlas.spread.habits) is not None:
            hours = habits.hours(middles_s, model.clock)
            seconds = habits.applied(seconds, hours, model.network.links.length_m)
        seconds *= self.atlas.spread.scale
        if self.speeds is not None:
            self.speeds.overwrite(seconds, middles_s, model.network, model.clock)
        return self.atlas.pathfinder.timetable(TravelTimes(start_s, SLOT_S, seconds))
