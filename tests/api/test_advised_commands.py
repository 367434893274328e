"""A command that the product advises can be typed as it stands."""

import re
import shlex
from importlib.metadata import version

import pytest
import typer

from netsim.cli.main import make_app


@pytest.mark.parametrize("asked", ["--help", "examples"])
def test_an_advised_command_lacks_no_argument(cli, asked):
    commands = typer.main.get_command(make_app()).commands
    advised = re.findall(r"`netsim\s+([^`]+)`", cli(asked).out)
    assert advised
    for line in advised:
        name, *words = shlex.split(line)
        commands[name].make_context(name, words)


def test_the_version_and_the_short_help(cli):
    assert cli("--version").out == f"netsim {version('netsim-traffic')}\n"
    assert cli("run", "-h").out == cli("run", "--help").out
