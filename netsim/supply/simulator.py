"""A loading that can be stepped, changed on the way, saved and resumed."""

import copy
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netsim.core import storage
from netsim.core.arrays import Floats, Ints, offsets, ranges
from netsim.core.clock import DAY_S, SLOT_S
from netsim.core.errors import InputError
from netsim.core.files import AnyPath
from netsim.core.job import Job
from netsim.network.network import Network
from netsim.paths.routes import Routes
from netsim.supply import packets, transmission
from netsim.supply.conditions import Conditions, LinkChange, Timeline
from netsim.supply.departures import Departures
from netsim.supply.detours import detours
from netsim.supply.junctions import Junctions, junctions
from netsim.supply.settings import SimulationSettings
from netsim.supply.transmission import NONE, TICK_S, WHEEL_TICKS, Records, Traffic

_KIND, _VERSION = "running simulation", 1


class UnderWay(NamedTuple):
    """The packets that are on a link."""

    packet: Ints
    row: Ints
    """Its row of the departures, counting on through all that were added."""
    vehicles: Floats
    link: Ints
    destination: Ints
    """The last link of its route."""


@dataclass(eq=False)
class State:
    """All that a run needs besides its network."""

    fingerprint: int
    start_s: float
    end_s: float
    slot_s: float
    seed: int
    settings: SimulationSettings
    junctions: Junctions
    changes: tuple[LinkChange, ...]
    conditions: Conditions
    rows: int
    traffic: Traffic


