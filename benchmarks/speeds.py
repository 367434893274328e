"""Ye, Szeto and Wong's speed predictors on real taxis and on the synthetic city."""

import pandas as pd

from benchmarks.harness import DATA, netsim
from benchmarks.section import Section

SCENARIOS = {"cabs": DATA / "probes" / "cabs", "city": DATA / "city"}
HORIZONS_S = (1, 60, 900)
CLAIMS = [
    ("mae_kmh", "smoothing", "naive"),
    ("mae_kmh", "holt", "naive"),
    ("mare", "extrapolation", "holt"),
    ("mae_kmh", "m1", "network"),
    ("mae_kmh", "m3-d0", "m1"),
    ("mae_kmh", "m3-d10", "m3-d0"),
]
"""From the paper's tables: a measure, the method that it favours, and the other."""
MEASURES = {"mae_kmh": "MAE", "mare": "MARE"}


def main():
    options = "--test-days", 2, "--segment-m", 100, "--horizons-s", ",".join(map(str, HORIZONS_S))
    summaries = {
        name: netsim("backtest-speeds", path, *options) for name, path in SCENARIOS.items()
    }
    scores, tests = (
        pd.concat(pd.DataFrame(found[part]).assign(data=name) for name, found in summaries.items())
        for part in ("scores", "paired_tests")
    )
    scores["cell"] = scores.data + scores.horizon_s.map(" {:g} s".format)
    scores["shown"] = scores.mae_kmh.map("{:.2f}".format) + scores.mare.map(" ({:.2f})".format)
    table = scores.pivot_table("shown", "predictor", "cell", "first", sort=False)
    reports = scores.groupby("data").reports.first()

    section = Section("speeds", "Speed predictors")
    section.text(
        f"""`netsim backtest-speeds` on 100 m segments, over the last two days: {reports["cabs"]:,}
        reports of real San Francisco taxis, whose speeds come from positions a minute apart, and
        {reports["city"]:,} spot speeds of the city's synthetic probes. Each cell is the MAE in
        km/h, with the MARE in brackets, at that many seconds ahead."""
    )
    section.table(["Method", *table.columns], [[f"`{m}`", *row] for m, row in table.iterrows()])
    rows = []
    for measure, better, worse in CLAIMS:
        # The tests list each pair in the order of the methods, where the later is the favoured one.
        pair = tests[
            tests.measure.eq(measure) & tests.predictor.eq(worse) & tests.against.eq(better)
        ]
        real = pair.change[pair.p_value < 0.05]
        claim = f"`{better}` has a lower {MEASURES[measure]} than `{worse}`"
        rows.append([claim, int((real > 0).sum()), len(pair) - len(real), int((real < 0).sum())])
    held = sum(row[1] == table.shape[1] for row in rows)
    best = scores.loc[scores.mae_kmh == scores.groupby("cell").mae_kmh.transform("min")]
    section.text(
        f"""The paper's ranking {"held" if held == len(rows) else "did not hold throughout"}:
        {held} of its {len(rows)} comparisons below held in every cell, by paired t-tests at 5%. Its
        best method, `m3-d10`, had the lowest MAE in {(best.predictor == "m3-d10").sum()} of the
        {table.shape[1]} cells."""
    )
    section.table(["The paper finds", "Cells that agree", "No difference", "The reverse"], rows)
    section.publish()


if __name__ == "__main__":
    main()
