import sys
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Annotated

import typer

from netsim.cli.shell import JsonFlag, Threads, finish, start
from netsim.core.errors import InputError

_STATE = Path("netsim-state")
_RECORDED = "Recorded {} to replay: a file or pattern."


def command(
    model: Annotated[
        str | None,
        typer.Argument(help="A calibrated model, or a bare map. Without one, replay the example."),
    ] = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8000,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    state: Annotated[
        Path | None,
        typer.Option(help=f"The database's folder: {_STATE}, or for a replay a temporary one."),
    ] = None,
    watch: Annotated[Path | None, typer.Option(help="Take in files dropped here.")] = None,
    title: Annotated[str, typer.Option(help="The web map's title.")] = "",
    counts: Annotated[str | None, typer.Option(help=_RECORDED.format("counts"))] = None,
    probes: Annotated[str | None, typer.Option(help=_RECORDED.format("GPS fixes"))] = None,
    incidents: Annotated[str | None, typer.Option(help=_RECORDED.format("incidents"))] = None,
    events: Annotated[str | None, typer.Option(help=_RECORDED.format("events"))] = None,
    at: Annotated[
        str | None, typer.Option(help="Start the clock at this time: 2026-05-20T08:30.")
    ] = None,
    speed: Annotated[
        float | None, typer.Option(help="How many times faster than life that clock runs.")
    ] = None,
    cycle_s: Annotated[int, typer.Option(help="Seconds between forecasts.")] = 60,
    horizon: Annotated[int, typer.Option(help="Minutes ahead.")] = 60,
    keep_days: Annotated[float, typer.Option(help="Days for which counts are kept.")] = 7,
    keep_probes_h: Annotated[float, typer.Option(help="Hours for which GPS fixes are kept.")] = 24,
    rate: Annotated[
        float | None,
        typer.Option(help="Requests a second from one address: 50, or on loopback 10,000."),
    ] = None,
    max_body_mb: Annotated[float, typer.Option(help="The largest batch that may be posted.")] = 8,
    cors: Annotated[
        list[str] | None, typer.Option(help="A site whose pages may read. Repeat it for more.")
    ] = None,
    host_name: Annotated[
        list[str] | None, typer.Option(help="A name that a proxy passes on. Repeat it for more.")
    ] = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Run the live service: feeds in, forecasts and routes out, and a web map."""
    import logging
    import signal
    import tempfile

    from netsim.forecast.model import Model
    from netsim.server.clock import ServiceClock
    from netsim.server.example import SPEED, example
    from netsim.server.feeds.replay import Replay
    from netsim.server.feeds.store import Feed
    from netsim.server.listen import listen, serve
    from netsim.server.service import Service
    from netsim.server.settings import Access, CycleSettings
    from netsim.server.state import find_token, open_store

    job, settings = start(threads), CycleSettings(cycle_s, horizon, keep_days, keep_probes_h)
    recorded = dict(zip(Feed, (counts, probes, incidents, events), strict=True))
    sources = {feed: source for feed, source in recorded.items() if source is not None}
    if model is None and sources:
        raise InputError("Recorded feeds need the model of their map. Name it.")
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")

    # Being told to end is no failure, and must close the database like Ctrl+C.
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        before = signal.signal(signal.SIGTERM, signal.default_int_handler)
        stack.callback(signal.signal, signal.SIGTERM, before)
        listener, url = listen(host, port)
        stack.enter_context(listener)

        replay: Replay | None
        if model is None:
            name, loaded, replay, start_s = example(job)
            title, speed = title or name, SPEED if speed is None else speed
        else:
            loaded = Model.load(model, job=job)
            with job.stage("recorded feeds"):
                replay = Replay(sources, loaded, job) if sources else None
            start_s = None if replay is None else replay.first_s
        start_s = start_s if at is None else loaded.clock.instant(at)

        if state is None and start_s is not None:
            state = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="netsim-")))
        state = state or _STATE
        store = stack.enter_context(closing(open_store(state)))
        token, token_place = find_token(state)
        access = Access(token, host, tuple(host_name or ()), tuple(cors or ()), rate, max_body_mb)
        if replay is not None:
            start_s = replay.resume_s(store, start_s)
        clock = ServiceClock(start_s, 1.0 if speed is None else speed)
        service = Service(
            loaded,
            store,
            settings=settings,
            clock=clock,
            replay=replay,
            watch=watch,
            title=title,
            threads=threads,
        )
        with job.stage("first forecast"):
            service.start()

        what = "Serving" if replay is None else "Replaying recorded feeds for"
        label = ", with synthetic detectors," if loaded.synthetic else ""
        message = (
            f"{what} {service.title}{label} at {url}\n"
            f"The API is described at {url}/docs. Writes need the token in {token_place}\n"
            "Press Ctrl+C to stop."
        )
        summary = {"url": url, "state": state, "token_in": token_place}
        summary |= {"replay": replay is not None, "synthetic": loaded.synthetic}
        finish(job, summary, message, as_json=as_json)
        sys.stdout.flush()
        serve(service, access, listener)