class Simulator:
    """Traffic on a network from `start_s` to `end_s`, in seconds after midnight.

    However a run is cut into calls of `advance`, and wherever it is saved, copied or resumed, it
    gives the same result to the last bit. `Loading.of(simulator)` reads the result so far.
    """

    def __init__(
        self,
        network: Network,
        *,
        start_s: float = 0,
        end_s: float = DAY_S,
        slot_s: float = SLOT_S,
        changes: Sequence[LinkChange] = (),
        settings: SimulationSettings | None = None,
        seed: int = 0,
        job: Job | None = None,
    ) -> None:
        if not (end_s > start_s and slot_s >= 1 and slot_s % 1 == 0):
            raise InputError("A simulation must end after it starts, in slots of whole seconds.")
        settings = settings or SimulationSettings()
        rules = junctions(network, settings, job)
        plain = Timeline(network, rules, (), settings.spillback).at(start_s)
        traffic = _empty_traffic(rules, plain, math.ceil((end_s - start_s) / slot_s))
        self.network = network
        self.state = State(
            _fingerprint(network), float(start_s), float(end_s), float(slot_s), seed, settings,
            rules, (), plain, 0, traffic,
        )  # fmt: skip
        self.set_changes(changes)

    @property
    def now_s(self) -> float:
        return self.state.start_s + self._tick * TICK_S

    @property
    def timeline(self) -> Timeline:
        state = self.state
        return Timeline(self.network, state.junctions, state.changes, state.settings.spillback)

    def add(self, departures: Departures, *, whole: bool = False) -> None:
        """Send more vehicles. Any that should have left already leave now.

        With `whole`, each row is one packet that leaves at its `start_s`.
        """
        state, traffic = self.state, self.state.traffic
        _check(departures, len(self.network.links))
        if len(departures.route) == 0:
            return
        row, vehicles, depart_s = (
            (np.arange(len(departures.route)), departures.vehicles, departures.start_s)
            if whole
            else packets.cut(
                departures,
                len(self.network.links),
                state.settings,
                np.random.default_rng([state.seed, state.rows]),
            )
        )
        depart_s = np.maximum(depart_s, self.now_s)
        order = np.argsort(depart_s, kind="stable")  # Those on the road together lie together.
        row, route = row[order], departures.route[row[order]]
        new = np.zeros(len(row), transmission.PACKET)
        new["row"], new["vehicles"] = state.rows + row, vehicles[order]
        new["depart_s"] = new["ready_s"] = depart_s[order] - state.start_s
        new["first"] = new["at"] = len(traffic.route_links) + departures.routes.first[route]
        new["end"] = len(traffic.route_links) + departures.routes.first[route + 1]
        new["arrive_s"] = np.nan

        joined = _join(traffic.packets, new)
        added = np.arange(len(traffic.packets), len(joined))
        waiting = np.concatenate([traffic.departing[traffic.cursor["departed"][0] :], added])
        state.rows += len(departures.route)
        state.traffic = traffic._replace(
            packets=joined,
            route_links=np.concatenate([traffic.route_links, departures.routes.links], dtype="i4"),
        )
        self._queue_departures(waiting)
        self._avoid_closures(added)

    def set_changes(self, changes: Sequence[LinkChange]) -> None:
        """Replace the list of changes, from now on."""
        self.state.changes = tuple(changes)
        self._review()

    def advance(self, until_s: float = math.inf) -> None:
        """Run on to a time, or to the end."""
        state = self.state
        last = self._tick_at(min(until_s, state.end_s))
        times_s = (t for c in state.changes for t in (c.start_s, c.end_s) if t < state.end_s)
        reviews = {self._tick_at(max(time_s, state.start_s)) for time_s in times_s}
        for tick in sorted(t for t in reviews | {last} if self._tick < t <= last):
            while not transmission.run(state.traffic, tick, state.slot_s):
                state.traffic = _with_more_holes(state.traffic)
            if tick in reviews:
                self._review()

    def under_way(self) -> UnderWay:
        """Who is where."""
        every, route_links = self.state.traffic.packets, self.state.traffic.route_links
        index = np.flatnonzero((every["at"] > every["first"]) & np.isnan(every["arrive_s"]))
        on = every[index]
        return UnderWay(
            index, on["row"], on["vehicles"], route_links[on["at"] - 1], route_links[on["end"] - 1]
        )

    def reroute(self, packet: Ints, routes: Routes) -> None:
        """Give packets of `under_way` a new route each, which starts with their present link."""
        every, route_links = self.state.traffic.packets, self.state.traffic.route_links
        on = every[packet]
        if not (
            len(routes) == len(on)
            and (np.diff(routes.first) > 0).all()
            and ((on["at"] > on["first"]) & np.isnan(on["arrive_s"])).all()
            and (routes.links[routes.first[:-1]] == route_links[on["at"] - 1]).all()
            and ((routes.links >= 0) & (routes.links < len(self.network.links))).all()
        ):
            raise InputError("Each packet needs one new route, starting with the link it is on.")
        self._splice(packet, on["first"], on["at"] - 1, routes)
        self._avoid_closures(packet)

    def routes(self, packet: Ints) -> Routes:
        """The whole route of each of these packets, as driven so far and as planned."""
        on = self.state.traffic.packets[packet]
        return Routes.cut(self.state.traffic.route_links, on["first"], on["end"])

    def copy(self) -> "Simulator":
        """A run that goes on from here by itself."""
        return copy.deepcopy(self, {id(self.network): self.network})

    def save(self, path: AnyPath) -> None:
        storage.save(self.state, path, kind=_KIND, version=_VERSION)

    @classmethod
    def load(cls, path: AnyPath, network: Network) -> "Simulator":
        """Resume a saved run on the network that it started on."""
        return cls.resume(network, storage.load(State, path, kind=_KIND, version=_VERSION))

    @classmethod
    def resume(cls, network: Network, state: State) -> "Simulator":
        """Take over another simulator's `state`."""
        if state.fingerprint != _fingerprint(network):
            raise InputError("The run was saved on another network. Resume it on the same one.")
        state.traffic = Traffic._make(
            a.view((np.record, a.dtype)) if a.dtype.names else a for a in state.traffic
        )
        simulator = cls.__new__(cls)
        simulator.network, simulator.state = network, state
        return simulator

    @property
    def _tick(self) -> int:
        return int(self.state.traffic.cursor["tick"][0])

    def _tick_at(self, time_s: float) -> int:
        return math.ceil((time_s - self.state.start_s) / TICK_S)

    def _review(self) -> None:
        """Bring the links up to the changes now in force."""
        state, links = self.state, self.state.traffic.links
        old = state.conditions
        new = state.conditions = self.timeline.at(self.now_s)
        if all(np.array_equal(before, after) for before, after in zip(old, new, strict=True)):
            return
        count, now_s = len(new.free_s), self._tick * TICK_S
        roads = links[:count]
        roads["room"] += new.storage - old.storage
        # Work in hand at a link's end goes on at the new rate. A blocked exit needs some, so that
        # the first packet to reach it does not slip through.
        rows = np.flatnonzero(old.exit_vps != new.exit_vps)
        for field, least in (("exit_s", 1e-6), ("room_s", 0.0)):
            work = np.maximum((roads[field][rows] - now_s) * old.exit_vps[rows], least)
            roads[field][rows] = now_s + work / new.exit_vps[rows]
        _set_parameters(links, new)
        self._wake()
        self._avoid_closures(np.arange(len(state.traffic.packets)))

    def _avoid_closures(self, packet: Ints) -> None:
        """Send those of these packets round whose routes still hold a closed link."""
        state, every = self.state, self.state.traffic.packets
        if not state.conditions.closed.any():
            return
        closed = offsets(state.conditions.closed[state.traffic.route_links].view(np.uint8))
        packet = packet[closed[every["end"][packet]] > closed[every["at"][packet]]]
        if len(packet) == 0:
            return
        on = every[packet]
        here = np.maximum(on["at"] - 1, on["first"])
        ahead = Routes.cut(state.traffic.route_links, here, on["end"])
        start_s = state.start_s + np.maximum(on["depart_s"], on["enter_s"])
        found = detours(self.network, state.conditions, ahead, start_s)
        packet, on, here = packet[found.route], on[found.route], here[found.route]
        first = np.where(on["at"] > on["first"], on["first"], here + found.start)
        every["stranded"][packet] |= found.stranded
        self._splice(packet, first, here + found.stop, found.onward)

        # A packet with nowhere to drive never sets off.
        waiting = state.traffic.departing[state.traffic.cursor["departed"][0] :]
        stays = every["first"][waiting] == every["end"][waiting]
        every["arrive_s"][waiting[stays]] = every["depart_s"][waiting[stays]]
        self._queue_departures(waiting[~stays])

    def _queue_departures(self, packet: Ints) -> None:
        traffic = self.state.traffic
        traffic.cursor["departed"] = 0
        order = np.argsort(traffic.packets["depart_s"][packet], kind="stable")
        self.state.traffic = traffic._replace(departing=packet[order])

    def _splice(self, packet: Ints, keep_from: Ints, keep_to: Ints, onward: Routes) -> None:
        """Make each packet's route `route_links[keep_from:keep_to]`, and then `onward`."""
        traffic = self.state.traffic
        every, pool = traffic.packets, np.concatenate([traffic.route_links, onward.links])
        starts = np.column_stack([keep_from, len(traffic.route_links) + onward.first[:-1]])
        sizes = np.column_stack([keep_to - keep_from, np.diff(onward.first)])
        first = len(traffic.route_links) + offsets(sizes.sum(axis=1))
        every["at"][packet] += first[:-1] - every["first"][packet]
        every["first"][packet], every["end"][packet] = first[:-1], first[1:]
        spliced = pool[ranges(starts.ravel(), sizes.ravel())]
        self.state.traffic = traffic._replace(
            route_links=np.concatenate([traffic.route_links, spliced], dtype="i4")
        )
        if len(packet):
            self._wake()

    def _wake(self) -> None:
        """Forget every event and request, and have all occupied links look again."""
        links, wheel = self.state.traffic.links, self.state.traffic.wheel
        links["first_waiter"] = links["wants"] = links["forced"] = wheel[:] = NONE
        links["entry_due"] = False
        chain = np.append(np.flatnonzero(links["first_packet"] != NONE), NONE)
        wheel[self._tick % WHEEL_TICKS] = chain[0]
        self.state.traffic.next_event[chain[:-1]] = chain[1:]


