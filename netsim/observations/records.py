"""Clean observations as columns. Times are instants: seconds since 1970, UTC."""

from dataclasses import dataclass

from netsim.core.arrays import Bools, Floats, Ints, Texts


@dataclass(frozen=True, eq=False)
class Counts:
    """Detectors' records on one regular grid of slots. A gap is NaN, never zero."""

    sensor_id: Texts
    link: Ints
    """By detector: its link's row, or -1 without a network. Lanes are summed: one per link."""
    lane_share: Floats
    """By detector: the share of its link's lanes that it covers."""
    start_s: int
    slot_s: int
    count: Floats
    """[slot, detector], float32: vehicles that left the link in the slot."""
    speed_ms: Floats | None = None
    """[slot, detector], float32: their mean speed, where detectors report one."""


@dataclass(frozen=True, eq=False)
class Probes:
    """GPS fixes, sorted by vehicle and then time."""

    vehicle_id: Texts
    """By vehicle."""
    vehicle: Ints
    """By fix, like every column below: the row of its vehicle."""
    time_s: Floats
    lon: Floats
    lat: Floats
    speed_ms: Floats
    """NaN where not reported."""
    heading_deg: Floats
    """Clockwise from north; NaN where not reported."""
    occupied: Bools
    """False only where the feed says that a taxi was empty."""


@dataclass(frozen=True, eq=False)
class Traversals:
    """Probes matched to the map: a row for each link driven, in driving order."""

    vehicle: Ints
    trip: Ints
    """Rises by one at each break. Within a trip, consecutive links are joined by a turn."""
    link: Ints
    enter_s: Floats
    leave_s: Floats
    share: Floats
    """The share of the link's length driven; below one only at a trip's ends."""
