from pathlib import Path
from typing import Annotated, Any

import typer

from netsim.cli.shell import JsonFlag, Threads, finish, start


def _table(what: str) -> Any:
    return typer.Option(metavar="FILE", help=what)


def command(
    source: Annotated[
        Path,
        typer.Argument(metavar="MAP", help="An OSM or GraphML file, or a GMNS or TNTP folder."),
    ],
    tables: Annotated[
        list[Path] | None, typer.Argument(help="Tables, which are told apart by their columns.")
    ] = None,
    counts: Annotated[list[Path] | None, _table("Detectors' counts.")] = None,
    detectors: Annotated[list[Path] | None, _table("Where the detectors are.")] = None,
    probes: Annotated[list[Path] | None, _table("Vehicles' GPS fixes.")] = None,
    events: Annotated[list[Path] | None, _table("Events that draw a crowd.")] = None,
    zones: Annotated[list[Path] | None, _table("Zones, perhaps with their totals.")] = None,
    trips: Annotated[list[Path] | None, _table("Trips between zones.")] = None,
    structures: Annotated[list[Path] | None, _table("Buildings and their uses.")] = None,
    queries: Annotated[list[Path] | None, _table("Trips to route.")] = None,
    timezone: Annotated[
        str | None, typer.Option(help="Of the tables' times; by default where the map lies.")
    ] = None,
    out: Annotated[Path, typer.Option(help="A .toml file, or its folder.")] = Path("scenario.toml"),
    force: Annotated[bool, typer.Option("--force", help="Replace an existing scenario.")] = False,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a commented scenario for your own map and tables, and check it."""
    from netsim.api.check import check
    from netsim.api.init import write_scenario

    job = start(threads)
    named = {"counts": counts, "detectors": detectors, "probes": probes, "events": events}
    named |= {"zones": zones, "trips": trips, "structures": structures, "queries": queries}
    path, sources = write_scenario(
        source,
        out,
        tables={key: paths for key, paths in named.items() if paths},
        unsorted=tables or (),
        timezone=timezone,
        overwrite=force,
        job=job,
    )
    # The file stays though a table needs a setting, since this is where the setting goes.
    found = check(path, job=job)
    for error in found.errors:
        job.note("warning", "scenario", error)
    lines = [f"Wrote {path}.", f"  {'timezone':<12}{found.clock.timezone}"]
    lines += [f"  {key:<12}{', '.join(map(str, paths))}" for key, paths in sources.items()]
    lines.append(
        f"It will not run until those warnings are mended. Then: netsim check {path}"
        if found.errors
        else f"Next: netsim run {path} --out out"
    )
    summary = {"scenario": path, "timezone": found.clock.timezone, "tables": sources}
    finish(job, summary | found.summary(), "\n".join(lines), as_json=as_json)
