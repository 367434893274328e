"""What looks wrong in clean observations as a whole, though no single record can be blamed."""

import numpy as np

from netsim.core.arrays import Bools, Floats
from netsim.core.clock import DAY_S, Clock
from netsim.core.job import Job
from netsim.network.network import Network
from netsim.observations.records import Counts, Probes

_DAYTIME_HOURS = range(8, 21)
_RHYTHM_DAYS = 5
_RHYTHM_VPH = 20.0
"""On a quieter road, chance hides the rhythm."""
_RHYTHM_CONTRAST = 1.5
"""The city's busiest eight hours carry several times what its quietest eight do, on any road."""


def doubt_counts(counts: Counts, clock: Clock, job: Job) -> None:
    """Warn of a wrong time zone, and of detectors that do not follow the day."""

    def name(chosen: Bools, problem: str) -> None:
        if len(ids := counts.sensor_id[chosen]):
            more = f" and {len(ids) - 5:,} more" if len(ids) > 5 else ""
            job.note("warning", "detectors", f"{', '.join(ids[:5])}{more}: {problem}")

    days = (~np.isnan(counts.count)).sum(axis=0) * counts.slot_s / DAY_S
    silent = (days >= 1) & ~(counts.count > 0).any(axis=0)
    name(silent, "never a vehicle. This is taken as true; remove a detector that is broken.")

    flow_vph = _hourly_flow_vph(counts, clock)
    whole = ~np.isnan(flow_vph).any(axis=0)
    city_vph = flow_vph[:, whole].sum(axis=1)
    hours = np.argsort(city_vph)
    quiet_vph, busy_vph = flow_vph[hours[:8]].mean(axis=0), flow_vph[hours[-8:]].mean(axis=0)
    if busy_vph[whole].sum() <= 2 * quiet_vph[whole].sum():
        return
    if hours[0] in _DAYTIME_HOURS:
        text = f"Traffic is lightest at {hours[0]}:00 in {clock.timezone}. Check `timezone`."
        job.note("warning", "counts", text)
    flat = (busy_vph < _RHYTHM_CONTRAST * quiet_vph) & (quiet_vph > _RHYTHM_VPH)
    name(
        flat & (days >= _RHYTHM_DAYS),
        "the nights are about as busy as the days. Check for a fault.",
    )


def _hourly_flow_vph(counts: Counts, clock: Clock) -> Floats:
    """[hour of the day, detector]"""
    hour = clock.calendar(counts.start_s + counts.slot_s * np.arange(len(counts.count)))[1] // 3600
    parts = [counts.count[hour == h] for h in range(24)]
    with np.errstate(invalid="ignore"):
        means = [np.nansum(part, axis=0) / (~np.isnan(part)).sum(axis=0) for part in parts]
    return np.asarray(np.array(means) * 3600 / counts.slot_s)


def doubt_probes(probes: Probes, network: Network, job: Job) -> None:
    """Warn if most fixes lie off the map."""
    inside = np.ones(len(probes.lon), np.bool_)
    for fixes, area in (
        (probes.lon, network.links.shape_lon),
        (probes.lat, network.links.shape_lat),
    ):
        inside &= (fixes > area.min() - 0.001) & (fixes < area.max() + 0.001)
    if 2 * inside.sum() < len(inside):
        text = (
            f"{1 - inside.mean():.0%} of the fixes lie off the map. Check that both show one city."
        )
        job.note("warning", "probes", text)
