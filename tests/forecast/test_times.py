import zipfile
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from netsim.core import storage
from netsim.core.clock import DAY_S, SLOT_S, Clock
from netsim.core.job import Job
from netsim.forecast.model import Model
from netsim.forecast.times.model import TimeModel
from netsim.forecast.times.pooling import Level
from netsim.forecast.times.speedometers import speed_trust
from netsim.forecast.times.surroundings import turn_rows
from netsim.forecast.times.trips import Rides, fit_spread
from netsim.guidance.router import Router
from netsim.observations.matching.matcher import match
from netsim.observations.records import Counts
from netsim.supply.conditions import LinkChange
from tests.network.builders import PLANE, from_edges, grid, line
from tests.observations.drives import Drive, as_table, fixes_at, random_routes, report

CLOCK, JOB = Clock(), Job(threads=1)
MONDAY_S = int(CLOCK.instant("2026-05-04T00:00"))
NOW_S = MONDAY_S + 7 * DAY_S + 12 * 3600
ROAD = line(8)
"""Its links take 20 s at free flow."""
AVENUE, WAITS_S = line(16), np.array([0] * 6 + [24, 0, 12] + [0] * 7)


def fit(network, counts=None, probes=None, simulated_s=None):
    trips = None if probes is None else match(network, probes, job=JOB)
    return TimeModel.fit(network, simulated_s, counts, trips, clock=CLOCK, job=JOB)


def usual_at(model, hour):
    return model.usual(MONDAY_S + 7 * DAY_S + 3600 * hour, 1, clock=CLOCK)[0]


def predict(model, network, counts=None, probes=None, *, at_s=NOW_S, flow_vph=0, **options):
    flows = SimpleNamespace(count=np.full((1, 12, len(network.links)), flow_vph / 12))
    issued_s = np.array([at_s])
    return model.predict(
        network, counts, probes, flows, issued_s, 12, clock=CLOCK, job=JOB, **options
    )


def detectors(network, links, start_s, seconds):
    """Ten vehicles a slot, which take `seconds[slot, detector]`."""
    links, seconds = np.array(links), np.asarray(seconds, np.float32)
    speed_ms = (network.links.length_m[links] / seconds).astype(np.float32)
    count = np.full_like(speed_ms, 10)
    ids = network.links.id[links]
    return Counts(ids, links, np.ones(len(links)), start_s, SLOT_S, count, speed_ms)


def last_hour(links, *slots):
    """An hour of reports up to now at free flow, but for the given last slots."""
    seconds = np.vstack([np.full((12 - len(slots), len(links)), 20.0), *slots])
    return detectors(ROAD, links, NOW_S - 3600, seconds)


def rush(time_s):
    """Times double at eight in the morning."""
    return 1 + np.exp(-0.5 * ((time_s % DAY_S / 3600 - 8) / 1.2) ** 2)


@pytest.fixture(scope="module")
def town():
    """Four days of probes over links with times of their own, a rush hour, and slow left turns."""
    network, rng = grid(5), np.random.default_rng(0)
    base_s = rng.uniform(20, 50, len(network.links))
    turn_s = 15.0 * (network.turns.kind == 1)

    def drive(route, start_s):
        seconds = base_s[route] * rush(start_s) * rng.lognormal(0, 0.15, len(route))
        seconds[:-1] += turn_s[turn_rows(network, route[:-1], route[1:])]
        return Drive.along(route, seconds * rng.lognormal(0, 0.08), start_s)

    routes = random_routes(network, 3000, rng, least_links=5)
    starts_s = MONDAY_S + DAY_S * rng.integers(4, size=3000) + rng.uniform(5, 15, 3000) * 3600
    probes = report(network, list(map(drive, routes, starts_s)), 10, noise_m=5)
    model = fit(network, probes=probes)
    return SimpleNamespace(network=network, base_s=base_s, drive=drive, probes=probes, model=model)


def test_a_level_shrinks_thin_groups_toward_one():
    level = Level(np.array([0] * 100 + [1]), (3,), strength_s=100.0)
    level.refit(np.full(101, 20.0), np.full(101, 10.0), np.ones(101), np.arange(101) % 2)
    np.testing.assert_allclose(level.factor, [2100 / 1100, 120 / 110, 1])


def test_a_level_that_explains_nothing_stays_at_one():
    rng = np.random.default_rng(0)
    level, seconds = Level(rng.integers(200, size=4000), (200,)), rng.exponential(10, 4000)
    level.refit(seconds, np.full(4000, 10.0), np.ones(4000), np.arange(4000) % 2)
    assert level.factor.std() < 0.03  # Unshrunk means would scatter by 0.22.


