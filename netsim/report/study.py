"""The report of a Monte Carlo study."""

import math

import numpy as np
import pandas as pd

from netsim.core.arrays import Floats
from netsim.report.axes import Axis
from netsim.report.charts import PALETTE, Chart
from netsim.report.page import Page
from netsim.report.roadmap import DIVERGING, Marks, RoadMap, Shading, Trace, graded
from netsim.studies.design import CHANGE
from netsim.studies.study import Study

_LABELS = {
    CHANGE: "Relative change in flows",
    "flow_vph": "Link flows",
    "travel_time_s": "Link travel times",
    "mean_trip_s": "Mean trip (s)",
    "saved_s": "Saved by guidance (s a trip)",
    "vehicle_hours": "Vehicle-hours",
    "delay_hours": "Hours of delay",
    "vehicle_km": "Vehicle-km",
    "unserved": "Trips cut off",
}
_SUBJECTS = {"forecast": "a forecast", "simulation": "a simulation", "guidance": "the closed loop"}
_HEADLINES = 8
_CASES_MAPPED = 3
_Z95 = 1.96


def study_text(study: Study) -> str:
    """The result in a line for each case."""
    synthetic = ", from synthetic detectors" if study.design.synthetic else ""
    lines = [f"{len(study.rows):,} replications{synthetic}; ± is one standard error."]
    return "\n".join(lines + [f"  {name}: {value}" for name, value in _headlines(study).items()])


def study_page(study: Study) -> Page:
    design, settings = study.design, study.design.settings
    page = Page(
        design.title,
        f"A Monte Carlo study of {_SUBJECTS[settings.subject]}: {len(study.rows):,} replications "
        f"of seed {settings.seed}. Each ± is one standard error.",
    )
    if design.synthetic:
        page.banner("The detectors behind this forecast are synthetic.")
    elif settings.subject != "forecast":
        page.banner("This traffic is simulated, not measured.")
    if failures := study.progress.failures:
        page.banner(
            f"{len(failures):,} replications failed and are left out. They are listed below."
        )
    page.facts(dict(list(_headlines(study).items())[:_HEADLINES]))
    _map(page, study)
    _distributions(page, study)
    _convergence(page, study)
    if design.ranked:
        _inputs(page, study)
    if settings.trips:
        _trips(page, study)
    if len(design.closures):
        _closures(page, study)
    if failures:
        page.heading("Failed replications")
        page.text("Run one alone by adding --replay and its number to the same command.")
        page.table(study.failures().astype(str))
    page.notes(design.notes)
    return page


def _headlines(study: Study) -> dict[str, str]:
    headline = study.design.headline
    if headline != CHANGE:
        rows = study.measures().query("measure == @headline")
        return {
            f"{_LABELS[headline]}, {row.case}": _with_error(row.mean, row.mean_error)
            for row in rows.itertuples()
        }
    cases = study.cases()
    name = "sensitivity" if cases["sensitivity"].notna().all() else CHANGE
    label = _LABELS.get(name, "Sensitivity")
    return {
        f"{label}, {case}": _with_error(100 * value, 100 * error, "%")
        for case, value, error in cases[["case", name, f"{name}_error"]].itertuples(index=False)
    }


def _with_error(value: float, error: float, unit: str = "") -> str:
    """To the second digit of the error."""
    if not math.isfinite(value):
        return "–"
    if not error > 1e-9 * abs(value):
        return f"{value:,.0f}{unit}" if abs(value) >= 1000 else f"{value:.3g}{unit}"
    digits = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:,.{digits}f}{unit} ± {error:,.{digits}f}"


def _unbroken(value: float, error: float) -> str:
    return _with_error(value, error).replace(" ", "\N{NO-BREAK SPACE}")


def _shown(table: pd.DataFrame, columns: dict[str, str]) -> pd.DataFrame:
    """Some columns under new titles, each estimate beside its error."""
    return pd.DataFrame(
        {
            title: [
                _unbroken(*pair) for pair in zip(table[name], table[f"{name}_error"], strict=True)
            ]
            if f"{name}_error" in table
            else table[name].to_numpy()
            for name, title in columns.items()
        }
    )


def _tables_by_case(page: Page, table: pd.DataFrame, columns: dict[str, str]) -> None:
    """Some leading columns, and then the distribution."""
    table = table.assign(base_error=0.0)  # So that it is set like the estimates beside it.
    columns = columns | {"base": "Base", "mean": "Mean", "sd": "SD", "high": "95th percentile"}
    for number, (case, rows) in enumerate(table.groupby("case", sort=False)):
        if table["case"].nunique() > 1:
            page.text(f"Case: {case}")
        page.table(
            _shown(rows, columns | {"difference": "Less the first case"} if number else columns)
        )


def _map(page: Page, study: Study) -> None:
    design, network, shadings = study.design, study.design.network, []
    for number, case in enumerate(design.cases[:_CASES_MAPPED]):
        links, of = study.links(number), f", {case.name}" * (len(design.cases) > 1)
        flow, flow_sd = links["flow_vph_mean"].to_numpy(), links["flow_vph_sd"].to_numpy()
        relative = 100 * flow_sd / np.where(flow > 1, flow, np.nan)
        shadings += [
            graded(f"SD of flow{of}", "vehicles an hour", flow_sd),
            graded(f"SD of flow over its mean{of}", "%", relative),
        ]
        if (time_sd := links["travel_time_s_sd"].to_numpy()).any():
            shadings.append(graded(f"SD of travel time{of}", "s", time_sd))
        if number:
            shadings.append(_difference(f"Flow less the first case's{of}", links))
    traces = [
        Trace.along(
            network, trip.links, trip.name, PALETTE[1 + number % (len(PALETTE) - 1)], dashed=True
        )
        for number, trip in enumerate(design.cases[0].trips)
    ]
    rows, marks = design.closures, []
    if len(rows):
        ends = network.links.tail[rows], network.links.head[rows]
        lon, lat = ((c[ends[0]] + c[ends[1]]) / 2 for c in (network.nodes.lon, network.nodes.lat))
        marks.append(Marks("Closures tried", lon, lat, network.links.id[rows].tolist()))
    page.heading("Where the uncertainty lies")
    page.map(RoadMap(network, shadings, marks=marks, traces=traces))


