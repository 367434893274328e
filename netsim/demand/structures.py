"""Trip ends from homes, offices, shops, schools and venues."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netsim.core.arrays import Floats, Texts
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.demand.places import locate, read_placed
from netsim.demand.settings import DemandSettings, TripRate
from netsim.demand.streets import Streets
from netsim.network.geometry import METRES_A_DEGREE
from netsim.network.locate import Locator
from netsim.network.network import Network
from netsim.tables.read import Column

_RATES = {
    "home": {"home": 5.0},
    "office": {"work": 6.0, "other": 1.0},
    "shop": {"work": 3.0, "other": 25.0},
    "school": {"work": 1.5, "school": 7.0},
    "venue": {"work": 1.0, "other": 8.0},
    "industry": {"work": 2.0},
}
_COLUMNS = (
    Column("kind", "text", ("type", "use", "category")),
    Column("floor_m2", "number", ("floor_area", "area", "size")),
)
_OSM_KINDS = {
    # The first key and value that fit decide. "*" is any value.
    ("amenity", "school"): "school college university kindergarten",
    ("amenity", "venue"): "theatre cinema arts_centre events_venue conference_centre",
    ("amenity", "shop"): "restaurant cafe fast_food bar pub bank pharmacy marketplace",
    ("amenity", "office"): "hospital clinic townhall courthouse",
    ("leisure", "venue"): "stadium sports_centre",
    ("building", "home"): "apartments dormitory residential",
    ("shop", "shop"): "*",
    ("office", "office"): "*",
    ("building", "school"): "school college university kindergarten",
    ("building", "venue"): "stadium sports_hall museum",
    ("building", "shop"): "retail supermarket kiosk",
    ("building", "office"): "office commercial civic government public hospital",
    ("building", "industry"): "industrial warehouse",
    ("building", "house"): "house detached semidetached_house terrace bungalow hotel yes",
}
_POINT_FLOOR_M2 = {"school": 2000.0, "venue": 1500.0}
_SMALL_FLOOR_M2 = 150.0
_BUILT_SHARE = 0.3
"""Of grounds that are drawn without their buildings, such as a school's."""
_FARTHEST_M = 2000.0


class Structures(NamedTuple):
    kind: Texts
    lon: Floats
    lat: Floats
    floor_m2: Floats


def structure_ends(
    path: Path, network: Network, streets: Streets, settings: DemandSettings, job: Job
) -> dict[str, Floats]:
    """For each key of `TripRate`: people's trips on a weekday, by the link nearest their end."""
    rates = {kind: TripRate(**rate) for kind, rate in _RATES.items()} | settings.rates
    if {".osm", ".pbf"} & {suffix.lower() for suffix in path.suffixes}:
        found = _from_osm(path)
    else:
        found = _from_table(path, network, list(rates), settings, job)
    fronted = streets.frontage_m > 0
    locator = Locator(network, fronted if fronted.any() else None)
    link = locator.nearest(found.lon, found.lat, max_distance_m=_FARTHEST_M).link
    job.note("given", "demand", f"{len(link):,} structures from {path.name} make the trip ends.")
    if (far := link < 0).any():
        text = f"{far.sum():,} structures are left out, being over {_FARTHEST_M:g} m from a street."
        job.note("warning", "demand", text)

    by_kind = pd.DataFrame([rate.model_dump() for rate in rates.values()], list(rates))
    trips = by_kind.loc[found.kind[~far]].mul(found.floor_m2[~far] / 100, axis=0)
    ends = {key: np.bincount(link[~far], trips[key], len(network.links)) for key in trips}
    if not ends["home"].any() or not trips.drop(columns="home").to_numpy().any():
        raise InputError(
            f"{path} needs both structures that produce trips (homes) and some that attract them, "
            "near the map's streets. Add them, or leave out `structures`."
        )
    return {key: end.astype(float) for key, end in ends.items()}


def _from_table(
    path: Path, network: Network, kinds: list[str], settings: DemandSettings, job: Job
) -> Structures:
    table = read_placed(path, _COLUMNS, settings.structures_format, job)
    spelling = {kind.lower(): kind for kind in kinds}
    kind = np.array([spelling.get(text.lower(), "") for text in table["kind"]], object)
    remedy = f"use one of {', '.join(kinds)}, or give the kind's own rates under [demand.rates]."
    table.refuse(
        (kind == "", "kind", remedy),
        (~(table["floor_m2"] >= 0), "floor_m2", "give an area, zero or more."),
    )
    places = locate(table, network, np.ones(len(table), bool), job)
    return Structures(kind, places.lon, places.lat, table["floor_m2"])


def _from_osm(path: Path) -> Structures:
    import osmium
    import shapely

    keys = {key for key, _ in _OSM_KINDS}
    kinds = [(key, set(values.split()), kind) for (key, kind), values in _OSM_KINDS.items()]
    factory, rows = osmium.geom.WKBFactory(), []
    try:
        reader = osmium.FileProcessor(path).with_areas(osmium.filter.KeyFilter(*keys))
        reader.with_filter(osmium.filter.EntityFilter(osmium.osm.NODE | osmium.osm.AREA))
        for thing in reader.with_filter(osmium.filter.KeyFilter(*keys)):
            item: Any = thing
            tags = dict(item.tags)
            fits = (kind for key, of, kind in kinds if key in tags and of & {tags[key], "*"})
            if (kind := next(fits, None)) and (item.is_node() or item.num_rings()[0]):
                draw = factory.create_point if item.is_node() else factory.create_multipolygon
                storeys = tags.get("building:levels", "") if "building" in tags else _BUILT_SHARE
                rows.append((kind, draw(item), storeys))
    except (RuntimeError, OSError, ValueError) as error:
        raise InputError(f"Cannot read structures from {path}: {error}. Check the file.") from None

    found = pd.DataFrame(rows, columns=["kind", "outline", "storeys"])
    outlines = shapely.from_wkb(found["outline"].to_numpy(object))
    middle = shapely.centroid(outlines)
    lon, lat = shapely.get_x(middle), shapely.get_y(middle)
    ground_m2 = shapely.area(outlines) * METRES_A_DEGREE**2 * np.cos(np.radians(lat))
    storeys = pd.to_numeric(found["storeys"], errors="coerce").clip(0, 150)
    storeys = storeys.fillna(found["kind"].map({"home": 4, "office": 3})).fillna(1.5)
    of_point = found["kind"].map(_POINT_FLOOR_M2).fillna(_SMALL_FLOOR_M2)
    floor_m2 = np.where(ground_m2 > 0, ground_m2 * storeys.to_numpy(float), of_point)
    return Structures(found["kind"].replace("house", "home").to_numpy(object), lon, lat, floor_m2)
