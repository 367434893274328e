"""The link transmission model, solved event by event for packets of flow.

A link obeys Newell's solution of the kinematic wave model with a triangular diagram, written as
the earliest time at which the n-th vehicle can pass each of its ends:

    leave(n) >= enter(n) + free-flow time            the forward wave
    leave(n) >= leave(n - 1) + exit headway          the capacity at its end
    enter(n) >= enter(n - 1) + entry headway         the capacity at its start
    enter(n) >= leave(n - storage) + wave time       the backward wave

For the last rule, a packet that leaves sends a hole back up the link, and the space is free when
the hole arrives. There is no time step, so a link of any length is exact and an idle one is free.

A link is one queue, so a packet that cannot go on holds all those behind it. Of the links that wait
for one entrance, that goes first which has lately used the least share of its own capacity. All
whom an entrance holds back thus run at the same share, which is the capacity-proportional node
model of Tampère, Corthout, Cattrysse and Immers.

Events wait on a timing wheel. Its ticks only decide the order of nearly simultaneous events:
times are not rounded to them. An event means "look at this link again", so an early one is
harmless. With n links, event i is the exit of link i, event n + i the exit of the queue that
waits to start on link i, and event 2n + i the entrance of link i.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from netsim.core.arrays import Floats, Ints
from netsim.core.kernels import bare_kernel, inline

Records: TypeAlias = NDArray[Any]
Record: TypeAlias = Any

NONE = -1
TICK_S = 0.25
WHEEL_TICKS = 4096

SLACK_PACKETS = 2.0
"""How far a link's end may run ahead of its capacity for a moment.

Whole packets collide at junctions where a fluid would not. Without slack, every collision would
waste capacity.
"""

_PATIENCE_S = 5.0
"""A ring of full links is locked if one of them will have no room for this long.

A long ring never quite stops: a last hole goes round and round it, and each link passes a vehicle
every few minutes. That is gridlock too.
"""

_FLOW_MEMORY_S = 300.0
"""The time over which a signal's approach averages its inflow."""

_USE_MEMORY_S = 60.0
"""The time over which an approach averages the share of its capacity that it has used."""


def _record(**fields: str) -> np.dtype[Any]:
    return np.dtype((np.record, list(fields.items())))


# An event touches nearly every field of two links, so records miss the cache less than columns.
LINK = _record(
    room="f8",  # Storage, less the vehicles on the link and the holes not yet counted.
    room_s="f8",  # When the backward wave next lets a packet in.
    entry_s="f8",  # When the entrance has worked off the packets so far.
    exit_s="f8",  # The same for the exit.
    entered_s="f8",  # When the last packet came in.
    left_s="f8",  # When the last packet went out.
    use="f4",  # The share of the exit's capacity in use, up to `left_s`.
    flow_vps="f4",
    free_s="f4",
    wait_s="f4",  # The mean wait at the junction when the link is empty.
    green="f4",  # The share of the cycle, or zero without a signal.
    wave_s="f4",
    entry_headway_s="f4",
    exit_headway_s="f4",
    first_packet="i4",
    last_packet="i4",
    first_hole="i4",
    last_hole="i4",
    first_waiter="i4",  # The approaches whose first packet wants to come in.
    next_waiter="i4",
    wants="i4",  # The link among whose waiters this one is, if any.
    forced="i4",  # The approach that may come in without room, to release a gridlock.
    entry_due="i4",  # Whether the entrance is on the wheel. If not, any waiters lack room.
    gridlocks="i4",
)
PACKET = _record(
    vehicles="f8",
    depart_s="f8",
    enter_s="f8",  # When it came onto its present link.
    ready_s="f8",  # When it could leave that link if it were alone.
    arrive_s="f8",
    first="i8",  # Its route is `route_links[first:end]`, and `at` is its next link's position.
    at="i8",
    end="i8",
    stranded="i8",  # Whether its route was cut short at a closure with no way round.
    row="i4",
    next="i4",
)
HOLE = _record(arrive_s="f8", vehicles="f8", next="i8")
TALLY = _record(
    inflow="f4",
    outflow="f4",
    entrants_s="f4",  # Vehicle-seconds on the link, of those who entered in the slot and have left.
    leavers_s="f4",  # The same, of those who left in the slot.
    gained_s="f4",  # Vehicle-seconds in the slot, beyond those of the vehicles there at its start.
    moving_s="f4",  # Vehicle-seconds in the slot that free flow would have taken too.
)
CURSOR = _record(tick="i8", departed="i8", free_hole="i8", read="f8")


