from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from netsim.cli.shell import JsonFlag, Threads, finish, start


def command(
    source: Annotated[str, typer.Argument(metavar="MAP", help="A map, or a scenario.")],
    out: Annotated[Path, typer.Option(help="The table to write, with a row for each link.")],
    trips: Annotated[
        Path | None, typer.Option(help="Trips between zones. A TNTP folder has its own.")
    ] = None,
    gap: Annotated[float | None, typer.Option(help="The relative gap to reach [1e-6].")] = None,
    toll_weight: Annotated[float | None, typer.Option(help="Minutes for a unit of toll.")] = None,
    distance_weight: Annotated[
        float | None, typer.Option(help="Minutes for the map's unit of length.")
    ] = None,
    skims: Annotated[Path | None, typer.Option(help="Write the costs between zones here.")] = None,
    select_link: Annotated[
        list[str] | None,
        typer.Option(help="A link id; may be repeated. Adds the column selected_flow."),
    ] = None,
    selected_trips: Annotated[
        Path | None, typer.Option(help="Write the selected links' trips between zones here.")
    ] = None,
    save: Annotated[Path | None, typer.Option(help="Save the result for --warm-start.")] = None,
    warm_start: Annotated[Path | None, typer.Option(help="Start from a saved result.")] = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Assign trips to the roads, at static user equilibrium."""
    from netsim.api.assign import assign
    from netsim.core.errors import InputError
    from netsim.core.files import whole_file
    from netsim.tables.write import check_table_path, write_table

    if selected_trips and not select_link:
        raise InputError("--selected-trips needs links. Name each with --select-link.")
    for path in filter(None, (out, skims, selected_trips)):
        check_table_path(path)
    job = start(threads)
    with ExitStack() as drafts:
        wanted = (path for path in (out, skims, selected_trips, save) if path)
        draft = {path: drafts.enter_context(whole_file(path)) for path in wanted}
        result = assign(
            source,
            trips,
            gap=gap,
            toll_weight=toll_weight,
            distance_weight=distance_weight,
            warm_start=warm_start,
            job=job,
        )
        with job.stage("write"):
            links = result.to_frame()
            if select_link:
                links["selected_flow"], pairs = result.select_links(select_link)
                if selected_trips:
                    write_table(pairs, draft[selected_trips])
            write_table(links, draft[out])
            if skims:
                write_table(result.skims(job=job), draft[skims])
            if save:
                result.save(draft[save])
    summary = result.summary()
    message = (
        f"The relative gap is {result.gap:.1e} after {summary['iterations']} iterations. "
        f"The flows are in {out}"
    )
    finish(job, {"out": out, "links": len(links), **summary}, message, as_json=as_json)
