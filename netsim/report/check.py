"""The report of `netsim check`: the problems, and the detectors on the map."""

import numpy as np
import pandas as pd

from netsim.api.check import Check
from netsim.core.arrays import Floats
from netsim.core.clock import DAY_S
from netsim.core.files import AnyPath, whole_folder
from netsim.network.geometry import link_midpoints
from netsim.network.network import Network
from netsim.observations.counts import Review
from netsim.report.axes import Axis, calendar_axis
from netsim.report.charts import PALETTE, Chart
from netsim.report.page import Page
from netsim.report.roadmap import Marks, RoadMap, graded
from netsim.tables.write import write_table

_WORST_DETECTORS = 15
_FIXES_DRAWN = 2000
_POINTS_A_CHART = 2000
_FAULTY_SHARE = 0.01


def write_check(check: Check, folder: AnyPath) -> None:
    """Write `report.html`, and with counts, `detectors.csv` and `kept-out.csv`."""
    with whole_folder(folder) as draft:
        check_page(check).save(draft / "report.html")
        if check.counts is not None:
            write_table(_detectors(check.counts, check.network), draft / "detectors.csv")
            write_table(check.counts.kept_out, draft / "kept-out.csv")


def check_page(check: Check) -> Page:
    """The errors, the map, what was assumed, and the counts over time."""
    summary = check.summary()
    page = Page(check.title, "A check of the scenario's inputs")
    figures = summary | {"errors": len(check.errors)}
    page.facts({k.replace("_", " ").capitalize(): v for k, v in figures.items() if v is not None})
    for error in check.errors:
        page.banner(error)
    detectors = None if check.counts is None else _detectors(check.counts, check.network)
    if check.network is not None:
        page.map(_map(check, check.network, detectors))
    page.notes(check.notes)
    if check.counts is not None and detectors is not None:
        _add_counts(page, check, check.counts, detectors)
    return page


def _detectors(review: Review, network: Network | None) -> pd.DataFrame:
    """Each detector with its link's id and name, and the link's middle if it has no position."""
    frame = review.detectors.rename(columns={"name": "detector"})
    link = frame.pop("link").to_numpy()
    if network is not None:
        frame.insert(2, "link_id", np.where(link >= 0, network.links.id[link], ""))
        frame.insert(3, "road", np.where(link >= 0, network.links.name[link], ""))
        for name, middle in zip(("lon", "lat"), link_midpoints(network), strict=True):
            frame[name] = frame[name].mask(frame[name].isna() & (link >= 0), middle[link].round(6))
    return frame


def _map(check: Check, network: Network, detectors: pd.DataFrame | None) -> RoadMap:
    shadings, marks = [], []
    if check.probes is not None and len(check.probes.lon):
        some = slice(None, None, len(check.probes.lon) // _FIXES_DRAWN + 1)
        lon, lat, vehicle = (
            check.probes.lon[some],
            check.probes.lat[some],
            check.probes.vehicle[some],
        )
        labels = check.probes.vehicle_id[vehicle].tolist()
        marks.append(Marks("Some probe fixes", lon, lat, labels, "#b8c0c8"))
    if check.counts is not None and detectors is not None:
        counts = check.counts.counts
        daily = np.full(len(network.links), np.nan)
        daily[counts.link] = _mean(counts.count, axis=0) * DAY_S / counts.slot_s
        shadings.append(graded("Counted", "vehicles a day", daily))
        unused = detectors["problem"] != ""
        faulty = ~unused & (detectors["kept_out"] > _FAULTY_SHARE * detectors["records"])
        for name, chosen, colour in (
            ("Detectors", ~unused & ~faulty, "#1c2733"),
            ("Detectors with faulty records", faulty, PALETTE[4]),
            ("Detectors not used", unused, PALETTE[1]),
        ):
            if len(sites := detectors[chosen & detectors["lon"].notna()]):
                labels = [
                    f"{s.detector}: {s.problem or s.road or s.link_id}" for s in sites.itertuples()
                ]
                lon, lat = sites[["lon", "lat"]].to_numpy().T
                marks.append(Marks(name, lon, lat, labels, colour))
    if check.events:
        lon, lat = np.array([(event.lon, event.lat) for event in check.events]).T
        marks.append(Marks("Events", lon, lat, [event.name for event in check.events], PALETTE[3]))
    return RoadMap(network, shadings, marks=marks)


def _add_counts(page: Page, check: Check, review: Review, detectors: pd.DataFrame) -> None:
    counts = review.counts
    page.heading("Counts")
    flow_vph = _mean(counts.count, axis=1) * 3600 / counts.slot_s
    reporting = 100 * (~np.isnan(counts.count)).mean(axis=1)
    point = np.arange(len(flow_vph)) // (len(flow_vph) // _POINTS_A_CHART + 1)
    instants_s = counts.start_s + counts.slot_s * np.arange(len(flow_vph))
    means = (
        pd.DataFrame({"at": instants_s, "flow": flow_vph, "share": reporting}).groupby(point).mean()
    )
    times_s = check.clock.wall_s(means["at"].to_numpy())
    time = calendar_axis(*check.clock.wall_s(np.array([counts.start_s, counts.end_s])))

    flow, share = (
        Chart(time, Axis("Vehicles an hour", 0)),
        Chart(time, Axis("Reporting, %", 0, 100)),
    )
    flow.line(times_s, means["flow"], PALETTE[0], kind="thin")
    share.band(times_s, 0 * times_s, means["share"], PALETTE[0])
    page.figure(
        [flow, share],
        f"The mean flow at a detector, and the share of detectors with a usable record, on the "
        f"clock of {check.clock.timezone}. If the rush hours are not where you expect them, "
        "check the scenario's timezone.",
        height_px=200,
        columns=1,
    )

    troubled = detectors[(detectors["kept_out"] > 0) | (detectors["problem"] != "")]
    if len(troubled):
        page.heading("Detectors to look at")
        worst = troubled.sort_values(["problem", "kept_out"], ascending=False)[:_WORST_DETECTORS]
        worst = worst.drop(columns=["lon", "lat"]).loc[:, lambda f: (f != "").any()]
        page.table(worst.rename(columns=lambda name: name.replace("_", " ").capitalize()))
        page.text(
            f"{len(worst):,} of {len(troubled):,}. `netsim check` lists all in detectors.csv, "
            "and in kept-out.csv every record that is kept out, with its file and row."
        )


def _mean(count: Floats, axis: int) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(count, axis) / (~np.isnan(count)).sum(axis))