class Traffic(NamedTuple):
    """Everything that changes as the model runs. Times are seconds since it began."""

    links: Records
    """A `LINK` for each link, and then one for the queue that waits to start on each."""
    packets: Records
    departing: Ints
    """Packets in order of departure. Those before `cursor.departed` have set off."""
    route_links: Ints
    holes: Records
    wheel: Ints
    """By tick, modulo its length: the first event."""
    next_event: Ints
    tally: Records
    """[slot, link]"""
    gridlock_s: Floats
    """[link, 2]: when the link was first and last part of a locked ring."""
    cursor: Records


@inline
def _schedule(wheel: Ints, next_event: Ints, event: int, time_s: float, tick: int) -> None:
    spoke = int(min(max(time_s / TICK_S, tick), tick + WHEEL_TICKS - 1)) & (WHEEL_TICKS - 1)
    next_event[event] = wheel[spoke]
    wheel[spoke] = event


@inline
def _append(link: Record, packets: Records, packet: int) -> bool:
    """Put a packet at the back of a link, and say whether it is also at the front."""
    packets[packet].next = NONE
    alone = link.first_packet == NONE
    if alone:
        link.first_packet = packet
    else:
        packets[link.last_packet].next = packet
    link.last_packet = packet
    return bool(alone)


@inline
def _use_after(link: Record, vehicles: float, now_s: float) -> float:
    """The share of its capacity that a link will have used lately, if a packet leaves it now."""
    busy_s = link.use * _USE_MEMORY_S + vehicles * link.exit_headway_s
    return float(busy_s / (_USE_MEMORY_S + now_s - link.left_s))


@inline
def _next_in_turn(links: Records, packets: Records, entrance: Record, now_s: float) -> int:
    if entrance.forced != NONE:
        return int(entrance.forced)
    best = waiter = entrance.first_waiter
    if links[best].next_waiter != NONE:
        least = np.inf
        while waiter != NONE:
            link = links[waiter]
            use = _use_after(link, packets[link.first_packet].vehicles, now_s)
            if use <= least:
                best, least = waiter, use
            waiter = link.next_waiter
    return int(best)


@inline
def _leave_waiters(links: Records, approach: int, entrance: Record) -> None:
    link, before = links[approach], entrance.first_waiter
    if before == approach:
        entrance.first_waiter = link.next_waiter
    else:
        while links[before].next_waiter != approach:
            before = links[before].next_waiter
        links[before].next_waiter = link.next_waiter
    link.wants = entrance.forced = NONE


@inline
def _has_room(link: Record, holes: Records, cursor: Record, vehicles: float, now_s: float) -> bool:
    """Count holes until half the packet fits, and set `room_s` to when its front has space.

    Asking for half rounds the storage to whole packets without bias. Very short links ask for
    less, as they must turn their space over in time to carry their capacity.
    """
    needed = min(vehicles / 2, link.wave_s / link.exit_headway_s)
    while link.first_hole != NONE:
        index = link.first_hole
        hole = holes[index]
        if link.room > needed and hole.arrive_s > now_s:
            break
        link.room_s = max(link.room_s, hole.arrive_s - link.room * link.exit_headway_s)
        link.room += hole.vehicles
        link.first_hole = hole.next
        hole.next, cursor.free_hole = cursor.free_hole, index
    return bool(link.room > needed or link.first_packet == NONE)


@inline
def _send_hole(link: Record, holes: Records, cursor: Record, vehicles: float, now_s: float) -> None:
    index = cursor.free_hole
    hole = holes[index]
    cursor.free_hole = hole.next
    hole.arrive_s, hole.vehicles, hole.next = now_s + link.wave_s, vehicles, NONE
    if link.first_hole == NONE:
        link.first_hole = index
    else:
        holes[link.last_hole].next = index
    link.last_hole = index


