"""How a network shows in a notebook: a picture of its roads, and a row for each class."""

import base64
import io
from html import escape

import numpy as np
import pandas as pd
from PIL import Image, ImageDraw

from netsim.network.geometry import Plane
from netsim.network.network import Network, RoadClass, labels

_STYLES = (
    # The highest class drawn so, its colour and its width. Major roads come last, to lie on top.
    (RoadClass.CONNECTOR, "#dfe3e8", 0.4),
    (RoadClass.UNCLASSIFIED, "#9aa5b1", 0.6),
    (RoadClass.SECONDARY, "#4389bf", 0.9),
    (RoadClass.PRIMARY, "#1b2a6b", 1.2),
    (RoadClass.MOTORWAY, "#d9541e", 1.5),
)
_SIDE_PX = 480


def network_html(network: Network) -> str:
    """Plain HTML without scripts, whose size does not grow with the network's."""
    picture = base64.b64encode(_picture(network)).decode()
    table = _by_class(network).to_html(index=False, border=0, float_format="{:,.1f}".format)
    return (
        f"<p><b>{escape(repr(network)[1:-1])}</b></p>"
        '<div style="display:flex;flex-wrap:wrap;gap:1em;align-items:start">'
        f'<img src="data:image/png;base64,{picture}" width="{_SIDE_PX}" alt="The roads">'
        f"{table}</div><small>{escape(network.credit)}</small>"
    )


def _by_class(network: Network) -> pd.DataFrame:
    links = network.links
    roads = network.to_frame()[links.is_original]
    table = roads.groupby("road_class").agg(
        links=("link_id", "size"),
        km=("length_m", lambda length_m: length_m.sum() / 1000),
        median_kmh=("free_speed_kmh", "median"),
        mean_lanes=("lanes", "mean"),
    )
    return table.loc[[name for name in labels(RoadClass) if name in table.index]].reset_index()


def _picture(network: Network) -> bytes:
    links, side = network.links, 4 * _SIDE_PX  # Drawn large and reduced, which smooths the lines.
    x, y = Plane.around(network).metres(links.shape_lon, links.shape_lat)
    points = np.column_stack([x - x.min(), y.max() - y])
    points *= 0.94 * side / max(points.max(), 1)
    height = int(max(points[:, 1].max() + 0.06 * side, 0.3 * side))
    points += ((side, height) - points.max(axis=0)) / 2
    shapes = np.split(points.ravel(), 2 * links.shape_first[1:-1])
    image = Image.new("RGB", (side, height), "white")
    pen, below = ImageDraw.Draw(image), len(RoadClass)
    for highest, colour, width in _STYLES:
        for link in np.flatnonzero((highest <= links.road_class) & (links.road_class < below)):
            pen.line(shapes[link].tolist(), colour, round(4 * width))
        below = highest
    picture = io.BytesIO()
    image.reduce(2).save(picture, "png")
    return picture.getvalue()
