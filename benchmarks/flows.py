"""Flows from detectors alone: the scores, what each step buys, and whether `validate` is honest."""

import time

import numpy as np
import pandas as pd

import netsim
from benchmarks import harness
from benchmarks.harness import DATA, ROOT, score
from benchmarks.section import Section
from netsim.network.network import RoadClass, labels

CITY, YINCHUAN, OUT = DATA / "city", DATA / "yinchuan", ROOT / "out" / "flows"
SCENARIO = CITY / "detectors-only.toml"
WAPE, GEH, BAND = "half_hour_wape_pct", "geh_under_5", "inside_90pct_band"


def scored(model, city, **options):
    """The scorer's answer to half an hour's forecast from each of its issue times."""
    forecast = model.forecast(score("times", city).split(","), horizon_min=30, **options)
    forecast.save(OUT / "forecast.parquet")
    return forecast, score("forecast", city, OUT / "forecast.parquet")


def stopped_early(**steps):
    """The city's model with some steps of the estimation left out."""
    scenario = netsim.load_scenario(SCENARIO)
    estimation = scenario.estimation.model_copy(update=steps)
    return netsim.calibrate(scenario.model_copy(update={"estimation": estimation}))


def live_cycle_s(model, at):
    """From the last three hours of counts, as a table in memory, to an hour's forecast."""
    counts = pd.read_parquet(CITY / "live-counts.parquet")
    recent, spent_s = counts[counts.time.between(at - pd.Timedelta(hours=3), at)], []
    for _ in range(3):
        began = time.perf_counter()
        model.forecast(at, counts=recent, job=netsim.Job(threads=1))
        spent_s.append(time.perf_counter() - began)
    return min(spent_s)


def unsensed_by_class(model, forecast):
    """The scorer's WAPE on the links without a detector, split by road class."""
    network, truth = model.network, np.load(CITY / "truth" / "links.npz")
    rows = network.link_rows(pd.read_csv(CITY / "network" / "link.csv").link_id)
    first = (forecast.issued_s - model.clock.instant(str(truth["start"]))) // forecast.slot_s
    slots = first.astype(int)[:, None] + np.arange(6)
    real, made = truth["count"][slots].sum(axis=1), forecast.count[:, :6, rows].sum(axis=1)
    sensed = network.link_rows(pd.read_parquet(CITY / "counts.parquet").link_id.unique())
    chosen = (truth["usual_count"][slots % 288].sum(axis=1) >= 50) & ~np.isin(rows, sensed)
    columns = {"miss": np.abs(made - real), "real": real}
    sums = pd.DataFrame({name: (table * chosen).sum(axis=0) for name, table in columns.items()})
    return sums.groupby(labels(RoadClass)[network.links.road_class[rows]]).sum()


def add_validation(section, found):
    """Compare `validate` with the scorer, over the classes of which it hides ten links or more."""
    told = netsim.validate(SCENARIO).by_class().set_index("road_class").query("links >= 10")
    found = found.loc[told.index]
    found["wape_pct"] = 100 * found.miss / found.real
    section.text(
        """`netsim validate` sees only the detectors. Here its half-hour WAPE on hidden detectors
        stands beside the true one on links that never had a detector. The figure weighs the
        classes as the unsensed links' traffic does."""
    )
    ratio = np.average(told.wape_pct, weights=found.real) / (100 * found.miss.sum())
    ratio *= found.real.sum()
    section.figure("What `validate` predicts, over the truth", ratio, at_least=0.8, at_most=1.2)
    section.table(
        ["Road class", "Hidden links", "`validate`, %", "Unsensed links, %", "Ratio"],
        [
            [name, int(row.links), row.wape_pct, true, row.wape_pct / true]
            for (name, row), true in zip(told.iterrows(), found.wape_pct, strict=True)
        ],
    )


def main():
    OUT.mkdir(parents=True, exist_ok=True)
    cost = harness.netsim("calibrate", SCENARIO, "--out", OUT / "model")["command"]
    model = netsim.Model.load(OUT / "model")
    live = model.live_counts(CITY / "live-counts.parquet", netsim.Job())
    forecast, default = scored(model, CITY, counts=live)
    unsensed, sensed = default["unsensed"], default["sensed"]
    real = scored(netsim.calibrate(YINCHUAN), YINCHUAN, counts=YINCHUAN / "live-counts.parquet")[1]

    section = Section("flows", "Flows from detectors alone")
    section.text(
        """The city is San Francisco's map with synthetic traffic, which SUMO drove, and detectors
        on 16% of its 16,120 links. Yinchuan is real: 66 motorway links, of which 33 are hidden.
        WAPE is of each forecast's first half hour, on links that usually carry 100 vehicles an
        hour. The rival conditions gravity on randomised free-flow routes to the counts; its
        figures come with the data and are not measured again here."""
    )
    history = f"true history {unsensed['own_history'][WAPE]:.1f}%"
    beside = f"rival 25.4%; aim 18%; {history}"
    section.figure("City, unsensed links: WAPE", unsensed[WAPE], "%", at_most=22, beside=beside)
    beside = "rival 0.77; aim 0.90"
    section.figure("City, unsensed links: GEH under 5", unsensed[GEH], at_least=0.82, beside=beside)
    inside = 100 * unsensed[BAND]
    section.figure("City, unsensed links: in the 90% band", inside, "%", at_least=85, at_most=95)
    beside = "rival 10.5%; aim 9.5%"
    section.figure("City, sensed links: WAPE", sensed[WAPE], "%", at_most=10.5, beside=beside)
    beside, wape = "rival 27.0%; aim 15%", real["unsensed"][WAPE]
    section.figure("Yinchuan, unsensed links: WAPE", wape, "%", at_most=25, beside=beside)
    section.figure("Yinchuan, unsensed links: in the 90% band", 100 * real["unsensed"][BAND], "%")
    section.figure("City, calibration", cost["wall_s"] / 60, "min", at_most=5)
    section.figure("City, calibration's peak memory", cost["peak_mb"] / 1024, "GB", at_most=4)
    cycle_s = live_cycle_s(model, pd.Timestamp("2026-05-19 17:30"))
    section.figure("City, live cycle on one thread", cycle_s, "s", at_most=2, beside="aim 0.3 s")

    steps = {
        "Prior: gravity on assumed costs": (stopped_early(iterations=0, behaviour_rounds=0), {}),
        "With route choice and trip ends learned": (stopped_early(iterations=0), {}),
        "With OD estimation": (model, {}),
        "Live counts, `hard` completion": (model, {"counts": live, "completion": "hard"}),
        "Live counts, `soft` completion": (model, {"counts": live, "completion": "soft"}),
    }
    scores = {name: scored(each, CITY, **options)[1] for name, (each, options) in steps.items()}
    section.text("What each step buys on the city. The first three rows have no live feed.")
    section.table(
        ["Step", "Unsensed: WAPE, %", "GEH under 5", "In the 90% band", "Sensed: WAPE, %"],
        [
            [name, *(each["unsensed"][key] for key in (WAPE, GEH, BAND)), each["sensed"][WAPE]]
            for name, each in (scores | {"Live counts, `default` completion": default}).items()
        ],
    )
    add_validation(section, unsensed_by_class(model, forecast))
    section.publish()


if __name__ == "__main__":
    main()
