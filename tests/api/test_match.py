import numpy as np
import pandas as pd
import pytest

import netsim
from tests.network.builders import grid, line
from tests.observations.drives import Drive, as_table, fixes_at, random_routes, report


@pytest.fixture(scope="module")
def town():
    return grid(8)


@pytest.fixture(scope="module")
def drives(town):
    rng = np.random.default_rng(1)
    return [
        Drive.along(route, np.full(len(route), 30.0), 1.7e9 + 40 * number)
        for number, route in enumerate(random_routes(town, 20, rng))
    ]


def in_batches(matcher, table, every):
    batches = [matcher.update(batch) for _, batch in table.groupby(table.time.dt.floor(every))]
    return [*batches, matcher.flush()]


def test_the_command_writes_each_vehicles_links_in_driving_order(cli, tmp_path, town, drives):
    netsim.write_gmns(town, tmp_path / "map")
    table = as_table(report(town, drives, 20, noise_m=5))
    table.assign(time=table.time.dt.tz_localize(None)).sample(frac=1, random_state=0).to_csv(
        tmp_path / "gps.csv", index=False
    )
    files = {name: tmp_path / f"{name}.csv" for name in ("out", "fixes")}
    summary = cli(
        *("match", tmp_path / "map", "--probes", tmp_path / "gps.csv", "--json"),
        *("--out", files["out"], "--fixes", files["fixes"], "--timezone", "Asia/Tokyo"),
    ).summary
    assert (summary["trips"], summary["matched_fixes"]) == (len(drives), len(table))
    assert "match" in summary["seconds"]
    paths, fixes = (pd.read_csv(file) for file in files.values())
    assert list(paths)[:4] == ["vehicle_id", "link_id", "enter", "leave"]
    assert paths.enter[0] == "2023-11-14T22:13:27.500000+09:00"
    for number, drive in enumerate(drives):
        driven = paths.link_id[paths.vehicle_id == f"car-{number}"]
        assert driven.tolist() == town.links.id[drive.links].tolist()
    assert fixes.offset_m.between(0, 300).all()


def test_the_command_asks_for_probes(cli, tmp_path, town):
    netsim.write_gmns(town, tmp_path / "map")
    outcome = cli("match", tmp_path / "map", "--out", tmp_path / "paths.csv")
    assert (outcome.code, "--probes" in outcome.err) == (2, True)
    assert not (tmp_path / "paths.csv").exists()


@pytest.mark.parametrize(("every_s", "batch"), [(2, "45s"), (20, "1min"), (45, "5min")])
def test_a_feed_in_batches_gives_what_the_whole_file_does(town, drives, every_s, batch):
    table = as_table(report(town, drives[:8], every_s, noise_m=3))
    whole = netsim.match(town, table, noise_m=50 / 3).to_frame()
    parts = in_batches(netsim.LiveMatcher(town, noise_m=50 / 3), table, batch)
    assert sum(map(len, parts[:-1])) > len(whole) / 3
    live = pd.concat(parts).astype({"vehicle_id": str}).sort_values(["vehicle_id", "enter"])
    assert live.link_id.tolist() == whole.link_id.tolist()
    assert abs(live.enter.array - whole.enter.array).max() < pd.Timedelta("8s")
    same = live.vehicle_id.array[1:] == live.vehicle_id.array[:-1]
    assert (live.enter.array[1:] == live.leave.array[:-1])[same].all()


def test_a_batch_sent_twice_settles_nothing_twice(town, drives):
    table, matcher = as_table(report(town, drives[:1], 20)), netsim.LiveMatcher(town)
    parts = [matcher.update(table[:8]), matcher.update(table[:8]), matcher.update(table)]
    assert len(parts[1]) == 0
    links = pd.concat([*parts, matcher.flush()]).link_id
    assert links.tolist() == town.links.id[drives[0].links].tolist()


def test_a_live_feed_forgets_a_parked_vehicle():
    x = np.r_[50, 250, np.full(200, 450), 650, 850]
    matcher = netsim.LiveMatcher(line(3))
    live = pd.concat(in_batches(matcher, as_table(fixes_at(30 * np.arange(len(x)), x, 0)), "4min"))
    assert live.link_id.tolist() == ["0-1", "1-2", "1-2", "2-3"]
    assert (live.leave - live.enter).max() < pd.Timedelta("1min")


def test_a_live_feed_holds_only_its_last_fixes():
    matcher = netsim.LiveMatcher(line(200))
    table = as_table(fixes_at(10 * np.arange(390), 75 + 150 * np.arange(390), 0))
    held = []
    for start in range(0, len(table), 30):
        matcher.update(table[start : start + 30])
        held.append(matcher.waiting)
    assert 0 < max(held) < 10


def test_real_tracks_are_matched_to_their_true_routes(shared):
    missed = true = 0
    for track in sorted((shared / "data/probes/tracks").iterdir())[:4]:
        matching = netsim.match(track / "network", track / "probes.csv")
        route = set(pd.read_csv(track / "true-route.csv").link_id.astype(str))
        wrong = route ^ set(matching.to_frame().link_id)
        length_m = matching.network.to_frame().set_index("link_id").length_m
        missed, true = missed + length_m[list(wrong)].sum(), true + length_m[list(route)].sum()
    assert missed < 0.01 * true