def _fingerprint(network: Network) -> int:
    links = network.links
    return zlib.crc32(np.concatenate([links.tail, links.head, links.length_m.round()]).tobytes())


def _check(departures: Departures, links: int) -> None:
    routes, route = departures.routes, departures.route
    if not (np.isfinite(departures.vehicles) & (departures.vehicles >= 0)).all():
        raise InputError("Departures need finite numbers of vehicles that are not negative.")
    span_s = departures.end_s - departures.start_s
    if not (np.isfinite(span_s) & (span_s >= 0)).all():
        raise InputError("Departures need finite times, and may not end before they start.")
    if ((route < 0) | (route >= len(routes))).any() or (np.diff(routes.first)[route] < 1).any():
        raise InputError("Every row of the departures needs a route with at least one link.")
    if len(routes.links) and not 0 <= routes.links.min() <= routes.links.max() < links:
        raise InputError(f"Routes must hold link rows from 0 to {links - 1}.")


def _empty_traffic(rules: Junctions, plain: Conditions, slots: int) -> Traffic:
    count = len(plain.free_s)
    links = np.zeros(2 * count, transmission.LINK)
    for field in ("first_packet", "first_hole", "first_waiter", "wants", "forced"):
        links[field] = NONE
    roads = links[:count]
    roads["room"], roads["wait_s"] = plain.storage, rules.wait_s
    roads["green"] = np.where(rules.green < 1, rules.green, 0)
    _set_parameters(links, plain)
    return _with_more_holes(
        Traffic(
            links=links,
            packets=np.zeros(0, transmission.PACKET),
            departing=np.zeros(0, np.int64),
            route_links=np.zeros(0, np.int32),
            holes=np.zeros(0, transmission.HOLE),
            wheel=np.full(WHEEL_TICKS, NONE, np.int32),
            next_event=np.full(3 * count, NONE, np.int32),
            tally=np.zeros((slots, count), transmission.TALLY),
            gridlock_s=np.zeros((count, 2)),
            cursor=np.zeros(1, transmission.CURSOR),
        )
    )


def _set_parameters(links: Records, now: Conditions) -> None:
    roads, origins = np.split(links, 2)
    roads["free_s"], roads["wave_s"] = now.free_s, now.wave_s
    roads["entry_headway_s"] = origins["exit_headway_s"] = 1 / now.entry_vps
    roads["exit_headway_s"] = 1 / now.exit_vps


def _with_more_holes(traffic: Traffic) -> Traffic:
    """Double the pool of holes, all of which are in use."""
    used = len(traffic.holes)
    spare = np.zeros(max(used, 256), transmission.HOLE)
    spare["next"] = np.append(used + np.arange(1, len(spare)), NONE)
    traffic.cursor["free_hole"] = used
    return traffic._replace(holes=_join(traffic.holes, spare))


def _join(first: Records, second: Records) -> Records:
    """Concatenate as bytes, which is many times faster than field by field."""
    return np.concatenate([first.view(np.uint8), second.view(np.uint8)]).view(first.dtype)
