from pathlib import Path
from typing import Annotated

import typer

from netsim.cli.lists import numbers
from netsim.cli.routing import (
    PLACE_HELP,
    AvoidOption,
    DepartOption,
    ForecastOption,
    SpeedsOption,
    avoiding,
    place,
)
from netsim.cli.shell import JsonFlag, ModelArgument, Threads, finish, start


def command(
    model: ModelArgument,
    origin: Annotated[str, typer.Option("--from", help=PLACE_HELP)],
    out: Annotated[Path, typer.Option(help="The GeoJSON file to write.")],
    minutes: Annotated[str, typer.Option(help="The limits, with commas between.")] = "5,10,15",
    draw: Annotated[Path | None, typer.Option(help="Draw them in this HTML file.")] = None,
    forecast: ForecastOption = None,
    depart: DepartOption = None,
    avoid: AvoidOption = None,
    speeds: SpeedsOption = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Outline what can be reached from a place within some minutes."""
    from netsim.guidance.export import save_isochrones
    from netsim.guidance.router import Router
    from netsim.report.route import isochrone_page

    limits = sorted(set(numbers(minutes, "--minutes")))
    job = start(threads)
    router = Router(model, forecast, speeds=speeds, job=job)
    with job.stage("isochrones"):
        found = router.isochrones(place(origin), limits, depart=depart, avoid=avoiding(avoid))
    save_isochrones(found, out)
    if draw is not None:
        isochrone_page(router, found).save(draw)
    road_km = {f"{each.minutes:g}": round(each.road_m / 1000, 2) for each in found}
    summary = {"isochrones": out, "road_km": road_km, "synthetic": router.model.synthetic}
    finish(job, summary, f"The isochrones are in {out}", as_json=as_json)
