"""Hide detectors in folds, refit without them, and score the forecasts for their links."""

import numpy as np
import pandas as pd

from netsim.api.calibrate import fit_flows, match_probes
from netsim.api.inputs import Inputs
from netsim.api.scenario import ScenarioSource, load_scenario
from netsim.api.shipped import DEFAULT_EXAMPLE
from netsim.api.synthetic import synthetic_counts
from netsim.core.arrays import Bools, Ints
from netsim.core.clock import DAY_S, SLOT_S
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.estimation.history import History
from netsim.forecast.announced import Announced
from netsim.forecast.flows import FlowForecast
from netsim.forecast.validation import BUSY_VPH, Validation
from netsim.network.network import RoadClass, labels
from netsim.observations.records import Counts

_HOUR_S = 3600
"""The horizon, and the time between forecasts."""


def validate(
    scenario: ScenarioSource = DEFAULT_EXAMPLE,
    *,
    folds: int = 5,
    refits: int | None = None,
    test_days: int = 1,
    job: Job | None = None,
) -> Validation:
    """Learn how good the forecasts are on links that have no detector.

    The detectors are dealt into `folds`. For each of the first `refits` (all by default), a model
    is fitted without that fold and without the last `test_days`, which it then forecasts hourly.
    """
    job, refits = job or Job(), folds if refits is None else refits
    if folds < 2 or not 1 <= refits <= folds or test_days < 1:
        raise InputError("Give 2 or more folds, from 1 to that many refits, and 1 or more days.")
    inputs = Inputs(load_scenario(scenario), job)
    network, clock, seed = inputs.network, inputs.clock, inputs.scenario.seed
    if synthetic := inputs.counts is None and inputs.probes is None:
        counts = _whole_slots(synthetic_counts(inputs, job))
    else:
        counts = _whole_slots(inputs.counts)
    split_s, issued_s = _test_period(counts, test_days, job)
    past = counts.between(counts.start_s, split_s)
    column, busy = _candidates(inputs, past, issued_s, job)
    if len(column) < folds:
        raise InputError(
            f"Only {len(column)} detectors cover all lanes and have a history, so {folds} folds "
            "cannot be dealt. Give fewer folds."
        )
    fold_of = np.random.default_rng([seed, 5]).permutation(len(column)) % folds
    probes = inputs.probes and inputs.probes.between(-np.inf, split_s)
    traversals = match_probes(inputs, probes, job)
    announced = Announced.of(network, inputs.scenario.changes, inputs.scenario.simulation.date, job)
    changes = announced.between(issued_s, _HOUR_S, clock)
    days = set(clock.calendar(np.append(issued_s, issued_s + _HOUR_S - 1))[0].tolist())

    parts, slots = [], _HOUR_S // SLOT_S
    for fold in range(refits):
        hidden = fold_of == fold
        kept = np.delete(counts.sensor_id, column[hidden])
        with job.stage(f"fold {fold + 1}"):
            flows = fit_flows(inputs, past.for_sensors(kept), traversals, job, days)[1]
            live = counts.between(split_s, counts.end_s).for_sensors(kept)
            made = flows.predict(
                network, live, issued_s, slots, changes=changes, clock=clock, job=job
            )
            truth = counts.for_sensors(counts.sensor_id[column[hidden]])
            parts.append(_records(inputs, truth, made, issued_s, busy[:, hidden], fold))
    records = pd.concat(parts, ignore_index=True)
    if counts.slot_s > SLOT_S:
        text = "Intervals are for five minutes and the records are longer, so coverage is unknown."
        job.note("assumed", "validation", text)
    slot_min, notes = counts.slot_s // 60, tuple(job.notes)
    validation = Validation(inputs.title, network, records, slot_min, folds, synthetic, notes)
    if validation.windows.empty:
        raise InputError("No hidden detector has half an hour of records. Give more test days.")
    return validation


def _whole_slots(counts: Counts | None) -> Counts:
    """The counts in slots that are whole slots of a forecast, and that divide an hour."""
    if counts is None:
        raise InputError("There are no detectors to hide. Give `counts` under `[observations]`.")
    if counts.slot_s > _HOUR_S:
        raise InputError("The records are longer than a forecast. Give counts of an hour or less.")
    if counts.slot_s % SLOT_S or _HOUR_S % counts.slot_s:
        counts = counts.resample(SLOT_S)
    return counts


def _test_period(counts: Counts, test_days: int, job: Job) -> tuple[int, Ints]:
    """Where the history ends, and the issue times after that."""
    most = (counts.end_s - counts.start_s) // 2 // _HOUR_S
    if not most:
        raise InputError("The counts span less than two hours. Give a history, and hours to test.")
    hours = min(test_days * DAY_S // _HOUR_S, most)
    if hours == most < test_days * DAY_S // _HOUR_S:
        job.note("assumed", "validation", f"Only {hours} hours are tested: half of the records.")
    split_s = counts.end_s - hours * _HOUR_S
    return split_s, split_s + _HOUR_S * np.arange(hours)


def _candidates(inputs: Inputs, past: Counts, issued_s: Ints, job: Job) -> tuple[Ints, Bools]:
    """The detectors that can be hidden, and [issue, detector] when each is usually busy."""
    history = History.of(past, inputs.network, inputs.clock, 24, np.inf)
    whole = history.scale == 1
    column = pd.Index(past.sensor_id, dtype=object).get_indexer(history.sensor_id[whole])
    day, second = inputs.clock.calendar(issued_s + _HOUR_S // 4)
    usual = history.count[day, :, (second // _HOUR_S).astype(np.int64)][:, whole]
    busy = ~(usual < BUSY_VPH)
    if not busy.any():
        text = f"No detector usually counts {BUSY_VPH:g} vehicles an hour, so all are scored."
        job.note("assumed", "validation", text)
    return column, busy | ~busy.any()


def _records(
    inputs: Inputs, truth: Counts, made: FlowForecast, issued_s: Ints, busy: Bools, fold: int
) -> pd.DataFrame:
    links, merged = inputs.network.links, truth.slot_s // SLOT_S
    shape = len(issued_s), _HOUR_S // truth.slot_s, len(truth.link)
    observed = truth.between(issued_s[0], issued_s[-1] + _HOUR_S).count.reshape(shape)
    issue, slot, detector = cells = np.nonzero(np.isfinite(observed) & busy[:, None])
    count, low, high = (
        table[:, :, truth.link].reshape(*shape[:2], merged, -1).sum(axis=2)[cells]
        for table in (made.count, made.low, made.high)
    )
    link = truth.link[detector]
    return pd.DataFrame(
        {
            "link_id": links.id[link],
            "road_class": pd.Categorical.from_codes(links.road_class[link], labels(RoadClass)),
            "fold": fold + 1,
            "issued": inputs.clock.local(issued_s)[issue],
            "horizon_min": (slot + 1) * truth.slot_s // 60,
            "observed": observed[cells],
            "count": count,
            "count_low": low if merged == 1 else np.nan,
            "count_high": high if merged == 1 else np.nan,
        }
    )
