"""OD estimation on Anaheim beside Path4GMNS, from the same damaged trip table and counts."""

import random
import runpy
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

from benchmarks.harness import DATA, SHARED, peer
from benchmarks.section import Section
from netsim.api.inputs import Inputs
from netsim.api.scenario import load_scenario
from netsim.core.clock import DayType
from netsim.core.job import Job
from netsim.estimation.estimate import estimate
from netsim.observations.records import Counts

FOLDER, SEEDS = DATA / "tntp" / "Anaheim", range(6)
TARGET_SEEDS = 0, 1, 2
SIGMA, SHARE = 0.5, 0.16


def case(seed):
    """The prior trips, the published flows and the counted links, drawn as the peer draws them."""
    common = SimpleNamespace(**runpy.run_path(str(SHARED / "peers" / "common.py")))
    draws, truth = random.Random(seed), np.array(common.read_flow(FOLDER, common.read_net(FOLDER)))
    prior = [
        (*pair, trips * draws.lognormvariate(-(SIGMA**2) / 2, SIGMA))
        for pair, trips in common.read_trips(FOLDER).items()
    ]
    counted = np.sort(draws.sample(range(len(truth)), round(SHARE * len(truth))))
    return pd.DataFrame(prior, columns=["origin", "destination", "trips"]), truth, counted


def estimated(prior, truth, counted):
    """Hourly flows by link, with the hour's trips and counts repeated through a day."""
    job = Job(threads=1)
    with tempfile.TemporaryDirectory() as folder:
        trips = Path(folder) / "trips.csv"
        day = prior.assign(trips=24 * prior["trips"], start="00:00", end="24:00")
        day.to_csv(trips, index=False)
        scenario = load_scenario({"network": {"path": FOLDER}, "demand": {"trips": trips}})
        inputs = Inputs(scenario, job)
        network, demand, clock = inputs.network, inputs.demand, inputs.clock
    count = np.tile(truth[counted], (24, 1)).astype(np.float32)
    monday_s = int(clock.instant("2026-05-04"))
    ids, all_lanes = network.links.id[counted], np.ones(len(counted))
    counts = Counts(ids, counted, all_lanes, monday_s, 3600, count)
    fitted = estimate(network, demand, counts, clock=clock, days=[DayType.WEEKDAY], job=job)
    return fitted.usual.count[DayType.WEEKDAY].mean(axis=0)


def rmse_pct(made, truth):
    return 100 * np.sqrt(np.mean((made - truth) ** 2)) / truth.mean()


def main():
    section = Section("odme", "OD estimation on Anaheim")
    section.text(
        f"""The published trip table is multiplied by log-normal noise (σ = {SIGMA}), and
        {SHARE:.0%} of the links are counted exactly, from the published equilibrium. Both programs
        get the same table and counts. The score is the RMSE on the other links, as a share of
        their mean flow. The case is one static hour, which netsim sees as a steady day.
        The target is set on the first three seeds, and the others show how far it generalises.
        The published flows obey exactly the route choice that Path4GMNS assumes."""
    )
    rows = []
    for seed in SEEDS:
        prior, truth, counted = case(seed)
        theirs = peer("odme_path4gmns.py", FOLDER, "--seed", seed)
        began = time.process_time()
        made = estimated(prior, truth, counted)
        cpu_s, others = time.process_time() - began, np.delete(np.arange(len(truth)), counted)
        rival = theirs["after"]["uncounted"]
        section.figure(
            f"Uncounted links, seed {seed}",
            rmse_pct(made[others], truth[others]),
            "%",
            at_most=rival if seed in TARGET_SEEDS else None,
            beside=f"{theirs['peer']}: {theirs['before']['uncounted']:.1f}% → {rival:.1f}%",
        )
        ours = rmse_pct(made[counted], truth[counted])
        rows.append([seed, ours, theirs["after"]["counted"], cpu_s, theirs["command"]["cpu_s"]])
    header = "Seed", "Counted links, %", "Path4GMNS, %", "CPU, s", "Path4GMNS with its start, s"
    section.table(header, rows)
    section.publish()


if __name__ == "__main__":
    main()
