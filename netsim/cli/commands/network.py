from pathlib import Path
from typing import Annotated

import typer

from netsim.cli.shell import JsonFlag, Threads, finish, start
from netsim.core.errors import InputError


def command(
    source: Annotated[
        str | None,
        typer.Argument(
            metavar="MAP", help="An OSM or GraphML file, a GMNS or TNTP folder, or a scenario."
        ),
    ] = None,
    *,
    out: Annotated[
        Path, typer.Option(help="A folder for GMNS, or a .geojson or .geoparquet file.")
    ],
    place: Annotated[str | None, typer.Option(help="Download a place instead, by name.")] = None,
    bbox: Annotated[
        str | None, typer.Option(help="Download a box instead: WEST,SOUTH,EAST,NORTH.")
    ] = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Read a map, say what was assumed, and write it as GMNS or for a GIS."""
    from netsim.network.export import write_network
    from netsim.network.read import read_network, summarise
    from netsim.network.settings import NetworkSettings

    if [source, place, bbox].count(None) != 2:
        raise InputError("Name one map: a file or folder, or --place, or --bbox.")
    job = start(threads)
    area = {"place": place, "bbox": None if bbox is None else bbox.split(",")}
    if source is not None and Path(source).is_file() and not source.lower().endswith(".toml"):
        settings = NetworkSettings(path=Path(source))
    else:  # A scenario imports every stage, which takes longer than reading a city.
        from netsim.api.scenario import load_scenario

        settings = load_scenario({"network": area} if source is None else source).network
    if (
        settings.path
        and out.resolve() in (settings.path.resolve(), settings.path.resolve().parent)
        and any(out.glob("link.*"))
    ):
        raise InputError(f"{out} holds the map itself. Name another folder to write into.")
    network = read_network(settings=settings, job=job)
    with job.stage("writing"):
        write_network(network, out)
    summary = summarise(network) | {"out": out}
    told = [f"  {note.text}" for note in job.notes if note.kind != "warning"]
    sizes = "{nodes:,} nodes, {links:,} links and {turns:,} turns".format(**summary)
    finish(job, summary, "\n".join([f"Wrote {sizes} to {out}.", *told]), as_json=as_json)
