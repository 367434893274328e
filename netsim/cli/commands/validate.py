from pathlib import Path
from typing import Annotated

import typer

from netsim.cli.shell import JsonFlag, ScenarioArgument, Threads, finish, start


def command(
    scenario: ScenarioArgument,
    out: Annotated[Path, typer.Option(help="The folder for the tables and the report.")] = Path(
        "validation"
    ),
    folds: Annotated[int, typer.Option(help="One detector in this many is hidden at a time.")] = 5,
    refits: Annotated[
        int | None,
        typer.Option(help="Folds to hide, each at a calibration's cost; all by default."),
    ] = None,
    test_days: Annotated[int, typer.Option(help="The last days, which are forecast.")] = 1,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Hide detectors, and score the forecasts for their links."""
    from netsim.api.validate import validate
    from netsim.core.files import whole_folder
    from netsim.report.validation import readable, validation_page

    job = start(threads)
    with whole_folder(out) as draft:
        validation = validate(scenario, folds=folds, refits=refits, test_days=test_days, job=job)
        with job.stage("report"):
            validation.save(draft)
            validation_page(validation, job).save(draft / "report.html")
    table, report = readable(validation.by_class()).to_string(index=False), out / "report.html"
    label = "The detectors are synthetic. " * validation.synthetic
    message = f"{table}\n{label}The report is in {report}"
    finish(job, validation.summary() | {"report": report}, message, as_json=as_json)
