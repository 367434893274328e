"""Find the records of a detector that cannot be true.

A record is judged from those before it. In a history, where later records are known too, a run
that proves stuck is condemned from its start; live, only from the record that proves it.
"""

import math
from enum import IntEnum

import numpy as np

from netsim.core.arrays import Floats, Ints
from netsim.core.clock import DAY_S, Clock, DayType
from netsim.core.kernels import kernel


class Fault(IntEnum):
    """Why a record is kept out."""

    NONE = 0
    NO_TIME = 1
    STRAY = 2
    NEGATIVE = 3
    OFF_GRID = 4
    OTHER_INTERVAL = 5
    REPEAT = 6
    CONFLICT = 7
    IMPOSSIBLE = 8
    ZERO_WITH_SPEED = 9
    STUCK = 10
    DEAD = 11


_LANE_LIMIT_VPS = 3000 / 3600
_SPARE_LANES = 2
"""Maps often state too few lanes."""
_UNKNOWN_LANES = 8
_SPIKE_FACTOR = 10.0
_SPIKE_FLOOR_VPS = 0.5
_PROOF = 25.0
"""A run is a fault when chance would make it less often than once in e to this power."""
_STUCK_S = 1800
_DEAD_S = 7200
"""Longer than most incidents block a road, since their zeros are true."""
_DEAD_VEHICLES = 100.0
_HABIT_RECORDS = 50
_HOURS = 24 * len(DayType)


def find_faults(
    count: Floats,
    speed_ms: Floats | None,
    lanes: Floats,
    start_s: int,
    slot_s: int,
    *,
    clock: Clock,
    causal: bool,
) -> Ints:
    """A `Fault` for each record of [detector, slot]. `lanes` is by detector, NaN if unknown."""
    fault = np.zeros(count.shape, np.int8)
    limit = (np.nan_to_num(lanes, nan=_UNKNOWN_LANES) + _SPARE_LANES) * _LANE_LIMIT_VPS * slot_s
    fault[count > limit[:, None]] = Fault.IMPOSSIBLE
    if speed_ms is not None:
        # Some feeds fill in a speed whenever no vehicle came. Their zeros are true.
        zero = count == 0
        moving = zero & (speed_ms > 0)
        with_speed, zeros = np.cumsum(moving.sum(axis=0)), np.cumsum(zero.sum(axis=0))
        habit = (2 * with_speed > zeros) & (with_speed > _HABIT_RECORDS)
        fault[moving & ~(habit if causal else habit[-1:])] = Fault.ZERO_WITH_SPEED

    day_type, second = clock.calendar(start_s + slot_s * np.arange(count.shape[1]))
    hour = (24 * day_type + second // 3600).astype(np.int64)
    # Until some count has changed, the feed may well be a made-up constant one.
    changed = (np.abs(np.diff(count, axis=1)) > 0).any(axis=0)
    judged_from = int(np.argmax(np.append(changed, True))) + 1 if causal else 0
    if causal or changed.any():
        _find_runs(count, hour, slot_s, causal, judged_from, fault)
    return fault


@kernel
def _find_runs(
    count: Floats, hour: Ints, slot_s: int, causal: bool, judged_from: int, fault: Ints
) -> None:
    for detector in range(len(count)):
        _find_spikes(count[detector], slot_s, fault[detector])
        _find_stuck(count[detector], slot_s, causal, judged_from, fault[detector])
        _find_dead(count[detector], hour, slot_s, causal, fault[detector])


@kernel
def _find_spikes(count: Floats, slot_s: int, fault: Ints) -> None:
    """A count far above anything in at least a day of the detector's earlier records."""
    highest, records = 0.0, 0
    for slot in range(len(count)):
        if fault[slot] or math.isnan(count[slot]):
            continue
        too_high = count[slot] > _SPIKE_FACTOR * highest + _SPIKE_FLOOR_VPS * slot_s
        if too_high and records * slot_s >= DAY_S and highest > 0:
            fault[slot] = Fault.IMPOSSIBLE.value
        else:
            highest, records = max(highest, count[slot]), records + 1


@kernel
def _find_stuck(count: Floats, slot_s: int, causal: bool, judged_from: int, fault: Ints) -> None:
    """One count above zero, repeated more often than chance or the detector's habit explains."""
    value, run, unmarked, surprise = 0.0, 0, 0, 0.0
    records, repeats = 1.0, 0.0
    for slot in range(len(count)):
        if fault[slot] or math.isnan(count[slot]):
            continue
        if count[slot] != value:
            if value > 0 and (run - 1) * surprise < _PROOF:
                records, repeats = records + run, repeats + run - 1
            value, run, unmarked = count[slot], 0, slot
        run += 1
        if run == 2:
            # A Poisson count equals its mean with a chance of about 1 / sqrt(2 pi mean).
            surprise = -math.log(max(1 / math.sqrt(2 * math.pi * value + 1), repeats / records))
        proven = (run - 1) * surprise >= _PROOF and run * slot_s >= _STUCK_S
        if value > 0 and proven and slot >= judged_from:
            for earlier in range(slot if causal else unmarked, slot + 1):
                if count[earlier] == value:
                    fault[earlier] = Fault.STUCK.value
            unmarked = slot


@kernel
def _find_dead(count: Floats, hour: Ints, slot_s: int, causal: bool, fault: Ints) -> None:
    """Zeros through hours in which this detector is seldom at zero and usually counts many."""
    records, zeros, vehicles = np.zeros(_HOURS), np.zeros(_HOURS), np.zeros(_HOURS)
    run, unmarked, surprise, missed = 0, 0, 0.0, 0.0
    # A history is learnt whole and then judged. Live, one sweep does both.
    for sweep in range(1 if causal else 2):
        for slot in range(len(count)):
            if fault[slot] or math.isnan(count[slot]):
                continue
            now = hour[slot]
            if count[slot] > 0:
                run, unmarked, surprise, missed = 0, slot, 0.0, 0.0
            elif causal or sweep:
                run += 1
                surprise += math.log((records[now] + 1) / (zeros[now] + 1))
                missed += vehicles[now] / max(records[now], 1.0)
                if surprise >= _PROOF and missed >= _DEAD_VEHICLES and run * slot_s >= _DEAD_S:
                    for earlier in range(slot if causal else unmarked, slot + 1):
                        if count[earlier] == 0:
                            fault[earlier] = Fault.DEAD.value
                    unmarked = slot
            if not sweep:
                records[now] += 1
                zeros[now] += count[slot] == 0
                vehicles[now] += count[slot]
        run, unmarked, surprise, missed = 0, 0, 0.0, 0.0
