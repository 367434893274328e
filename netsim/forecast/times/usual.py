"""Learn usual times from the history of both feeds, starting from the simulator's.

A sample's expected time is a product of factors, from coarse to fine: the kind of road and
junction, the link and the turn; and by time of day the network, the kind of road, the area and
the link. Each is pooled as `Level` describes. Probes only say how long a vehicle took between two
fixes, so each round shares that time out anew by the latest expected times: the EM algorithm.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netsim.core.arrays import Bools, Floats, Ints
from netsim.core.clock import DAY_S, Clock, DayType
from netsim.core.job import Job
from netsim.forecast.times.pooling import Level
from netsim.forecast.times.profile import (
    ASSUMED_JAM_RATE,
    KNOT_S,
    KNOTS,
    Profile,
    WeekTime,
    fastest_s,
)
from netsim.forecast.times.samples import Samples, is_jam, probe_samples, temper, whole_rows
from netsim.forecast.times.speedometers import Speedometers, speed_trust
from netsim.forecast.times.surroundings import squares, turn_rows, turn_shares
from netsim.network.network import Network, TurnKind
from netsim.observations.matching.matched import Matched, share_time
from netsim.observations.records import Traversals

_ROUNDS = 7
_FINE_ROUNDS = 3
"""Only the last rounds fit the factors by place and time, which cost more and change less."""
_WAITS_S = 0.5, 3.0, 8.0, 15.0
_RUNS_S = 1.5, 3.0, 6.0, 12.0, 24.0
_SIMULATED_LOG_DELAYS = np.array([0.02, 0.05, *np.arange(0.1, 4, 0.15)])
_JAM_PRIOR_VEHICLES = 10.0


class Usual(NamedTuple):
    profile: Profile
    turn_s: Floats
    turn_share: Floats
    link_spread: Floats | None
    """By link: one probe's standard deviation over its expected time."""
    probes: Samples
    """All rows of the traversals, with their times as last shared out."""
    sampled_s: Floats
    half: Ints
    """By sample of the fit: its time, and the half of the history in which it falls."""
    by_half: tuple[Profile, ...]
    """The profile with the jam rates of each half alone."""
    speed_trust: float = 0.0


def fit_usual(
    network: Network,
    prior: Profile,
    detectors: Samples,
    traversals: Traversals,
    *,
    clock: Clock,
    job: Job,
) -> Usual:
    """`prior` holds each link's quiet time, and how the simulator expects it to vary."""
    rows, probes = np.flatnonzero(whole_rows(traversals)), probe_samples(network, traversals)
    turn = turn_rows(network, traversals.link[rows], traversals.link[rows + 1])
    turn_share = turn_shares(network, turn)
    if not len(rows) and not len(detectors.link):
        return Usual(
            prior, np.zeros(len(turn_share)), turn_share, None, probes, np.empty(0), rows, ()
        )

    fit = _Fit(network, prior, Samples.join(probes.take(rows), detectors), turn, clock)
    speedometers = None
    if isinstance(traversals, Matched) and (trust := speed_trust(network, traversals)):
        speedometers = Speedometers.of(network, traversals, trust)
        fit.speedometers = speedometers.take(rows)
    for left in job.track(range(_ROUNDS if len(rows) else _FINE_ROUNDS, 0, -1), "usual times"):
        if isinstance(traversals, Matched):
            expected_s = fit.base_s()[traversals.link]
            expected_s[rows] = fit.expected_s[: len(rows)]
            if speedometers:
                expected_s = speedometers.sharpen(expected_s)
            enter_s, leave_s = share_time(traversals.trip, traversals.fixes, expected_s)
            probes = probes._replace(enter_s=enter_s, seconds=leave_s - enter_s)
            fit.samples.seconds[: len(rows)] = probes.seconds[rows]
        fit.refit(fine=left <= _FINE_ROUNDS)

    profile, turn_s = fit.result(turn_share)
    by_half = tuple(replace(profile, jam_rate=fit.jam_rate(fit.half == half)) for half in (0, 1))
    return Usual(
        profile,
        turn_s,
        turn_share,
        fit.link_spread(),
        probes,
        fit.samples.enter_s,
        fit.half,
        by_half,
        speedometers.trust if speedometers else 0.0,
    )