@inline
def _is_in_ring(links: Records, full: int, now_s: float) -> bool:
    """Whether a full link waits for a full link that waits for another, and so on round to it."""
    at, mark, steps = links[full].wants, full, 1
    while at != NONE and at != full and at != mark and links[at].forced == NONE:
        if links[at].entry_due and links[at].room_s <= now_s:
            break
        if steps & (steps - 1) == 0:  # Brent's mark, to notice a ring that lies further on.
            mark = at
        at, steps = links[at].wants, steps + 1
    return bool(at == full)


@inline
def _release_ring(traffic: Traffic, start: int, tick: int) -> None:
    """Have every link of a locked ring take a packet from the one before it, room or not."""
    links, before = traffic.links, start
    while links[links[before].wants].forced == NONE:
        at = links[before].wants
        if not links[at].entry_due:
            _schedule(traffic.wheel, traffic.next_event, len(links) + at, 0.0, tick)
        links[at].forced, links[at].entry_due = before, True
        if links[at].gridlocks == 0:
            traffic.gridlock_s[at, 0] = tick * TICK_S
        traffic.gridlock_s[at, 1] = tick * TICK_S
        links[at].gridlocks += 1
        before = at


@inline
def _junction_wait_s(link: Record, vehicles: float, now_s: float) -> float:
    """The wait at the link's end: at a signal, Webster's uniform delay for the recent inflow."""
    if link.green == 0:
        return float(link.wait_s)
    since_s = now_s - link.entered_s
    link.flow_vps = (link.flow_vps * _FLOW_MEMORY_S + vehicles) / (_FLOW_MEMORY_S + since_s)
    return float(link.wait_s / (1 - min(link.flow_vps * link.entry_headway_s, link.green)))


@inline
def _tally_entry(
    tally: Records,
    slot: int,
    slot_s: float,
    link: int,
    vehicles: float,
    now_s: float,
    free_s: float,
) -> None:
    left_s = (slot + 1) * slot_s - now_s
    tally[slot, link].inflow += vehicles
    tally[slot, link].gained_s += vehicles * left_s
    while free_s > 0 and slot < len(tally):
        tally[slot, link].moving_s += vehicles * min(free_s, left_s)
        slot, free_s, left_s = slot + 1, free_s - left_s, slot_s


@inline
def _tally_exit(
    tally: Records, slot: int, slot_s: float, link: int, packet: Record, now_s: float
) -> None:
    spent_s = packet.vehicles * (now_s - packet.enter_s)
    tally[slot, link].outflow += packet.vehicles
    tally[slot, link].leavers_s += spent_s
    tally[slot, link].gained_s -= packet.vehicles * ((slot + 1) * slot_s - now_s)
    tally[int(packet.enter_s / slot_s), link].entrants_s += spent_s


@inline
def _read_ahead(traffic: Traffic, event: int, slot: int) -> float:
    """Read the memory that a tick's events will need, and return a sum that has no meaning.

    Handling an event is mostly waiting for memory, one fetch after another. This loop has no
    branches to guess wrong, so the processor fetches for many events at once.
    """
    links, packets, holes, tally = traffic.links, traffic.packets, traffic.holes, traffic.tally
    count, total = len(links) // 2, 0.0
    while event != NONE:
        road = event - count * ((event >= count) + (event >= 2 * count))
        link = links[road]
        packet = packets[link.first_packet]
        target = traffic.route_links[min(packet.at, packet.end - 1)]
        after = links[target]
        total += link.room + link.gridlocks + after.room + after.gridlocks + packet.vehicles
        total += packets[packet.next].ready_s + packets[after.last_packet].next
        total += holes[link.last_hole].next + holes[after.first_hole].next
        total += tally[slot, road].outflow + tally[slot, target].inflow
        event = traffic.next_event[event]
    return total


