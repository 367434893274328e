from pathlib import Path
from typing import Annotated

import typer

from netsim.api.shipped import DEFAULT_EXAMPLE
from netsim.cli.shell import JsonFlag, ScenarioArgument, Threads, finish, start


def command(
    out: Annotated[Path, typer.Option(help="The folder for the report, tables and model.")],
    scenario: ScenarioArgument = DEFAULT_EXAMPLE,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Run the whole chain, from a map to a forecast, routes and a report."""
    from netsim.api.run import run
    from netsim.core.files import whole_folder
    from netsim.report.run import run_page

    job = start(threads)
    with whole_folder(out) as draft:
        result = run(scenario, job=job)
        with job.stage("write"):
            result.save(draft)
        with job.stage("report"):
            run_page(result).save(draft / "report.html")
    model, report = result.model, out / "report.html"
    summary = {
        "report": report,
        "links": len(model.network.links),
        "detectors": 0 if result.counts is None else len(result.counts.link),
        "synthetic": model.synthetic,
        "issued": model.clock.local(result.forecast.issued_s)[0].isoformat(),
        "routes": int(result.routes["seconds"].notna().sum()),
        "sensitivity": None if result.study is None else result.study.sensitivity,
    }
    label = "The detectors are synthetic, as the scenario has no observations.\n" * model.synthetic
    finish(job, summary, f"{label}The report is {report.resolve()}", as_json=as_json)
