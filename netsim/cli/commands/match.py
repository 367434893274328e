from pathlib import Path
from typing import Annotated

import typer

from netsim.cli.shell import JsonFlag, Threads, finish, start


def command(
    source: Annotated[str, typer.Argument(metavar="MAP", help="A map, or a scenario.")],
    out: Annotated[Path, typer.Option(help="The table of links driven: CSV or Parquet.")],
    probes: Annotated[
        str | None, typer.Option(help="GPS fixes: a file or pattern; the scenario's by default.")
    ] = None,
    fixes: Annotated[
        Path | None, typer.Option(help="Also write each fix's place on its link to this table.")
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(help="Of times without an offset; the scenario's, or UTC.")
    ] = None,
    noise_m: Annotated[
        float | None, typer.Option(help="The GPS error in each direction; measured by default.")
    ] = None,
    max_gap_s: Annotated[float, typer.Option(help="A longer silence ends a trip.")] = 300,
    parked_s: Annotated[float, typer.Option(help="A longer stop ends a trip.")] = 600,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Match GPS fixes to a map: which links each vehicle drove, and when."""
    from netsim.api.match import match
    from netsim.tables.write import check_table_path, write_table

    for path in filter(None, (out, fixes)):
        check_table_path(path)
    job = start(threads)
    matching = match(
        source,
        probes,
        timezone=timezone,
        noise_m=noise_m,
        max_gap_s=max_gap_s,
        parked_s=parked_s,
        job=job,
    )
    with job.stage("write"):
        write_table(matching.to_frame(), out)
        if fixes is not None:
            write_table(matching.fixes(), fixes)
    summary = matching.summary()
    placed = "{matched_fixes:,} of {fixes:,} fixes lie on {trips:,} trips".format(**summary)
    finish(job, summary | {"paths": out}, f"{placed}, whose links are in {out}", as_json=as_json)
