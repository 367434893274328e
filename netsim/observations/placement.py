"""Put detectors on links: by link id, by OSM way, or by position and bearing."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from netsim.core.arrays import Floats, Ints, Texts
from netsim.network.geometry import link_bearings, signed_angle
from netsim.network.locate import Locator
from netsim.network.network import Network, RoadClass

_COMPASS = ("n", "ne", "e", "se", "s", "sw", "w", "nw")
_TOLERANCE_DEG = 60.0


@dataclass(frozen=True)
class Placement:
    """By detector."""

    link: Ints
    """-1 where it could not be placed."""
    along_m: Floats
    """From the link's start; NaN without a position."""
    problem: Texts
    """Why it could not be placed, and the remedy."""


def compass_deg(direction: str) -> float:
    """The bearing of a direction such as NE, SB or Westbound; NaN for any other text."""
    word = re.sub(r"[\s_-]|b(ound)?$|orth|outh|ast|est", "", direction.lower())
    return 45.0 * _COMPASS.index(word) if word in _COMPASS else np.nan


def place(sites: pd.DataFrame, network: Network, radius_m: float) -> Placement:
    """Place each row by the first that it has of `link_id`, `osm_way`, and `lon` with `lat`."""
    # pandas saves the id 12 as 12.0 in a column with a blank.
    exact, whole = (network.link_rows(sites["link_id"].str.removesuffix(s)) for s in ("", ".0"))
    placed = Placement(
        np.where(exact >= 0, exact, whole),
        np.full(len(sites), np.nan),
        np.full(len(sites), "", object),
    )
    by_id, by_way = (sites[name].to_numpy() != "" for name in ("link_id", "osm_way"))
    located = sites["lon"].notna().to_numpy()
    placed.link[~by_id] = -1
    placed.problem[by_id & (placed.link < 0)] = "the map has no such link. Use the map's link ids."
    placed.problem[~by_id & ~by_way & ~located] = (
        "it has no place. Give its link_id, its osm_way, or its lon, lat and bearing, here or in "
        "a `detectors` table."
    )
    if len(rows := np.flatnonzero(~by_id & by_way)):
        _place_on_ways(sites, rows, network, radius_m, placed)
    if len(rows := np.flatnonzero(~by_id & ~by_way & located)):
        locator = Locator(network, among=network.links.road_class != RoadClass.CONNECTOR)
        _place_nearest(sites, rows, network, locator, radius_m, placed)
    found = placed.link >= 0
    placed.link[found] = network.links.original[placed.link[found]]
    return placed


def _place_nearest(
    sites: pd.DataFrame,
    rows: Ints,
    network: Network,
    locator: Locator,
    radius_m: float,
    placed: Placement,
) -> None:
    links = network.links
    lon, lat, bearing = sites[["lon", "lat", "bearing"]].to_numpy()[rows].T
    link, fraction, _ = locator.nearest(
        lon, lat, bearing, tolerance_deg=_TOLERANCE_DEG, max_distance_m=radius_m
    )
    pair = links.tail.astype(np.int64) << 32 | links.head
    reverse = links.head[link].astype(np.int64) << 32 | links.tail[link]
    either_way = (link >= 0) & np.isnan(bearing) & np.isin(reverse, pair)
    placed.link[rows] = np.where(either_way, -1, link)
    placed.along_m[rows] = fraction * links.length_m[link]
    placed.problem[rows[either_way]] = _TWO_WAY
    placed.problem[rows[link < 0]] = (
        f"no road runs its way within {radius_m:g} m. Check its position and bearing, or raise "
        "`detector_radius_m`."
    )


_TWO_WAY = "its road runs both ways. Give the bearing of the traffic that it counts."


def _place_on_ways(
    sites: pd.DataFrame, rows: Ints, network: Network, radius_m: float, placed: Placement
) -> None:
    links = network.links
    of_way = defaultdict(list)
    for link in np.flatnonzero(links.is_original).tolist():
        for way in links.osm_ways[link].split():
            of_way[way].append(link)
    entry_deg, exit_deg = link_bearings(network)
    for row, site in zip(rows, sites.iloc[rows].itertuples(), strict=True):
        way = site.osm_way.removeprefix("way/").removesuffix(".0")
        candidates = np.array(of_way.get(way, []), np.int64)
        if not len(candidates):
            placed.problem[row] = "the map has no such OSM way. Check it against this extract."
        elif not np.isnan(site.lon):
            among = np.zeros(len(links), np.bool_)
            among[candidates] = True
            _place_nearest(
                sites, np.array([row]), network, Locator(network, among), radius_m, placed
            )
        else:
            headings = np.array([entry_deg[candidates], exit_deg[candidates]])
            turned = np.abs(signed_angle(headings - site.bearing)).min(axis=0)
            candidates = candidates[~(turned > _TOLERANCE_DEG)]
            ends = set(zip(links.tail[candidates], links.head[candidates], strict=True))
            if not ends:
                placed.problem[row] = "its way does not run in that direction. Check its bearing."
            elif any((head, tail) in ends for tail, head in ends):
                placed.problem[row] = _TWO_WAY
            else:
                placed.link[row] = candidates[np.argmax(links.length_m[candidates])]
