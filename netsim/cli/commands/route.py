from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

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
from netsim.core.errors import InputError
from netsim.core.job import Job

if TYPE_CHECKING:
    from netsim.guidance.avoid import Avoid
    from netsim.guidance.route import Route
    from netsim.guidance.router import Router


def command(
    model: ModelArgument,
    forecast: ForecastOption = None,
    queries: Annotated[str | None, typer.Option(help="A table of trips to answer.")] = None,
    out: Annotated[
        Path | None,
        typer.Option(help="The table of answers; or for one trip, a .geojson or .gpx file."),
    ] = None,
    origin: Annotated[str | None, typer.Option("--from", help=PLACE_HELP)] = None,
    destination: Annotated[str | None, typer.Option("--to", help=PLACE_HELP)] = None,
    via: Annotated[list[str] | None, typer.Option(help="A stop. Repeat it for more.")] = None,
    stop_min: Annotated[float | None, typer.Option(help="Minutes spent at each stop.")] = None,
    depart: DepartOption = None,
    depart_by: Annotated[
        str | None, typer.Option(help="Find the quickest departure from --depart to this time.")
    ] = None,
    arrive_by: Annotated[str | None, typer.Option(help="Leave as late as this allows.")] = None,
    probability: Annotated[
        float | None, typer.Option(help="With --arrive-by: how sure to be, such as 0.95.")
    ] = None,
    deadline: Annotated[
        str | None, typer.Option(help="Take the route that is likeliest to arrive by this time.")
    ] = None,
    alternatives: Annotated[
        int | None, typer.Option(min=0, max=3, help="Also show up to this many other routes.")
    ] = None,
    draw: Annotated[Path | None, typer.Option(help="Draw the trip in this HTML file.")] = None,
    avoid: AvoidOption = None,
    speeds: SpeedsOption = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the fastest route for one trip (--from, --to) or for a table of them (--queries)."""
    from netsim.guidance.router import Router

    job = start(threads)
    if queries is not None:
        trip = origin, destination, via or None, stop_min, depart, depart_by, arrive_by
        if any(option is not None for option in (*trip, probability, deadline, alternatives, draw)):
            raise InputError("With --queries the table holds the trips. Drop one trip's options.")
        if out is None:
            raise InputError("--queries needs a table to write. Add --out routes.csv.")
        from netsim.tables.write import check_table_path

        check_table_path(out)
        router = Router(model, forecast, speeds=speeds, job=job)
        finish(job, *_answer_all(router, queries, avoiding(avoid), out, job), as_json=as_json)
        return
    if origin is None or destination is None:
        raise InputError("Give one trip with --from and --to, or a table of them with --queries.")
    if depart_by is not None and (arrive_by, probability) != (None, None):
        raise InputError("Give --depart-by or --arrive-by, not both.")

    router = Router(model, forecast, speeds=speeds, job=job)
    with job.stage("route"):
        ends = place(origin), place(destination)
        way: dict[str, Any] = {
            "via": [place(stop) for stop in via or ()],
            "stop_s": 60 * (stop_min or 0.0),
            "avoid": avoiding(avoid),
        }
        if depart_by is None:
            way |= {"depart": depart, "arrive_by": arrive_by, "probability": probability}
            route = router.route(*ends, **way)
        else:
            route = router.best_departure(*ends, earliest=depart, latest=depart_by, **way)
        if deadline is not None:
            route = router.most_reliable(route, deadline)
        routes = [route, *router.alternatives(route, alternatives or 0)]
    finish(job, *_present(router, routes, deadline or arrive_by, out, draw), as_json=as_json)


def _answer_all(
    router: "Router", queries: str, avoid: "Avoid | None", out: Path, job: Job
) -> tuple[dict[str, Any], str]:
    from netsim.tables.write import write_table

    answers = router.routes(queries, avoid=avoid, job=job)
    with job.stage("write"):
        write_table(answers, out)
    asked, answered = len(answers), int(answers.seconds.count())
    if answered < asked:
        job.note("warning", "routes", f"{asked - answered:,} queries have no route; see `reason`.")
    summary = {"routes": out, "queries": asked, "answered": answered}
    message = f"Routes for {answered:,} of {asked:,} queries are in {out}"
    return summary | {"synthetic": router.model.synthetic}, message


def _present(
    router: "Router", routes: list["Route"], due: str | None, out: Path | None, draw: Path | None
) -> tuple[dict[str, Any], str]:
    from netsim.guidance import export
    from netsim.report.route import route_page, route_text

    lines = [route_text(router, routes, due)]
    if out is not None:
        export.save(routes, out)
        lines.append(f"The route is in {out}")
    if draw is not None:
        route_page(router, routes).save(draw)
        lines.append(f"The drawing is in {draw}")
    described = [
        export.figures(route)
        | ({} if due is None else {"chance_on_time": route.chance_by(due)})
        | {"steps": [export.step_figures(step) for step in route.steps]}
        for route in routes
    ]
    summary = {"route": described[0], "alternatives": described[1:]}
    return summary | {"synthetic": router.model.synthetic}, "\n".join(lines)
