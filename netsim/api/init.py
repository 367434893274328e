"""Write a first scenario for a user's own map and tables."""

import json
import os
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from string import Template

import numpy as np
import tzfpy

from netsim.api.recognise import recognise
from netsim.api.scenario import FORMAT_VERSION
from netsim.api.shipped import SCENARIO_FILE
from netsim.core.clock import Clock
from netsim.core.errors import InputError
from netsim.core.files import whole_file
from netsim.core.job import Job
from netsim.network.geometry import Plane
from netsim.network.network import Network
from netsim.network.read import read_network
from netsim.tables.sources import find_files

_LISTS = ("counts", "detectors", "probes", "events")
"""The keys that take several files, a folder or a pattern."""
_SINGLE = ("zones", "trips", "structures", "queries")


def write_scenario(
    map_path: Path,
    out: Path,
    *,
    tables: Mapping[str, Sequence[Path]],
    unsorted: Sequence[Path] = (),
    timezone: str | None = None,
    overwrite: bool = False,
    job: Job,
) -> tuple[Path, dict[str, list[Path]]]:
    """Write a commented scenario. Returns its file, and the tables that it names, by key.

    Args:
        out: A `.toml` file, or the folder for `scenario.toml`.
        tables: By the scenario's key, such as "counts".
        unsorted: More tables, which are told apart by their columns.
        timezone: By default the zone in which the map lies.
    """
    path = out if out.suffix.lower() == ".toml" else out / SCENARIO_FILE
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists. Add --force to replace it, or choose another --out.")
    if timezone is not None:
        Clock(timezone)
    with job.stage("tables"):
        sources = _sort(tables, unsorted)
    with job.stage("network"):
        network = read_network(map_path)

    lines = {key: f'# {key} = "{key}.csv"' for key in (*_LISTS, *_SINGLE)}
    for key, paths in sources.items():
        names = [_quoted(_relative(source, path.parent)) for source in paths]
        listed = "".join(f"    {name},\n" for name in names)
        lines[key] = f"{key} = " + (f"[\n{listed}]" if names[1:] else names[0])
    zone = timezone or _timezone(network, job)
    text = Template((files("netsim.api") / "scenario.template").read_text("utf-8")).substitute(
        lines,
        format_version=FORMAT_VERSION,
        name=_quoted(network.name),
        timezone='# timezone = "UTC"' if zone is None else f"timezone = {_quoted(zone)}",
        map=_quoted(_relative(map_path, path.parent)),
    )
    with whole_file(path) as draft:
        draft.write_text(text, "utf-8")
    return path, sources


def _sort(tables: Mapping[str, Sequence[Path]], unsorted: Sequence[Path]) -> dict[str, list[Path]]:
    sources: dict[str, list[Path]] = {}
    named = [(key, source) for key, paths in tables.items() for source in paths]
    for key, source in dict.fromkeys(named + [(recognise(source), source) for source in unsorted]):
        found = find_files(source)
        sources.setdefault(key, []).extend([source] if key in _LISTS else found)
    for key in _SINGLE:
        if len(paths := sources.get(key, [])) > 1:
            raise InputError(
                f"{paths[0]} and {paths[1]} both hold {key}, and a scenario takes one such file. "
                "Join them, or leave one out."
            )
    return sources


def _timezone(network: Network, job: Job) -> str | None:
    if not network.located:
        text = "The map does not say where it lies, so times are in UTC. Set `timezone`."
        job.note("warning", "clock", text)
        return None
    # The middle itself may lie at sea, where the zones are not the coast's.
    nodes = network.nodes
    central = np.hypot(*Plane.around(network).metres(nodes.lon, nodes.lat)).argmin()
    zone = tzfpy.get_tz(nodes.lon[central], nodes.lat[central]) or None
    if zone is not None:
        job.note("assumed", "clock", f"Times without an offset are in {zone}, where the map lies.")
    return zone


def _relative(source: Path, folder: Path) -> str:
    # `..` climbs out of where a linked folder leads, and not out of the link.
    source = source.expanduser()
    source = (
        source.resolve() if source.name in ("", "..") else source.parent.resolve() / source.name
    )
    try:
        relative = Path(os.path.relpath(source, folder.resolve())).as_posix()
    except ValueError:  # It is on another drive.
        return source.as_posix()
    return source.as_posix() if relative.startswith("~") else relative


def _quoted(text: str) -> str:
    """TOML's strings are JSON's, with one more character to escape."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
