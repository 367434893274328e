"""`netsim check`"""

from pathlib import Path
from typing import Annotated

import typer

from netsim.cli.shell import JsonFlag, ScenarioArgument, Threads, finish, start
from netsim.core.errors import InputError


def command(
    scenario: ScenarioArgument,
    out: Annotated[Path, typer.Option(help="The folder for the report.")] = Path("out/check"),
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """List every problem in a scenario's files and all that is assumed, and map its detectors."""
    from netsim.api.check import check
    from netsim.report.check import write_check

    job = start(threads)
    found = check(scenario, job=job)
    with job.stage("report"):
        write_check(found, out)
    report = out / "report.html"
    told = [note for kind in ("given", "assumed") for note in found.notes if note.kind == kind]
    lines = [f"{note.kind.capitalize()} ({note.topic}): {note.text}" for note in told]
    summary = found.summary() | {"report": report}
    lines.append(f"Errors: {len(found.errors)}. Warnings: {summary['warnings']}. See {report}")
    finish(job, summary, "\n".join(lines), as_json=as_json)
    if found.errors:
        raise InputError("\nError: ".join(found.errors))
