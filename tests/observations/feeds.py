"""Synthetic tables of counts."""

import numpy as np
import pandas as pd

from netsim.core.clock import Clock
from netsim.core.job import Job
from netsim.observations.counts import read_counts
from netsim.observations.settings import ObservationSettings

CLOCK = Clock("Europe/Berlin")


def traffic(peaks, days=1, slot_min=5, start="2026-05-18", seed=0):
    """A column of Poisson counts for each `{detector: vehicles an hour at the peak}`."""
    times = pd.date_range(
        start, periods=days * 1440 // slot_min, freq=f"{slot_min}min", name="time"
    )
    hour = times.hour.to_numpy() + times.minute.to_numpy() / 60
    shape = 0.02 + np.exp(-(((hour - 13) / 5) ** 2))
    means = np.outer(shape, list(peaks.values())) * slot_min / 60
    return pd.DataFrame(np.random.default_rng(seed).poisson(means), times, list(peaks), dtype=float)


def long(wide, name="sensor_id"):
    """A row for each record, in the order of time."""
    return wide.rename_axis(columns=name).stack().rename("count").reset_index()


def read(source, network=None, *, causal=False, **settings):
    """The counts, and all that was noted as one text."""
    job, settings = Job(threads=1), ObservationSettings(**settings)
    counts = read_counts(
        source, network=network, clock=CLOCK, settings=settings, causal=causal, job=job
    )
    return counts, "\n".join(note.text for note in job.notes)
