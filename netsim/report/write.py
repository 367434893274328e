"""The page of any result."""

from netsim.api.run import Run
from netsim.core.files import AnyPath
from netsim.report.run import run_page


def write_report(result: Run, path: AnyPath) -> None:
    """Write a result's report as one HTML file that works offline."""
    run_page(result).save(path)
