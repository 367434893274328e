"""Match GPS fixes to a network."""

from itertools import pairwise

import numpy as np

from netsim.core.arrays import Bools, Floats, Ints, offsets, ranges
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.core.kernels import kernel
from netsim.network.geometry import Plane, signed_angle
from netsim.network.locate import Locator
from netsim.network.network import Control, Network, RoadClass, TurnKind
from netsim.observations.matching.matched import Fixes, Matched, run_ends, share_time
from netsim.observations.matching.receiver import Receiver
from netsim.observations.matching.viterbi import Roads, States, Steps, Trace, decode
from netsim.observations.records import Probes
from netsim.paths.dijkstra import empty_tree
from netsim.paths.graph import turn_graph

MAX_GAP_S = 300.0
PARKED_S = 600.0
LEAST_SAMPLE = 500
"""Fewer fixes than this do not show a feed's habits."""

_BLOCK_FIXES, _BLOCKS_A_THREAD = 10_000, 8
_SAMPLE_STRETCH, _SAMPLE_STRETCHES = 20, 250
_LEAST_NOISE_M, _MOST_NOISE_M = 5.0, 30.0
_LEARNING_ROUNDS = 3
_HEADING_NOISE_DEG, _ALONG_SHARE = 15.0, 0.8
_WALKING_MS = 1.5
"""Below this speed a receiver's heading wanders."""
_MISFIT_BEAM = 6.0
_SIGNAL_WAIT_S = 10.0
_EDGE = 1e-4
"""A fix is kept this far inside its link, so that its place along a trip names one link."""

_EFFORT = {
    RoadClass.TERTIARY: 1.04,
    RoadClass.UNCLASSIFIED: 1.1,
    RoadClass.RESIDENTIAL: 1.1,
    RoadClass.LIVING_STREET: 1.4,
    RoadClass.SERVICE: 1.4,
}
"""Drivers take a main road that is longer by this factor."""
_TURN_EFFORT_M = {
    TurnKind.THROUGH: 0.1,
    TurnKind.LEFT: 12.0,
    TurnKind.RIGHT: 12.0,
    TurnKind.U_TURN: 60.0,
}


def match(
    network: Network,
    probes: Probes,
    *,
    noise_m: float | None = None,
    max_gap_s: float = MAX_GAP_S,
    parked_s: float = PARKED_S,
    job: Job | None = None,
) -> Matched:
    """The links that the probes drove, and when. Parked and empty vehicles are left out.

    Args:
        noise_m: The standard deviation of a fix's error in each direction; measured by default.
        max_gap_s: A longer silence ends a trip. A shorter one, as in a tunnel, is bridged.
        parked_s: A vehicle that stays in one place for longer is parked, and ends its trip.
    """
    job = job or Job()
    with job.stage("match"):
        matcher = Matcher(network, max_gap_s=max_gap_s, parked_s=parked_s)
        traversals = matcher.match(probes, matcher.measure(probes, noise_m), job=job)
    if not traversals.receiver.true_heading:
        job.note("warning", "probes", "Their headings do not follow the roads, and are not used.")
    placed = len(traversals.fixes.row)
    if placed < 0.5 * (occupied := int(probes.occupied.sum())):
        job.note(
            "warning",
            "probes",
            f"Only {placed:,} of {occupied:,} GPS fixes lie on a trip over the map. Check that the "
            f"map covers them, and that a vehicle's fixes are less than {max_gap_s:.0f} s apart.",
        )
    return traversals