@bare_kernel
def run(traffic: Traffic, until_tick: int, slot_s: float) -> bool:
    """Move the traffic on to a tick. Returns False early if it needs more `holes` to go on."""
    links, packets, departing, route_links, holes, wheel, next_event, tally, _, cursors = traffic
    cursor, count = cursors[0], len(links) // 2
    while cursor.tick < until_tick:
        tick = cursor.tick
        tick_s, next_tick_s, spoke = tick * TICK_S, (tick + 1) * TICK_S, tick & (WHEEL_TICKS - 1)
        slot = int(tick_s / slot_s)

        while cursor.departed < len(departing):
            index = departing[cursor.departed]
            if packets[index].depart_s >= next_tick_s:
                break
            cursor.departed += 1
            origin = count + route_links[packets[index].at]
            if _append(links[origin], packets, index):
                _schedule(wheel, next_event, origin, tick_s, tick)

        cursor.read = _read_ahead(traffic, wheel[spoke], slot)
        while wheel[spoke] != NONE:
            if cursor.free_hole == NONE:
                return False
            event = wheel[spoke]
            wheel[spoke] = next_event[event]

            # An exit: once its first packet is ready, that asks for its next link.
            if event < 2 * count:
                source = event
                packet = packets[links[source].first_packet]
                ready_s = max(packet.ready_s, links[source].exit_s)
                if ready_s >= next_tick_s:
                    _schedule(wheel, next_event, source, ready_s, tick)
                    continue
                target = route_links[packet.at] if packet.at < packet.end else NONE
                if target != NONE:
                    links[source].wants = target
                    links[source].next_waiter = links[target].first_waiter
                    links[target].first_waiter = source
                    if links[target].entry_due:
                        continue
            else:
                source, target = NONE, event - 2 * count
                links[target].entry_due = False

            # An entrance: it takes the waiter whose turn it is, when it has room and capacity.
            open_s = tick_s
            if target != NONE:
                entrance = links[target]
                source = _next_in_turn(links, packets, entrance, tick_s)
                vehicles = packets[links[source].first_packet].vehicles
                if entrance.forced == NONE:
                    has_room = _has_room(entrance, holes, cursor, vehicles, tick_s)
                    open_s = max(open_s, entrance.room_s) if has_room else np.inf
                    if open_s > tick_s + _PATIENCE_S and _is_in_ring(links, target, tick_s):
                        _release_ring(traffic, target, tick)
                        continue
                    if not has_room:
                        continue
                slack_s = SLACK_PACKETS * vehicles * entrance.entry_headway_s
                open_s = max(open_s, entrance.entered_s, entrance.entry_s - slack_s)
                if open_s < next_tick_s:
                    _leave_waiters(links, source, entrance)
                if entrance.first_waiter != NONE:
                    entrance.entry_due = True
                    again_s = min(open_s, tick_s + _PATIENCE_S)
                    _schedule(wheel, next_event, 2 * count + target, again_s, tick)
                if open_s >= next_tick_s:
                    continue

            # The packet leaves its link.
            link = links[source]
            index = link.first_packet
            packet = packets[index]
            vehicles, ready_s = packet.vehicles, max(packet.ready_s, link.exit_s)
            now_s, packet_s = max(ready_s, open_s), vehicles * link.exit_headway_s
            link.exit_s = max(max(ready_s, now_s - SLACK_PACKETS * packet_s) + packet_s, now_s)
            link.use, link.left_s = _use_after(link, vehicles, now_s), now_s
            link.first_packet = packet.next
            if packet.next != NONE:
                ready_s = max(packets[packet.next].ready_s, link.exit_s)
                _schedule(wheel, next_event, source, ready_s, tick)
            if source < count:
                _tally_exit(tally, slot, slot_s, source, packet, now_s)
                _send_hole(link, holes, cursor, vehicles, now_s)
                if link.first_waiter != NONE and not link.entry_due:
                    link.entry_due = True
                    _schedule(wheel, next_event, 2 * count + source, now_s, tick)
            if target == NONE:
                packet.arrive_s = now_s
                continue

            # It enters the next.
            link = links[target]
            packet.at += 1
            packet.enter_s = now_s
            packet.ready_s = now_s + link.free_s + _junction_wait_s(link, vehicles, now_s)
            link.room -= vehicles
            link.entry_s = max(link.entry_s, now_s) + vehicles * link.entry_headway_s
            link.entered_s = now_s
            _tally_entry(tally, slot, slot_s, target, vehicles, now_s, float(link.free_s))
            if _append(link, packets, index):
                _schedule(wheel, next_event, target, max(packet.ready_s, link.exit_s), tick)
        cursor.tick += 1
    return True