@pytest.mark.parametrize("hour", [8, 13])
def test_probes_alone_give_the_times_of_trips(town, hour):
    network, start_s = town.network, MONDAY_S + hour * 3600
    usual_s, errors = usual_at(town.model, hour), []
    for route in random_routes(network, 50, np.random.default_rng(1)):
        turns = turn_rows(network, route[:-1], route[1:])
        real_s = rush(start_s) * town.base_s[route].sum()
        real_s += 15 * np.sum(network.turns.kind[turns] == 1)
        errors.append((usual_s[route].sum() + town.model.turn_s[turns].sum()) / real_s - 1)
    assert np.mean(np.abs(errors)) < 0.05


def test_left_turns_are_learned_to_be_slow(town):
    turn_s, kind = town.model.turn_s, town.network.turns.kind
    assert 9 < turn_s[kind == 1].mean() - turn_s[kind == 0].mean() < 21
    assert abs(turn_s[kind == 2].mean() - turn_s[kind == 0].mean()) < 3


def test_the_quiet_time_lies_below_the_usual(town):
    assert (town.model.quiet_s < usual_at(town.model, 8)).all()
    np.testing.assert_allclose(TimeModel.free_flow(ROAD).quiet_s, 20)


def test_intervals_hold_nine_in_ten_new_link_times(town):
    rng, made = np.random.default_rng(2), predict(town.model, town.network)
    inside = []
    for route in random_routes(town.network, 300, rng):
        seconds = np.diff(town.drive(route, NOW_S).times_s)[:-1]
        low_s, high_s = made.low_s[0, 0, route[:-1]], made.high_s[0, 0, route[:-1]]
        inside += list((low_s <= seconds) & (seconds <= high_s))
    assert 0.8 < np.mean(inside) < 0.98


def test_the_saved_model_holds_no_trace_and_forecasts_the_same(town, tmp_path):
    storage.save(town.model, tmp_path / "times.zip", kind="times", version=1)
    largest = 3 * 48 * len(town.network.links)
    with zipfile.ZipFile(tmp_path / "times.zip") as archive:
        assert b"car-" not in archive.read("index.json")
        arrays = [np.load(archive.open(n)) for n in archive.namelist() if n.endswith(".npy")]
    assert max(array.size for array in arrays) <= largest < len(town.probes.time_s) / 4
    assert all(float(array.max()) < MONDAY_S / 2 for array in arrays)
    loaded = storage.load(TimeModel, tmp_path / "times.zip", kind="times", version=1)
    before, after = (
        predict(model, town.network, probes=town.probes, at_s=MONDAY_S + 9 * 3600).seconds
        for model in (town.model, loaded)
    )
    np.testing.assert_array_equal(before, after)


def test_a_forecast_reads_nothing_after_its_issue(town):
    at_s, links = MONDAY_S + 9 * 3600, [0, 5, 9]
    seconds = np.random.default_rng(0).uniform(20, 200, (24, 3))
    counts = detectors(town.network, links, at_s - 3600, seconds)
    whole = predict(town.model, town.network, counts, town.probes, at_s=at_s)
    past = counts.between(0, at_s), town.probes.between(0, at_s)
    cut = predict(town.model, town.network, *past, at_s=at_s)
    np.testing.assert_array_equal(whole.seconds, cut.seconds)
    assert not np.array_equal(whole.seconds, predict(town.model, town.network, at_s=at_s).seconds)


def test_detectors_alone_give_the_rush_hour_and_share_it_with_other_links():
    time_s = MONDAY_S + SLOT_S * (np.arange(4 * 288) + 0.5)
    model = fit(ROAD, detectors(ROAD, [1, 4, 6], MONDAY_S, np.outer(rush(time_s), [25, 25, 25])))
    np.testing.assert_allclose(usual_at(model, 8), 50, rtol=0.08)
    np.testing.assert_allclose(usual_at(model, 14), 25, rtol=0.05)


def test_without_observations_the_simulated_times_stand():
    simulated_s = np.full((3, 288, 8), 22.0)
    simulated_s[0, 84:108, 3] = 60
    model = fit(ROAD, simulated_s=simulated_s)
    np.testing.assert_allclose(usual_at(model, 8), [22, 22, 22, 60, 22, 22, 22, 22], rtol=1e-2)
    np.testing.assert_allclose(usual_at(model, 12), 22, rtol=1e-2)


