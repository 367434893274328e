"""Write a network as GMNS, and its links or results by link for a GIS."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from netsim.core.arrays import Floats
from netsim.core.errors import InputError
from netsim.core.files import AnyPath, whole_file, whole_folder
from netsim.network.connectivity import fragments
from netsim.network.coordinates import SCHEMATIC
from netsim.network.geometry import link_lines
from netsim.network.network import Control, Network, RoadClass, labels
from netsim.network.units import METRES, METRES_A_SECOND
from netsim.tables.write import write_table

_GEO_SUFFIXES = (".geojson", ".json", ".geoparquet", ".parquet")
_MOVEMENT_TYPES = np.array(["thru", "left", "right", "uturn"], object)
"""By `TurnKind`."""


def write_network(network: Network, path: AnyPath) -> None:
    """Write a file for a GIS if `path` ends like one, and otherwise a GMNS folder."""
    if Path(path).suffix.lower() in _GEO_SUFFIXES:
        write_geo(network, path)
    else:
        write_gmns(network, path)


def write_gmns(network: Network, folder: AnyPath) -> None:
    """Write `node.csv`, `link.csv`, `movement.csv` and `config.csv`, which read back the same."""
    unit = next((name for name, m in METRES.items() if m == network.length_unit_m), "km")
    imperial = unit in ("mile", "foot")
    config = {
        "dataset_name": network.name,
        "short_length": "foot" if imperial else "meter",
        "long_length": unit,
        "speed": "mph" if imperial else "kph",
        "crs": "EPSG:4326" if network.located else SCHEMATIC,
        "geometry_field_format": "wkt",
        "driving_side": "left" if network.drives_on_left else "right",
        "credit": network.credit,
    }
    with whole_folder(folder) as draft:
        write_table(pd.DataFrame([config]), draft / "config.csv")
        write_table(_node_table(network), draft / "node.csv")
        write_table(_link_table(network, unit, config["speed"]), draft / "link.csv")
        write_table(_movement_table(network), draft / "movement.csv")


def write_geo(network: Network, path: AnyPath, results: pd.DataFrame | None = None) -> None:
    """Write GeoJSON (`.geojson`, `.json`) or GeoParquet (`.geoparquet`, `.parquet`).

    Each row of `results` gets the shape of its `link_id`. By default the links themselves go out.
    """
    import shapely

    frame = network.to_frame() if results is None else results
    if "link_id" not in frame:
        raise InputError(f"Cannot draw results without a link_id column into {path}. Add one.")
    if ((rows := network.link_rows(frame["link_id"])) < 0).any():
        stranger = frame["link_id"].iloc[rows.argmin()]
        raise InputError(f"Link {stranger!r} is not in {network.name}. Use the results' own map.")
    lines, suffix = link_lines(network), Path(path).suffix.lower()
    if suffix not in _GEO_SUFFIXES:
        raise InputError(f"Cannot tell the format of {path}. End it in .geojson or .geoparquet.")
    frame = frame.drop(columns="geometry", errors="ignore")
    with whole_file(path) as draft:
        if "json" in suffix:
            _write_geojson(frame, shapely.to_geojson(lines)[rows].tolist(), network.credit, draft)
        else:
            _write_geoparquet(
                frame.assign(geometry=shapely.to_wkb(lines)[rows]), network.credit, draft
            )


def _node_table(network: Network) -> pd.DataFrame:
    nodes = network.nodes
    return pd.DataFrame(
        {
            "node_id": nodes.id,
            "x_coord": nodes.lon,
            "y_coord": nodes.lat,
            "node_type": np.where(nodes.through, "", "centroid"),
            "ctrl_type": labels(Control)[nodes.control],
            "zone_id": nodes.zone_id,
        }
    )


def _link_table(network: Network, unit: str, speed_unit: str) -> pd.DataFrame:
    import shapely

    links, node_id = network.links, network.nodes.id
    length = _in_units(links.length_m, METRES[unit])
    speed = _in_units(links.speed_ms, METRES_A_SECOND[speed_unit])
    own_time = links.free_time_s != length * METRES[unit] / (speed * METRES_A_SECOND[speed_unit])
    is_copy = ~links.is_original
    return pd.DataFrame(
        {
            "link_id": links.id,
            "name": links.name,
            "from_node_id": node_id[links.tail],
            "to_node_id": node_id[links.head],
            "directed": "true",
            "length": length,
            "free_speed": speed,
            "lanes": links.lanes if (links.lanes % 1).any() else links.lanes.astype(np.int64),
            "capacity": _in_units(links.capacity_vps, links.lanes / 3600),
            "facility_type": labels(RoadClass)[links.road_class],
            "toll": links.toll,
            "jam_density": _in_units(links.jam_density_vpm, links.lanes / METRES[unit]),
            "free_time_s": np.where(own_time, links.free_time_s, np.nan),
            "VDF_alpha1": links.bpr_alpha,
            "VDF_beta1": links.bpr_beta,
            "ctrl_type": np.where(
                links.control == network.nodes.control[links.head],
                "",
                labels(Control)[links.control],
            ),
            "osm_way_ids": links.osm_ways,
            "original_link_id": np.where(is_copy, links.id[links.original], ""),
            "fragment": fragments(network),
            "geometry": shapely.to_wkt(link_lines(network), rounding_precision=-1),
        }
    )


def _movement_table(network: Network) -> pd.DataFrame:
    links, turns = network.links, network.turns
    return pd.DataFrame(
        {
            "mvmt_id": np.arange(1, len(turns) + 1),
            "node_id": network.nodes.id[links.head[turns.from_link]],
            "ib_link_id": links.id[turns.from_link],
            "ob_link_id": links.id[turns.to_link],
            "type": _MOVEMENT_TYPES[turns.kind],
        }
    )


def _in_units(values: Floats, unit: Floats | float) -> Floats:
    """Convert, without a tail of rounding error where a short number converts back exactly."""
    exact = values / unit
    short = exact.round(9)
    return np.where(short * unit == values, short, exact)


def _write_geojson(frame: pd.DataFrame, geometries: list[str], credit: str, path: Path) -> None:
    # pandas would write times in UTC, and ours carry the scenario's offset.
    times = frame.select_dtypes(["datetime", "datetimetz"]).map(pd.Timestamp.isoformat, "ignore")
    records = frame.assign(**times).to_json(orient="records", lines=True, force_ascii=False)
    with path.open("w", encoding="utf-8") as file:
        file.write(f'{{"type":"FeatureCollection","attribution":{json.dumps(credit)},"features":[')
        for i, (geometry, record) in enumerate(zip(geometries, records.split("\n"), strict=False)):
            feature = f'{{"type":"Feature","properties":{record},"geometry":{geometry}}}'
            file.write(f"{',' if i else ''}\n{feature}")
        file.write("\n]}\n")


def _write_geoparquet(frame: pd.DataFrame, credit: str, path: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    column = {"encoding": "WKB", "geometry_types": ["LineString"]}
    geo = {"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": column}}
    table = pa.Table.from_pandas(frame, preserve_index=False)
    metadata = table.schema.metadata | {"geo": json.dumps(geo), "attribution": credit}
    pq.write_table(table.replace_schema_metadata(metadata), path)
