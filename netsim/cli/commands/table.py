from pathlib import Path
from typing import Annotated

import typer

from netsim.cli.routing import (
    AvoidOption,
    DepartOption,
    ForecastOption,
    SpeedsOption,
    avoiding,
)
from netsim.cli.shell import JsonFlag, ModelArgument, Threads, finish, start


def command(
    model: ModelArgument,
    origins: Annotated[str, typer.Option(help="A table of id, and lon and lat or link.")],
    out: Annotated[Path, typer.Option(help="The table to write: a row for each pair.")],
    destinations: Annotated[
        str | None, typer.Option(help="A table like --origins; by default the same one.")
    ] = None,
    forecast: ForecastOption = None,
    depart: DepartOption = None,
    avoid: AvoidOption = None,
    speeds: SpeedsOption = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Tabulate the travel time and distance from every origin to every destination."""
    from netsim.guidance.router import Router
    from netsim.tables.write import check_table_path, write_table

    check_table_path(out)
    job = start(threads)
    router = Router(model, forecast, speeds=speeds, job=job)
    from_ids, starts = router.read_places(origins, job=job)
    to_ids, ends = router.read_places(destinations or origins, job=job)
    table = router.table(starts, ends, depart=depart, avoid=avoiding(avoid), job=job)
    with job.stage("write"):
        pairs = table.to_frame(from_ids, to_ids)
        write_table(pairs, out)
    answered = int(pairs.seconds.count())
    summary = {"table": out, "pairs": len(pairs), "answered": answered}
    message = f"Times for {answered:,} of {len(pairs):,} pairs are in {out}"
    finish(job, summary | {"synthetic": router.model.synthetic}, message, as_json=as_json)
