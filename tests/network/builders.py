"""Small networks for every package's tests.

Keywords in `**links` are columns of `Links` (`lanes=2`, `capacity_vps=[0.5, 0.25]`), as one value
or one for each link. Unless told otherwise a link has one lane, 15 m/s and 0.5 vehicles a second.
"""

import numpy as np
import pandas as pd

from netsim.network.build import build_network
from netsim.network.geometry import Plane

PLANE = Plane(10.0, 50.0)
"""Where the networks lie: `PLANE.degrees(x, y)` is the longitude and latitude of a position."""


def from_edges(positions, edges, *, two_way=False, nodes=None, turns=None, **links):
    """Nodes `{name: (x, y)}` in metres, and links `[(tail, head)]` with ids such as "a-b".

    With `two_way`, each link is followed by its reverse. `nodes` holds columns of `Nodes`, and
    `turns` all permitted pairs of link rows.
    """
    row = {name: i for i, name in enumerate(positions)}
    x, y = np.array(list(positions.values()), float).T
    lon, lat = PLANE.degrees(x, y)
    if two_way:
        edges = [pair for a, b in edges for pair in ((a, b), (b, a))]
    tail, head = np.array([(row[a], row[b]) for a, b in edges]).T
    columns = {
        "id": [f"{a}-{b}" for a, b in edges],
        "tail": tail,
        "head": head,
        "length_m": np.hypot(x[head] - x[tail], y[head] - y[tail]),
        "speed_ms": 15.0,
        "lanes": 1.0,
        "capacity_vps": 0.5 * np.asarray(links.get("lanes", 1.0)),
    }
    return build_network(
        pd.DataFrame({"id": list(positions), "lon": lon, "lat": lat} | (nodes or {})),
        pd.DataFrame(columns | links),
        None if turns is None else pd.DataFrame(turns, columns=["from_link", "to_link"]),
    )


def line(count=3, *, spacing_m=300.0, two_way=False, **links):
    """`count` links in a row, eastward through nodes 0 to `count`."""
    positions = {i: (i * spacing_m, 0) for i in range(count + 1)}
    return from_edges(positions, [(i, i + 1) for i in range(count)], two_way=two_way, **links)


def grid(columns=4, rows=None, *, spacing_m=300.0, **links):
    """Two-way streets. Node `row * columns + column` lies `column` blocks east, `row` north."""
    count = columns * (rows or columns)
    positions = {i: (i % columns * spacing_m, i // columns * spacing_m) for i in range(count)}
    edges = [(i, i + 1) for i in range(count) if (i + 1) % columns]
    edges += [(i, i + columns) for i in range(count - columns)]
    return from_edges(positions, edges, two_way=True, **links)
