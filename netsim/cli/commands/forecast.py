from pathlib import Path
from typing import Annotated

import typer

from netsim.cli.shell import JsonFlag, ModelArgument, Threads, finish, start


def command(
    model: ModelArgument,
    at: Annotated[str, typer.Option(help="Issue times, with commas between: 2026-05-20T08:30.")],
    out: Annotated[Path, typer.Option(help="The table to write: CSV, Parquet or GeoJSON.")],
    counts: Annotated[str | None, typer.Option(help="Live counts: a file or pattern.")] = None,
    probes: Annotated[str | None, typer.Option(help="Live GPS fixes: a file or pattern.")] = None,
    horizon: Annotated[int, typer.Option(help="Minutes ahead.")] = 60,
    detected: Annotated[
        Path | None, typer.Option(help="Also list the detected incidents in this table.")
    ] = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Forecast counts, speeds and travel times for every link."""
    from netsim.forecast.forecast import has_shapes
    from netsim.forecast.model import Model
    from netsim.tables.write import check_table_path, write_table

    if not has_shapes(out):
        check_table_path(out)
    if detected is not None:
        check_table_path(detected)
    job = start(threads)
    loaded = Model.load(model, job=job)
    times = [time.strip() for time in at.split(",") if time.strip()]
    forecast = loaded.forecast(times, counts=counts, probes=probes, horizon_min=horizon, job=job)
    with job.stage("write"):
        forecast.save(out)
        if detected is not None:
            write_table(forecast.incident_frame(), detected)
    summary = {
        "forecast": out,
        "links": len(loaded.network.links),
        "issues": len(forecast.issued_s),
        "slots": forecast.slots,
        "incidents": forecast.incident_frame().to_dict("records"),
        "synthetic": loaded.synthetic,
    }
    label = ", from a model of synthetic detectors," if loaded.synthetic else ""
    finish(job, summary, f"The forecast{label} is in {out}", as_json=as_json)
