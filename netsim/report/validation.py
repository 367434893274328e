"""The page of a validation: what to trust on the roads that have no detector."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from netsim.core.job import Job
from netsim.forecast.validation import BUSY_VPH, Validation
from netsim.report.charts import PALETTE, new_figure
from netsim.report.page import Page
from netsim.report.roadmap import DIVERGING, RoadMap, Shading

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WORST_LINKS = 10
_HEADINGS = {
    "road_class": "Road class",
    "horizon_min": "Minutes ahead",
    "link_id": "Link",
    "name": "Street",
    "links": "Links",
    "wape_pct": "WAPE, %",
    "rmspe_pct": "RMSPE, %",
    "bias_pct": "Bias, %",
    "geh_under_5": "GEH under 5",
    "coverage": "Inside the 90% interval",
}


def readable(scores: pd.DataFrame) -> pd.DataFrame:
    """Scores under the headings that a reader knows."""
    digits = {"wape_pct": 1, "rmspe_pct": 1, "bias_pct": 1, "geh_under_5": 2, "coverage": 2}
    return scores.round(digits).rename(columns=_HEADINGS)


def validation_page(validation: Validation, job: Job | None = None) -> Page:
    network, scores = validation.network, validation.overall()
    page = Page(validation.title, "Forecasts for links whose detectors were hidden from the model.")
    if validation.synthetic:
        page.banner("The detectors are synthetic, so these scores say nothing of real traffic.")
    facts = {
        "Hidden links scored": int(scores["links"]),
        "Half-hour WAPE": f"{scores['wape_pct']:.1f}%",
        "GEH under 5": f"{scores['geh_under_5']:.0%}",
    }
    if np.isfinite(scores["coverage"]):
        facts["Inside the 90% interval"] = f"{scores['coverage']:.0%}"
    page.facts(facts)
    page.text(
        f"One detector in {validation.folds} was hidden at a time. A link is scored in the hours "
        f"when it usually carries {BUSY_VPH:g} vehicles or more. WAPE is the sum of the errors' "
        "sizes over the sum of the counts. GEH under 5 is the planners' mark of a good fit."
    )
    page.heading("By road class, over the next half hour")
    page.table(readable(validation.by_class()))
    page.figure(_charts(validation), "Forecast against count, and the error by horizon.")
    page.heading(f"By horizon, in records of {validation.slot_min} minutes")
    page.table(readable(validation.by_horizon().drop(columns="links")))

    page.heading("Where the errors are")
    by_link = validation.by_link()
    rows = network.link_rows(by_link["link_id"])
    wape, bias = np.full((2, len(network.links)), np.nan)
    wape[rows], bias[rows] = by_link["wape_pct"], by_link["bias_pct"]
    shadings = [
        Shading("WAPE", "%", wape, (10, 15, 25, 40)),
        Shading("Bias", "% too high", bias, (-25, -8, 8, 25), DIVERGING),
    ]
    page.map(RoadMap(network, shadings))
    by_link.insert(1, "name", network.links.name[rows])
    page.table(readable(by_link.nlargest(_WORST_LINKS, "wape_pct")))
    page.notes(validation.notes)
    if job:
        page.timings(job.seconds)
    return page


def _charts(validation: Validation) -> "Figure":
    figure, (scatter, course) = new_figure(1, 2, height_in=4.2)
    windows = validation.windows
    observed, made = (60 * windows[name] / windows["minutes"] for name in ("observed", "count"))
    top = 1.05 * max(observed.max(), made.max(), 1)
    # Drawn as a picture, since a city has tens of thousands of points.
    opacity = float(np.clip(20 / np.sqrt(len(windows)), 0.1, 0.8))
    scatter.scatter(observed, made, s=8, alpha=opacity, linewidths=0, rasterized=True)
    scatter.plot([0, top], [0, top], color=PALETTE[6], linewidth=0.8)
    scatter.set(xlim=(0, top), ylim=(0, top))
    scatter.set(xlabel="Counted, vehicles an hour", ylabel="Forecast, vehicles an hour")
    horizons = validation.by_horizon()
    for column in ("wape_pct", "rmspe_pct"):
        course.plot(horizons["horizon_min"], horizons[column], "o-", label=_HEADINGS[column])
    course.set(xlabel=_HEADINGS["horizon_min"], ylim=(0, 1.15 * course.get_ylim()[1]))
    course.legend(frameon=False, loc="lower right")
    return figure
