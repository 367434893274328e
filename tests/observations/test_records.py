import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from netsim.observations.records import Counts

NAN = np.nan
COUNTS = Counts(
    np.array(["a", "b"], object),
    np.array([4, 9], np.int32),
    np.array([1, 0.5]),
    start_s=600,
    slot_s=300,
    count=np.array([[9, 9], [1, 0], [3, NAN], [0, 2], [5, 5]], np.float32),
    speed_ms=np.array([[9, 9], [20, NAN], [8, NAN], [NAN, 5], [5, 5]], np.float32),
)


def test_between_keeps_whole_slots_and_pads_with_gaps():
    assert_array_equal(COUNTS.between(700, 1700).count, COUNTS.count[1:3])
    padded = COUNTS.between(0, 900)
    assert (padded.start_s, padded.end_s) == (0, 900)
    assert_array_equal(padded.count[:, 0], [NAN, NAN, 9])
    assert COUNTS.between(9000, 0).count.shape == (0, 2)


def test_longer_slots_are_whole_sums_with_the_vehicles_mean_speed():
    coarse = COUNTS.resample(900)
    assert coarse.start_s == 0
    assert_array_equal(coarse.count, [[NAN, NAN], [4, NAN], [NAN, NAN]])
    assert coarse.speed_ms[1, 0] == (20 + 3 * 8) / 4


@pytest.mark.parametrize("slot_s", [60, 100, 120, 300])
def test_shorter_slots_keep_the_vehicles(slot_s):
    whole = COUNTS.between(600, 1800)
    fine = whole.resample(slot_s)
    assert (fine.start_s, fine.end_s, fine.count.dtype) == (600, 1800, np.float32)
    assert_allclose(fine.count[:, 0].sum(), 13, rtol=1e-6)


def test_for_sensors_reorders_and_fills():
    chosen = COUNTS.for_sensors(np.array(["b", "new"], object))
    assert chosen.link.tolist() == [9, -1]
    assert_array_equal(chosen.count, np.column_stack([COUNTS.count[:, 1], [NAN] * 5]))
