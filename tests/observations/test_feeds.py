import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.observations.events import Event, read_events
from netsim.observations.probes import read_probes
from tests.observations.feeds import CLOCK

PROBES = """Taxi ID,Timestamp,Longitude,Latitude,Speed (km/h),Course,Occupied
10,2026-05-20 08:00:30,13.41,52.51,36,511,
9,2026-05-20 08:00:00,13.40,52.50,-1,360,0
10,2026-05-20 08:00:00,13.42,52.52,72,90,1
10,2026-05-20 08:00:00,13.43,52.53,72,90,1
10,2026-05-20 08:01:00,13.43,152.53,72,90,1
10,never,13.43,52.53,72,90,1
,2026-05-20 08:01:00,13.43,52.53,72,90,1
"""
EVENTS = """Event;Lon;Lat;Start;End;Visitors
Pokalfinale;13,24;52,51;23.05.2026 20:00;23.05.2026 22:00;74.000
"""


def test_fixes_are_sorted_and_cleaned(tmp_path):
    (tmp_path / "a.csv").write_text(PROBES)
    probes = read_probes(tmp_path / "a.csv", clock=CLOCK, job=(job := Job()))
    assert probes.vehicle_id[probes.vehicle].tolist() == ["9", "10", "10"]
    assert_array_equal(probes.time_s - CLOCK.instant("2026-05-20T08:00"), [0, 0, 30])
    assert_array_equal(probes.lon, [13.40, 13.42, 13.41])
    assert_allclose(probes.speed_ms, [np.nan, 20, 10])
    assert_array_equal(probes.heading_deg, [0, 90, np.nan])
    assert probes.occupied.tolist() == [False, True, True]
    assert probes.between(probes.time_s[0] + 1, probes.time_s[2]).lon.tolist() == [13.41]
    warnings = " ".join(note.text for note in job.notes if note.kind == "warning")
    assert all(f"row {row}," in warnings for row in (3, 5, 6, 7, 8))


def test_a_feed_of_fixes_may_be_empty_but_not_placeless():
    frame = pd.DataFrame({"vehicle_id": [1], "time": ["2026-05-20"], "lon": np.nan, "lat": np.nan})
    assert len(read_probes(frame[:0], clock=CLOCK).time_s) == 0
    with pytest.raises(InputError, match="no valid position"):
        read_probes(frame, clock=CLOCK)


def test_events(tmp_path):
    (tmp_path / "a.csv").write_text(EVENTS)
    start_s = CLOCK.instant("2026-05-23T20:00")
    final = Event("Pokalfinale", 13.24, 52.51, start_s, start_s + 7200, 74_000)
    assert read_events(tmp_path / "a.csv", clock=CLOCK) == (final,)
    (tmp_path / "a.csv").write_text(EVENTS.replace("22:00;74.000", "19:00;"))
    with pytest.raises(InputError, match=r"row 2, column End: .*\n.*row 2, column Visitors"):
        read_events(tmp_path / "a.csv", clock=CLOCK)


@settings(max_examples=150)
@given(st.booleans(), st.floats(0, 1), st.integers(0, 400), st.text('09-:,;."\ne', max_size=4))
def test_cut_and_scrambled_feeds_are_valid_or_refused(tmp_path_factory, probes, place, cut, noise):
    text = PROBES if probes else EVENTS
    at = int(place * len(text))
    path = tmp_path_factory.getbasetemp() / "scrambled.csv"
    path.write_text(text[:at] + noise + text[at + cut :])
    try:
        found = [read_probes(path, clock=CLOCK)] if probes else read_events(path, clock=CLOCK)
    except InputError as error:
        assert "scrambled.csv" in str(error)
    else:
        assert all(np.all(np.abs(record.lat) <= 90) for record in found)