class Matcher:
    """A network made ready for matching, with the options of `match`. Threads may share one."""

    def __init__(
        self, network: Network, *, max_gap_s: float = MAX_GAP_S, parked_s: float = PARKED_S
    ) -> None:
        if not network.located:
            raise InputError(
                f"The map {network.name!r} has no real coordinates, so GPS fixes cannot be matched "
                "to it. Give its nodes longitudes and latitudes, or name its coordinate system."
            )
        self.max_gap_s = _positive("The longest gap", max_gap_s)
        self.parked_s = _positive("The parking time", parked_s)
        links, turns = network.links, network.turns
        self._plane, self._locator = Plane.around(network), Locator(network)
        self._speed_ms = links.speed_ms
        self._signalled = links.control == Control.SIGNAL
        self._expected_s = np.maximum(links.free_time_s, 0.1) + _SIGNAL_WAIT_S * self._signalled
        effort_m = (
            links.length_m * np.array([_EFFORT.get(c, 1.0) for c in RoadClass])[links.road_class]
        )
        turning_m = np.array([_TURN_EFFORT_M[kind] for kind in TurnKind])[turns.kind]
        self._roads = Roads(
            turn_graph(network),
            links.length_m.copy(),
            effort_m,
            effort_m[turns.from_link] + turning_m,
        )

    def measure(self, probes: Probes, noise_m: float | None = None) -> Receiver:
        """Learn how a feed's fixes err, from a sample of its traces."""
        stretch = np.arange(0, len(probes.lon), _SAMPLE_STRETCH)
        stretch = stretch[:: len(stretch) // _SAMPLE_STRETCHES + 1]
        sample = probes.take(
            ranges(stretch, np.minimum(_SAMPLE_STRETCH, len(probes.lon) - stretch))
        )
        if noise_m is None:
            nearest = self._locator.nearest(sample.lon, sample.lat, max_distance_m=80)
            distance_m = nearest.distance_m[nearest.link >= 0]
            # Half of a normal error is within 0.67 deviations; a side road is often nearer still.
            found_m = np.median(distance_m) / 0.6 if len(distance_m) >= 20 else Receiver().noise_m
            noise_m = float(np.clip(found_m, _LEAST_NOISE_M, _MOST_NOISE_M))
        noise_m = _positive("The GPS noise", noise_m)
        receiver = Receiver(noise_m, self._follows_roads(sample, 4 * noise_m))
        for _ in range(_LEARNING_ROUNDS if len(sample.lon) >= LEAST_SAMPLE else 0):
            trips = self.match(sample, receiver, job=Job(threads=1))
            link = trips.link[trips.fixes.row]
            receiver = receiver.learn(
                self._roads.length_m[link], trips.fixes.fraction, self._signalled[link]
            )
        return receiver

    def match(
        self, probes: Probes, receiver: Receiver, *, pinned: Ints | None = None, job: Job
    ) -> Matched:
        """Match whole traces. `pinned` is by fix: the link that it is known to lie on, or -1."""
        # Whole vehicles are taken a few blocks at a time, which bounds the working memory.
        size, count = _BLOCKS_A_THREAD * _BLOCK_FIXES * job.threads, len(probes.vehicle)
        cuts = np.unique(np.searchsorted(probes.vehicle, probes.vehicle[size::size])).tolist()
        waves = [slice(*ends) for ends in pairwise([0, *cuts, count])]
        return Matched.join(
            part
            for wave in job.track(waves, "GPS traces")
            for part in self._match_wave(probes, wave, receiver, pinned, job)
        )

    def _match_wave(
        self, probes: Probes, wave: slice, receiver: Receiver, pinned: Ints | None, job: Job
    ) -> list[Matched]:
        noise_m, some = receiver.noise_m, probes.take(wave)
        starts, driving = _find_driving(
            some.vehicle.astype(np.int32),
            some.time_s.astype(np.float64),
            some.lon.astype(np.float64),
            some.lat.astype(np.float64),
            some.occupied.copy(),
            some.speed_ms > _WALKING_MS,
            np.array(self._plane.metres(self._plane.lon + 1, self._plane.lat + 1)),
            5 * noise_m,
            self.max_gap_s,
            self.parked_s,
        )
        begins = np.flatnonzero(starts)
        cuts = begins[run_ends(begins // _BLOCK_FIXES)[0]][1:].tolist()

        def match_block(block: tuple[int, int]) -> Matched:
            rows = block[0] + np.flatnonzero(driving[slice(*block)])
            fixes = wave.start + rows
            first, states = self._states(probes, fixes, receiver, pinned)
            x, y = self._plane.metres(probes.lon[fixes], probes.lat[fixes])
            trace = Trace(starts[rows], probes.time_s[fixes].astype(np.float64), x, y, first)
            chosen, room = np.zeros(len(states.link), np.bool_), 8 * len(states.link) + 64
            tree = empty_tree(self._roads.graph)
            steps = Steps.empty(len(chosen), room)
            while not decode(self._roads, trace, states, noise_m, tree, steps, chosen):
                steps = Steps.empty(len(chosen), 4 * len(steps.links))
            trips = self._trips(probes, fixes, states, steps, np.flatnonzero(chosen), receiver)
            moved = np.bincount(trips.trip, trips.share * self._roads.length_m[trips.link]) > 1
            if pinned is not None:
                moved[trips.trip[trips.fixes.row[pinned[trips.fixes.probe] >= 0]]] = True
            return trips.take(moved[trips.trip])

        return job.map(match_block, list(pairwise([0, *cuts, len(starts)])))

    def _follows_roads(self, probes: Probes, radius_m: float) -> bool:
        """Whether headings mostly point along a road. Some feeds write zero for an unknown one."""
        moving = np.isfinite(probes.heading_deg) & ~(probes.speed_ms < _WALKING_MS)
        lon, lat = probes.lon[moving], probes.lat[moving]
        near, along = (
            self._locator.nearest(lon, lat, bearing, tolerance_deg=45, max_distance_m=radius_m).link
            for bearing in (None, probes.heading_deg[moving])
        )
        return bool(np.sum(along >= 0) >= _ALONG_SHARE * np.sum(near >= 0))

    def _states(
        self, probes: Probes, fixes: Ints, receiver: Receiver, pinned: Ints | None
    ) -> tuple[Ints, States]:
        """The spots where each fix may have been made. Errors have Student's heavy tails."""
        noise_m = receiver.noise_m
        near = self._locator.within(probes.lon[fixes], probes.lat[fixes], 20 + 4 * noise_m)
        sizes = np.diff(near.first)
        fix = np.repeat(np.arange(len(fixes)), sizes)
        misfit = 3.5 * np.log1p((near.distance_m / noise_m) ** 2 / 6)
        misfit += receiver.side_misfit(self._roads.length_m[near.link], near.fraction)
        speed_ms, heading_deg = probes.speed_ms[fixes], probes.heading_deg[fixes]
        if receiver.true_heading and not np.isnan(heading_deg).all():
            off = signed_angle(heading_deg[fix] - near.bearing_deg) / _HEADING_NOISE_DEG
            x, y = self._plane.metres(probes.lon[fixes], probes.lat[fixes])
            stayed = np.hypot(*np.diff([x, y], prepend=np.inf)) < 4 * noise_m
            standing = np.where(np.isnan(speed_ms), stayed, speed_ms < _WALKING_MS)
            misfit += np.nan_to_num(np.where(standing, 0.4, 2.0)[fix] * np.log1p(off**2 / 3))
        if not np.isnan(speed_ms).all():
            speeding = speed_ms[fix] / self._speed_ms[near.link] - 1.3
            misfit += np.minimum(4 * np.fmax(speeding, 0), 2)
        if pinned is not None:
            pin = pinned[fixes][fix]
            misfit[pin >= 0] = np.where(near.link == pin, -100.0, np.inf)[pin >= 0]
        least = np.minimum.reduceat(misfit, near.first[:-1][sizes > 0])
        kept = misfit < np.repeat(least, sizes[sizes > 0]) + _MISFIT_BEAM
        states = States(fix[kept], near.link[kept], near.fraction[kept], misfit[kept])
        return offsets(np.bincount(states.fix, minlength=len(fixes))), states

    def _trips(
        self,
        probes: Probes,
        fixes: Ints,
        states: States,
        steps: Steps,
        chosen: Ints,
        receiver: Receiver,
    ) -> Matched:
        """The chosen states, and the routes between them, as rows of links."""
        fix, sizes = fixes[states.fix[chosen]], steps.size[chosen]
        link = steps.links[ranges(steps.first[chosen], sizes)]
        trip = np.repeat(np.cumsum(~steps.joined[chosen], dtype=np.int32), sizes)
        row = np.cumsum(sizes, dtype=np.int32) - 1
        # Vehicles do not reverse: fixes out of order meet halfway.
        place = row + np.clip(states.fraction[chosen], _EDGE, 1 - _EDGE)
        place = (np.maximum.accumulate(place) + np.minimum.accumulate(place[::-1])[::-1]) / 2
        fraction, on = place - row, link[row]
        progress = receiver.progress(self._roads.length_m[on], fraction, self._signalled[on])
        placed = Fixes(fix, row, fraction, progress, probes.time_s[fix], probes.speed_ms[fix])

        first, last = run_ends(trip[row])
        share = np.ones(len(link))
        share[row[last]] = placed.fraction[last]
        share[row[first]] -= placed.fraction[first]
        enter_s, leave_s = share_time(trip, placed, self._expected_s[link])
        vehicle = np.repeat(probes.vehicle[fix], sizes)
        return Matched(vehicle, trip, link, enter_s, leave_s, share, placed, receiver, probes)


def _positive(name: str, value: float) -> float:
    if not 0 < value < np.inf:
        raise InputError(f"{name} is {value}; give a number above zero, or leave it out.")
    return float(value)


@kernel
def _find_driving(
    vehicle: Ints,
    time_s: Floats,
    lon: Floats,
    lat: Floats,
    occupied: Bools,
    moving: Bools,
    degree_m: Floats,
    radius_m: float,
    max_gap_s: float,
    parked_s: float,
) -> tuple[Bools, Bools]:
    """By fix: whether it starts a run of fixes, and whether it is neither empty nor parked."""
    count = len(time_s)
    driving, starts = occupied.copy(), np.zeros(count, np.bool_)
    arrived = 0
    while arrived < count:
        last, moved = arrived, 0
        for fix in range(arrived + 1, count):
            # Two fixes in a row must lie outside, since one may be an outlier.
            if vehicle[fix] != vehicle[arrived] or fix > last + 2:
                break
            east_m = (lon[fix] - lon[arrived]) * degree_m[0]
            if np.hypot(east_m, (lat[fix] - lat[arrived]) * degree_m[1]) < radius_m:
                last, moved = fix, moved + moving[fix]
        # One that keeps reporting a speed is inching along in a queue.
        if time_s[last] - time_s[arrived] > parked_s and 4 * moved <= last - arrived:
            for fix in range(arrived + 1, last):
                driving[fix] = False
        arrived = last + 1
    for fix in range(count):
        starts[fix] = driving[fix] and not (
            fix > 0
            and driving[fix - 1]
            and vehicle[fix] == vehicle[fix - 1]
            and time_s[fix] - time_s[fix - 1] <= max_gap_s
        )
    return starts, driving
