import numpy as np
import pandas as pd
import pytest
from scipy import stats

import netsim
from netsim.forecast.backtest.segments import cut_segments, speed_reports
from netsim.observations.matching.matcher import match
from tests.network.builders import line
from tests.observations.drives import Drive, as_table, report
from tests.predictors.series import MONDAY_S

ROAD = line(3)
START_S = MONDAY_S + 1200.0 * np.arange(3 * 72)
SPEED_MS = 9 + 4 * np.sin(np.arange(len(START_S)) / 8)
DRIVES = [Drive.along([0, 1, 2], [300 / v] * 3, t) for t, v in zip(START_S, SPEED_MS, strict=True)]
PROBES = report(ROAD, DRIVES, 7)
METHODS = ["segment-mean", "naive", "m1"]


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    folder = tmp_path_factory.mktemp("probes")
    netsim.write_gmns(ROAD, folder / "map")
    as_table(PROBES).to_parquet(folder / "probes.parquet")
    text = '[network]\npath = "map"\n[observations]\nprobes = "probes.parquet"\n'
    (folder / "scenario.toml").write_text(text)
    return folder


@pytest.fixture(scope="module")
def result(scenario):
    return netsim.backtest_speeds(scenario, predictors=METHODS, test_days=1, horizons_s=[300, 1800])


def test_fixes_become_reports_of_their_true_speed_on_a_chain_of_segments():
    driven = match(ROAD, PROBES)
    segments = cut_segments(ROAD, driven, 100)
    assert segments.upstream.tolist() == list(range(-1, 8))
    assert segments.downstream.tolist() == [*range(1, 9), -1]
    reports = speed_reports(ROAD, PROBES, driven, segments)
    drive = np.searchsorted(START_S, reports.time_s) - 1
    position = (reports.time_s - START_S[drive]) * SPEED_MS[drive] / 100
    assert np.abs(position - reports.segment - 0.5).max() < 0.65
    # The matcher may put a fix beside a junction on the junction, which moves two speeds a little.
    miss = np.abs(reports.speed - SPEED_MS[drive])
    assert np.quantile(miss, 0.98) < 0.01
    assert miss.max() < 3 / 7


def test_naive_repeats_the_last_drive_that_is_a_horizon_old(result):
    drive = np.searchsorted(START_S, result.time_s) - 1
    for row, back in enumerate([1, 2]):
        expected = 3.6 * SPEED_MS[drive - back]
        assert result.forecast_kmh["naive"][row] == pytest.approx(expected, rel=0.02)
        assert result.gap_s[row] == pytest.approx(1200 * back, abs=60)


def test_the_papers_measures_and_tests_equal_a_count_by_hand(result):
    rows = result.to_frame()[: len(result.time_s)]
    naive, mean = ((rows[method] - rows.observed_kmh).abs() for method in ("naive", "segment-mean"))
    by_hand = {
        "mare": (naive / rows.observed_kmh).mean(),
        "mae_kmh": naive.mean(),
        "rmse_kmh": np.sqrt((naive**2).mean()),
        "max_error_kmh": naive.max(),
    }
    ours = "predictor == 'naive' and horizon_s == 300"
    assert result.scores().query(ours).iloc[0][list(by_hand)].to_dict() == pytest.approx(by_hand)
    gaps = result.scores_by_gap().query(ours)
    assert np.average(gaps.mae_kmh, weights=gaps.reports) == pytest.approx(naive.mean())
    assert result.paired_tests().statistic[0] == pytest.approx(stats.ttest_rel(mean, naive)[0])


def test_the_command_writes_forecasts_and_a_report(cli, scenario, tmp_path):
    out, page = tmp_path / "speeds.csv", tmp_path / "speeds.html"
    options = "--predictor", "naive,holt", "--test-days", 1, "--horizons-s", 60, "--segment-m", 100
    outcome = cli("backtest-speeds", scenario, *options, "--out", out, "--report", page, "--json")
    table = pd.read_csv(out)
    assert len(table) == outcome.summary["scores"][0]["reports"]
    assert sorted(table.segment.unique()) == [0, 1, 2]
    assert "Paired t-tests" in page.read_text("utf-8")


@pytest.mark.parametrize(
    ("option", "value", "remedy"),
    [
        ("--predictor", "m2", "Use one of segment-mean"),
        ("--segment-m", 1, "10 m or more"),
        ("--test-days", 3, "Use from 1 to"),
    ],
)
def test_bad_options_name_their_remedy(cli, scenario, option, value, remedy):
    outcome = cli("backtest-speeds", scenario, "--test-days", 1, option, value)
    assert outcome.code == 2
    assert remedy in " ".join(outcome.err.split())
