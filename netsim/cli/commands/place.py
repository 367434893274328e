from pathlib import Path
from typing import Annotated

import typer

from netsim.cli.shell import JsonFlag, ScenarioArgument, Threads, finish, start


def command(
    scenario: ScenarioArgument,
    number: Annotated[int, typer.Option(help="How many to place.")] = 10,
    out: Annotated[Path | None, typer.Option(help="Also write them to this table.")] = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Say where the next detectors would cut the uncertainty most."""
    from netsim.api.place import place_detectors
    from netsim.tables.write import check_table_path, write_table

    if out is not None:
        check_table_path(out)
    job = start(threads)
    sites = place_detectors(scenario, number, job=job)
    if out is not None:
        write_table(sites, out)
    table = sites.drop(columns=["lon", "lat"]).round(3).to_string(index=False)
    finish(job, {"sites": sites.to_dict("records")}, table, as_json=as_json)
