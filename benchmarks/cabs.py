"""Real taxi rides, timed from their ends and departure by a model of earlier taxis' GPS alone."""

import pandas as pd

from benchmarks.harness import DATA, ROOT, netsim, score
from benchmarks.section import Section

CABS, OUT = DATA / "probes/cabs", ROOT / "out" / "cabs"
LIGHTGBM_MAPE = 17.25


def main():
    OUT.mkdir(parents=True, exist_ok=True)
    rides = pd.read_csv(CABS / "rides.csv")
    rides.drop(columns="seconds").to_csv(OUT / "queries.csv", index=False)
    cost = netsim("calibrate", CABS, "--out", OUT / "model")["command"]
    netsim("route", OUT / "model", "--queries", OUT / "queries.csv", "--out", OUT / "routes.csv")
    scores = score("rides", CABS / "rides.csv", OUT / "routes.csv")
    both = rides.merge(pd.read_csv(OUT / "routes.csv"), on="query_id", suffixes=("_real", ""))
    inside = both.seconds_real.between(both.seconds_low, both.seconds_high).mean()

    section = Section("cabs", "Real taxi rides")
    section.text(
        f"""The model learns from two weeks of San Francisco's taxis in 2008, on today's map: a fix
        about every minute, no speed or heading, and no detectors. It then times {len(rides):,}
        later rides from their ends and departure, without a live feed. LightGBM's figure, for the
        same rides and inputs, comes with the data and is not measured again here. The defaults were
        developed with these rides in view."""
    )
    beside = "aim 15%; the target is LightGBM's"
    section.figure("MAPE", scores["mape_pct"], "%", at_most=LIGHTGBM_MAPE, beside=beside)
    section.figure("Bias", scores["bias_pct"], "%")
    section.figure("Within 15% or a minute", scores["within_15pct_or_60s"])
    section.figure("Answered", 100 * scores["trips"] / len(rides), "%", at_least=99.5)
    section.figure("Inside the 90% interval", 100 * inside, "%", at_least=85, at_most=95)
    section.figure("Calibration", cost["wall_s"], "s", beside=f"{cost['peak_mb']:,.0f} MB")
    section.publish()


if __name__ == "__main__":
    main()
