from pathlib import Path
from typing import Annotated

import typer

from netsim.cli.shell import JsonFlag, Threads, finish, start


def command(
    model: Annotated[
        str, typer.Argument(help="A calibrated model, a scenario, an example's name or a bare map.")
    ],
    out: Annotated[
        Path, typer.Option(help="The folder for the results. A study resumes or extends there.")
    ] = Path("study"),
    file: Annotated[
        Path | None, typer.Option(help="The study file; by default a scenario's own study.toml.")
    ] = None,
    at: Annotated[str | None, typer.Option(help="The issue time: 2026-05-20T08:30.")] = None,
    counts: Annotated[str | None, typer.Option(help="Live counts: a file or pattern.")] = None,
    probes: Annotated[str | None, typer.Option(help="Live GPS fixes: a file or pattern.")] = None,
    replications: Annotated[
        int | None, typer.Option(help="How many in all; 1,000 unless the file says.")
    ] = None,
    precision: Annotated[
        float | None, typer.Option(help="Stop sooner, at this relative standard error: 0.01.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="0 unless the file says.")] = None,
    workers: Annotated[
        int | None, typer.Option(help="Processes on this machine; one a thread by default.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler's workers.")
    ] = None,
    restart: Annotated[
        bool, typer.Option("--restart", help="Discard the replications that the folder keeps.")
    ] = False,
    replay: Annotated[
        int | None, typer.Option(metavar="N", help="Run only replication N, into OUT/replay-N.")
    ] = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Ask by Monte Carlo how much a forecast or a simulation moves when its inputs are wrong."""
    from netsim.api.study import study
    from netsim.report.study import study_page, study_text

    job = start(threads)
    found = study(
        model,
        file,
        at=at,
        counts=counts,
        probes=probes,
        replications=replications,
        precision=precision,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        out=out,
        restart=restart,
        replay=replay,
        job=job,
    )
    folder = out if replay is None else out / f"replay-{replay}"
    report = folder / "report.html"
    with job.stage("report"):
        page = study_page(found)
        found.save(folder)
        page.save(report)
    message = f"{study_text(found)}\nThe report is {report}"
    finish(job, found.summary() | {"report": report}, message, as_json=as_json)
