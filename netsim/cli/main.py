"""The `netsim` command. Each module in `commands/` defines one `command`, named after it."""

import atexit
import gc
import importlib
import io
import os
import pkgutil
import sys
from typing import Annotated

import typer

from netsim.cli import commands
from netsim.core.errors import NetsimError

BAD_INPUT = 2


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"netsim {version('netsim-traffic')}")
        raise typer.Exit


_VersionFlag = Annotated[
    bool,
    typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
]


def make_app() -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )

    @app.callback()
    def netsim(version: _VersionFlag = False) -> None:
        """Traffic forecasts and route guidance for every road. Try `netsim run --out demo`."""

    for module in pkgutil.iter_modules(commands.__path__):
        command = importlib.import_module(f"{commands.__name__}.{module.name}").command
        app.command(module.name.replace("_", "-"))(command)
    return app


def main(arguments: list[str] | None = None) -> None:
    # The libraries make very many lasting objects. Searching them for garbage, while they load
    # and again on the way out, would cost every command a second.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    # Each copy of OpenBLAS would otherwise keep every core spinning after it loads.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "18")
    # A street's name must not end a command whose terminal or pipe has a narrow code page.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        make_app()(arguments, prog_name="netsim")
    except NetsimError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(BAD_INPUT)
