"""The shipped closed loop: time saved against share guided. It also redraws the manual's plot."""

import shutil
import time
from dataclasses import replace

import numpy as np
from playwright.sync_api import sync_playwright

import netsim
from benchmarks.harness import ROOT
from benchmarks.section import Section
from netsim.core.clock import SLOT_S
from netsim.guidance.loop.savings import Savings
from netsim.report.guidance import savings_charts, savings_table
from netsim.report.page import Page

PLOT = ROOT / "docs" / "closed-loop.png"
OTHER_CRASHES = {"Pohjoisesplanadi": "166564262f0", "Mannerheimintie": "76354127f0"}
PASSES, OTHER_DAYS = 0.6, 4


def everyone_guided(loop, link_id):
    """By advice: each day's seconds saved a trip, with the crash moved to another link."""
    link = loop.network.link_rows([link_id])
    slots = int(loop.simulation.end_s - loop.simulation.start_s) // SLOT_S
    usual_vps = loop.usual_count[:slots, link].mean() / SLOT_S
    crash = replace(
        loop.incidents[0], links=link, capacity_factor=PASSES * usual_vps / loop.capacity_vps[link]
    )
    loop = replace(loop, incidents=(crash,))
    unguided = [loop.drive(seed) for seed in range(OTHER_DAYS)]
    return {
        advice: [
            Savings.of(loop.drive(seed, share=1.0, advice=advice), without).all_s
            for seed, without in enumerate(unguided)
        ]
        for advice in loop.settings.advice
    }


def verdicts(guidance):
    """What the paired days say, where a difference is more than twice its standard error."""
    savings = guidance.savings()
    hurt = [
        f"{group} at {case.share:.0%} under {case.advice}"
        for case in savings.itertuples()
        for group in ("guided", "others", "all")
        if getattr(case, f"{group}_s") < 0
    ]
    yield (
        f"On average these lose time: {', '.join(hurt)}." if hurt else "No group loses on average."
    )
    days = guidance.days().pivot(index=["share", "replication"], columns="advice", values="all_s")
    for one, other in (("forecast", "current"), ("spread", "forecast")):
        gain = (days[one] - days[other]).groupby("share").agg(["mean", "sem"])
        clear = gain[gain["mean"].abs() > 2 * gain["sem"]]["mean"]
        said = ", ".join(f"{gain_s:+.1f} s at {share:.0%}" for share, gain_s in clear.items())
        yield f"The saving of all drivers under `{one}`, less `{other}`: {said or 'none clear'}."


def draw(guidance):
    page = Page("")
    page.figure(savings_charts(guidance), "")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page()
        tab.set_content(page.html())
        tab.locator("figure").screenshot(path=PLOT)


def main():
    section, began = Section("guidance", "Guidance in closed loop"), time.process_time()
    guidance = netsim.guide("guidance", job=netsim.Job(threads=1))
    summary, spent_s = guidance.summary(), time.process_time() - began
    section.text(
        "`netsim guide guidance`: simulated traffic on the map of central Helsinki, with a crash "
        f"on Lönnrotinkatu. Of {summary['trips']:,.0f} trips the mean takes "
        f"{summary['unguided_trip_s']:.0f} s without guidance. The table has the seconds saved a "
        f"trip, ± a 95% interval over {summary['replications']} days. The run took {spent_s:.0f} s "
        "of CPU."
    )
    draw(guidance)
    section.text(f"![Time saved against share guided]({PLOT.name})")
    table = savings_table(guidance)
    section.table(list(table.columns), table.to_numpy().tolist())
    section.text(" ".join(verdicts(guidance)))

    section.text(
        f"The same crash elsewhere, passing {PASSES:.0%} of the usual flow, with everyone guided: "
        f"seconds saved a trip on the mean day of {OTHER_DAYS}, and on the worst. The advice was "
        "developed with all three crashes in view."
    )
    rows = []
    for street, link_id in OTHER_CRASHES.items():
        saved_s = everyone_guided(guidance.loop, link_id)
        rows.append([street, *(f"{np.mean(s):.0f}, {min(s):.0f}" for s in saved_s.values())])
    section.table(["Crash on", *table.Advice.unique()], rows)
    section.publish()


if __name__ == "__main__":
    main()
