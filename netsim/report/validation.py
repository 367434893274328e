"""The page of a validation: what to trust on the roads that have no detector."""

import numpy as np
import pandas as pd

from netsim.core.job import Job
from netsim.forecast.validation import BUSY_VPH, Validation
from netsim.report.axes import Axis
from netsim.report.charts import PALETTE, Chart
from netsim.report.page import Page
from netsim.report.roadmap import DIVERGING, RoadMap, Shading

_WORST_LINKS = 10
_POINTS_DRAWN = 10_000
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
    caption = (
        f"Forecast against count, for up to {_POINTS_DRAWN:,} of them, and the error by horizon."
    )
    page.figure(_charts(validation), caption, height_px=420)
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


def _charts(validation: Validation) -> list[Chart]:
    windows = validation.windows
    if len(windows) > _POINTS_DRAWN:
        windows = windows.sample(_POINTS_DRAWN, random_state=0)
    observed, made = (60 * windows[name] / windows["minutes"] for name in ("observed", "count"))
    top = 1.05 * max(observed.max(), made.max(), 1)
    counted, forecast = (Axis(f"{s}, vehicles an hour", 0, top) for s in ("Counted", "Forecast"))
    scatter = Chart(counted, forecast)
    scatter.dots(observed, made, PALETTE[5], small=len(windows) > 500)
    scatter.line([0, top], [0, top], PALETTE[6], kind="thin")
    horizons = validation.by_horizon()
    course = Chart(Axis(_HEADINGS["horizon_min"]), Axis("Error, %", 0))
    for column, colour in zip(("wape_pct", "rmspe_pct"), PALETTE, strict=False):
        course.series(horizons["horizon_min"], horizons[column], colour, _HEADINGS[column])
    return [scatter, course]
