"""Cut `coquimbo/` from its source: `python maps/cut_coquimbo.py project_database.sqlite`."""

import sqlite3
import struct
import sys
from contextlib import closing
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

TRIPS_A_PERSON = 0.6
"""Vehicle trips on a weekday. The model has people but no trips, so this is our own guess."""
CREDIT = "© OpenStreetMap contributors, through AequilibraE's model of Coquimbo"
GRID_DEGREES = 1e-6

ROADS = """
    select a_node, b_node, direction = 1 as directed, link_type as facility_type, name,
        speed_ab as free_speed, iif(direction = 1, lanes_ab, null) as lanes, geometry
    from links where link_type != 'centroid_connector' order by link_id
"""
ALIKE = ["directed", "facility_type"]


def shape(blob):
    """SpatiaLite wraps well-known binary in a header, and marks each part with another byte."""
    body = bytearray(b"\x01" + blob[39:-1])
    kind, parts = struct.unpack_from("<II", body, 1)
    at = 9
    for _ in range(parts if kind == shapely.GeometryType.MULTIPOLYGON else 0):
        body[at], (rings,), at = 1, struct.unpack_from("<I", body, at + 5), at + 9
        for _ in range(rings):
            at += 4 + 16 * struct.unpack_from("<I", body, at)[0]
    return shapely.set_precision(shapely.from_wkb(bytes(body)), GRID_DEGREES, mode="pointwise")


def joined(pieces):
    """One road from each junction to the next, with the attributes of its longest piece."""
    ends = pd.concat([pieces["a_node"], pieces["b_node"]])
    junctions, roads = set(ends[ends.map(ends.value_counts()) != 2]), []
    for (directed, _), alike in pieces.groupby(ALIKE):
        place = {}
        for piece in alike.itertuples():
            place[piece.geometry.coords[0]] = piece.a_node
            place[piece.geometry.coords[-1]] = piece.b_node
        merged = shapely.line_merge(shapely.multilinestrings(alike["geometry"]), directed=directed)
        index = shapely.STRtree(alike["geometry"])
        for line in shapely.get_parts(merged):
            points = list(line.coords)
            inner = (at for at, point in enumerate(points) if place.get(point) in junctions)
            stops = sorted({0, *inner, len(points) - 1})
            for start, stop in pairwise(stops):
                road = shapely.LineString(points[start : stop + 1])
                rows = index.query(road, "covers")
                longest = alike.iloc[rows[shapely.length(index.geometries[rows]).argmax()]]
                nodes = {"a_node": place[points[start]], "b_node": place[points[stop]]}
                roads.append({**longest, **nodes, "geometry": road})
    return pd.DataFrame(roads).query("a_node != b_node").sort_values(["a_node", "b_node"])


def cut(database, folder):
    with closing(sqlite3.connect(database)) as connection:
        pieces = pd.read_sql(ROADS, connection)
        zones = pd.read_sql("select zone_id, population, geometry from zones", connection)
    roads = joined(pieces.assign(geometry=pieces["geometry"].map(shape)))
    lines = roads["geometry"].to_numpy()
    x, y = shapely.get_coordinates(shapely.get_point(lines, [[0], [-1]])).T
    ids = np.append(roads["a_node"], roads["b_node"])
    nodes = pd.DataFrame({"node_id": ids, "x_coord": x, "y_coord": y}).drop_duplicates("node_id")
    links = roads.rename(columns={"a_node": "from_node_id", "b_node": "to_node_id"})
    links.insert(0, "link_id", np.arange(len(links)) + 1)
    links["geometry"] = shapely.to_wkt(shapely.simplify(lines, 10 * GRID_DEGREES))
    trips = (TRIPS_A_PERSON * zones.pop("population")).round().astype(int)
    outlines = shapely.simplify(zones.pop("geometry").map(shape).to_numpy(), 100 * GRID_DEGREES)
    zones = zones.assign(production=trips, attraction=trips, geometry=shapely.to_wkt(outlines, 5))
    config = {"dataset_name": "Coquimbo", "speed": "kph", "crs": "EPSG:4326", "credit": CREDIT}

    folder.mkdir(exist_ok=True)
    pd.DataFrame([config]).to_csv(folder / "config.csv", index=False)
    for name, table in (("node", nodes.sort_values("node_id")), ("link", links), ("zones", zones)):
        packing = {"method": "gzip", "mtime": 0}
        table.to_csv(folder / f"{name}.csv.gz", index=False, compression=packing)


if __name__ == "__main__":
    cut(sys.argv[1], Path(__file__).with_name("coquimbo"))