def _halves(time_s: Floats, clock: Clock) -> Ints:
    """Alternate days, so that no jam vouches for itself; in a short history, quarter hours."""
    return (clock.wall_s(time_s) // (DAY_S if np.ptp(time_s) > 3 * DAY_S else 900) % 2).astype(
        np.int8
    )


class _Fit:
    """The levels, each beside the group of every link or turn. Probes' samples come first."""

    def __init__(
        self, network: Network, prior: Profile, samples: Samples, turn: Ints, clock: Clock
    ) -> None:
        self.network, self.prior, self.samples = network, prior, samples
        self.probed = slice(len(turn))
        links, turns, link = network.links, network.turns, samples.link
        when = WeekTime.of(samples.enter_s, clock)
        knot = (when.second // KNOT_S).astype(np.int32)
        self.when = when.day_type.astype(np.int32) * KNOTS + knot
        self.half = _halves(samples.enter_s, clock)
        self.speedometers: Speedometers | None = None

        # Links without samples share one empty group, so a large map costs only what is seen.
        sampled = np.bincount(link, minlength=len(links)) > 0
        self.own = own = (np.cumsum(sampled, dtype=np.int32) * sampled)[links.original]
        everywhere = np.zeros(len(links), np.int32)
        kind = _link_kinds(network, prior.base_s, link[self.probed])
        turn_kind = links.control[turns.from_link].astype(np.int32) * len(TurnKind) + turns.kind
        self.static = [(g, _level(g, link)) for g in (everywhere, links.road_class, kind, own)]
        self.turning = [(g, _level(g, turn)) for g in (turn_kind, np.arange(len(turns)))]
        self.block = squares(network, 700)
        blurs = (everywhere, 0.6), (kind, 2), (squares(network, 2000), 1.2), (self.block, 1.2)
        self.daily = [(g, self._by_time(g, blur)) for g, blur in (*blurs, (own, 4), (own, 1))]
        self.weekly = Level(when.weekday * KNOTS + knot, (7, KNOTS, 1), _blur(1.5))

        self.expected_s = prior.base_s[link]
        self.simulated: Level | None = None
        if prior.daily is not None:
            # This level learns how much of each degree of simulated congestion really happens.
            log_delay = prior.daily.reshape(-1, len(links))[self.when, link].astype(np.float64)
            degree = np.digitize(log_delay, _SIMULATED_LOG_DELAYS)
            self.simulated = Level(degree, (len(_SIMULATED_LOG_DELAYS) + 1,), strength_s=100.0)
            self.expected_s *= np.exp(log_delay)

    def refit(self, *, fine: bool) -> None:
        seconds, vehicles = temper(self.samples.seconds, self.expected_s), self.samples.vehicles
        if self.speedometers:
            vehicles = vehicles.copy()
            seconds[self.probed], vehicles[self.probed] = self.speedometers.blend(
                self.samples.seconds[self.probed], self.expected_s[self.probed]
            )
        static, daily = ([level for _, level in pairs] for pairs in (self.static, self.daily))
        for level in filter(None, [self.simulated, static[0], daily[0], *static[1:]]):
            self.expected_s = level.refit(seconds, self.expected_s, vehicles, self.half)
        for _, level in self.turning:
            at = self.probed
            self.expected_s[at] = level.refit(
                seconds[at], self.expected_s[at], vehicles[at], self.half[at]
            )
        for level in [self.weekly, *daily[1:]] if fine else []:
            self.expected_s = level.refit(seconds, self.expected_s, vehicles, self.half)

    def base_s(self) -> Floats:
        factors = [level.factor[group] for group, level in self.static]
        return np.asarray(
            (self.prior.base_s * np.prod(factors, axis=0))[self.network.links.original]
        )

    def result(self, turn_share: Floats) -> tuple[Profile, Floats]:
        """The profile, and each turn's delay beyond its link's mean."""
        links, before = self.network.links, self.network.turns.from_link
        daily = np.zeros((len(DayType), KNOTS, len(links)), np.float32)
        if self.simulated is not None and self.prior.daily is not None:
            degree = np.digitize(self.prior.daily, _SIMULATED_LOG_DELAYS)
            daily += self.prior.daily + np.log(self.simulated.factor).astype(np.float32)[degree]
        for group, level in self.daily:
            daily += np.log(level.factor).astype(np.float32)[:, :, group]
        daily = daily[:, :, links.original]

        base_s = self.base_s()
        by_turn = np.prod([level.factor[group] for group, level in self.turning], axis=0)
        mean = np.bincount(before, turn_share * by_turn, len(links))
        mean[mean == 0] = 1
        turn_s = base_s[before] * (by_turn - mean[before]) * np.exp(daily.mean(axis=(0, 1)))[before]
        # A detector sees all turns together, so where it sets the base their mean is in it already.
        link, vehicles = self.samples.link, self.samples.vehicles
        probed, seen = (
            np.bincount(link[s], vehicles[s], len(links)) for s in (self.probed, slice(None))
        )
        base_s *= (mean ** ((probed + 1) / (seen + 1)))[links.original]

        floor_s = fastest_s(self.network)
        daily = np.maximum(daily, np.log(floor_s / base_s).astype(np.float32))
        turn_s = np.maximum(turn_s, (floor_s - base_s * np.exp(daily.min(axis=(0, 1))))[before])
        weekly, jam_rate = np.log(self.weekly.factor[:, :, 0]), self.jam_rate(self.half >= 0)
        return Profile(base_s, daily.astype(np.float16), weekly, jam_rate), turn_s

    def jam_rate(self, counted: Bools) -> Floats:
        """[DayType, knot, link]: the share of samples in a jam, drawn toward that of the block."""
        vehicles = self.samples.vehicles * counted
        jammed = vehicles * is_jam(self.samples.seconds, self.expected_s)
        rate: Floats = np.array(ASSUMED_JAM_RATE)
        for group in (self.block, self.own):
            level = self._by_time(group, 2)
            seen, of = (level.pooled(v).astype(np.float32)[:, :, group] for v in (jammed, vehicles))
            rate = (seen + _JAM_PRIOR_VEHICLES * rate) / (of + _JAM_PRIOR_VEHICLES)
        return rate.astype(np.float16)

    def link_spread(self) -> Floats | None:
        link, _, seconds, _ = self.samples.take(self.probed)
        expected_s = self.expected_s[self.probed]
        if not len(link):
            return None
        squared = (temper(seconds, expected_s) / expected_s - 1) ** 2
        own = self.network.links.original
        total, probes = np.bincount(link, squared, len(own)), np.bincount(link, minlength=len(own))
        return np.asarray(np.sqrt((total + 20 * squared.mean()) / (probes + 20))[own], np.float32)

    def _by_time(self, group: Ints, blur_knots: float) -> Level:
        shape = len(DayType), KNOTS, int(group.max()) + 1
        return Level(self.when * shape[2] + group[self.samples.link], shape, _blur(blur_knots))


def _level(group: Ints, member: Ints) -> Level:
    return Level(group[member], (int(group.max(initial=0)) + 1,))


def _link_kinds(network: Network, quiet_s: Floats, probed: Ints) -> Ints:
    """Links that are likely to be alike: by junction, wait, length, and how much they are used."""
    links = network.links
    traits = (
        links.control,
        np.digitize(quiet_s - links.free_time_s, _WAITS_S),
        np.digitize(links.free_time_s, _RUNS_S),
        np.log1p(np.bincount(probed, minlength=len(links))) // 2,
    )
    return np.asarray(np.unique(np.column_stack(traits), axis=0, return_inverse=True)[1], np.int32)


def _blur(width_knots: float) -> Floats:
    apart = np.abs(np.arange(KNOTS) - np.arange(KNOTS)[:, None])
    return np.asarray(np.exp(-0.5 * (np.minimum(apart, KNOTS - apart) / width_knots) ** 2))
