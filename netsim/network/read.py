"""Read any map. A file is known by its contents, whatever its name."""

import codecs
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from netsim.core.errors import InputError
from netsim.core.files import AnyPath
from netsim.core.job import Job
from netsim.network.connectivity import fragments
from netsim.network.gmns import find_table, read_gmns
from netsim.network.graphs import from_networkx, load_graphml
from netsim.network.limits import MAX_OSM_BYTES, MAX_TEXT_BYTES, check_size, unpacked
from netsim.network.network import Network
from netsim.network.osm.assemble import assemble
from netsim.network.osm.extract import read_extract
from netsim.network.settings import NetworkSettings
from netsim.network.tntp import read_tntp

if TYPE_CHECKING:
    import networkx

MapSource: TypeAlias = "AnyPath | Network | networkx.Graph"

_KINDS = "an OpenStreetMap file, an OSMnx GraphML file, or a GMNS or TNTP folder"
_FRAGMENTS = {
    "island": "on islands",
    "unreachable": "that cannot be reached",
    "trap": "with no way back",
}


def read_network(
    source: "MapSource | None" = None,
    *,
    settings: NetworkSettings | None = None,
    job: Job | None = None,
) -> Network:
    """Read a map, and tell `job` what was assumed.

    Args:
        source: An OpenStreetMap or GraphML file, a GMNS or TNTP folder, or a networkx graph.
            By default the `path`, `place` or `bbox` of the settings. Only those two download.
    """
    settings, job = settings or NetworkSettings(), job or Job()
    if isinstance(source, Network):
        return source
    with job.stage("network"):
        try:
            network = _read(source, settings, job)
        except OSError as error:
            raise InputError(
                f"Cannot read {error.filename or source}: {error.strerror}. Check the path."
            ) from None
        _note_fragments(network, job)
    return network


def summarise(network: Network) -> dict[str, Any]:
    """A network's sizes, and how many links are cut off in each way."""
    links, state = network.links, fragments(network)
    is_road = links.is_original
    return {
        "nodes": len(network.nodes),
        "links": len(links),
        "turns": len(network.turns),
        "road_km": round(float(links.length_m[is_road].sum()) / 1000, 3),
        "drives_on_left": network.drives_on_left,
        "fragments": {name: int((state == name).sum()) for name in _FRAGMENTS},
    }


def _note_fragments(network: Network, job: Job) -> None:
    counts = summarise(network)["fragments"]
    if parts := [f"{count:,} {_FRAGMENTS[name]}" for name, count in counts.items() if count]:
        job.note(
            "given", "network", f"Links cut off from the main network are kept: {', '.join(parts)}."
        )


def _read(source: Any, settings: NetworkSettings, job: Job) -> Network:
    if source is None:
        if [settings.path, settings.place, settings.bbox].count(None) != 2:
            raise InputError("Name one map under [network]: set either path, place or bbox.")
        if settings.path is None:
            from netsim.network.osm.download import download

            path = download(settings)
            job.note("given", "network", f"The download is kept in {path}; delete it to refresh.")
            return replace(_read_path(path, settings, job), name=settings.place or "box")
        source = settings.path
    if isinstance(source, str | PathLike):
        return _read_path(Path(source), settings, job)
    if hasattr(source, "is_multigraph"):
        return from_networkx(source, "graph", settings, job)
    raise InputError(f"A {type(source).__name__} is not a map. Give a networkx graph, or {_KINDS}.")


def _read_path(path: Path, settings: NetworkSettings, job: Job) -> Network:
    if not path.exists():
        raise InputError(f"{path} does not exist. Name {_KINDS}.")
    if path.is_dir():
        if find_table(path, "link") or find_table(path, "node"):
            return read_gmns(path, settings, job)
        path = _only_map(path)
    if not path.is_file():
        raise InputError(f"{path} is not a file. Name {_KINDS}.")
    if path in (find_table(path.parent, "link"), find_table(path.parent, "node")):
        return read_gmns(path.parent, settings, job)
    if ".tntp" in path.name.lower():
        return read_tntp(path, settings, job)
    with unpacked(path, MAX_OSM_BYTES) as raw, _in_unicode(path, raw) as plain:
        kind, name = _kind(plain), path.name.partition(".")[0] or "network"
        if kind in ("pbf", "osm"):
            return assemble(read_extract(path, plain, kind, settings), name, path, settings, job)
        if kind == "graphml":
            check_size(path, plain.stat().st_size, MAX_TEXT_BYTES)
            return from_networkx(load_graphml(path, plain), str(path), settings, job)
    if kind == "tntp":
        return read_tntp(path, settings, job)
    raise InputError(f"{path} is {'not a map' if path.stat().st_size else 'empty'}. Name {_KINDS}.")


def _only_map(folder: Path) -> Path:
    pattern = re.compile(r"(?i).*(_net\.tntp|\.osm|\.pbf|\.graphml)(\.(gz|bz2|xz))?")
    maps = sorted(path for path in folder.iterdir() if pattern.fullmatch(path.name))
    if not maps:
        raise InputError(f"{folder} holds no link.csv and no other map. Name {_KINDS}.")
    if len(maps) > 1:
        raise InputError(f"{folder} holds {len(maps)} maps, such as {maps[0].name}. Name one.")
    return maps[0]


@contextmanager
def _in_unicode(path: Path, plain: Path) -> Iterator[Path]:
    """Yield the file, or a copy in UTF-8 if it is XML in a code page, which the parsers lack."""
    with plain.open("rb") as file:
        declared = re.match(rb"""<\?xml[^>]*encoding=["']([\w.-]+)[^>]*>""", file.read(200))
    if not declared or (encoding := declared[1].decode()).lower() == "utf-8":
        yield plain
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "map"
        try:
            with plain.open(encoding=encoding) as text, copy.open("w", encoding="utf-8") as out:
                text.read(declared.end())
                shutil.copyfileobj(text, out)
        except (LookupError, UnicodeError):
            raise InputError(f"{path} cannot be read as {encoding}. Save it as UTF-8.") from None
        yield copy


def _kind(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(2**16)
    if b"OSMHeader" in start[:32]:
        return "pbf"
    wide = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = start.decode("utf-16" if wide else "utf-8", "replace")
    if found := re.search(r"<(osm|graphml)\b", text):
        return found[1]
    return "tntp" if "<NUMBER OF LINKS>" in text.upper() else None