def _difference(name: str, links: pd.DataFrame) -> Shading:
    values = links["flow_vph_difference"].to_numpy()
    large = float(f"{max(np.quantile(np.abs(np.nan_to_num(values)), 0.95), 1):.1g}")
    breaks = -large, -large / 4, large / 4, large
    return Shading(name, "vehicles an hour", values, breaks, DIVERGING)


def _histograms(page: Page, study: Study, panels: dict[str, Floats], caption: str) -> None:
    """A panel for each table of [replication, case]."""
    cases, charts = study.design.cases, []
    for label, values in panels.items():
        known = values[np.isfinite(values)]
        bins = np.histogram_bin_edges(known, int(np.clip(len(values) ** 0.5 * 1.5, 5, 40)))
        chart = Chart(Axis(label), Axis("Replications", 0))
        for case, column, colour in zip(cases, values.T, PALETTE, strict=False):
            counts = np.histogram(column[np.isfinite(column)], bins)[0]
            chart.steps(bins, counts, colour, case.name if len(cases) > 1 else "", fill=True)
        charts.append(chart)
    page.figure(charts, caption, height_px=250)


def _distributions(page: Page, study: Study) -> None:
    design, values = study.design, study.rows["measures"]
    page.heading("The whole network")
    panels = {
        _LABELS[name]: values[:, :, column]
        for column, name in enumerate(design.measures)
        if name == design.headline or len(np.unique(values[:, :, column])) > 1
    }
    _histograms(page, study, panels, "Each measure over the replications.")
    table = study.measures().assign(measure=lambda table: table["measure"].map(_LABELS))
    _tables_by_case(page, table, {"measure": "Measure"})
    page.text(
        "The base is the run in which nothing is uncertain. Cases meet the same random numbers."
    )


def _convergence(page: Page, study: Study) -> None:
    counts = [factor * 10**power for power in range(7) for factor in (1, 2, 5)]
    replications = Axis("Replications", ticks={math.log(count): f"{count:,}" for count in counts})
    chart = Chart(replications, Axis(_LABELS[study.design.headline]))
    cases = study.convergence().groupby("case", sort=False)
    for (name, rows), colour in zip(cases, PALETTE, strict=False):
        at, value = np.log(rows["replications"]), rows["estimate"]
        reach = _Z95 * rows["estimate_error"]
        chart.band(at, value - reach, value + reach, colour)
        chart.line(at, value, colour, str(name))
    page.heading("Convergence")
    page.figure([chart], "The estimate as replications were added, with its 95% interval.")


def _inputs(page: Page, study: Study) -> None:
    design = study.design
    table = study.inputs().dropna(subset="total")
    page.heading("Which input matters most")
    outputs = [
        o for o in (design.headline, "flow_vph", "travel_time_s") if o in set(table["output"])
    ]
    if not outputs:
        page.text("Nothing varied, so there is nothing to rank.")
        return
    page.figure(
        [_indices(table[table["output"] == output], _LABELS[output]) for output in outputs],
        f"Sobol's indices for the case “{design.cases[0].name}”, with 95% intervals.",
        height_px=100 + 50 * len(design.ranked),
    )


def _indices(rows: pd.DataFrame, title: str) -> Chart:
    rows, place = rows.sort_values("total"), np.arange(len(rows))
    names = {float(at): name.replace("_", " ") for at, name in enumerate(rows["input"])}
    chart = Chart(Axis("Share of the variance"), Axis(ticks=names), title)
    bars = ("total", "In all", 0.2), ("first_order", "Alone", -0.2)
    for (index, label, shift), colour in zip(bars, PALETTE, strict=False):
        middle, reach = place + shift, _Z95 * rows[f"{index}_error"]
        chart.boxes((0, rows[index]), (middle - 0.19, middle + 0.19), colour, label)
        chart.boxes(
            (rows[index] - reach, rows[index] + reach), (middle - 0.02, middle + 0.02), "#333333"
        )
    return chart


def _trips(page: Page, study: Study) -> None:
    page.heading("Trips")
    panels = {
        f"{trip.name} (s)": study.rows["route_s"][:, :, column]
        for column, trip in enumerate(study.design.cases[0].trips)
    }
    _histograms(page, study, panels, "The time on the route that is best in each case's base.")
    table = study.trips()
    table[["stays_best", "stays_best_error"]] *= 100
    _tables_by_case(page, table, {"trip": "Trip", "stays_best": "Stays the best (%)"})


def _closures(page: Page, study: Study) -> None:
    page.heading("The links whose loss costs most")
    page.text("Each was closed for the whole period, without warning, on the same random numbers.")
    columns = {"link_id": "Link", "name": "Street", "cost_hours": "Cost (hours)"}
    columns |= {"vehicle_hours": "More vehicle-hours", "unserved": "More trips cut off"}
    page.table(_shown(study.closures(), columns))
