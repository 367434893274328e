from pathlib import Path
from typing import Annotated

import typer

from netsim.cli.shell import JsonFlag, ScenarioArgument, Threads, finish, start


def command(
    scenario: ScenarioArgument,
    out: Annotated[Path, typer.Option(help="The folder for the tables and the report.")],
    stop_at: Annotated[
        str | None, typer.Option(metavar="HH:MM", help="Stop then, so that the run can be resumed.")
    ] = None,
    resume: Annotated[
        Path | None,
        typer.Option(help="The folder of a stopped run, to go on with this scenario's changes."),
    ] = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Simulate a scenario's traffic, with its changes, in dynamic equilibrium."""
    from netsim.api.simulate import simulate
    from netsim.core.files import whole_folder
    from netsim.report.simulation import simulation_page

    job = start(threads)
    with whole_folder(out) as draft:
        simulation = simulate(scenario, stop_at=stop_at, resume=resume, job=job)
        with job.stage("save"):
            simulation.save(draft)
        with job.stage("report"):
            simulation_page(simulation, job).save(draft / "report.html")
    totals, report = simulation.totals, out / "report.html"
    mean = f", in {totals.mean_trip_s / 60:.1f} minutes on average" if totals.finished else ""
    message = (
        f"{totals.finished:,.0f} of {totals.trips:,.0f} trips finished{mean}. Gap by iteration: "
        f"{', '.join(f'{gap:.1%}' for gap in simulation.plans.gaps)}.\nThe report is {report}"
    )
    finish(job, simulation.summary() | {"report": report}, message, as_json=as_json)
