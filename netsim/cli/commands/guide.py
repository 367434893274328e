from pathlib import Path
from typing import Annotated

import typer

from netsim.cli.shell import JsonFlag, ScenarioArgument, Threads, finish, start


def command(
    scenario: ScenarioArgument,
    out: Annotated[Path, typer.Option(help="The folder for the tables and the report.")] = Path(
        "guidance"
    ),
    replications: Annotated[
        int | None, typer.Option(min=1, help="Days to drive for each case, if not the scenario's.")
    ] = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Guide a share of the drivers round incidents, and show who saves or loses time."""
    from netsim.api.guide import guide
    from netsim.core.files import whole_folder
    from netsim.report.guidance import guidance_page, savings_table

    job = start(threads)
    with whole_folder(out) as draft:
        guidance = guide(scenario, replications=replications, job=job)
        with job.stage("report"):
            guidance.save(draft)
            guidance_page(guidance).save(draft / "report.html")
    report = out / "report.html"
    message = (
        "Seconds saved on a simulated trip, ± a 95% interval:\n"
        f"{savings_table(guidance).to_string(index=False)}\nThe plot is in {report}"
    )
    finish(job, guidance.summary() | {"report": report}, message, as_json=as_json)
