"""Join the grids of detectors and lanes into one with a column for each road."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from netsim.core.arrays import Floats, Ints, group
from netsim.observations.records import Counts, mean_speed


def merge(parts: Sequence[tuple[Ints, Counts]], detectors: int, slot_s: int) -> Counts:
    """One grid from (columns, grid) pairs of any interval."""
    if len(parts) == 1 and parts[0][1].count.shape[1] == detectors:
        return parts[0][1].resample(slot_s)
    phase_s = next((grid.start_s for _, grid in parts if grid.slot_s == slot_s), 0) % slot_s
    grids = [grid.resample(slot_s, phase_s) for _, grid in parts]
    start_s = min((grid.start_s for grid in grids), default=0)
    end_s = max((grid.end_s for grid in grids), default=0)
    count = np.full(((end_s - start_s) // slot_s, detectors), np.nan, np.float32)
    speed_ms = count.copy() if grids and grids[0].speed_ms is not None else None
    for (columns, _), grid in zip(parts, grids, strict=True):
        whole = grid.between(start_s, end_s)
        count[:, columns] = whole.count
        if speed_ms is not None:
            speed_ms[:, columns] = whole.speed_ms
    unnamed = np.full(detectors, "", object), np.full(detectors, -1), np.ones(detectors)
    return Counts(*unnamed, start_s, slot_s, count, speed_ms)


def sum_lanes(lanes: Counts, member: Ints, sums: pd.DataFrame, *, causal: bool) -> Counts:
    """Add up the columns as `group_lanes` says. A sum is a gap if a lane is."""
    first, order = group(member, len(sums))
    count = lanes.count[:, order]
    speed_ms = None if lanes.speed_ms is None else lanes.speed_ms[:, order]
    if len(sums) < len(member):

        def add(values: Floats) -> Floats:
            return np.add.reduceat(values, first[:-1], axis=1)

        if causal:
            # A lane that has yet to report is not known to exist.
            begun = np.logical_or.accumulate(~np.isnan(count))
            any_begun = np.logical_or.reduceat(begun, first[:-1], axis=1)
            count[~begun & any_begun[:, member[order]]] = 0
        speed_ms = None if speed_ms is None else mean_speed(count, speed_ms, add)
        count = add(count)
    return Counts(
        sums["sensor_id"].to_numpy(object),
        sums["link"].to_numpy(np.int32, copy=True),
        sums["lane_share"].to_numpy(np.float64, copy=True),
        lanes.start_s,
        lanes.slot_s,
        np.ascontiguousarray(count),
        None if speed_ms is None else np.ascontiguousarray(speed_ms),
    )
