"""Whatever a release made public is still there, and is called in the same way.

`python -m tests.test_surface` adds what is new to the record. Nothing is ever taken out of it.
"""

import inspect
import re
from pathlib import Path

import typer
from pydantic import BaseModel

import netsim
import predictors
from netsim.cli.main import make_app
from netsim.core.job import Note
from netsim.core.toml import sections_in
from netsim.guidance.choices import Advice
from netsim.guidance.loop.day import Day
from netsim.guidance.loop.savings import Savings
from netsim.guidance.reach import Isochrone, TravelTable
from netsim.guidance.route import Leg
from netsim.guidance.streets import Step
from netsim.server.web import feeds, forecasts, monitor, notices
from netsim.server.web.osrm import services
from netsim.studies.settings import StudySettings

RECORD = Path(__file__).parent / "samples" / "surface.txt"
REFERENCE = Path(__file__).parents[1] / "docs" / "api.md"
SMALL = Note, Leg, Step, Advice, TravelTable, Isochrone, Savings, Day


def call(name, function):
    """A line for what must be given, and one for each argument, so that new ones may be added."""
    arguments = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    needed = [p.name for p in arguments if p.default is p.empty and p.kind is not p.VAR_KEYWORD]
    yield f"{name} needs ({', '.join(needed)})"
    for place, argument in enumerate(arguments):
        where = f" at {place}" if argument.kind is argument.POSITIONAL_OR_KEYWORD else ""
        default = "" if argument.default is argument.empty else f" = {argument.default!r}"
        yield f"{name} takes {argument.name}{where}{default}"


def python_names():
    classes = {kind.__name__: kind for kind in SMALL}
    for package in (netsim, predictors):
        for name in package.__all__:
            yield f"{package.__name__}.{name}"
            classes[name] = value = getattr(package, name)
            if inspect.isfunction(value):
                yield from call(f"{package.__name__}.{name}", value)
    rows = re.findall(r"^\| `([A-Z]\w+)`( \(\))? \| (.*) \|$", REFERENCE.read_text("utf-8"), re.M)
    for name, called, members in rows:
        kind = classes[name]
        if called:
            yield from call(name, kind)
        held = {*dir(kind), *kind.__annotations__, *vars(kind() if kind is netsim.Job else kind)}
        for member in re.findall(r"`(\w+)`", members):
            assert member in held, f"{name} has no {member}"
            yield f"{name}.{member}"
            if inspect.isroutine(value := getattr(kind, member, None)) and callable(value):
                yield from call(f"{name}.{member}", value)


def flags():
    for name, command in typer.main.get_command(make_app()).commands.items():
        needed = [each.opts[0] for each in command.params if each.required]
        yield f"netsim {name} needs ({', '.join(needed)})"
        for each in command.params:
            yield from (f"netsim {name} takes {flag}" for flag in each.opts + each.secondary_opts)


def routes():
    for part in (feeds, forecasts, monitor, notices):
        for route in part.router.routes:
            for method in route.methods:
                yield f"{method} {route.path}"
                asked = route.dependant.query_params
                yield from (f"{method} {route.path} takes {each.alias}" for each in asked)
    for path, described in services.openapi_paths().items():
        yield from (f"GET {path} takes {each['name']}" for each in described["get"]["parameters"])


def keys(prefix, section: type[BaseModel], within=()):
    for name, field in section.model_fields.items():
        yield (key := f"{prefix}{field.alias or name}")
        for inner in set(sections_in(field.annotation)) - {section, *within}:
            yield from keys(f"{key}.", inner, (section, *within))


def surface():
    files = *keys("scenario key ", netsim.Scenario), *keys("study key ", StudySettings)
    return {*python_names(), *flags(), *routes(), *files}


def recorded():
    return set(RECORD.read_text("utf-8").splitlines())


def test_nothing_public_has_gone_or_changed():
    assert sorted(recorded() - surface()) == []


def test_whatever_is_public_is_on_record():
    assert sorted(surface() - recorded()) == []


if __name__ == "__main__":
    RECORD.write_text("".join(f"{line}\n" for line in sorted(recorded() | surface())), "utf-8")
