"""The page of any result."""

from collections.abc import Callable
from typing import Any

from netsim.api.check import Check
from netsim.api.compare import Comparison
from netsim.api.guide import Guidance
from netsim.api.run import Run
from netsim.api.simulate import Simulation
from netsim.core.errors import InputError
from netsim.core.files import AnyPath
from netsim.forecast.backtest.counts import Backtest
from netsim.forecast.backtest.speeds import SpeedBacktest
from netsim.forecast.validation import Validation
from netsim.report.backtest import counts_page, speeds_page
from netsim.report.check import check_page
from netsim.report.comparison import comparison_page
from netsim.report.guidance import guidance_page
from netsim.report.page import Page
from netsim.report.run import run_page
from netsim.report.simulation import simulation_page
from netsim.report.study import study_page
from netsim.report.validation import validation_page
from netsim.studies.study import Study

_PAGES: dict[type, Callable[[Any], Page]] = {
    Backtest: counts_page,
    Check: check_page,
    Comparison: comparison_page,
    Guidance: guidance_page,
    Run: run_page,
    Simulation: simulation_page,
    SpeedBacktest: speeds_page,
    Study: study_page,
    Validation: validation_page,
}


def write_report(result: object, path: AnyPath) -> None:
    """Write the report that the result's command writes: one HTML file that works offline."""
    if (page := _PAGES.get(type(result))) is None:
        kinds = ", ".join(kind.__name__ for kind in _PAGES)
        raise InputError(f"A {type(result).__name__} has no report. Give one of: {kinds}.")
    page(result).save(path)
