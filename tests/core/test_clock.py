import numpy as np
import pytest

from netsim.core.clock import Clock, DayType
from netsim.core.errors import InputError

HELSINKI = Clock("Europe/Helsinki", holidays=("2026-05-01",))


def test_a_time_without_an_offset_is_on_the_citys_clock():
    assert HELSINKI.instant("2026-05-20T08:30") == Clock().instant("2026-05-20T05:30")
    assert HELSINKI.instant("2026-05-20T08:30Z") == Clock().instant("2026-05-20T08:30")


def test_days_are_typed_by_the_local_date():
    times = "2026-04-30T23:59", "2026-05-01T00:00", "2026-05-02T00:30", "2026-05-03T12:00"
    day, second = HELSINKI.calendar(np.array([HELSINKI.instant(time) for time in times]))
    assert list(day) == [DayType.WEEKDAY, DayType.SUNDAY, DayType.SATURDAY, DayType.SUNDAY]
    assert list(second) == [86_340, 0, 1800, 43_200]


@pytest.mark.parametrize("time", ["2026-03-29T03:30", "2026-10-25T03:30"])
def test_a_skipped_or_repeated_time_needs_its_offset(time):
    with pytest.raises(InputError, match="offset"):
        HELSINKI.instant(time)
    assert HELSINKI.instant(time + "+02:00") - HELSINKI.instant(time + "+03:00") == 3600


@pytest.mark.parametrize("time", ["", "08:30", "05/06/2026", "noon"])
def test_a_time_that_would_need_a_guess_is_refused(time):
    with pytest.raises(InputError, match="Write it like"):
        HELSINKI.instant(time)


def test_an_unknown_zone_is_refused():
    with pytest.raises(InputError, match="IANA"):
        Clock("Mars/Olympus")
