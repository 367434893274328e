from pathlib import Path
from typing import Annotated

import typer

from netsim.cli.shell import JsonFlag, ScenarioArgument, Threads, finish, start


def command(
    scenario: ScenarioArgument,
    out: Annotated[Path, typer.Option(help="The folder to save the model in.")],
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit a model to a scenario's counts and probes."""
    from netsim.api.calibrate import calibrate
    from netsim.core.files import whole_folder

    job = start(threads)
    with whole_folder(out) as draft:
        model = calibrate(scenario, job=job)
        with job.stage("save model"):
            model.save(draft)
    assert model.flows is not None
    findings = model.flows.findings
    lines = [
        f"{each.day_type}, iteration {each.iteration}: objective {each.objective:,.1f}, "
        f"{each.routes_added:,} routes added"
        for each in findings.iterations
    ]
    summary = {"model": out, "links": len(model.network.links), **findings.summary()}
    finish(job, summary, "\n".join([*lines, f"The model is in {out}"]), as_json=as_json)
