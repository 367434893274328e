import numpy as np
import pandas as pd
import pytest

from netsim.core.errors import InputError
from tests.guidance.builders import EIGHT, fork, router_of, way
from tests.network.builders import line


def seconds_at(times, **columns):
    """On one link of 300 m, which takes 20 s at free flow."""
    router = router_of(line(1), speeds=pd.DataFrame({"link_id": "0-1"} | columns))
    return [round(router.route("0-1", "0-1", depart=f"2026-05-{t}").seconds, 2) for t in times]


def test_a_speed_without_a_time_always_holds():
    assert seconds_at(["20T00:00", "21T23:59"], speed_kmh=[36]) == [30, 30]
    assert seconds_at(["20T12:00"], speed_mph=[10]) == [67.11]


def test_times_of_day_repeat_and_hold_until_the_next_row():
    times = ["20T03:00", "20T08:00", "23T08:00", "20T12:00"]
    assert seconds_at(times, time=["09:30", "07:00"], travel_time_s=[25, 90]) == [25, 90, 90, 25]


def test_a_row_with_an_end_may_run_past_midnight():
    times = ["20T21:00", "20T23:00", "20T01:00", "20T03:00"]
    assert seconds_at(times, time=["22:00"], end=["02:00"], speed_kmh=[18]) == [20, 60, 60, 20]


def test_the_last_dated_row_lasts_as_long_as_the_one_before():
    rows = {"time": ["2026-05-20T08:00", "2026-05-20T09:00"], "speed_kmh": [18, 36]}
    assert seconds_at(["20T07:30", "20T08:30", "20T09:30", "20T10:30"], **rows) == [20, 60, 30, 20]


def test_a_blank_speed_leaves_the_models_time():
    rows = {"time": ["08:00", "09:00", "10:00"], "speed_kmh": [18, None, 36]}
    assert seconds_at(["20T08:30", "20T09:30", "20T10:30"], **rows) == [60, 20, 30]


def test_no_route_enters_a_link_while_its_speed_is_zero():
    closure = {"link_id": ["b-d"], "time": "08:11", "end": "09:00", "speed_kmh": 0}
    router = router_of(fork(), speeds=pd.DataFrame(closure))
    enter_s = np.arange(0, 4200, 20)
    ways = np.array([way(router.route("s-a", "d-t", depart=EIGHT + s - 110)) for s in enter_s])
    assert set(ways[(enter_s >= 660) & (enter_s < 3600)]) == {"sacdt"}
    assert ways[0] == ways[-1] == "sabdt"


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"link_id": ["0-1", "9"], "speed_kmh": 5}, "column link_id: is not in this map"),
        ({"link_id": ["0-1"], "speed_kmh": -5}, "column speed_kmh: must be a number"),
        ({"link_id": ["0-1"], "flow": 5}, "has no speeds"),
        ({"link_id": ["0-1", "0-1"], "speed_kmh": 5}, "same time"),
    ],
)
def test_a_bad_table_is_explained(columns, message):
    with pytest.raises(InputError, match=message):
        router_of(line(1), speeds=pd.DataFrame(columns))
