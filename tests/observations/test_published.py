"""Agencies' own files, unedited."""

import csv

import numpy as np
from numpy.testing import assert_array_equal

from netsim.core.clock import Clock
from netsim.observations.counts import read_counts
from netsim.observations.settings import ObservationSettings


def test_boroondara_agrees_with_its_tidy_copy(shared):
    folder, clock = shared / "data" / "counts", Clock("Australia/Melbourne")
    mapping = {"sensor_id": ["SCATS Number", "Location", "VR Internal Loc"]}
    settings = ObservationSettings(counts_format={"columns": mapping})
    raw = read_counts(folder / "as-published/boroondara-scats.csv", clock=clock, settings=settings)
    tidy = read_counts(folder / "boroondara/counts.parquet", clock=clock)
    assert (raw.start_s, raw.slot_s, raw.count.shape) == (tidy.start_s, 900, tidy.count.shape)
    assert_array_equal(raw.count, tidy.for_sensors([i.lstrip("0") for i in raw.sensor_id]).count)


def test_muenster_keeps_every_count_that_is_not_negative(shared):
    pattern, clock = shared / "data/counts/as-published/muenster-*.csv", Clock("Europe/Berlin")
    counts = read_counts(pattern, clock=clock)
    assert counts.count.shape == (5 * 24 + 1, 620)
    total = 0
    for path in pattern.parent.glob(pattern.name):
        _, *rows = csv.reader(path.read_text().splitlines(), delimiter=";")
        total += sum(max(int(cell), 0) for row in rows for cell in row[1:] if cell)
    assert np.nansum(counts.count, dtype=float) == total
    noon_s = clock.instant("2016-10-30T12:00")
    assert counts.for_sensors(["MQ_03020_FV4_L (MQ1)"]).between(noon_s, noon_s + 3600).count == 174
