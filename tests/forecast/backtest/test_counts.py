import numpy as np
import pandas as pd
import pytest

import netsim
from tests.predictors.series import DAY, usual_means

COUNTS = np.random.default_rng(0).poisson(usual_means(10, 3)).astype(float)
COUNTS[-20, 1] = np.nan
SENSORS = ["<b>$x", "007", "c"]
TIMES = pd.date_range("2026-05-04", periods=len(COUNTS), freq="30min", name="time")
WIDE = pd.DataFrame(COUNTS, TIMES, SENSORS)
TABLE = (
    WIDE.melt(var_name="sensor_id", value_name="count", ignore_index=False).reset_index().dropna()
)


@pytest.fixture(scope="module")
def result():
    return netsim.backtest(
        TABLE, predictors=["last-value", "auto"], test_days=2, horizons_min=[90, 30]
    )


@pytest.fixture
def counts_file(tmp_path):
    TABLE.to_csv(tmp_path / "counts.csv", index=False)
    return tmp_path / "counts.csv"


def test_a_horizon_runs_from_the_issue_time_to_the_end_of_the_slot(result):
    frame = result.to_frame().query("predictor == 'last-value'")
    assert len(frame) == 2 * 2 * DAY * 3
    for ahead, rows in frame.groupby(frame.time + pd.Timedelta("30min") - frame.issued):
        made = rows.pivot(index="time", columns="sensor_id", values="count")[SENSORS]
        expected = WIDE.ffill().shift(ahead // pd.Timedelta("30min"))[-2 * DAY :]
        assert np.array_equal(made, expected)


def test_scores_equal_a_count_by_hand(result):
    scores = result.scores().set_index(["predictor", "horizon_min", "traffic"]).sort_index()
    true = COUNTS[-2 * DAY :]
    miss = np.abs(WIDE.ffill().shift(3).to_numpy()[-2 * DAY :] - true)
    by_hand = {
        "records": true.size - 1,
        "rmse": np.sqrt(np.nanmean(miss**2)),
        "mae": np.nanmean(miss),
        "wape_pct": 100 * np.nansum(miss) / np.nansum(true),
        "rmspe_pct": 100 * np.sqrt(np.mean((miss[true > 0] / true[true > 0]) ** 2)),
    }
    rows = scores.loc["last-value", 90]
    assert rows.loc["all", list(by_hand)].to_dict() == pytest.approx(by_hand)
    assert rows.records.drop("all").sum() == true.size - 1


def test_on_poisson_counts_auto_reaches_the_floor_and_wins_the_paired_test(result):
    best = result.scores().query("predictor == 'auto' and traffic == 'all'").iloc[0]
    assert best.rmse == pytest.approx(best.rmse_floor, rel=0.15)
    assert best.wape_pct == pytest.approx(best.wape_floor_pct, rel=0.15)
    tests = result.paired_tests()
    assert (tests.rmse_change_pct > 30).all()
    assert (tests.p_value < 0.001).all()
    assert result.dispersion().ratio.tolist() == pytest.approx([1] * 3, abs=0.25)


def test_the_command_writes_the_fixed_columns_and_a_report(cli, counts_file, tmp_path):
    out, report = tmp_path / "out.csv", tmp_path / "report.html"
    options = "--test-days", 1, "--horizons", 30, "--timezone", "Asia/Tokyo", "--report", report
    summary = cli("backtest", counts_file, *options, "--out", out, "--json").summary
    header, first, *_ = out.read_text().splitlines()
    assert header == "sensor_id,issued,time,count,count_low,count_high"
    assert "+09:00" in first
    assert summary["scores"][0]["records"] == 3 * DAY - 1
    assert "Forecast against observed" in report.read_text("utf-8")
    assert "<b>$x" not in report.read_text("utf-8")


@pytest.mark.parametrize(
    ("option", "value", "remedy"),
    [
        ("--test-days", 10, "Use from 1 to 9"),
        ("--horizons", 20, "multiple of that, such as 30,60,120"),
        ("--horizons", -30, "above 0"),
        ("--predictor", "arima", "Use one of auto"),
        ("--level", 90, "between 0 and 1"),
        ("--holidays", "Easter", "like 2026-12-25"),
        ("--neighbours", "absent.csv", "absent.csv"),
    ],
)
def test_bad_options_name_their_remedy(cli, counts_file, tmp_path, option, value, remedy):
    out = tmp_path / "out.csv"
    outcome = cli("backtest", counts_file, "--horizons", 30, option, value, "--out", out)
    assert outcome.code == 2
    assert remedy in " ".join(outcome.err.split())
    assert not out.exists()