def test_a_live_delay_fades_with_the_horizon():
    made = predict(fit(ROAD), ROAD, last_hour([3], [35], [35], [35]))
    assert 25 < made.seconds[0, 0, 3] < 35
    assert (np.diff(made.seconds[0, :, 3]) < 0).all()
    assert made.seconds[0, -1, 3] > 20
    assert (made.low_s <= made.seconds).all()
    assert (made.seconds <= made.high_s).all()
    assert made.incidents == ()


def test_an_incident_is_put_at_the_head_of_its_queue():
    slots = [20, 300, 20], [200, 300, 20], [250, 300, 20]
    made = predict(fit(ROAD), ROAD, last_hour([3, 4, 5], *slots))
    (incident,) = made.incidents
    assert (incident.link, incident.source) == (4, "detector")
    assert NOW_S - 900 <= incident.start_s <= NOW_S - 600
    assert incident.delay_s == pytest.approx(280, rel=0.01)
    assert made.seconds[0, 0, 4] > 200


def test_an_incident_stands_through_silence_and_ends_when_traffic_flows():
    model, jam = fit(ROAD), [[300]] * 3
    assert len(predict(model, ROAD, last_hour([4], *jam), at_s=NOW_S + 600).incidents) == 1
    cleared = predict(model, ROAD, last_hour([4], *jam, [20], [20]))
    assert cleared.incidents == ()
    assert cleared.seconds[0, 0, 4] < 100


def test_probes_reveal_an_incident_but_one_stopped_car_does_not():
    def drives(*waits_s):
        stays = [np.r_[[20] * 4, 20 + wait_s, [20] * 3] for wait_s in waits_s]
        made = [Drive.along(range(8), s, NOW_S - 800 + 100 * i) for i, s in enumerate(stays)]
        return report(ROAD, made, 15)

    model = fit(ROAD)
    (incident,) = predict(model, ROAD, probes=drives(300, 300, 300)).incidents
    assert (incident.link, incident.source) == (4, "probes")
    assert predict(model, ROAD, probes=drives(0, 300, 0)).incidents == ()


def test_a_daily_jam_is_no_incident():
    seconds = np.full((10, 288, 1), 20.0)
    seconds[::2, 138:150] = 300
    model = fit(ROAD, detectors(ROAD, [4], MONDAY_S - 7 * DAY_S, seconds.reshape(-1, 1)))
    assert predict(model, ROAD, last_hour([4], [300], [300], [300])).incidents == ()


def test_the_queue_behind_an_incident_grows_upstream():
    counts, model = last_hour([6], [400], [400]), fit(ROAD)
    light, heavy = (predict(model, ROAD, counts, flow_vph=q).seconds[0] for q in (100, 900))
    assert light[:, :6].max() < 40
    assert heavy[0, 5] > 100
    assert heavy[4, 2] > 2 * heavy[0, 2]
    np.testing.assert_array_equal(heavy[:, 7], light[:, 7])


def test_an_announced_bottleneck_delays_as_queueing_theory_says():
    road = from_edges({0: (0, 0), 1: (6000, 0), 2: (6300, 0)}, [(0, 1), (1, 2)])
    # 0.3 vehicles a second meet 0.2 for ten minutes, and then 0.5.
    works = LinkChange(np.array([0]), NOW_S + 600, NOW_S + 1200, capacity_factor=0.4)
    delay_s = predict(fit(road), road, flow_vph=1080, changes=[works]).seconds[0, :, 0] - 400
    # The queue peaks at 60 vehicles and clears in 300 s: 27,000 vehicle-seconds.
    assert 0.3 * SLOT_S * delay_s.sum() == pytest.approx(27_000, rel=0.1)
    assert delay_s[6:].max() < 1


def test_closures_and_speed_limits_hold_only_while_they_last():
    closure = LinkChange(np.array([2]), NOW_S + 600, NOW_S + 1200, closed=True)
    limit = LinkChange(np.array([5]), NOW_S - DAY_S, NOW_S + 900, speed_limit_ms=5)
    seconds = predict(TimeModel.free_flow(ROAD), ROAD, changes=[closure, limit]).seconds[0]
    assert np.argwhere(np.isinf(seconds)).tolist() == [[2, 2], [3, 2]]
    np.testing.assert_allclose(seconds[:, 5], [60] * 3 + [20] * 9, rtol=1e-3)
    past = replace(closure, start_s=NOW_S - 900, end_s=NOW_S)
    assert np.isfinite(predict(TimeModel.free_flow(ROAD), ROAD, changes=[past]).seconds).all()


