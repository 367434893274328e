from pathlib import Path
from typing import Annotated

import typer

from netsim.cli.shell import JsonFlag, finish, start


def command(
    model: Annotated[str, typer.Argument(help="A calibrated model.")],
    od: Annotated[Path | None, typer.Option(help="The estimated trips: a table, or OMX.")] = None,
    turns: Annotated[Path | None, typer.Option(help="The table of turning shares.")] = None,
    flows: Annotated[
        Path | None, typer.Option(help="The table of usual counts, sources and sinks.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a model's OD tables, turning shares and usual flows."""
    from netsim.core.errors import InputError
    from netsim.forecast.model import Model
    from netsim.tables.write import check_table_path, write_table

    named = {"od": od, "turns": turns, "flows": flows}
    paths = {name: path for name, path in named.items() if path}
    if not paths:
        raise InputError("Nothing was asked for. Give --od, --turns or --flows with a file name.")
    for name, path in paths.items():
        if (name, path.suffix.lower()) != ("od", ".omx"):
            check_table_path(path)
    job = start()
    loaded = Model.load(model, job=job)
    with job.stage("write"):
        if od:
            loaded.save_od(od)
        if turns:
            write_table(loaded.turning_shares(), turns)
        if flows:
            write_table(loaded.usual_flows(), flows)
    label = ", from a model of synthetic detectors" * loaded.synthetic
    message = f"Wrote {', '.join(map(str, paths.values()))}{label}"
    finish(job, {**paths, "synthetic": loaded.synthetic}, message, as_json=as_json)
