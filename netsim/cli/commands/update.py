from pathlib import Path
from typing import Annotated

import typer

from netsim.cli.shell import JsonFlag, Threads, finish, start


def command(
    model: Annotated[str, typer.Argument(help="A calibrated model.")],
    out: Annotated[Path, typer.Option(help="The folder to save the new model in.")],
    counts: Annotated[
        str | None, typer.Option(help="Further days of counts: a file or pattern.")
    ] = None,
    events: Annotated[str | None, typer.Option(help="Further events to expect: a table.")] = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Add further days of counts, or further events, to a model."""
    from netsim.core.errors import InputError
    from netsim.core.files import whole_folder
    from netsim.forecast.model import Model

    if counts is None and events is None:
        raise InputError("There is nothing to add. Give --counts or --events.")
    job = start(threads)
    with whole_folder(out) as draft:
        updated = Model.load(model, job=job)
        if events is not None:
            updated = updated.with_events(events, job=job)
        if counts is not None:
            updated = updated.with_counts(counts, job=job)
        with job.stage("save model"):
            updated.save(draft)
    finish(job, {"model": out}, f"The model is in {out}", as_json=as_json)
