"""Synthetic detectors, for a scenario that has no observations of its own."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from netsim.api.inputs import Inputs
from netsim.core.arrays import Floats, Ints
from netsim.core.clock import DAY_S, SLOT_S, DayType
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.demand.demand import Demand
from netsim.observations.records import Counts
from netsim.supply.equilibrium import equilibrate

FIRST_DAY = "2026-05-04"
"""A Monday, far from any clock change. The records end on the Wednesday of the week after."""
DAYS = 10
SENSED_SHARE = 0.16
"""As in Abadi's case."""
_ZONE_SPREAD, _DAY_SPREAD, _DRIFT_SPREAD = 0.25, 0.05, 0.08
_DRIFT_MEMORY_S = 3600.0
_ITERATIONS = 3


def synthetic_counts(inputs: Inputs, job: Job) -> Counts:
    """Count a simulated weekday whose demand differs from the scenario's, anew on several days.

    Each day has its own level, which also drifts by the hour, and its own counting noise. The
    weekend has no records.
    """
    scenario, network, demand = inputs.scenario, inputs.network, inputs.demand
    rng = np.random.default_rng([scenario.seed, 1])
    whole_day = {"start": "00:00", "end": "24:00", "slot_min": SLOT_S // 60}
    settings = scenario.simulation.model_copy(update=whole_day | {"iterations": _ITERATIONS})
    with job.stage("synthetic detectors"):
        loading = equilibrate(
            network,
            _unlike(demand, rng),
            day_type=DayType.WEEKDAY,
            settings=settings,
            seed=scenario.seed + 1,
            job=job,
        ).loading
        is_road = network.links.is_original
        link = _sites(loading.outflow.sum(axis=0) * is_road, rng)
        start_s = int(inputs.clock.instant(FIRST_DAY))
        day_type, second = inputs.clock.calendar(start_s + np.arange(0, DAYS * DAY_S, SLOT_S))
        slot = (second // SLOT_S).astype(np.int64)

        # The simulated day's own counting noise must not come back every day.
        usual = ndimage.gaussian_filter1d(loading.outflow[:, link], 3, axis=0, mode="wrap")
        count = rng.poisson(usual[slot] * _levels(len(slot), rng)[:, None]).astype(np.float32)
        count[day_type != DayType.WEEKDAY] = np.nan
        speed_ms = (network.links.length_m[link] / loading.travel_time_s[:, link])[slot]
        speed_ms = np.where(count > 0, speed_ms * rng.lognormal(0, 0.05, count.shape), np.nan)
    job.note(
        "assumed",
        "counts",
        f"There are no observations, so {len(link):,} synthetic detectors count a simulated "
        "weekday whose demand differs from the model's prior.",
    )
    ids, whole = network.links.id[link], np.ones(len(link))
    return Counts(ids, link, whole, start_s, SLOT_S, count, speed_ms.astype(np.float32))


def _unlike(demand: Demand, rng: np.random.Generator) -> Demand:
    leaving, arriving = rng.lognormal(-(_ZONE_SPREAD**2) / 2, _ZONE_SPREAD, (2, len(demand.zones)))
    factor = np.outer(leaving, arriving)
    layers = tuple(replace(layer, trips=factor * layer.trips) for layer in demand.layers)
    return replace(demand, layers=layers)


def _sites(daily: Floats, rng: np.random.Generator) -> Ints:
    """The links to count. Like a city, prefer the busy ones."""
    if not daily.any():
        raise InputError(
            "No trip can be driven on this map, so there is nothing to count. Use a larger "
            "extract, or give trips under `[demand]`."
        )
    weight = np.sqrt(daily, dtype=np.float64)
    size = min(max(round(SENSED_SHARE * len(daily)), 1), int(np.count_nonzero(weight)))
    chosen = rng.choice(len(daily), size, replace=False, p=weight / weight.sum())
    return np.sort(chosen).astype(np.int32)


def _levels(slots: int, rng: np.random.Generator) -> Floats:
    """By slot: how much busier than usual the whole city is."""
    drift = ndimage.gaussian_filter1d(rng.normal(size=slots), _DRIFT_MEMORY_S / SLOT_S)
    drift *= _DRIFT_SPREAD / drift.std()
    return np.asarray(np.exp(drift + rng.normal(0, _DAY_SPREAD, DAYS).repeat(slots // DAYS)))
