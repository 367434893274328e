"""What `netsim serve` replays when it is given nothing: the default example, all synthetic."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from netsim.api.calibrate import fit_model
from netsim.api.inputs import Inputs
from netsim.api.scenario import load_scenario
from netsim.api.synthetic import synthetic_counts
from netsim.core.clock import DAY_S
from netsim.core.job import Job
from netsim.forecast.model import Model
from netsim.observations.records import Counts
from netsim.server.feeds.replay import Replay
from netsim.server.feeds.store import Feed

SPEED = 10.0
_REPLAYED_S = 2 * DAY_S
_START_S = 7.5 * 3600


class Example(NamedTuple):
    title: str
    model: Model
    replay: Replay
    start_s: float | None


def example(job: Job) -> Example:
    """A model that has not seen the last two days of counts, and a replay of those days."""
    inputs = Inputs(load_scenario(), job)
    counts = synthetic_counts(inputs, job)
    split_s = counts.end_s - _REPLAYED_S
    history, live = counts.between(counts.start_s, split_s), counts.between(split_s, counts.end_s)
    model = replace(fit_model(inputs, history, None, job), synthetic=True)
    start_s = split_s + _START_S
    feeds = {Feed.COUNTS: _rows(live, model), Feed.INCIDENTS: _works(live, model, start_s)}
    return Example(inputs.title, model, Replay(feeds, model, job), start_s)


def _rows(counts: Counts, model: Model) -> pd.DataFrame:
    slot, detector = np.nonzero(~np.isnan(counts.count))
    rows = {
        "link_id": counts.sensor_id[detector],
        "time": model.clock.local(counts.start_s + counts.slot_s * slot),
        "count": counts.count[slot, detector],
    }
    speeds = {} if counts.speed_ms is None else {"speed_ms": counts.speed_ms[slot, detector]}
    return pd.DataFrame(rows | speeds)


def _works(counts: Counts, model: Model, start_s: float) -> pd.DataFrame:
    """An incident to look at, on the busiest road that is counted."""
    times = model.clock.local(start_s + np.array([0, 2 * 3600]))
    busiest = counts.sensor_id[np.nansum(counts.count, axis=0).argmax()]
    text = "Road works, made up for this example"
    works = {"link_id": busiest, "start": times[0], "end": times[1], "capacity_factor": 0.4}
    return pd.DataFrame([works | {"description": text}])
