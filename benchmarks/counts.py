"""Every count predictor on three real data sets, beside the best of four rivals."""

import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.harness import DATA, netsim, peer, score
from benchmarks.section import Section

HORIZONS_MIN = {"yinchuan": (5, 15, 30), "boroondara": (15, 30, 60), "dublin": (5, 15, 30)}
AIM = 0.05
CLAIMS = {
    "Daraghmi and Daadoo": [
        ("hwt", "space-time"),
        ("hwt", "holt-winters"),
        ("space-time", "holt-winters"),
    ],
    "Abadi, Rajabioun and Ioannou": [("autoregression", "historical-mean")],
}
"""Pairs of methods, of which the first should have the lower error."""


def scored(name, scratch):
    """The scorer's figures for each method and horizon, and the command's own counting floor."""
    folder, out = DATA / "counts" / name, scratch / "all.parquet"
    summary = netsim(
        *("backtest", folder / "counts.parquet", "--neighbours", folder / "neighbours.csv"),
        *("--predictor", "all", "--test-days", 7, "--out", out),
        *("--horizons", ",".join(map(str, HORIZONS_MIN[name]))),
    )
    rows = []
    for method, forecasts in pd.read_parquet(out).groupby("predictor", sort=False):
        forecasts.to_parquet(scratch / "one.parquet")
        figures = score("backtest", folder / "counts.parquet", scratch / "one.parquet")
        rows += [
            {"method": method, "cell": f"{name} {horizon}", **values}
            for horizon, values in figures.items()
        ]
    rivals = peer("counts_lightgbm.py", folder)
    for horizon in figures:
        cell, floor = f"{name} {horizon}", summary["scores"][0]["rmse_floor"]
        rows.append({"method": "best rival", "cell": cell, "rmse": min(rivals[horizon].values())})
        rows.append({"method": "Poisson noise", "cell": cell, "rmse": floor})
    return pd.DataFrame(rows)


def verdict(paper, claims, rmse):
    wins = {claim: int((rmse.loc[claim[0]] < rmse.loc[claim[1]]).sum()) for claim in claims}
    cells = rmse.shape[1]
    held = "held" if min(wins.values()) == cells else "did not hold throughout"
    parts = [f"`{better}` beat `{worse}` in {n}" for (better, worse), n in wins.items()]
    return f"The ranking of {paper} {held}: of the {cells} cells, {', '.join(parts)}."


def main():
    with tempfile.TemporaryDirectory() as scratch:
        results = pd.concat(scored(name, Path(scratch)) for name in HORIZONS_MIN)
    rmse, inside, answered = (
        results.pivot_table(measure, "method", "cell", sort=False)
        for measure in ("rmse", "inside_90pct_band", "answered")
    )
    gain = 1 - rmse.loc["auto"] / rmse.loc["best rival"]

    section = Section("counts", "Count predictors")
    section.text(
        """`netsim backtest` on the last seven days of real counts: motorways in Yinchuan and
        Dublin, and signals in Boroondara. All use the same defaults, which were developed on these
        data sets. No holiday is given, though Dublin's test week has one. The rival is the best in
        each cell of the last value, the historical mean, that mean with an autoregression, and
        LightGBM."""
    )
    for cell, ours in rmse.loc["auto"].items():
        beside = f"{gain[cell]:.1%} lower; the aim is {AIM:.0%}"
        rival = rmse.loc["best rival", cell]
        section.figure(f"RMSE of `auto`, {cell}", ours, at_most=rival, beside=beside)
    section.figure("Observed slots answered", 100 * answered.min(axis=None), "%", at_least=100)
    for word, share in ("least", inside.loc["auto"].min()), ("most", inside.loc["auto"].max()):
        what = f"Inside the 90% interval of `auto`, {word} of any cell"
        section.figure(what, 100 * share, "%", at_least=87, at_most=95)
    section.text("RMSE in vehicles a slot, and the range of the 90% interval's coverage:")
    coverage = {method: f"{row.min():.0%}–{row.max():.0%}" for method, row in inside.iterrows()}
    section.table(
        ["Method", *rmse.columns, "Coverage"],
        [
            [f"`{method}`" if method in coverage else method, *row, coverage.get(method, "")]
            for method, row in rmse.iterrows()
        ],
    )
    section.text(" ".join(verdict(paper, claims, rmse) for paper, claims in CLAIMS.items()))
    section.publish()


if __name__ == "__main__":
    main()