def stop_and_go(count, rng):
    """Fixes about 40 s apart, with speeds, of drives that wait in the middle of some links."""
    vehicle, time_s, x, speed_ms, links = [], [], [], [], len(WAITS_S)
    for number in range(count):
        half_s = np.full(links, 10.0)
        times_s = np.r_[
            0, np.cumsum(np.column_stack([half_s, rng.uniform(0, 2 * WAITS_S), half_s]))
        ]
        at_s = np.cumsum(rng.uniform(20, 60, 20)) - 20
        at_s = at_s[at_s < times_s[-1]]
        vehicle += [number] * len(at_s)
        time_s += list(MONDAY_S + 600 * number + at_s)
        x += list(np.interp(at_s, times_s, np.r_[0, np.cumsum(np.tile([150, 0, 150], links))]))
        speed_ms += list(np.where(np.searchsorted(times_s, at_s) % 3 == 2, 0.0, 15.0))
    probes = fixes_at(time_s, rng.normal(x, 5), 0, np.array(vehicle, np.int32))
    return replace(probes, speed_ms=np.array(speed_ms))


@pytest.mark.parametrize("error", [1.0, 1.2])
def test_reported_speeds_put_the_wait_on_the_right_link(error):
    probes = stop_and_go(800, np.random.default_rng(0))
    model = fit(AVENUE, probes=replace(probes, speed_ms=error * probes.speed_ms))
    assert model.speed_trust > 0.3
    np.testing.assert_allclose(usual_at(model, 12)[4:12], 20 + WAITS_S[4:12], rtol=0.1)


def test_speeds_that_say_nothing_get_no_weight():
    rng = np.random.default_rng(0)
    probes = stop_and_go(200, rng)
    for speed_ms in (0 * probes.speed_ms, rng.permutation(probes.speed_ms)):
        assert speed_trust(AVENUE, match(AVENUE, replace(probes, speed_ms=speed_ms))) == 0


def test_new_trips_fall_in_the_routers_interval_nine_times_in_ten(town):
    rng, network = np.random.default_rng(3), town.network
    routes = random_routes(network, 600, rng, least_links=5)
    drives = [town.drive(route, NOW_S + rng.uniform(-7, 3) * 3600) for route in routes]
    fixes = as_table(report(network, drives, 10, noise_m=5)).groupby("vehicle_id", sort=False)
    first, last = fixes.first(), fixes.last()
    queries = first[["lon", "lat"]].add_prefix("from_").join(last[["lon", "lat"]].add_prefix("to_"))
    queries = queries.assign(depart=first.time).reset_index(names="query_id")
    answers = Router(Model(network, CLOCK, None, town.model)).routes(queries)
    real_s = (last.time - first.time).dt.total_seconds().to_numpy()
    assert 0.85 < np.mean((answers.seconds_low <= real_s) & (real_s <= answers.seconds_high)) < 0.95


def test_habits_learn_what_trips_take_beyond_their_links_times():
    road, rng = line(12), np.random.default_rng(0)
    start = rng.uniform(0, 2400, 7000)
    end = start + rng.uniform(600, 1200, 7000)
    slow_m = np.clip(np.minimum(end, 1800) - np.maximum(start, 1500), 0, None)
    ends = [np.column_stack(PLANE.degrees(x, 0 * x)) for x in (start, end)]
    rides = Rides(
        np.arange(7000), np.full(7000, 1.0 * NOW_S), (end - start + slow_m / 2) / 15, *ends
    )
    flat = TimeModel.free_flow(road)
    spread = fit_spread(
        road, flat.profile, flat.turn_s, flat.spread, *rides.split(), clock=CLOCK, job=JOB
    )
    hours = spread.habits.hours(np.array([NOW_S]), CLOCK)
    [seconds] = spread.habits.applied(flat.profile.base_s[None], hours, road.links.length_m)
    assert seconds.argmax() == 5
    assert seconds[5] / np.median(seconds) == pytest.approx(1.5, rel=0.1)


def test_a_detectors_count_tells_how_little_an_incident_lets_through():
    counts = last_hour([6], [70], [70])
    trickle = replace(counts, count=np.full_like(counts.count, 20))
    flowing = replace(counts, count=np.full_like(counts.count, 60))
    queued, free = (
        predict(fit(ROAD), ROAD, c, flow_vph=600).seconds[0] for c in (trickle, flowing)
    )
    assert queued[2, 5] > 100 > 2 * free[2, 5]
