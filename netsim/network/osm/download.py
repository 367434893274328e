"""Fetch the roads of a place or a box, once.

OSMnx finds the place and supplies the servers' addresses and time limit (`osmnx.settings`). Its
graphs leave out turn restrictions, so the roads are asked of Overpass here and read like any file.
"""

import gzip
import hashlib
import os
import urllib.parse
import urllib.request
from http.client import HTTPException
from pathlib import Path

from netsim.core.errors import InputError
from netsim.core.files import whole_file
from netsim.network.geometry import distance_m
from netsim.network.limits import MAX_DOWNLOAD_KM2, MAX_TEXT_BYTES
from netsim.network.osm.tags import HIGHWAYS
from netsim.network.settings import NetworkSettings

_OFFLINE = "If you are offline, name an .osm.pbf file of the area instead."
_OUTLINE_TOLERANCE_DEG = 0.001
"""About 100 m, which keeps the outline of a city short enough for a query."""


def download(settings: NetworkSettings) -> Path:
    """The cached file for `settings.place` or `settings.bbox`, fetched if it is not there."""
    folder = (
        settings.cache
        or Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "netsim"
    )
    key = hashlib.sha256(repr((settings.place, settings.bbox)).encode()).hexdigest()[:16]
    path = folder / f"map-{key}.osm.gz"
    if not path.exists():
        _fetch(_query(_areas(settings)), path)
    return path


def _areas(settings: NetworkSettings) -> list[str]:
    """Overpass's filters for the box, or for each part of the place."""
    if settings.bbox:
        west, south, east, north = settings.bbox
        _check_area("The box", west, south, east, north)
        return [f"{south},{west},{north},{east}"]
    import osmnx

    caches, osmnx.settings.use_cache = osmnx.settings.use_cache, False  # It would fill ./cache.
    try:
        outline = osmnx.geocode_to_gdf(settings.place).geometry.iloc[0]
    except OSError:
        raise InputError(
            f"Cannot reach {osmnx.settings.nominatim_url} to find {settings.place!r}. {_OFFLINE}"
        ) from None
    except (ValueError, TypeError, LookupError):
        raise InputError(
            f"OpenStreetMap has no area named {settings.place!r}. Add its region and country, "
            "or give a bounding box."
        ) from None
    finally:
        osmnx.settings.use_cache = caches
    grown = outline.buffer(_OUTLINE_TOLERANCE_DEG).simplify(_OUTLINE_TOLERANCE_DEG)
    parts = list(getattr(grown, "geoms", [grown]))
    for part in parts:
        _check_area(repr(settings.place), *part.bounds)
    rings = (
        " ".join(f"{lat:.5f} {lon:.5f}" for lon, lat in part.exterior.coords) for part in parts
    )
    return [f'poly:"{ring}"' for ring in rings]


def _check_area(what: str, west: float, south: float, east: float, north: float) -> None:
    middle = (south + north) / 2
    area_km2 = (
        distance_m(0, middle, 1, middle) * (east - west) * distance_m(0, south, 0, north) / 1e6
    )
    if area_km2 > MAX_DOWNLOAD_KM2:
        raise InputError(
            f"{what} spans {area_km2:,.0f} km², and the limit for a download is "
            f"{MAX_DOWNLOAD_KM2:,}. Name a smaller area, or an .osm.pbf file."
        )


def _query(areas: list[str]) -> str:
    roads = "".join(f'way["highway"~"^({"|".join(HIGHWAYS)})$"]({area});' for area in areas)
    return f'({roads})->.roads;(.roads;node(w.roads);rel(bw.roads)["type"~"^restriction"];);out;'


def _fetch(query: str, path: Path) -> None:
    from osmnx import settings as servers

    url = f"{servers.overpass_url.rstrip('/')}/interpreter"
    query = f"[out:xml][timeout:{int(servers.requests_timeout)}];{query}"
    request = urllib.request.Request(
        url, urllib.parse.urlencode({"data": query}).encode(), {"User-Agent": "netsim-traffic"}
    )
    try:
        with urllib.request.urlopen(request, timeout=servers.requests_timeout) as response:
            answer = response.read(MAX_TEXT_BYTES)
    except (OSError, HTTPException) as error:
        raise InputError(f"Cannot fetch roads from {url} ({error}). {_OFFLINE}") from None
    # A server that runs out of time or memory says so in a remark, after half an answer.
    if b"<remark>" in answer or not answer.rstrip().endswith(b"</osm>"):
        raise InputError(
            f"{url} did not send the whole area. Try later, or name a smaller area or a file."
        )
    with whole_file(path) as draft:
        draft.write_bytes(gzip.compress(answer, 3))
