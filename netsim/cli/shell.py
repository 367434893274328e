"""What all commands share. It imports nothing heavy, so that `--help` is quick."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Annotated, Any

import typer

from netsim.core.job import Job

JsonFlag = Annotated[
    bool, typer.Option("--json", help="Print one JSON summary on standard output.")
]
Threads = Annotated[int | None, typer.Option(help="Threads to use; all cores by default.")]
ScenarioArgument = Annotated[
    str, typer.Argument(help="A TOML file, its folder, a shipped example's name, or a bare map.")
]
ModelArgument = Annotated[str, typer.Argument(help="A calibrated model, or a bare map.")]


def start(threads: int | None = None) -> Job:
    """The job of a command, which shows its progress on standard error."""
    return Job(threads=threads, progress=True)


def finish(job: Job, summary: Mapping[str, Any], message: str, *, as_json: bool) -> None:
    """Print the warnings, and then either the summary as JSON or the message."""
    for note in job.notes:
        if note.kind == "warning":
            typer.echo(f"Warning ({note.topic}): {note.text}", err=True)
    if not as_json:
        typer.echo(message)
        return
    seconds = {stage: round(spent, 3) for stage, spent in job.seconds.items()}
    whole = {**summary, "seconds": seconds, "notes": [asdict(note) for note in job.notes]}
    typer.echo(json.dumps(_plain(whole), allow_nan=False))


def _plain(value: Any) -> Any:
    """The value in JSON's own types, where a number that is not finite is null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if abs(value) < float("inf") else None
    return value if value is None or isinstance(value, int | str) else str(value)
