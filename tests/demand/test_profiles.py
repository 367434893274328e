import numpy as np
import pytest

from netsim.core.clock import DayType
from netsim.demand.profiles import profile, window
from netsim.demand.settings import DemandSettings


@pytest.mark.parametrize("name", ["work", "home", "school", "school_home", "other", "all"])
def test_a_weekday_holds_all_trips_and_has_no_steps(name):
    weekday = profile(name, DemandSettings())[DayType.WEEKDAY]
    assert weekday.sum() == pytest.approx(1)
    assert np.abs(weekday - np.roll(weekday, 1)).max() < 0.05 * weekday.max()


def test_people_go_to_work_in_the_morning_and_seldom_on_sundays():
    work, home = (profile(name, DemandSettings()) for name in ("work", "home"))
    assert 7 * 60 < work[DayType.WEEKDAY].argmax() < 9 * 60
    assert 16 * 60 < home[DayType.WEEKDAY].argmax() < 18 * 60
    assert work[DayType.SUNDAY].sum() < work[DayType.SATURDAY].sum() < 0.5


def test_a_given_profile_keeps_each_hours_total():
    hours = np.arange(24.0) % 5
    settings = DemandSettings(profiles={"work": {"weekday": hours, "saturday": hours / 2}})
    by_hour = profile("work", settings).reshape(3, 24, 60).sum(axis=2)
    np.testing.assert_allclose(by_hour * hours.sum(), [hours, hours / 2, hours / 2], atol=1e-9)


def test_a_window_may_run_past_midnight():
    shares = window(23.5 * 3600, 25 * 3600)[DayType.SUNDAY]
    assert shares[:60].sum() == pytest.approx(2 / 3)
    assert shares[-30:].sum() == pytest.approx(1 / 3)
