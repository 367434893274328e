"""`netsim simulate` and `netsim compare`, with their files and their pages."""

import numpy as np
import pandas as pd
import pytest

from netsim import Simulation, assign, compare, simulate

CLOSURE = 'street = "High Street"; closed = true; start = "08:30"'


def test_simulate_writes_tables_that_agree_with_its_summary(cli, town, tmp_path):
    summary = cli("simulate", town(), "--out", out := tmp_path / "out", "--json").summary
    assert (summary["trips"], summary["finished"], summary["gaps"]) == (600, 600, [0])
    assert summary["mean_trip_s"] == pytest.approx(80)

    links = pd.read_parquet(out / "links.parquet")
    assert len(links) == 5 * 24
    row = links.query("link_id == 'a-b' and time == '08:30'").iloc[0]
    measures = ["flow_vph", "speed_kmh", "density_vpkm", "queue", "travel_time_s"]
    assert list(row[measures]) == pytest.approx([600, 54, 600 / 54, 0, 40], abs=1e-2)
    skims = pd.read_csv(out / "skims.csv")
    assert skims.to_numpy().tolist() == [["o", "d", "08:00", 600, 600, 80, 1200]]
    pd.testing.assert_frame_equal(Simulation.load(out).links(), simulate(town()).links())


def test_a_stopped_run_resumes_as_if_unbroken(cli, town, tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    stopped = cli("simulate", town(), "--out", first, "--stop-at", "08:30", "--json").summary
    assert stopped["trips"] == 300 and 0 < stopped["unfinished"] == 300 - stopped["finished"]
    assert cli("simulate", town(), "--out", second, "--resume", first).code == 0
    pd.testing.assert_frame_equal(Simulation.load(second).links(), simulate(town()).links())


def test_a_stopped_run_resumes_under_new_changes(town):
    stopped = simulate(town(), stop_at="08:15")
    for _ in range(2):  # Resuming leaves the stopped run as it was.
        resumed = simulate(town(CLOSURE), resume=stopped)
        assert resumed.totals.finished == 600
        assert resumed.links().query("link_id == 'a-c'")["count"].sum() == pytest.approx(300, abs=5)


def test_bad_input_leaves_no_output(cli, town, tmp_path):
    stopped, ended, out = (tmp_path / name for name in ("stopped", "ended", "out"))
    simulate(town(), stop_at="08:30").save(stopped)
    simulate(town()).save(ended)
    more_trips = town("demand_factor = 2", name="more")
    for arguments, message in [
        (("simulate", town(), "--stop-at", "11:00"), "Stop after 08:00 and by 10:00"),
        (("simulate", town(), "--stop-at", "noon"), "not a time of day"),
        (("simulate", town(), "--resume", ended), "ran to its end"),
        (("simulate", town(), "--resume", tmp_path), "does not exist"),
        (("simulate", more_trips, "--resume", stopped), "can only change roads"),
        (("simulate", town(name="c", more='corridor = ["o-a", "b-d"]')), "in driving order"),
        (("compare", town()), "Name two things"),
        (("compare", stopped, ended), "Give both the same period"),
    ]:
        outcome = cli(*arguments, "--out", out)
        assert outcome.code == 2 and message in outcome.err and not out.exists()


def test_compare_shows_where_the_traffic_went(cli, town, tmp_path):
    simulate(town()).save(before := tmp_path / "before")
    after, out = town(CLOSURE, name="after"), tmp_path / "out"
    change = cli("compare", before, after, "--out", out, "--json").summary["change"]
    moved = pd.read_csv(out / "links.csv", index_col="link_id")["count_change"]
    assert moved["a-c"] == moved["c-b"] == -moved["a-b"] == pytest.approx(300, abs=5)
    assert moved["o-a"] == moved["b-d"] == change["trips"] == 0
    assert change["vehicle_km"] == pytest.approx(0.4 * moved["a-c"])
    assert compare(after).summary()["change"] == pytest.approx(change)


def test_a_new_link_is_compared_with_nothing(town):
    bypass = 'add_link = { id = "bypass", from_node = "o", to_node = "d", speed_kmh = 108 }'
    row = compare(town(bypass)).links().set_index("link_id").loc["bypass"]
    assert (row["count_a"], row["count_b"]) == (0, 600) and np.isnan(row["travel_time_s_a"])


def test_results_show_in_a_notebook_with_names_as_text(town):
    path = town(CLOSURE)
    path.write_text(f'name = "A <i>town"\n{path.read_text()}')
    comparison = compare(path)
    assert repr(comparison.b).endswith("'A <i>town', 08:00 to 10:00: 600 of 600 trips finished>")
    assert "A &lt;i&gt;town" in comparison.b._repr_html_()
    assert "<td>vehicle_km</td>" in comparison._repr_html_()
    assert "<td>a-b</td>" in assign(town())._repr_html_()


def test_a_period_without_trips_still_has_a_report(cli, town, tmp_path):
    outcome = cli("simulate", town("demand_factor = 0"), "--out", tmp_path / "out", "--json")
    assert outcome.summary["trips"] == 0 and "No trip leaves" in outcome.err


def test_the_pages_play_the_period_and_keep_names_as_text(cli, town, tmp_path, open_page):
    for command, frames in (("simulate", 24), ("compare", 8)):
        assert cli(command, town(CLOSURE), "--out", tmp_path / command).code == 0
        page = open_page(tmp_path / command / "report.html")
        assert "High Street: closed, from 08:30" in page.locator(".banner").inner_text()
        assert "Hill <b>Lane</b>" in page.locator("main").inner_text()
        slider = page.get_by_label("Time", exact=True)
        assert slider.get_attribute("max") == str(frames - 1)
        slider.fill("0")
        page.get_by_role("button", name="Play").click()
        page.locator("output", has_not_text="08:00").wait_for()
        page.close()


@pytest.mark.parametrize("example", ["closure", "event"])
def test_the_shipped_changes_cost_time_and_lose_no_trip(example):
    comparison = compare(example)
    a, b = comparison.a.totals, comparison.b.totals
    assert b.vehicle_hours > a.vehicle_hours and b.finished > 0.97 * b.trips
    assert b.finished + b.unfinished + b.waiting + b.unserved == pytest.approx(b.trips)


def test_comparing_saved_runs_repeats_their_warnings(cli, town, tmp_path):
    simulate(town(CLOSURE.replace("08:30", "23:00"))).save(late := tmp_path / "late")
    warnings = cli("compare", town(), late, "--out", tmp_path / "out").err
    assert f"In {late}: " in warnings and "outside the simulated period" in warnings
